"""Fit the logistic regressions that turn the default's posteriors into confidences.

The one called `tree` is for merging on the tree, and is fitted to families that are simulated here. `pairs` is for the
pairs' evidence, and is fitted to every second file of `homstrad_families` and of the smaller BAliBASE cases, from the
first. `learned` is for a language model, and is fitted to the references that its head held out.
"""

import json
import tempfile
from pathlib import Path
from unittest import mock

import accuracy
import common
import families
import numpy as np
import simulated
import train_heads

import jaxalign as ja
from jaxalign.cli import _startup
from jaxalign.models.structures._family_pairs import confidence_weights
from jaxalign.msa.finish import _confidence
from jaxalign.nn._training import HELD_OUT, held_out_of

SEED = 77  # not that of the sets that are scored


def examples(cases, method, core, **options):
    """Each row is a residue's true share, and then its features."""
    rows = []
    for records, reference in cases:
        with mock.patch.object(_confidence, "calibrated", wraps=_confidence.calibrated) as spy:
            found = ja.msa.align_by_default(records, **options).alignment
        features, used = spy.call_args.args
        shares, counts = families.true_shares(reference, found, core)
        if used == method and len(features) == len(shares):  # so every row was in the core
            rows.append(np.column_stack([shares, features])[counts])
    rows = np.concatenate(rows)
    return rows[np.linspace(0, len(rows) - 1, 100_000).astype(int)]


def fitted(rows):
    """By Newton's method."""
    shares, features = rows[:, 0], rows[:, 1:]
    weights = np.zeros(features.shape[1])
    for _ in range(20):
        p = 1 / (1 + np.exp(-features @ weights))
        curvature = features.T @ (features * (p * (1 - p))[:, None]) + 1e-3 * np.eye(len(weights))
        weights += np.linalg.solve(curvature, features.T @ (shares - p))
    return weights.round(4).tolist()


def on_the_tree(_):
    with tempfile.TemporaryDirectory() as scratch:
        for make in (simulated.indelible_varied, simulated.indelible_families):
            make(Path(scratch, make.__name__), SEED)
        sets = {"varied_dna": 8, "varied_protein": 8, "families_dna": 2, "families_protein": 3}
        cases = [
            case
            for name, count in sets.items()
            for case in list(accuracy.cases_of(Path(scratch), name).values())[:count]
        ]
    return [examples(cases, "tree", False)]


def of_pairs(data):
    return [
        examples(list(accuracy.cases_of(data, name).values())[::2], "pairs", name.startswith("bali"))
        for name in ("homstrad_families", "balibase_small")
    ]


def of_a_language_model(data):
    references = train_heads.references(data)
    held_out = [references[number] for number in held_out_of(len(references), HELD_OUT, 0)]
    return [
        examples(cases, "learned", name.startswith("bali"), language_model="esm2-35m")
        for name in ("homstrad_pairs", "homstrad_families", "balibase_small")
        if (cases := [accuracy.case(path) for own, path in held_out if own == name])
    ]


if __name__ == "__main__":
    options = common.arguments(__doc__, output="confidence.json", maps="tree pairs learned")
    _startup.start()
    sources = {"tree": on_the_tree, "pairs": of_pairs, "learned": of_a_language_model}
    weights = {name: own.tolist() for name, own in confidence_weights().items()}
    weights |= {name: fitted(np.concatenate(sources[name](options.data))) for name in options.maps.split()}
    Path(options.output).write_text(json.dumps(weights) + "\n")

"""Fit the logistic regressions that turn the default's posteriors into confidences.

One is for merging on the tree, and is fitted to families that are simulated here. The other is for the pairs' evidence,
and is fitted to every second file of `homstrad_families` and of the smaller BAliBASE cases, from the first.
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

import jaxalign as ja
from jaxalign.cli import _startup
from jaxalign.msa import _confidence

SEED = 77  # not that of the sets that are scored


def examples(cases, method, core):
    """Each row is a residue's true share, and then its features."""
    rows = []
    for records, reference in cases:
        with mock.patch.object(_confidence, "calibrated", wraps=_confidence.calibrated) as spy:
            found = ja.msa.align_by_default(records).alignment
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


if __name__ == "__main__":
    options = common.arguments(__doc__, output="confidence.json")
    _startup.start()
    with tempfile.TemporaryDirectory() as scratch:
        for make in (simulated.indelible_varied, simulated.indelible_families):
            make(Path(scratch, make.__name__), SEED)
        sets = {"varied_dna": 8, "varied_protein": 8, "families_dna": 2, "families_protein": 3}
        cases = [
            case
            for name, count in sets.items()
            for case in list(accuracy.cases_of(Path(scratch), name).values())[:count]
        ]
    weights = {"tree": fitted(examples(cases, "tree", False))}
    real = [
        examples(list(accuracy.cases_of(options.data, name).values())[::2], "pairs", name.startswith("bali"))
        for name in ("homstrad_families", "balibase_small")
    ]
    Path(options.output).write_text(json.dumps(weights | {"pairs": fitted(np.concatenate(real))}) + "\n")

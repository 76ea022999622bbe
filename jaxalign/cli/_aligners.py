"""One file's sequences, fitted and aligned as the flags of `jaxalign align` say."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxalign import fit, io, msa, plot
from jaxalign._messages import log, progress
from jaxalign.cli._inputs import banding_for, describe
from jaxalign.cli._setting import ModelFlags
from jaxalign.data._alignment import Alignment
from jaxalign.data._alphabet import PROTEIN
from jaxalign.data._sequences import Sequences
from jaxalign.data._tree import NO_PARENT, Tree, labelled
from jaxalign.fit._adapt import adapt
from jaxalign.fit._defaults import PROTEIN_GAP_WEIGHT, weak_priors
from jaxalign.fit._result import held_fit
from jaxalign.io._fits import fit_document
from jaxalign.models._structures import protein_structure
from jaxalign.pairwise._align import align
from jaxalign.pairwise._banding import surveyed
from jaxalign.pairwise._lattice import check_band
from jaxalign.pairwise._verbs import match_posteriors
from jaxalign.pairwise._weights import layout_of

_TOLERANCE = 1e-3  # nats: a twentieth of a standard error
_STYLE = ("rounds", "permanent_insertions", "max_distance", "decode", "gap_weight", "cubic", "max_cells")

Encode = Callable[[Any], Sequences]  # given the model, whose classes an annotation names


class Aligned(NamedTuple):
    model: Any
    alignment: Alignment
    tree: Tree
    nodes: dict[str, msa.Node]
    document: dict[str, Any]
    draw: Callable[[], Any]


def _setting(flags: ModelFlags, options: Any, records: io.Records, default: Any = None) -> tuple[Any, dict[str, Any]]:
    setting = flags.setting(records.alphabet, records.sequences, aligning=default or True)
    return setting, weak_priors(setting.model) if options.priors else {}


def _priors(priors: dict[str, fit.Prior], fixed: Any) -> dict[str, Any]:
    return {"priors": {name: prior._asdict() for name, prior in priors.items() if name not in fixed}}


def align_pair(flags: ModelFlags, options: Any, records: io.Records, encoded: Encode) -> Aligned:
    trained = protein_structure()
    is_default = records.alphabet == PROTEIN and options.search == "gradient" and not options.conditional
    (model, t, fixed, tied), priors = _setting(flags, options, records, is_default and trained)
    usual = PROTEIN_GAP_WEIGHT if getattr(model, "names", ()) == trained.names else 0.5
    gap_weight, pair = usual if options.gap_weight is None else options.gap_weight, encoded(model)
    x, y = pair[0], pair[1]
    band: Any = banding_for(options.band, int(x.lengths), int(y.lengths), options.max_cells)
    check_band(layout_of(model), bool(band))
    if not band and (trouble := surveyed(x, y).trouble):
        log.warning("%s", trouble)
    shared = {name: getattr(options, name) for name in ("max_cells", "conditional", "search", "seed")}
    found = adapt(model, x, y, t, band=band, fixed=fixed, tied=tied, priors=priors, tolerance=_TOLERANCE, **shared)
    progress("decoding")
    best = align(found.model, x, y, found.t, decode=options.decode, gap_weight=gap_weight, band=found.band)
    best = dataclasses.replace(best, names=records.names)
    describe(found, "")

    def draw() -> Any:
        if found.band:
            return plot.band(found.band, best)
        return plot.posteriors(np.asarray(match_posteriors(found.model, x, y, found.t))[: x.lengths, : y.lengths], best)

    tree = labelled(Tree(np.array([2, 2, NO_PARENT]), np.array([0.5, 0.5, 0]) * found.t, (*records.names, "")))
    details = {"band": found.band and {"cells": found.band.cells, "touched": found.band.touched.any()}}
    return Aligned(found.model, best, tree, {}, fit_document(found) | _priors(priors, found.fixed) | details, draw)


def _whole_fit(family: msa.Family) -> fit.Fit:
    """With the tree's lengths as its times, so that a report can be given to --params."""
    lengths = family.tree.lengths
    found = family.fit or held_fit(family.model, lengths)
    errors = found.standard_errors | {"t": np.nan * lengths}
    return dataclasses.replace(
        found, t=lengths, tree=family.tree, log_likelihood=family.log_likelihood, standard_errors=errors
    )


def align_family(flags: ModelFlags, options: Any, records: io.Records, encoded: Encode, tree: Tree | None) -> Aligned:
    if options.band is not None or options.search != "gradient" or options.conditional:
        log.warning("--band, --search and --conditional are for a pair without a tree, and play no part here")
    style = {name: value for name in _STYLE if (value := getattr(options, name)) is not None}
    if flags.is_silent and not (flags.values or flags.free):
        family, priors = msa.align_by_default(encoded(None), records.names, tree, **style), _priors({}, ())
    else:
        (model, _, fixed, tied), chosen = _setting(flags, options, records)
        fixed, priors = [name for name in fixed if name != "t"], _priors(chosen, fixed)
        family = msa.align(model, encoded(model), records.names, tree, fixed=fixed, tied=tied, priors=chosen, **style)
    if family.fit:
        describe(family.fit, "")
    if np.isfinite(family.log_likelihood):
        proof = f"up to {family.shortfall:.2g} nats short of" if family.shortfall else "proven"
        log.info("log-likelihood %.3f; the merges are %s the best", family.log_likelihood, proof)
    document = fit_document(_whole_fit(family)) | priors | {"shortfall": family.shortfall}
    draw = functools.partial(plot.family, family.alignment, family.tree)
    return Aligned(family.model, family.alignment, family.tree, family.nodes, document, draw)

"""One model for many pairs, from a `ModelChoice`: its start, a checkpoint to resume from, and the hosts' shares."""

import dataclasses
import math
from collections.abc import Callable, Sequence

import jax
import numpy as np
from jaxtyping import Bool

from jaxalign._runtime._devices import from_all_hosts
from jaxalign._runtime._errors import InputError
from jaxalign._runtime._messages import log, warn_unused
from jaxalign.data._alignment import Alignment
from jaxalign.data._alphabet import Alphabet
from jaxalign.data._sequences import encode
from jaxalign.estimation._choice import FitStart, ModelChoice
from jaxalign.estimation._result import Fit
from jaxalign.estimation.pairs._for_aligning import PairOptions
from jaxalign.estimation.pairs._maximize import maximize
from jaxalign.models._parameters import named_parameters, with_parameters
from jaxalign.msa.screen._pair_screening import Pair
from jaxalign.pairwise._banding import chosen_band


def _resumed(start: FitStart, checkpoint: Fit) -> FitStart:
    """A checkpoint is only a start: what is fixed stays as it is."""
    saved = checkpoint.model
    if getattr(saved, "ends", None) == "native" and start.model._layout().has_artefacts:
        saved = saved._with_ends("observed")  # The same command once meant native ends, and has the same parameters.
    if len({jax.tree.structure(saved), jax.tree.structure(start.model)}) > 1:
        raise InputError("the `checkpoint` is of another model; remove it, or name another")
    log.info("resuming from the `checkpoint`, at log-likelihood %.3f", checkpoint.log_likelihood)
    free = {name: p.value for name, p in named_parameters(checkpoint.model).items() if name not in start.fixed}
    has_times = "t" not in start.fixed and np.shape(checkpoint.t) == start.t.shape
    return start._replace(
        model=with_parameters(start.model, free), t=np.asarray(checkpoint.t) if has_times else start.t
    )


def fit_pairs(
    choice: ModelChoice,
    pairs: Sequence[Pair],
    alphabet: Alphabet,
    options: PairOptions,
    *,
    separate_times: bool = False,
    batch_size: int | None = None,
    tolerance: float | None = None,
    checkpoint: Fit | None = None,
    callback: Callable[[Fit], None] | None = None,
    share: Bool[np.ndarray, " all_pairs"] | None = None,
) -> Fit:
    """In a cluster, `share` says which of all the pairs are this host's. The first host alone needs the checkpoint."""
    alignments = [pair for pair in pairs if isinstance(pair, Alignment)]
    texts = [pair.sequences for pair in pairs]
    count = len(pairs) if share is None else len(share)
    start = choice.fit_start(alphabet, [s for pair in texts for s in pair], pairs=count, distributed=share is not None)
    if separate_times and "t" in start.fixed:
        raise InputError("t is held, so `separate_times` cannot fit it; for known times give `values` t=T1,T2,...")
    if separate_times:
        start = start._replace(t=np.full(count, start.t))
    if checkpoint:
        start = _resumed(start, checkpoint)
    model, t = start.model, start.t
    if share is not None:
        model, t = jax.tree.map(lambda leaf: from_all_hosts(leaf)[0], (model, t))

    if alignments and options.band:
        warn_unused(["band"], "when the alignments are given")
    n, m = max(((len(x), len(y)) for x, y in texts), key=math.prod)
    x, y = (encode(side, alphabet) for side in zip(*texts))
    found = maximize(
        model,
        x,
        y,
        t[share] if share is not None and t.ndim else t,
        alignment=alignments or None,
        band=not alignments and chosen_band(options.band, n, m, options.max_cells),
        max_cells=options.max_cells,
        conditional=options.conditional,
        fixed=start.fixed,
        tied=start.tied,
        search=options.search,
        batch_size=batch_size,
        seed=options.seed,
        tolerance=tolerance,
        distributed=share is not None,
        callback=callback,
    )
    if share is not None and t.ndim:
        return dataclasses.replace(found, t=t, standard_errors=found.standard_errors | {"t": np.nan * t})
    return found

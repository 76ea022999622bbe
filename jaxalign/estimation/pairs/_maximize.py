"""Maximum likelihood for pairs of sequences."""

import dataclasses
import math
from collections.abc import Callable, Collection, Mapping
from typing import get_args

import numpy as np
from jaxtyping import ArrayLike

from jaxalign._runtime._errors import InputError
from jaxalign.data._conversion import SequencesLike, as_sequences
from jaxalign.estimation._objective import Evaluation
from jaxalign.estimation._result import Fit
from jaxalign.estimation._space import Space
from jaxalign.estimation._uncertainty import Estimates, estimates_at
from jaxalign.estimation.pairs._pair_objective import PairObjective
from jaxalign.estimation.search import _grid
from jaxalign.estimation.search._ascent import Optimizer, Outcome, stopping_for
from jaxalign.estimation.search._plan import Plan, Search
from jaxalign.models._domains import Prior
from jaxalign.models._model import AnyModel, check_model
from jaxalign.models._parameters import named_constants
from jaxalign.pairwise._arguments import Given, Times, checked, flattened, host_times, listed, padded_moves
from jaxalign.pairwise._banding import MAX_CELLS, Banding, Bands, in_batch_shape


def maximize(
    model: AnyModel,
    x: SequencesLike,
    y: SequencesLike,
    t: Times,
    *,
    alignment: Given | None = None,
    band: Banding = None,
    max_cells: float = MAX_CELLS,
    conditional: bool = False,
    fixed: Collection[str] = (),
    tied: Mapping[str, str] | None = None,
    priors: Mapping[str, Prior] | None = None,
    search: Search = "gradient",
    grid: Mapping[str, ArrayLike] | None = None,
    optimizer: Optimizer | None = None,
    batch_size: int | None = None,
    seed: int = 0,
    tolerance: float | None = None,
    max_steps: int = 500,
    standard_errors: bool = True,
    distributed: bool = False,
    callback: Callable[[Fit], None] | None = None,
) -> Fit:
    """Fit the model and the time to one pair or a batch, summed over all alignments. Runs on the host.

    Under observed ends, a pair that probably has no artefact is fitted as under native ones.

    Args:
        max_steps: of the search.
        model, t: where the search starts. One time is shared by all pairs; an array gives each pair its own.
        x, y: `Sequences`, or whatever `encode` takes.
        alignment: take the alignments as given, in any form that `alignment_log_likelihood` takes. For
            `CumulativeIndel`, neighbouring gaps are put in the model's order.
        band: for long sequences. True, or a threshold, has `find_band` find one, and again as the parameters move.
            A `Band` is kept as it is.
        max_cells: as for `find_band`.
        conditional: maximise P(y | x), not P(x, y).
        fixed: names of parameters, or "t", that keep their values.
        tied: maps a parameter to the one that it must equal. By default `del_rate` equals `ins_rate`, and `del_ext`
            equals `ins_ext`, unless both are fixed. Pass `{}` to tie nothing.
        priors: by name. The estimates are then a posterior mode.
        search: "gradient"; "em", which is Baum-Welch; "nelder-mead", from De Maio's three starts; or SimBa-SAl's
            "grid" and "hill-climb", for which the parameters that are not on the grid are first fitted by gradient.
        grid: values by name, in place of SimBa-SAl's.
        optimizer: any optax optimiser, in place of L-BFGS. It sees logarithms of rates and logits of probabilities.
        batch_size: about how many pairs each step sees. Without an `optimizer`, Adam takes 100 such steps, and
            L-BFGS finishes on all the pairs.
        seed: for the order of minibatches.
        tolerance: stop when the expected gain is below this many nats: 1e-6, or 1e-4 in float32.
        standard_errors: False saves an evaluation for each parameter. Bounds are then reported only if reached.
        distributed: every process of a `jax.distributed` cluster calls this with pairs of its own, and gets the fit
            to all of them. The time must be shared or fixed.
        callback: gets the fit so far each time that the gradient is taken at a better point, to save as a checkpoint.

    Returns:
        A `Fit`.

    Raises:
        InputError: for an unknown name, an invalid value, or data that are impossible at the start.

    Example:
        >>> model = ja.Model(ja.RS07(rate=0.05, ext=0.6), ja.JC69())
        >>> fit = ja.fit.maximize(model, "ACGTTGCAACGGATTACA", "ACGTAGCAACGATTACA", 0.1, fixed=["ext"])
        >>> fit.converged, round(float(fit.t), 2)
        (True, 0.06)
    """
    check_model(model)
    x, y = as_sequences(x, model.alphabet), as_sequences(y, model.alphabet)
    t, shape = checked(model, x, y, t)
    if search not in get_args(Search):
        raise InputError(f"`search` must be one of {', '.join(get_args(Search))}, not {search!r}")
    if not math.prod(shape):
        raise InputError("there are no pairs to fit")
    if alignment is not None and band not in (None, False):
        raise InputError("a given alignment needs no band; leave one of them out")
    times = host_times(model, t, shape)
    fixed = [name for name in ([fixed] if isinstance(fixed, str) else fixed) if name not in named_constants(model)]
    if optimizer is not None or batch_size is not None:
        _check_stochastic(search, batch_size, separate_times=len(times) > 1 and "t" not in fixed)

    space = Space(model, times, fixed, tied, priors or {}, None if conditional else model._ordered_rates())
    axes = _grid.axes_of(space, grid or {}) if search in ("grid", "hill-climb") else {}
    if distributed and np.ndim(t) and "t" not in fixed:
        raise InputError("over several hosts, t must be one for all pairs, or fixed")
    if grid and not axes:
        raise InputError("a grid needs `search='grid'` or `search='hill-climb'`")

    moves = None if alignment is None else np.asarray(padded_moves(alignment, model.alphabet))
    moves = None if moves is None else flattened(moves, moves.shape[:-1], shape)
    bands = Bands(band, x, y, shape, max_cells)
    objective = PairObjective(space, *listed(x, y, shape), conditional, moves, bands, distributed)
    stopping = stopping_for(space, tolerance, max_steps, in_float32=1e-4)
    best = -np.inf

    def result(outcome: Outcome, found: Estimates) -> Fit:
        time_shape = shape if np.ndim(t) else ()
        fitted = space.model(found.z)
        constants = named_constants(fitted)
        errors = found.standard_errors | {"t": found.standard_errors["t"].reshape(time_shape)}
        return Fit(
            model=fitted,
            t=space.times(found.z).astype(space.dtype).reshape(time_shape)[()],
            standard_errors={name: error[()] for name, error in errors.items()} | dict.fromkeys(constants, np.nan),
            log_likelihood=found.log_likelihood,
            converged=bool(outcome.converged),
            conditional=conditional,
            fixed=(*space.fixed, *constants),
            at_bound=found.at_bound,
            undetermined=found.undetermined,
            num_parameters=space.size,
            evaluations=objective.evaluations,
            priors=space.priors,
            aligned=alignment is not None,
        )

    def report(here: Evaluation) -> None:
        nonlocal best
        if callback and here.finite and here.value > best:
            best = here.value
            callback(result(Outcome(here, False), estimates_at(objective, here, stopping.tolerance, False)))

    objective.on_evaluation = report
    outcome = Plan(search, axes, stopping, optimizer, batch_size, seed).run(objective)
    objective.on_evaluation = lambda _: None
    for k, axis in axes.items():
        space.lower[k], space.upper[k] = axis[0], axis[-1]
    estimates = estimates_at(objective, outcome.best, stopping.tolerance, standard_errors)
    found = result(outcome, estimates)
    if objective.models_artefacts:
        whole = float(objective.with_all_paths(estimates.z).sum())
        found = dataclasses.replace(found, log_likelihood=whole, artefacts=objective.artefacts(estimates.z))
    if not bands.are_used:
        return found
    return dataclasses.replace(found, band=in_batch_shape(objective.band_by_pair, x, shape))


def _check_stochastic(search: Search, batch_size: int | None, separate_times: bool) -> None:
    if search != "gradient":
        raise InputError("an optimizer or a batch size needs `search='gradient'`")
    if batch_size is not None and (batch_size < 1 or separate_times):
        raise InputError("minibatches need a positive size, and one shared time or fixed times")

"""Maximum likelihood for pairs of sequences."""

import math
from collections.abc import Collection, Mapping
from typing import Any, Literal, get_args

import numpy as np

from jaxalign._errors import InputError
from jaxalign.data._sequences import Sequences
from jaxalign.fit import _ascent, _searches, _uncertainty
from jaxalign.fit._ascent import Outcome, Stopping
from jaxalign.fit._objective import Evaluation, Objective
from jaxalign.fit._result import Fit
from jaxalign.fit._space import Prior, Space
from jaxalign.models._model import Model
from jaxalign.models._parameters import precision_of
from jaxalign.pairwise._batch import checked, flattened, padded_moves
from jaxalign.pairwise._host import listed
from jaxalign.pairwise._verbs import Times

Search = Literal["gradient", "em", "nelder-mead"]


def maximize(
    model: Model,
    x: Sequences,
    y: Sequences,
    t: Times,
    *,
    alignment: Any = None,
    conditional: bool = False,
    fixed: Collection[str] = (),
    tied: Mapping[str, str] | None = None,
    priors: Mapping[str, Prior] | None = None,
    search: Search = "gradient",
    optimizer: Any = None,
    batch_size: int | None = None,
    seed: int = 0,
    tolerance: float | None = None,
    max_steps: int = 500,
    standard_errors: bool = True,
) -> Fit:
    """Fit the model and the time to one pair or a batch, summed over all alignments. Runs on the host.

    Args:
        model, t: where the search starts. One time is shared by all pairs; an array gives each pair its own.
        alignment: take the alignments as given, in any form that `alignment_log_likelihood` takes. For
            `CumulativeIndel`, neighbouring gaps are put in the model's order.
        conditional: maximise P(y | x), not P(x, y).
        fixed: names of parameters, or "t", that keep their values.
        tied: maps a parameter to the one that it must equal. By default `del_rate` equals `ins_rate`, and `del_ext`
            equals `ins_ext`, unless both are fixed. Pass `{}` to tie nothing.
        priors: by name. The estimates are then a posterior mode.
        search: "gradient"; "em", which is Baum-Welch; or "nelder-mead", from De Maio's three starts.
        optimizer: any optax optimiser, in place of L-BFGS. It sees logarithms of rates and logits of probabilities.
        batch_size: about how many pairs each step sees. Without an `optimizer`, Adam takes 100 such steps, and
            L-BFGS finishes on all the pairs.
        seed: for the order of minibatches.
        tolerance: stop when the expected gain is below this many nats: 1e-6, or 1e-4 in float32.
        standard_errors: False saves an evaluation for each parameter. Bounds are then reported only if reached.
    """
    t, shape = checked(model, x, y, t)
    if search not in get_args(Search):
        raise InputError(f"search must be one of {', '.join(get_args(Search))}, not {search!r}")
    if not math.prod(shape):
        raise InputError("there are no pairs to fit")
    times = np.asarray(t, precision_of(model, t))
    times = flattened(times, times.shape, shape, np) if times.ndim else times[None]
    fixed = [fixed] if isinstance(fixed, str) else fixed
    if optimizer is not None or batch_size is not None:
        _check_stochastic(search, batch_size, separate_times=len(times) > 1 and "t" not in fixed)

    has_law = model.indel._has_length_law and model.ends in ("native", "closed") and not conditional
    space = Space(model, times, fixed, tied, priors or {}, ("ins_rate", "del_rate") if has_law else None)
    moves = None if alignment is None else np.asarray(padded_moves(alignment))
    moves = None if moves is None else flattened(moves, moves.shape[:-1], shape, np)
    objective = Objective(space, *listed(x, y, shape), conditional, moves)
    stopping = Stopping(tolerance or (1e-6 if space.dtype == np.float64 else 1e-4), max_steps)

    start = _start(objective)
    if not space.size:
        outcome = Outcome(start, True)
    elif search != "gradient":
        outcome = (_searches.baum_welch if search == "em" else _searches.nelder_mead)(objective, start, stopping)
    elif optimizer is not None:
        outcome = _ascent.with_optax(objective, start, stopping, optimizer, batch_size, seed)
    elif not space.shared and space.size > 1:
        outcome = _ascent.separate_times(objective, start, stopping)
    else:
        start = start if batch_size is None else _ascent.from_minibatches(objective, start, batch_size, seed)
        outcome = _ascent.lbfgs(objective, space, start, stopping)
    return _result(objective, outcome, stopping, shape if np.ndim(t) else (), conditional, standard_errors)


def _check_stochastic(search: Search, batch_size: int | None, separate_times: bool) -> None:
    if search != "gradient":
        raise InputError("an optimizer or a batch size needs search='gradient'")
    if batch_size is not None and (batch_size < 1 or separate_times):
        raise InputError("minibatches need a positive size, and one shared time or fixed times")


def _start(objective: Objective) -> Evaluation:
    z = objective.space.start
    if objective.space.size:
        objective.prepare()
        start = objective(z)
    else:
        by_pair = objective.by_pair(z)
        start = Evaluation(z, by_pair.sum(), by_pair, z, z)
    if not start.finite:
        worst = int(np.argmin(np.isfinite(start.by_pair)))
        cause = "has probability zero" if start.by_pair[worst] == -np.inf else "is outside the model's range"
        which = f"pair {worst + 1}" if objective.pairs > 1 else "the pair"
        raise InputError(f"at the parameters given, {which} {cause}; choose other values")
    return start


def _result(
    objective: Objective, outcome: Outcome, stopping: Stopping, shape: tuple[int, ...], conditional: bool, errors: bool
) -> Fit:
    space, best = objective.space, outcome.best
    spreads, known = {name: np.nan * v for name, v in space.values(best.z).items()}, np.ones(space.size, bool)
    if errors and space.size:
        curvature = _uncertainty.curvature_at(objective, best)
        best = _uncertainty.snapped_to_bounds(objective, best, curvature.diagonal, stopping.tolerance)
        spreads, known = _uncertainty.standard_errors(objective, best.z, curvature)
    bounded = (best.z <= space.lower) | (best.z >= space.upper)

    def names(mask: np.ndarray) -> tuple[str, ...]:
        leaders = [name for name, where in space.slices.items() if mask[where].any()]
        return tuple(name for name in spreads if space.follows.get(name, name) in leaders)

    spreads["t"] = spreads["t"].reshape(shape)
    return Fit(
        model=space.model(best.z),
        t=space.times(best.z).astype(space.dtype).reshape(shape)[()],
        standard_errors={name: spread[()] for name, spread in spreads.items()},
        log_likelihood=float(best.by_pair.sum()),
        converged=bool(outcome.converged),
        conditional=conditional,
        fixed=tuple(space.fixed),
        at_bound=names(bounded),
        undetermined=names(~known & ~bounded),
        num_parameters=space.size,
        evaluations=objective.evaluations,
    )

"""An adaptive solver for the small ODEs of the indel models: the 5(4) pair of Dormand and Prince (1980).

A general solver takes seconds to import, trace and compile, which would be most of the wait for a first likelihood.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxalign._runtime._mapping import varying_like

# Row k weighs the earlier slopes for the point at which slope k is taken. The last such point is the step's result.
_STAGES = np.array(
    [
        [0, 0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84, 0],
    ]
)
_FOURTH_ORDER = np.array([5179 / 57600, 0, 7571 / 16695, 393 / 640, -92097 / 339200, 187 / 2100, 1 / 40])
_MOST_STEPS = 4096

Unknowns = Float[Array, " unknowns"]


class _State(NamedTuple):
    s: Float[Array, ""]
    step: Float[Array, ""]
    unknowns: Unknowns
    attempts: Int[Array, ""]


def integrate(field: Callable[[Array, Unknowns], Unknowns], start: Unknowns, tolerance: float) -> Unknowns:
    """From s = 0 to s = 1, or NaN if that takes too many steps. It can be differentiated in forward mode only."""
    stages = jnp.asarray(_STAGES, start.dtype)
    errors = jnp.asarray(_STAGES[-1] - _FOURTH_ORDER, start.dtype)

    def attempt(state: _State) -> _State:
        step = jnp.minimum(state.step, 1 - state.s)

        def change(weights: Float[Array, " stages"], slopes: Float[Array, "stages unknowns"]) -> Unknowns:
            return step * (weights[:, None] * slopes).sum(0)

        def add_slope(k: Int[Array, ""], slopes: Float[Array, "stages unknowns"]) -> Float[Array, "stages unknowns"]:
            return slopes.at[k].set(field(state.s + step * stages[k].sum(), state.unknowns + change(stages[k], slopes)))

        slopes = lax.fori_loop(0, len(stages), add_slope, jnp.zeros_like(start, shape=(len(stages), len(start))))
        result = state.unknowns + change(stages[-1], slopes)
        allowed = tolerance * (0.1 + jnp.maximum(abs(state.unknowns), abs(result)))
        error = lax.stop_gradient(jnp.sqrt(((change(errors, slopes) / allowed) ** 2).mean()))
        growth = jnp.where(jnp.isnan(error), 0.2, (0.9 * error**-0.2).clip(0.2, 10))
        is_good = error <= 1
        s = jnp.where(is_good, jnp.where(step < state.step, 1, state.s + step), state.s)
        return _State(s, step * growth, jnp.where(is_good, result, state.unknowns), state.attempts + 1)

    def goes_on(state: _State) -> Array:
        return (state.s < 1) & (state.attempts < _MOST_STEPS) & (state.step > 0)

    first = _State(jnp.zeros((), start.dtype), jnp.full((), 1 / 16, start.dtype), start, jnp.int32(0))
    last = lax.while_loop(goes_on, attempt, varying_like(first, start))
    return jnp.where(last.s >= 1, last.unknowns, jnp.nan)

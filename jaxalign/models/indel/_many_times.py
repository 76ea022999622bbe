"""One model's equations at all the times of a large batch, for the cost of a few.

The solution is a smooth function of the time. So it is found at Chebyshev's points up to the longest time, and a
polynomial gives the rest. Where that polynomial's last terms are not negligible, each time is solved for after all.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxalign.models._parameters import Scalar

Rows = Float[Array, "rows unknowns"]  # the unknowns, and below them any of their derivatives
RowsOfEach = Float[Array, "times rows unknowns"]
Times = Float[Array, " times"]

_POINTS = {4: 16, 8: 32}  # by the bytes of a float
_FEWEST_TIMES = 65
_LEAST_SPEED = 1e-3


class Equations(NamedTuple):
    solved: Callable[[Array, Scalar], Rows]  # for a model's numbers and a time
    shape: tuple[int, int]  # of the rows
    rtol: float
    speed_of: Callable[[Array], Scalar]  # about how fast the solution changes at first, for those numbers


def _chebyshev(x: Times, count: int) -> Float[Array, "times count"]:
    polynomials = [jnp.ones_like(x), x]
    while len(polynomials) < count:
        polynomials.append(2 * x * polynomials[-1] - polynomials[-2])
    return jnp.stack(polynomials, 1)


def _at_all_times(equations: Equations, numbers: Array, times: Times) -> RowsOfEach:
    """The polynomial is in log(1 + speed * t), since the solution changes ever more slowly."""
    count, speed = _POINTS[times.dtype.itemsize], jnp.maximum(equations.speed_of(numbers), _LEAST_SPEED)
    places = jnp.log1p(speed * times)
    last = jnp.max(places, initial=_LEAST_SPEED, where=jnp.isfinite(places))
    angles = np.pi * (np.arange(count) + 0.5) / count
    points = jnp.expm1(last * (1 + np.cos(angles).astype(times.dtype)) / 2) / speed
    to_terms = np.cos(np.outer(np.arange(count), angles)) * np.append(1, [2] * (count - 1))[:, None] / count

    def terms_of(at_points: RowsOfEach) -> RowsOfEach:
        return jnp.tensordot(to_terms.astype(times.dtype), at_points, 1, precision="highest")

    def is_accurate(at_points: RowsOfEach) -> Bool[Array, ""]:
        return (abs(terms_of(at_points)[-2:, 0]).max(0) <= equations.rtol * abs(at_points[:, 0]).min(0)).all()

    # One loop takes the points and then, if need be, the times themselves. So the solver is compiled only once.
    rounds = jnp.pad(jnp.append(points, times), (0, -len(times) % count)).reshape(-1, count)

    def is_unfinished(state: tuple[Array, Array]) -> Bool[Array, ""]:
        done, found = state
        return (done == 0) | ((done < len(rounds)) & ~is_accurate(found[0]))

    def with_next_round(state: tuple[Array, Array]) -> tuple[Array, Array]:
        done, found = state
        return done + 1, found.at[done].set(jax.vmap(equations.solved, (None, 0))(numbers, rounds[done]))

    start = np.int32(0), jnp.zeros(rounds.shape + equations.shape, times.dtype)
    done, found = jax.lax.while_loop(is_unfinished, with_next_round, start)  # type: ignore[arg-type]
    by_polynomial = jnp.tensordot(_chebyshev(2 * places / last - 1, count), terms_of(found[0]), 1, precision="highest")
    return jnp.where(done == 1, by_polynomial, found[1:].reshape(-1, *equations.shape)[: len(times)])


def shared_among_times(equations: Equations) -> Callable[[Array, Scalar], Rows]:
    """The same function as `solved`, but quick under a `vmap` over the time alone."""
    shared = jax.custom_batching.custom_vmap(equations.solved)

    @shared.def_vmap
    def batched(size: int, are_batched: list[bool], numbers: Array, times: Array) -> tuple[RowsOfEach, bool]:
        if are_batched[0] or size < _FEWEST_TIMES:
            return jax.vmap(equations.solved, [0 if own else None for own in are_batched])(numbers, times), True
        return _at_all_times(equations, numbers, times), True

    return shared

"""How diffrax solves the indel models' ODEs. It takes a while to import, so import this only when an ODE is traced."""

import math
from collections.abc import Callable
from typing import Any, ClassVar

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxalign.data._arrays import appended
from jaxalign.models._parameters import Scalar

Rows = Float[Array, "rows unknowns"]  # the unknowns, and below them any of their derivatives by the parameters
Square = Float[Array, "unknowns unknowns"]
Values = Float[Array, " parameters"]
Time = float | Float[np.ndarray | Array, ""]

_MOST_STEPS = 2**16
_SHORTEST_STEP = 1e-30  # reached only where the slopes are NaN, which then ends the search for a step


def solve(
    field: Callable[[Scalar, Rows, Values], Rows], start: Rows, values: Values, rtol: float, atol: Scalar
) -> Rows:
    """From s = 0 to s = 1, or NaN if `values` are. It can be differentiated in forward mode only."""
    controller = diffrax.PIDController(rtol=rtol, atol=atol, dtmin=_SHORTEST_STEP, force_dtmin=False, norm=_worst_error)
    with jax.numpy_dtype_promotion("standard"):
        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(lambda s, rows, values: field(jnp.asarray(s, start.dtype), rows, values)),
            StiffExtrapolation(8 if start.dtype == jnp.float64 else 4),
            # diffrax checks times that are arrays, and throws errors, by calling the host. A stored program cannot.
            t0=0.0,
            t1=1.0,
            dt0=0.25,
            throw=False,
            y0=start,
            args=values,
            stepsize_controller=controller,
            adjoint=diffrax.ForwardMode(),
            max_steps=_MOST_STEPS,
        )
    assert solution.ys is not None
    return jnp.where(solution.result == diffrax.RESULTS.successful, solution.ys[0], jnp.nan)


def _worst_error(errors: Rows) -> Scalar:
    """Of the unknowns alone, so that a value is the same with and without its derivatives.

    NaN counts as infinite. A step whose length is NaN is never too short, so the solver would take `_MOST_STEPS`.
    """
    return jnp.where(jnp.isnan(errors[0]), jnp.inf, abs(errors[0])).max()


class StiffExtrapolation(diffrax.AbstractAdaptiveSolver):
    """The linearly implicit Euler method, extrapolated (Deuflhard 1985).

    It crosses a step in 1, 2, ... `levels` equal parts, and extrapolates the results to parts of no length. With long
    gaps the equations are too stiff for diffrax's explicit solvers. Its implicit Kvaerno5 gives NaN where both rates
    and both extensions are extreme, and elsewhere takes five times as long to run.
    """

    levels: int
    term_structure: ClassVar = diffrax.ODETerm
    interpolation_cls: ClassVar = diffrax.LocalLinearInterpolation

    def order(self, terms: diffrax.AbstractTerm) -> int:
        """Of the better result. Its difference from the cruder, the estimate of the error, shrinks with this power."""
        return self.levels

    def init(self, terms: diffrax.AbstractTerm, t0: Time, t1: Time, y0: Rows, args: Values) -> None:
        return None

    def func(self, terms: diffrax.AbstractTerm, t0: Time, y0: Rows, args: Values) -> Rows:
        return terms.vf(t0, y0, args)

    def step(
        self,
        terms: diffrax.AbstractTerm,
        t0: Time,
        t1: Time,
        y0: Rows,
        args: Values,
        solver_state: None,
        made_jump: object,
    ) -> tuple[Rows, Rows, dict[str, Rows], None, Any]:
        # These derivatives only keep the method stable: any others would give the same order.
        def unknowns_slopes(point: Float[Array, " time_and_unknowns"]) -> Float[Array, " unknowns"]:
            return terms.vf(point[0], point[None, 1:], lax.stop_gradient(args))[0]

        derivatives = jax.jacfwd(unknowns_slopes)(lax.stop_gradient(jnp.append(t0, y0[0])))
        drift, jacobian = jnp.zeros_like(y0).at[0].set(derivatives[:, 0]), derivatives[:, 1:]

        def change_in(parts: Scalar) -> Rows:
            length = (t1 - t0) / parts
            damping = length * _inverse(jnp.eye(len(jacobian), dtype=y0.dtype) - length * jacobian)

            def add_part(change: Rows, part: Scalar) -> tuple[Rows, None]:
                slopes = terms.vf(t0 + (jnp.minimum(part, parts) - 1) * length, y0 + change, args) + length * drift
                return jnp.where(part <= parts, change + (slopes[:, None] * damping[None]).sum(2), change), None

            return lax.scan(add_part, jnp.zeros_like(y0), jnp.asarray(counts))[0]

        counts = np.arange(1, self.levels + 1, dtype=y0.dtype)
        changes = jax.vmap(change_in)(jnp.asarray(counts))
        best, cruder = _extrapolation_weights(counts), appended(0, _extrapolation_weights(counts[1:]))
        weights = np.array([best, best - cruder], y0.dtype)
        correction, error = (weights[:, :, None, None] * (changes - changes[-1:])[None]).sum(1)
        y1 = y0 + (changes[-1] + correction)
        return y1, error, {"y0": y0, "y1": y1}, None, diffrax.RESULTS.successful


def _extrapolation_weights(counts: Float[np.ndarray, " levels"]) -> Float[np.ndarray, " levels"]:
    """Lagrange's, for the value at 0 of a polynomial that is known at each 1 / count."""
    return np.array([math.prod(n / (n - other) for other in counts.tolist() if other != n) for n in counts.tolist()])


def _inverse(matrix: Square) -> Square:
    """By Gauss and Jordan, which spares every later run the loading of LAPACK. A pivot of 0 only rejects the step."""
    size = len(matrix)

    def eliminate(k: Array, both: Array) -> Array:
        row = both[k] / both[k, k]
        return (both - both[:, k, None] * row[None]).at[k].set(row)

    return lax.fori_loop(0, size, eliminate, jnp.hstack([matrix, jnp.eye(size, dtype=matrix.dtype)]))[:, size:]

"""Two approximations to the general geometric indel process, each defined by a small system of ODEs.

Both are solved in rescaled time s = 0..1, for unknowns that are divided by the powers of `ins_rate * t` and
`del_rate * t` with which they vanish. No 0/0 is then left at t = 0 or at a rate of zero, and small entries keep all
their digits. docs/models.md has the equations.
"""

import functools
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, final

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxalign._runtime._mapping import varying_like
from jaxalign.models._numerics import decay_mean, floored_decay, lost_nats, matmul, share, without_rounding
from jaxalign.models._parameters import Number, Scalar, parameter
from jaxalign.models._precision import at_one_time
from jaxalign.models._weights import Chain
from jaxalign.models.indel._ends import Transitions
from jaxalign.models.indel._indel import IndelModel, Rates
from jaxalign.models.indel._many_times import Equations, Rows, shared_among_times

Numbers = Float[Array, "4"]  # ins_rate, del_rate, ins_ext and del_ext
Unknowns = Float[Array, " unknowns"]


class _Process(NamedTuple):
    a: Scalar  # ins_rate * t
    b: Scalar  # del_rate * t
    x: Scalar  # ins_ext
    y: Scalar  # del_ext

    def per_residue(
        self, s: Scalar, amount: Scalar, initial_slope: ArrayLike, *, inserted: bool, growth: Scalar | float = 0
    ) -> Scalar:
        """`amount` times exp(growth * s) and a or b, over the mean residues inserted or deleted for each survivor."""
        rate, ext = (self.a, self.x) if inserted else (self.b, self.y)
        slope = jnp.where(s > 0, amount / jnp.where(s > 0, s, 1), initial_slope)
        residues = rate / (1 - ext)
        return slope * (1 - ext) * share(floored_decay((residues - growth) * s), decay_mean(residues * s))

    @property
    def growth(self) -> Scalar:
        """About how fast the moves between the two kinds of gap multiply. No result depends on it."""
        return jax.lax.stop_gradient(jnp.maximum(jnp.minimum(self.a / (1 - self.x), self.b / (1 - self.y)) - 5, 0))

    @property
    def scales(self) -> Float[Array, "4"]:
        """Of each unknown, the size below which the solver need not keep its digits."""
        one_gap, both_gaps = 1 / (1 + self.a + self.b), 1 / ((1 + self.a) * (1 + self.b))
        return jnp.stack([one_gap, one_gap, both_gaps * (1 - self.y) / (1 + self.growth), both_gaps])


Field = Callable[[Scalar, Unknowns, _Process], Unknowns]


@jax.jit(static_argnums=0)
def _slopes(field: Field, s: Scalar, rows: Rows, values: Float[Array, "4"]) -> Rows:
    """Of the unknowns in the first row, and of their derivatives by the four values in any further rows."""
    if len(rows) == 1:
        return field(s, rows[0], _Process(*values))[None]
    slope, linear = jax.linearize(lambda unknowns, values: field(s, unknowns, _Process(*values)), rows[0], values)
    return jnp.concatenate([slope[None], jax.vmap(linear)(rows[1:], jnp.eye(4, dtype=values.dtype))])


def _values_at(numbers: Numbers, t: Scalar) -> Float[Array, "4"]:
    """Those of a `_Process`."""
    return numbers * jnp.stack([t, t, jnp.ones_like(t), jnp.ones_like(t)])


def _integrate(field: Field, shape: tuple[int, int], numbers: Numbers, t: Scalar) -> Rows:
    """From zeros at s = 0 to s = 1, in the best precision that JAX allows."""
    from jaxalign.models.indel import _diffrax

    rtol = 1e-11 if t.dtype == jnp.float64 else 2e-6

    def solved(numbers: Numbers, t: Scalar) -> Rows:
        values = _values_at(numbers, t)  # a new value, which is not marked as differing between devices
        atol = 0.1 * rtol * _Process(*jax.lax.stop_gradient(values)).scales[None, : shape[1]]
        return _diffrax.solve(functools.partial(_slopes, field), jnp.zeros(shape, float), values, rtol, atol)

    solver: Callable[[Numbers, Scalar], Rows]
    if jax.sharding.get_abstract_mesh().manual_axes:
        # Inside `shard_map`, diffrax's loop fails the check of what differs between devices. This turns that off.
        solver = jax.shard_map(solved, in_specs=jax.P(), out_specs=jax.P(), check_vma=False)
    else:
        solver = shared_among_times(Equations(solved, shape, rtol, lambda own: (own[:2] / (1 - own[2:])).sum()))
    return varying_like(solver(numbers.astype(float), t.astype(float)), (numbers, t)).astype(t.dtype)


def _with_jacobian(field: Field, size: int, numbers: Numbers, t: Scalar) -> tuple[Unknowns, Float[Array, "4 unknowns"]]:
    """The small Jacobian is integrated alongside, which traces much faster than a derivative of the solver."""
    rows = _integrate(field, (5, size), numbers, t)
    return rows[0], rows[1:]


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _solve(field: Field, size: int, numbers: Numbers, t: Scalar) -> Unknowns:
    return _integrate(field, (1, size), numbers, t)[0]


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _solve_with_jacobian(field: Field, size: int, numbers: Numbers, t: Scalar) -> tuple[Unknowns, Array]:
    return _with_jacobian(field, size, numbers, t)


@_solve.defjvp
def _solve_jvp(field: Field, size: int, primals: tuple, tangents: tuple) -> tuple[Unknowns, Unknowns]:
    solution, jacobian = _solve_with_jacobian(field, size, *primals)
    return solution, (jacobian * jax.jvp(_values_at, primals, tangents)[1][:, None]).sum(0)


@_solve_with_jacobian.defjvp
def _second_order(field: Field, size: int, primals: tuple, tangents: tuple) -> tuple[Any, Any]:
    """In forward mode, whichever mode asks: the solver's loop cannot be reversed."""
    values, change = jax.jvp(_values_at, primals, tangents)
    one = jnp.ones((), values.dtype)
    slopes, both = jax.jacfwd(lambda own: (_with_jacobian(field, size, own, one),) * 2, has_aux=True)(values)
    return both, jax.tree.map(lambda slope: matmul(slope, change), slopes)


class _GeometricProcess(IndelModel):
    """What the two approximations share."""

    ins_rate: Number = parameter("rate")
    del_rate: Number = parameter("rate")
    ins_ext: Number = parameter("probability")
    del_ext: Number = parameter("probability")

    def _rates(self) -> Rates:
        return Rates.geometric(self.ins_rate, self.del_rate, self.ins_ext, self.del_ext)

    def _stationary_ends(self, t: Scalar) -> Chain:
        """If gaps hardly ever close, a path pays for that once: to leave, or to start outside, the longer kind."""
        process = self._process(t)
        growth = 0 if self._deletions_first else process.growth
        inserted = lost_nats(process.a / (1 - process.x) - growth)
        deleted = lost_nats(process.b / (1 - process.y) - growth)
        most = jnp.maximum(inserted, deleted)
        return super()._stationary_ends(t).scaled_down(jnp.array([[0 * most, most - inserted], [most - deleted, most]]))

    def _process(self, t: Scalar) -> _Process:
        return _Process(self.ins_rate * t, self.del_rate * t, jnp.asarray(self.ins_ext), jnp.asarray(self.del_ext))

    def _solved(self, t: Scalar, field: Field, size: int) -> tuple[Scalar, Unknowns, _Process]:
        numbers = jnp.stack(self._process(np.ones((), t.dtype)))  # type: ignore[arg-type]
        return jnp.ones_like(t), _solve(field, size, numbers, t), self._process(t)


def _cumulative_field(s: Scalar, unknowns: Unknowns, process: _Process) -> Unknowns:
    """The gap after a survivor holds an insertion, a deletion and both with probabilities a*i, b*d and a*b*both."""
    (a, b, _, y), (i, d, both) = process, unknowns
    closes = process.per_residue(s, i, 1, inserted=True)
    stops = 1 - y + y * closes
    erases = (1 - y) / (stops * (1 - y + y * a * i))
    only_i = i - b * both
    erased = i * (1 - a * i) - b * both * closes + only_i * a * i * y * closes / stops
    return jnp.stack(
        [
            1 - a * i + b * erases * i * (1 - closes - a * i),
            1 - b * d + y * a * only_i / stops,
            d - a * both + only_i / stops + erases * erased,
        ]
    )


@final
class CumulativeIndel(_GeometricProcess):
    """The cumulative indel model (De Maio 2021).

    Insertions start at `ins_rate` per link and deletions at `del_rate` per residue, with geometric lengths of mean
    1 / (1 - ins_ext) and 1 / (1 - del_ext). Between two matches, deletions are written before insertions.

    Args:
        ins_rate: of insertions, for each link between two residues.
        del_rate: of deletions, for each residue.
        ins_ext: the probability that an insertion goes on for another residue.
        del_ext: the same for a deletion.
    """

    _deletions_first: ClassVar[bool] = True

    @at_one_time
    def transitions(self, t: Scalar) -> Transitions:
        one, (i, d, both), process = self._solved(t, _cumulative_field, 3)
        a, b = process.a, process.b
        closes_i = process.per_residue(one, i, 1, inserted=True)
        closes_d, then_i = process.per_residue(one, d, 1, inserted=False), a * both / d
        only_i = a * (i - b * both)
        return _stochastic(
            [1 - only_i - b * d, only_i, b * d],
            [closes_i, 1 - closes_i, 0 * one],
            [closes_d * (1 - then_i), closes_d * then_i, 1 - closes_d],
        )


def _h20_field(s: Scalar, unknowns: Unknowns, process: _Process) -> Unknowns:
    """For each match there are a*u moves I to M, and b*w moves D to M.

    The moves D to I, a*b*v/shrunk, and I to D, a*b*z/shrunk, can be too many for a float, and nearly equal. So the
    unknowns are v, and `excess`, which is (z - v)/shrunk.
    """
    a, b, _, y = process
    u, w, v, excess = unknowns
    shrunk = floored_decay(process.growth * s)
    z = v + excess * shrunk
    mm, mi, md = 1 - a * u - b * w, u + b * excess, w - a * excess
    im = process.per_residue(s, u, 1, inserted=True)
    id_ = process.per_residue(s, b * z, 0, inserted=True, growth=process.growth)
    k = 1 / (1 - y + y * (im + id_))
    loop = u * w * shrunk + a * u * v + b * z * w
    lost_u = (im + id_) * share(u * (mi * (w * shrunk + a * v) + b * md * v), loop)
    lost_v = share(v * (a * mi * id_ + b * md * (im + id_)), loop)
    # v multiplies at the rate `fastest - shortfall`. Where that is nearly `growth`, the large terms must cancel first.
    fastest, growth = b / (1 - y), process.growth
    shortfall = b * k * (lost_v + y * (im + id_) / (1 - y))
    net_growth = jnp.where(2 * growth > fastest, (fastest - growth) - shortfall, b * k * (1 - lost_v) - growth)
    return jnp.stack(
        [
            mm - b * k * lost_u,
            mm + a * k * (lost_u - mi * im * (1 - y)),
            k * (1 - lost_v) * mi * shrunk + net_growth * v,
            md + k * (lost_u - mi * (im + id_)),
        ]
    )


@final
class H20(_GeometricProcess):
    """The moment-matching approximation of Holmes (2020) to the same process as `CumulativeIndel`.

    Args:
        ins_rate: of insertions, for each link between two residues.
        del_rate: of deletions, for each residue.
        ins_ext: the probability that an insertion goes on for another residue.
        del_ext: the same for a deletion.
    """

    @at_one_time
    def transitions(self, t: Scalar) -> Transitions:
        one, (u, w, v, excess), process = self._solved(t, _h20_field, 4)
        a, b = process.a, process.b
        z = v + excess * floored_decay(process.growth)
        im = process.per_residue(one, u, 0, inserted=True)
        id_ = process.per_residue(one, b * z, 0, inserted=True, growth=process.growth)
        dm = process.per_residue(one, w, 0, inserted=False)
        di = process.per_residue(one, a * v, 0, inserted=False, growth=process.growth)
        return _stochastic(
            [1 - a * u - b * w, a * (u + b * excess), b * (w - a * excess)],
            [im, 1 - im - id_, id_],
            [dm, di, 1 - dm - di],
        )


def _stochastic(*rows: list[Scalar]) -> Transitions:
    return without_rounding(jnp.stack([jnp.stack(row) for row in rows]))

"""Indel models that give a probability to each pair of gap sizes between two matches."""

import math
from collections.abc import Iterable, Sequence
from typing import ClassVar, TypeVar, final

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import DTypeLike
from jaxtyping import Array

from jaxalign._runtime._errors import InputError
from jaxalign.data._alignment import DELETE, INSERT, MATCH
from jaxalign.models._parameters import Scalar
from jaxalign.models._weights import Chops, Ends, Form, Layout, Square
from jaxalign.models.indel._ends import Transitions
from jaxalign.models.indel._indel import ChopEntries, IndelProcess, Query

N = TypeVar("N", float, Array)

SIZE = 25  # of a table: up to 24 residues of each kind, and a geometric tail beyond
GAMMA = 0.99
_UNSEEN = 1e-5


def tail_ratio(ext: N) -> N:
    """Close to the gaps' own extension probability, but never below a quarter."""
    return ext + (1 - ext) ** 4 / 4


def unseen_chops(gapped: Scalar, decay: Scalar, size: int) -> Square:
    """What a chop gets even if it was never seen. `gapped` is the probability of any gap."""
    powers = decay ** jnp.arange(size, dtype=decay.dtype)
    return _UNSEEN * gapped * powers[:, None] * powers[None]


def tail_sums(table: Square, decay: Scalar, axis: int) -> Square:
    """The sums over this size and all larger ones."""
    tail = jnp.ones(table.shape[axis], table.dtype).at[-1].set(1 / (1 - decay))
    return lax.cumsum(table * jnp.expand_dims(tail, 1 - axis), axis, reverse=True)


def normalized(table: Square, decay: Scalar) -> Square:
    return table / tail_sums(tail_sums(table, decay, 0), decay, 1)[0, 0]


def closed_chops(inner: Square, decay: Scalar) -> Chops:
    """Start as if after a match; at the end, the next match may be anywhere beyond the ancestor."""
    unfinished = tail_sums(inner, decay, 0)
    return Chops(inner, inner, unfinished, unfinished, decay, jnp.ones(3, inner.dtype))


def cut_chops(inner: Square, decay: Scalar, gamma: float) -> Chops:
    """The ends of a piece cut from a long alignment, in which insertions come before deletions.

    The piece goes on from column to column with probability `gamma`. This is the mean over all the cuts, of which
    SimBa-SAl takes a sample.
    """
    more_deleted, more_inserted = tail_sums(inner, decay, 0), tail_sums(inner, decay, 1)
    more_of_both, powers = tail_sums(more_deleted, decay, 1), gamma ** jnp.arange(len(inner), dtype=inner.dtype)
    first, last = more_inserted.at[:, 0].set(more_of_both[:, 0]), more_deleted.at[0].set(more_of_both[0])
    first, last = (normalized(table * powers[:, None] * powers[None], decay) for table in (first, last))
    return closed_chops(inner, decay)._replace(first=first, last=last)


def chops_of_chain(transitions: Transitions) -> Square:
    """The N table of a pair HMM."""
    (mm, mi, md), (im, ii, id_), (dm, di, dd) = (transitions[state] for state in (MATCH, INSERT, DELETE))
    powers = jnp.cumprod(jnp.full(SIZE, ii).at[0].set(1))
    lags = np.arange(SIZE)[None] - np.arange(SIZE)[:, None] - 1
    runs = jnp.where(lags >= 0, powers[lags.clip(0)], 0)

    def row(arrived: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        matched, deleted = arrived
        inserted = ((matched * mi + deleted * di)[:, None] * runs).sum(0)
        return (0 * matched, matched * md + inserted * id_ + deleted * dd), matched * mm + inserted * im + deleted * dm

    origin = jnp.zeros(SIZE, transitions.dtype)
    return lax.scan(row, (origin.at[0].set(1), origin), length=SIZE)[1]


def chops_with_ends(inner: Square, decay: Scalar, ends: Ends, gamma: float) -> Chops:
    if ends == "closed":
        return closed_chops(inner, decay)
    return cut_chops(inner, decay, gamma if ends == "native" else 1)


class ChopModel(IndelProcess):
    _form: ClassVar[Form] = "chops"

    def _layout(self, ends: Ends) -> Layout:
        if ends in ("free", "observed"):
            raise InputError(f"a model of chops has no {ends} ends; choose other ends, or a finite model")
        return Layout("chops")


def _entries(rows: Iterable[Sequence[float]]) -> ChopEntries:
    entries = tuple(sorted((int(a), int(b), float(p)) for a, b, p in rows))
    if not all(0 <= a < 2**30 and 0 <= b < 2**30 and 0 <= p <= 1 for a, b, p in entries):
        raise InputError("a chop needs two sizes that are not negative, and a probability")
    if len({entry[:2] for entry in entries}) < len(entries):
        raise InputError("a chop is listed twice; remove one")
    return entries


@final
class ChopTable(ChopModel):
    """The chops of any process at one time, as constants: from `sim.chop_table` or `io.load_chop_table`.

    It serves as an indel model. The time given to a verb then acts on the substitutions alone.

    Attributes:
        N, L, R, B: entries of (deleted, inserted, probability), for the chops between two matches, before the first,
            after the last, and with no match. If the last three are left out, they are derived from N.
        chops: how many were counted for N.
        time: at which they were counted, if that is known.
    """

    N: ChopEntries = eqx.field(static=True, converter=_entries)
    L: ChopEntries = eqx.field(static=True, converter=_entries, default=())
    R: ChopEntries = eqx.field(static=True, converter=_entries, default=())
    B: ChopEntries = eqx.field(static=True, converter=_entries, default=())
    chops: int = eqx.field(static=True, converter=int, default=0)
    time: float | None = eqx.field(static=True, default=None)

    def __check_init__(self) -> None:
        for name in "NLRB":
            total = sum(p for *_, p in getattr(self, name))
            if abs(total - 1) > 0.01 and (total or name == "N"):
                raise InputError(f"the {name} chops sum to {total:.4g}, not 1; the table may be cut short")
        if self.time is not None and not 0 <= self.time < math.inf:
            raise InputError(f"the time must be finite and not negative, not {self.time}")

    @property
    def _size(self) -> int:
        return next((size for size in (SIZE, 41) if max(max(a, b) for a, b, _ in self.N) < size - 1), 65)

    def _decay(self) -> float:
        *sizes, p = np.array(self.N).T
        excess = np.concatenate(sizes) - np.array([[1], [self._size - 1]])
        weights = np.tile(p, 2) * (excess >= 0)
        mean = ((weights * excess).sum(1) / np.maximum(weights.sum(1), 1e-300)).max()
        return float(tail_ratio(mean / (1 + mean)))

    def _dense(self, entries: ChopEntries, dtype: DTypeLike) -> Square:
        """What lies beyond the table is spread over its tail."""
        (*sizes, p), last, decay = np.array(entries).T, self._size - 1, self._decay()
        a, b = np.minimum(sizes, last).astype(int)
        table = np.zeros((last + 1, last + 1))
        np.add.at(table, (a, b), p * (1 - decay) ** (1 * (a == last) + (b == last)))
        gapped = max(sum(p for a, b, p in self.N if a or b), 1 / max(self.chops, 1e6))
        unseen = unseen_chops(jnp.asarray(gapped, dtype), jnp.asarray(decay, dtype), last + 1)
        return jnp.where(table > 0, table.astype(dtype), unseen)

    def _gap_weights(self, ends: Ends, query: Query) -> Chops:
        dtype = query.t.dtype
        derived = chops_with_ends(self._dense(self.N, dtype), jnp.asarray(self._decay(), dtype), ends, GAMMA)
        given = {"first": self.L, "last": self.R, "whole": self.B} if ends == "native" else {}
        return derived._replace(**{name: self._dense(entries, dtype) for name, entries in given.items() if entries})

    def _counted_chops(self) -> ChopEntries:
        return self.N

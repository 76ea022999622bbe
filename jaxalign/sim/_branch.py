"""What happens on one branch: events in continuous time, or the columns of a finite pair HMM."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.random import threefry_2x32
from jaxtyping import Array, Float, UInt32

from jaxalign.data._alignment import DELETE, INSERT, MATCH
from jaxalign.dp._band import Index
from jaxalign.models.indel._indel import Rates
from jaxalign.sim._columns import Branch, Columns, read
from jaxalign.sim._xla import computed_once, take

Seed = UInt32[Array, "2"]

# A branch is this many ticks long. A clock in float32 would stand still between the events of a long sequence.
_TICKS = 2**30


@computed_once
def _draws(seed: Seed, node: Index, step: Index) -> UInt32[Array, "6"]:
    """Each branch has its own stream, so that a change on one leaves the numbers of the others as they were."""
    lanes = 3 * node.astype(jnp.uint32) + np.arange(3, dtype=np.uint32)
    return threefry_2x32(seed, jnp.concatenate([lanes, jnp.full(3, step.astype(jnp.uint32))]))


def _uniform(word: Array) -> Array:
    """Strictly between 0 and 1."""
    return ((word >> 9).astype(jnp.float32) + 0.5) * 2.0**-23


class Events(NamedTuple):
    """Of three kinds: an insertion, a deletion, and a deletion that starts left of the sequence and reaches in."""

    seed: Seed
    rates: Float[Array, "3"]  # per link, per residue, and in all
    cumulative: Float[Array, "3 longest"]
    log_ext: Float[Array, "3"]

    @classmethod
    def of(cls, seed: Seed, rates: Rates) -> "Events":
        laws = (rates.inserted, rates.deleted, rates.deleted.overhang)
        size = max(len(law.table) for law in laws)
        tables = jnp.stack([jnp.pad(law.table, (0, size - len(law.table))) for law in laws]).cumsum(1)
        by_kind = jnp.stack([rates.ins_rate, rates.del_rate, rates.del_rate * (rates.deleted.mean - 1)])
        return cls(seed, by_kind, tables / tables[:, -1:], jnp.log(jnp.stack([law.ext for law in laws])))

    def length(self, kind: Index, u: Array, v: Array) -> Index:
        table, low = self.cumulative.ravel(), jnp.int32(0)
        size = self.cumulative.shape[1]
        for step in 2 ** np.arange((size - 1).bit_length(), dtype=np.int32)[::-1]:
            low = computed_once(lambda table, low, at, u, s=step: jnp.where(take(table, at) < u, low + s, low))(
                table, low, kind * size + jnp.minimum(low + step, size) - 1, u
            )
        return 1 + low + jnp.minimum(jnp.log(v) / take(self.log_ext, kind), 2**29).astype(jnp.int32)


def in_continuous_time(events: Events, branch: Branch, columns: Columns) -> Columns:
    """Events are proposed at all columns alike, and dropped where this sequence has no residue: Poisson thinning."""

    def propose(state: tuple[Columns, Index, Index]) -> tuple[Columns, Index, Index]:
        columns, clock, step = state
        words = _draws(events.seed, branch.node, step)
        # Each column owns `share` of the values of a word. The few values left over name no column.
        share = np.uint32(2**32 - 1) // columns.used.astype(jnp.uint32)
        slots = 2.0**32 / share.astype(jnp.float32)
        inserting, inside = events.rates[0] * slots, (events.rates[0] + events.rates[1]) * slots
        total = inside + events.rates[2]
        wait = -jnp.log(_uniform(words[0])) / (total * branch.length) * _TICKS
        clock = clock - jnp.where(wait < _TICKS, jnp.maximum(wait + 0.5, 1), _TICKS).astype(jnp.int32)

        choice = _uniform(words[1]) * total
        kind = jnp.where(choice < inserting, jnp.int32(0), jnp.where(choice <= inside, jnp.int32(1), jnp.int32(2)))
        at = jnp.where(kind == 2, 0, (words[2] // share).astype(jnp.int32))
        real = (clock > 0) & (at >= 0) & (at < columns.used)
        at = jnp.where(real, at, 0)
        real &= columns.holds(at, branch) | ((at == 0) & (kind != 1))
        size = jnp.where(real, events.length(kind, _uniform(words[3]), _uniform(words[4])), 0)
        columns = columns.changed(branch, at, jnp.where(kind == 0, size, 0), jnp.where(kind == 0, 0, size))
        return columns, clock, step + 1

    return lax.while_loop(lambda s: (s[1] > 0) & ~s[0].full, propose, (columns, jnp.int32(_TICKS), jnp.int32(0)))[0]


class Chains(NamedTuple):
    seed: Seed
    transitions: Float[Array, "nodes 3 3"]


def column_by_column(chains: Chains, branch: Branch, columns: Columns) -> Columns:
    """Start as if after a match, and stop at the first column that would need one more ancestral residue."""
    rows = take(chains.transitions, branch.node)

    def emit(state: tuple[Columns, Index, Index, Index]) -> tuple[Columns, Index, Index, Index]:
        columns, at, move, step = state
        u, row = _uniform(_draws(chains.seed, branch.node, step)[0]), take(rows, move)
        move = jnp.where(u < row[INSERT], INSERT, jnp.where(u < row[INSERT] + row[DELETE], DELETE, jnp.int32(MATCH)))
        onward = lax.while_loop(
            lambda column: (column != 0) & ~columns.holds(column, branch),
            lambda column: take(columns.following, column),
            read(columns.following, at),
        )
        inserts, ends = move == INSERT, (move != INSERT) & (onward == 0)
        sizes = jax.tree.map(lambda flag: flag.astype(jnp.int32), (inserts, (move == DELETE) & ~ends))
        following = jnp.where(inserts, columns.used, jnp.where(ends, -1, onward))
        return columns.changed(branch, jnp.where(inserts, at, onward), *sizes), following, move, step + 1

    start = (columns, jnp.int32(0), jnp.int32(MATCH), jnp.int32(0))
    return lax.while_loop(lambda s: (s[1] >= 0) & ~s[0].full, emit, start)[0]

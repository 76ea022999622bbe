"""One sweep of the sampler, as compiled code.

A history is a path for each branch, padded with -1 to one capacity. A sweep walks around the tree, and at each visit
to an inner node draws its three branches anew. Each end of a branch has a message for the other: the likelihood of all
that lies beyond it, for each of its residues. The visit sends the one that the next visit needs.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxalign import dp
from jaxalign._runtime._program import Program
from jaxalign.data._alignment import DELETE, INSERT, MATCH
from jaxalign.dp._band import GROUP, num_groups
from jaxalign.dp._paths import paths_from
from jaxalign.dp._pruning_step import as_odds, carried_up
from jaxalign.models._weights import SCALE_POWER
from jaxalign.phylo import _three_way
from jaxalign.phylo._branches import EDGE, Branch, TreeWeights
from jaxalign.phylo._three_way import BOTH, NEIGHBOUR, NODE, ThreeWay

Path = Int[Array, " capacity"]
Paths = Int[Array, "3 capacity"]
Message = Float[Array, "capacity processes letters"]

_FROM_BELOW = np.array([MATCH, DELETE, INSERT, EDGE])  # a branch's moves as its child sees them


class Visit(NamedTuple):
    """To an inner node. The first two of its branches keep their alignment, and the third gets the message.

    Attributes:
        branches: each is named by the node below it.
        is_above: which of them leads to the parent.
        weights_from: the branches whose indel weights they take.
        draws: False if only the message is sent.
        pinned: for each group of rows, whether the path must enter it where it now does. The band is then narrow.
        uniforms: two rows for the path, one for the silent columns, and the last number to accept the draw.
    """

    branches: Int[ArrayLike, "*visits 3"]
    is_above: Bool[ArrayLike, "*visits 3"]
    weights_from: Int[ArrayLike, "*visits 3"]
    draws: Bool[ArrayLike, "*visits"]
    pinned: Bool[ArrayLike, "*visits groups"]
    uniforms: Float[ArrayLike, "*visits 3*capacity+2"]


class _Links(NamedTuple):
    """A branch, by the node's residues. Entry 0 stands for the start, and those past the last for the end."""

    is_linked: Bool[Array, " capacity+1"]
    passed: Int[Array, " capacity+1"]  # how many of the neighbour's residues lie in this column or before

    @classmethod
    def of(cls, path: Path) -> "_Links":
        size = len(path) + 1
        has_own = (path == BOTH) | (path == NODE)
        passed = jnp.cumsum((path == BOTH) | (path == NEIGHBOUR), dtype=jnp.int32)
        places = jnp.where(has_own, jnp.cumsum(has_own, dtype=jnp.int32), size)
        both = 2 * passed + (path == BOTH).astype(jnp.int32)
        both = jnp.full(size, 2 * passed[-1]).at[0].set(0).at[places].set(both, mode="drop")
        return cls(both % 2 == 1, both // 2)

    def unlinked_after(self) -> Int[Array, " capacity+1"]:
        """How many of the neighbour's residues come between each of the node's and the next."""
        return jnp.append(jnp.diff(self.passed) - self.is_linked[1:].astype(jnp.int32), jnp.int32(0))


def _oriented(paths: Paths, is_above: Bool[Array, "3"]) -> Paths:
    """As the node sees them, or back again."""
    return jnp.where(is_above[:, None] & (paths > MATCH), INSERT + DELETE - paths, paths)


def _repeated(counts: Int[Array, " size"], capacity: int) -> Int[Array, " capacity"]:
    """Each index as often as its count says, and then `size`."""
    return jnp.cumsum(jnp.zeros(capacity, jnp.int32).at[jnp.cumsum(counts)].add(1, mode="drop"), dtype=jnp.int32)


def _gathered(message: Message, is_there: Bool[Array, " capacity"], passed: Int[Array, " capacity"]) -> Message:
    return jnp.where(is_there[:, None, None], message[passed - 1], 1)


class _Columns(NamedTuple):
    """Those of x, and how the present path crosses them."""

    length: Int[Array, ""]
    has: Bool[Array, "2 capacity"]  # a residue of each of the first two neighbours
    is_matched: Bool[Array, " capacity"]
    passed: Int[Array, " capacity"]  # residues of y

    @classmethod
    def of(cls, first: _Links, second: _Links, third: _Links) -> "_Columns":
        capacity = len(first.passed) - 1
        shared = (first.is_linked | second.is_linked).astype(jnp.int32)
        counts = jnp.stack([shared, first.unlinked_after(), second.unlinked_after()], 1).ravel()
        residue, kind = jnp.divmod(_repeated(counts, capacity), 3)
        is_real = residue <= capacity
        has = [(kind == k) | ((kind == 0) & links.is_linked[residue]) for k, links in ((1, first), (2, second))]
        is_matched = is_real & (kind == 0) & third.is_linked[residue]
        return cls(counts.sum(dtype=jnp.int32), jnp.stack(has) & is_real[None], is_matched, third.passed[residue])


def _band(x: _Columns, y_length: Int[Array, ""], pinned: Bool[Array, " groups"]) -> tuple[dp.Band, Bool[Array, " x"]]:
    """Also the rows that must not be matched. A pinned row keeps both its move and its cell."""
    capacity = len(x.passed)
    rows = np.arange(num_groups(capacity), dtype=np.int32) * GROUP
    pinned &= (rows > 0) & (rows <= x.length)
    columns = x.passed[rows - 1]
    is_deleted = ~x.is_matched[rows - 1]
    first = lax.cummax(jnp.where(pinned, columns, 0))
    stop = jnp.where(pinned, columns + is_deleted.astype(jnp.int32), y_length + 1)
    stop = lax.cummin(jnp.append(stop[1:], y_length + 1), reverse=True)
    lengths = jnp.stack([x.length, y_length])
    band = dp.Band(first, stop, lengths, np.zeros(len(rows), bool), len(rows) * (capacity + 1), capacity + 1)
    return band, jnp.pad((pinned & is_deleted)[1:, None], [(0, 0), (GROUP - 1, 0)]).ravel()


def _lattice(
    chain: ThreeWay, links: list[_Links], messages: Array, root: Array, pinned: Array, keeps_homology: bool
) -> dp.Lattice:
    """Letters weigh their odds, so that a gap weighs 1 wherever it is allowed."""
    x = _Columns.of(*links)
    capacity = len(x.passed)
    y_length = links[2].passed[-1]
    band, is_barred = _band(x, y_length, pinned)
    partials = [_gathered(messages[k], x.has[k], jnp.cumsum(x.has[k], dtype=jnp.int32)) for k in range(2)]
    of_x = (as_odds(root, partials[0] * partials[1]) * root[None]).reshape(capacity, -1)
    of_y = messages[2].reshape(capacity, -1)
    may_match = ~is_barred
    may_delete = jnp.ones(capacity, bool)
    inserted = None
    between = jnp.ones((capacity + 1, 1), root.dtype)
    if keeps_homology:
        is_linked = jnp.zeros(capacity + 1, bool).at[jnp.where(links[2].is_linked, links[2].passed, 0)].set(True)[1:]
        may_match, may_delete = x.is_matched, ~x.is_matched
        of_x, of_y = between[1:], is_linked[:, None].astype(root.dtype)
        inserted = dp.Vectors(between, 1 - of_y)

    def emission(move: int, column: np.ndarray) -> dp.Vectors | None:
        if move == INSERT:
            return inserted
        fits = (x.has == np.isin(column[:2], (BOTH, NEIGHBOUR))[:, None]).all(0)
        if move == MATCH:
            return dp.Vectors(jnp.where((fits & may_match)[:, None], of_x, 0), of_y)
        return dp.Vectors((fits & may_delete)[:, None].astype(root.dtype), between)

    return dp.Lattice(
        _three_way.MOVES,
        chain.summed[:, :-1],
        list(map(emission, _three_way.MOVES, _three_way.COLUMNS)),
        start=chain.summed[0, :-1],
        end=chain.summed[:, -1],
        empty=chain.summed[0, -1],
        lengths=(x.length, y_length),
        links=_three_way.LINKS,
        band=band,
    )


def _paths_of(states: Path, silent: Int[Array, " capacity"]) -> tuple[Paths, Bool[Array, ""]]:
    """The three branches of a path with these numbers of silent columns, and whether they fit the capacity."""
    capacity = len(states)
    counts = jnp.stack([silent, (states >= 0).astype(jnp.int32)], 1).ravel()
    place, is_given = jnp.divmod(_repeated(counts, capacity), 2)
    columns = jnp.asarray(_three_way.COLUMNS)[jnp.where(is_given == 1, states[place], _three_way.SILENT)].T
    columns = jnp.where(place[None] < capacity, columns, -1)

    def compacted(row: Path) -> Path:
        places = jnp.where(row >= 0, jnp.cumsum(row >= 0, dtype=jnp.int32) - 1, capacity)
        return jnp.full(capacity, -1, jnp.int32).at[places].set(row, mode="drop")

    return jnp.stack([compacted(row) for row in columns]), counts.sum() < capacity


def _log_left_out(weights: Branch, path: Path) -> Float[Array, ""]:
    """The lattice starts each branch as if after a match, and knows nothing of empty sequences."""
    first = jnp.where(path[0] < 0, EDGE, path[0])
    has_x, has_y = (((path == MATCH) | (path == gap)).any().astype(jnp.int32) for gap in (DELETE, INSERT))
    none, some, further = weights.by_length
    ratio = weights.steps[EDGE, first] / weights.steps[MATCH, first] * jnp.where(has_x == 1, some / further, none)
    return jnp.log(ratio) + SCALE_POWER * jnp.log(weights.scale[has_x, has_y])


def _drawn(
    paths: Paths, messages: Array, weights: TreeWeights, visit: Visit, keeps_homology: bool
) -> tuple[Paths, Bool[Array, ""]]:
    """A draw from the lattice, accepted by Metropolis and Hastings's rule; and whether the capacity was enough."""
    capacity = paths.shape[1]
    is_above, uniforms = jnp.asarray(visit.is_above), jnp.asarray(visit.uniforms)
    branches = jax.tree.map(lambda array: array[visit.weights_from], weights.branches)
    steps = branches.steps * jnp.where(np.isin(range(4), (MATCH, DELETE))[None], branches.by_length[:, 2:], 1)[:, None]
    chain = ThreeWay.of(jnp.where(is_above[:, None, None], steps[:, _FROM_BELOW][:, :, _FROM_BELOW], steps))
    links = [_Links.of(path) for path in _oriented(paths, is_above)]
    lattice = _lattice(chain, links, messages, weights.root, jnp.asarray(visit.pinned), keeps_homology)
    path, log_total = paths_from(lattice, uniforms[None, : 2 * capacity + 1])
    states = path.states[0, :capacity]
    drawn, fits = _paths_of(states, chain.silent_columns(states, uniforms[-1 - capacity : -1]))
    drawn = _oriented(drawn, is_above)

    new, old = (jax.vmap(_log_left_out)(branches, either).sum() for either in (drawn, paths))
    fits &= lattice.lengths[0] < capacity
    is_accepted = fits & jnp.isfinite(log_total) & ~(jnp.log(uniforms[-1]) > new - old)
    return jnp.where(is_accepted, drawn, paths), fits


@Program
def swept(
    keeps_homology: bool,
    weights: TreeWeights,
    tips: Float[Array, "tips capacity letters"],
    paths: Int[Array, "nodes capacity"],
    visits: Visit,
) -> tuple[Int[Array, "nodes capacity"], Bool[Array, ""]]:
    """The paths after the visits, and whether the capacity was enough. The tips are the first nodes."""

    def sent(branch: Int[Array, ""], partials: Message) -> Message:
        return as_odds(weights.root, carried_up(weights.matrices[branch], partials))

    def pay(state: tuple[Array, Array], visit: Visit) -> tuple[tuple[Array, Array], Bool[Array, ""]]:
        paths, messages = state
        branches, is_above = jnp.asarray(visit.branches), jnp.asarray(visit.is_above)
        sides = is_above.astype(jnp.int32)
        incoming = messages[sides, branches]
        own, fits = lax.cond(
            visit.draws,
            lambda own: _drawn(own, incoming, weights, visit, keeps_homology),
            lambda own: (own, jnp.asarray(True)),
            paths[branches],
        )
        first, second = (_Links.of(path) for path in _oriented(own, is_above)[:2])
        partials = _gathered(incoming[0], first.is_linked[1:], first.passed[1:])
        partials *= _gathered(incoming[1], second.is_linked[1:], second.passed[1:])
        messages = messages.at[1 - sides[2], branches[2]].set(sent(branches[2], partials))
        return (paths.at[branches].set(own), messages), fits

    seen = tips[:, :, None].repeat(len(weights.root), 2)
    # For each branch, first the message that goes up and then the one that goes down.
    messages = jnp.ones((2, len(paths), *seen.shape[1:]), seen.dtype)
    messages = messages.at[0, : len(tips)].set(jax.vmap(sent)(jnp.arange(len(tips)), seen))
    (paths, _), fits = lax.scan(pay, (paths.astype(jnp.int32), messages), visits)
    return paths.astype(jnp.int8), fits.all()

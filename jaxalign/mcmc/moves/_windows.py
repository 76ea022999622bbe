"""Cutting a stretch out of a history, so that it can be realigned on its own, and putting it back.

Most of a real gene is aligned beyond doubt, while an end or a loop may need thousands of realignments to find its other
alignments. A *window* holds such a stretch, and a realignment within it costs only what the stretch does.

A window lies between two *anchors*, or reaches an end. An anchor is a column that every node has, but for tips that
have not yet begun there, or have ended. Given the anchors, what lies between them is independent of the rest.

Whether a window is used depends only on what no realignment within it can change. So the posterior stays as it is.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray

from jaxalign.data._alignment import DELETE, INSERT, MATCH
from jaxalign.mcmc._links import Links, counted
from jaxalign.mcmc._topology import Node, num_tips, preorder, root_of
from jaxalign.mcmc.moves._problem import Problem
from jaxalign.trees._branches import EDGE, Branch

Paths = Int[Array, "nodes capacity"]

_NARROWEST, _WIDEST = 12, 200  # residues
_BETWEEN_WINDOWS = 12  # residues from the middle of one to that of the next
_BEYOND_THE_ENDS = 20  # how far outside the longest tip a middle may lie
_FLANK = 3
# A visit costs as much as if its window were this much wider.
_OVERHEAD = 20
# A window of this width is always used if its tips have this many different lengths, times the root of their number.
_USUAL_WIDTH, _ENOUGH_LENGTHS = 50, 1.5
_FEWEST_LENGTHS = 3


class Window(NamedTuple):
    """One that may be used, if the history allows it.

    Attributes:
        ends: the residues of the longest tip that must lie in the two anchors, counted from 1. A first one before that
            tip's start stands for the start of the history, and a second one past its end for the end.
        flank: how many columns beyond each anchor must be free of gaps. The window then holds all of a gappy stretch.
        fewest_lengths: how many different lengths the tips must have within it.
    """

    ends: Int[Array, "*windows 2"]
    flank: Int[Array, "*windows"]
    fewest_lengths: Int[Array, "*windows"]


class Stretches(NamedTuple):
    """The windows in which a run has seen gaps. They fit more tightly than random ones, and slow ones get more time.

    Attributes:
        ends: as in `Window`. Those of the padding are equal.
        visits: for each branch.
        are_known: false until the run has any draws to tell by.
    """

    ends: Int[np.ndarray | Array, "*genes windows 2"]
    visits: Float[np.ndarray | Array, "*genes windows"]
    are_known: Bool[np.ndarray | Array, "*genes"]

    @classmethod
    def of(cls, ends: Int[np.ndarray, "some 2"], visits: Float[np.ndarray, " some"], count: int) -> "Stretches":
        padding = 0, count - len(ends)
        return cls(np.pad(ends, [padding, (0, 0)]), np.pad(visits, padding).astype(np.float32), np.array(True))

    @classmethod
    def unknown(cls, genes: tuple[int, ...], count: int) -> "Stretches":
        shape = *genes, count
        return cls(np.zeros((*shape, 2), np.int32), np.zeros(shape, np.float32), np.zeros(genes, bool))

    def as_windows(self) -> Window:
        none = jnp.zeros(len(self.ends), jnp.int32)
        return Window(jnp.asarray(self.ends), none, none)


class Cut(NamedTuple):
    """Where a window lies on each branch.

    Attributes:
        columns: the first of its path that lies within, and the one after the last.
        residues: the same for the residues of its lower node.
        has_anchor: whether that node has a residue in the anchor before, and in the one after.
        lacks_anchor: whether there is such an anchor, and it has none.
    """

    columns: Int[Array, "nodes 2"]
    residues: Int[Array, "nodes 2"]
    has_anchor: Bool[Array, "nodes 2"]
    lacks_anchor: Bool[Array, "nodes 2"]


def _lengths_of_nodes(paths: Paths) -> Int[Array, " nodes"]:
    return ((paths == MATCH) | (paths == INSERT)).sum(1, dtype=jnp.int32)


def whole_window(problem: Problem) -> Window:
    """As a list of one."""
    none = jnp.zeros(1, jnp.int32)
    return Window(jnp.array([[0, problem.missing.shape[1]]], jnp.int32), none, none)


def random_windows(key: PRNGKeyArray, problem: Problem, share: ArrayLike = 1.0) -> Window:
    """All along the family, of which only a `share` may be used.

    The narrower one is, and the more lengths its tips have, the likelier it is to be used.
    """
    tips, capacity = problem.missing.shape
    longest = _lengths_of_nodes(problem.letters.paths[:tips]).max().astype(jnp.float32)
    count = (capacity + 2 * _BEYOND_THE_ENDS) // _BETWEEN_WINDOWS
    for_places, for_widths, for_use, for_sharing = jax.random.uniform(key, (4, count), jnp.float32)
    middles = (np.arange(count, dtype=np.float32) + for_places) * _BETWEEN_WINDOWS - _BEYOND_THE_ENDS
    halves = _NARROWEST * (_WIDEST / _NARROWEST) ** for_widths / 2
    ends = jnp.floor(jnp.stack([middles - halves, middles + halves], 1))
    cost = (jnp.diff(jnp.clip(ends, 0, longest))[:, 0] + _OVERHEAD) / (_USUAL_WIDTH + _OVERHEAD)
    fewest = jnp.ceil(1 + _ENOUGH_LENGTHS * jnp.sqrt(tips * cost) * jnp.cbrt(for_use)).clip(_FEWEST_LENGTHS)
    fewest = jnp.where((middles < longest + _BEYOND_THE_ENDS) & (for_sharing < share), fewest, tips + 1)
    return Window(ends.astype(jnp.int32), jnp.full(count, _FLANK, jnp.int32), fewest.astype(jnp.int32))


def _links_of_the_root(problem: Problem) -> Links:
    """To each node."""
    parents, paths = problem.letters.parents, problem.letters.paths
    places, length = (
        jnp.arange(paths.shape[1] + 1, dtype=jnp.int32),
        (paths[root_of(parents)] >= 0).sum(dtype=jnp.int32),
    )
    same = Links((places > 0) & (places <= length), jnp.minimum(places, length))

    def descend(links: Links, node: Node) -> tuple[Links, None]:
        own = jax.tree.map(lambda array: array[parents[node]], links).then(Links.of(paths[node], jnp.asarray(False)))
        return jax.tree.map(lambda array, row: array.at[node].set(row), links, own), None

    return lax.scan(descend, jax.tree.map(lambda row: jnp.tile(row, (len(paths), 1)), same), preorder(parents)[1:])[0]


def cut_for(problem: Problem, window: Window) -> tuple[Cut, Bool[Array, ""]]:
    """Also returns whether the window may be used."""
    parents, paths = problem.letters.parents, problem.letters.paths
    (nodes, capacity), tips = paths.shape, num_tips(parents)
    is_linked, passed = _links_of_the_root(problem)
    lengths = _lengths_of_nodes(paths)
    longest = lax.argmax(lengths[:tips], 0, jnp.int32)
    is_inner = jnp.stack([window.ends[0] > 0, window.ends[1] <= lengths[longest]])
    is_there = is_linked[longest][None] & (passed[longest][None] == window.ends[:, None])
    anchors = lax.argmax(is_there, 1, jnp.int32)  # as residues of the root

    has, places = is_linked[:, anchors], passed[:, anchors]
    is_open = jnp.take_along_axis(problem.missing_of(jnp.arange(nodes, dtype=jnp.int32)), places, 1) > 0
    is_beyond_its_ends = is_open & ((places == 0) | (places == lengths[:, None]))
    outer = passed[:, jnp.clip(anchors + window.flank * np.array([-1, 1], np.int32), 0, capacity)]
    is_flanked = abs(outer - places) == jnp.where(has, window.flank, 0)
    is_anchored = ~is_inner | (is_there.any(1) & ((has | is_beyond_its_ends) & is_flanked).all(0))

    # On each branch, an anchor is the column of one of the parent's residues.
    is_root = (parents < 0)[:, None]
    above = jnp.where(is_root, places, places[parents])
    before = jnp.where(is_root, counted(paths >= 0), counted((paths == MATCH) | (paths == DELETE)))
    columns = (before[:, None] < above[:, :, None]).sum(2, dtype=jnp.int32) + np.array([[1, 0]], np.int32)
    residues = places - (has & np.array([[False, True]])).astype(jnp.int32)

    def or_the_end(inner: Int[Array, "nodes 2"], last: Int[Array, " nodes"]) -> Int[Array, "nodes 2"]:
        return jnp.where(is_inner[None], inner, jnp.stack([0 * last, last], 1))

    columns, residues = or_the_end(columns, (paths >= 0).sum(1, dtype=jnp.int32)), or_the_end(residues, lengths)
    different = 1 + (jnp.diff(jnp.sort(residues[:tips, 1] - residues[:tips, 0])) > 0).sum(dtype=jnp.int32)
    is_usable = is_anchored.all() & (window.ends[0] < window.ends[1]) & (different >= window.fewest_lengths)
    return Cut(columns, residues, has & is_inner[None], ~has & is_inner[None]), is_usable


def _part(rows: Array, first: Int[Array, " rows"], stop: Int[Array, " rows"], padding: int) -> Array:
    places = first[:, None] + np.arange(rows.shape[1], dtype=np.int32)[None]
    return jnp.where(places < stop[:, None], jnp.take_along_axis(rows, places, 1, mode="clip"), padding)


def _weights_between(whole: Branch, is_root: Array, has_anchor: Array, lacks_anchor: Array) -> Branch:
    """A path starts as if after the anchor before, and ends by a step to the one after."""
    steps, move = whole.steps, jnp.where(is_root, INSERT, MATCH)
    steps = jnp.where(has_anchor[0], steps.at[EDGE].set(steps[move]), steps)
    steps = jnp.where(has_anchor[1], steps.at[:, EDGE].set(steps[:, move]), steps)
    # What a tip lacks may follow an insertion only if a deletion may.
    steps = jnp.where(lacks_anchor[1] & (steps[INSERT, DELETE] == 0), steps.at[INSERT, EDGE].set(0), steps)
    # With an anchor, neither of the branch's sequences is empty.
    by_length = jnp.where(has_anchor.any(), whole.by_length[np.array([2, 2, 2])].at[0].set(1), whole.by_length)
    return Branch(steps, by_length, jnp.where(has_anchor.any(), 1, whole.scale))


def within(problem: Problem, cut: Cut) -> Problem:
    letters, tips = problem.letters, len(problem.missing)
    first, stop = cut.residues[:tips].T
    missing, places = (
        _part(problem.missing, first, stop + 1, 0),
        np.arange(letters.paths.shape[1], dtype=np.int32)[None],
    )
    # A stretch that includes an anchor is missing in any case, so it costs nothing more.
    lacks = cut.lacks_anchor[:tips]
    is_paid = (lacks[:, :1] & (places == 0)) | (lacks[:, 1:] & (places == (stop - first)[:, None]))
    return Problem(
        letters._replace(
            paths=_part(letters.paths, cut.columns[:, 0], cut.columns[:, 1], -1),
            symbols=_part(letters.symbols, first, stop, 0),
        ),
        jax.vmap(_weights_between)(problem.branches, letters.parents < 0, cut.has_anchor, cut.lacks_anchor),
        jnp.where(is_paid, 1, missing),
    )


def put_back(whole: Paths, cut: Cut, part: Paths) -> tuple[Paths, Bool[Array, ""]]:
    """Also returns whether the paths fit the capacity. If not, they stay as they were."""
    capacity, first, stop = whole.shape[1], cut.columns[:, :1], cut.columns[:, 1:]
    places, new_stop = np.arange(capacity, dtype=np.int32)[None], first + (part >= 0).sum(1, jnp.int32, keepdims=True)
    inside = jnp.take_along_axis(part, places - first, 1, mode="clip")
    after = jnp.take_along_axis(whole, places - new_stop + stop, 1, mode="fill", fill_value=-1)
    fits = ((whole >= 0).sum(1, jnp.int32, keepdims=True) + new_stop - stop < capacity).all()
    return jnp.where((places < first) | ~fits, whole, jnp.where(places < new_stop, inside, after)), fits

"""Whole alignments, with their letters."""

from typing import overload

import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray, UInt8

from jaxalign._runtime._devices import own_share
from jaxalign._runtime._errors import InputError
from jaxalign._runtime._program import Program
from jaxalign.data._alignment import Alignment, from_present
from jaxalign.data._arrays import appended
from jaxalign.data._conversion import TreeLike, own_tree
from jaxalign.data._tree import Tree, as_tree, labelled
from jaxalign.models._model import AnyModel, check_model
from jaxalign.models._precision import on_host, precision_of
from jaxalign.sim._columns import Lineages, unpacked
from jaxalign.sim._letters import evolved
from jaxalign.sim._sampler import seeds_of
from jaxalign.sim._skeleton import check_simulation, checked_length
from jaxalign.sim._stretches import Gaps, Seed, simulated_gaps

MAX_LETTERS = 2e8
_COLUMNS_AT_ONCE = 2**18


@Program
def _letters(
    options: tuple[int, int], model: AnyModel, seed: Array, part: Array, parents: Array, lengths: Array
) -> Array:
    columns, kind = options
    key = jax.random.fold_in(jax.random.wrap_key_data(seed, impl="threefry2x32"), 1 + part)
    key = jax.random.fold_in(key, kind) if kind else key
    return evolved(key, model._site_kinds(lengths.dtype)[1][kind], parents, lengths, columns)


def _states(model: AnyModel, tree: Tree, rows: np.ndarray, gaps: Gaps, seed: Seed) -> UInt8[np.ndarray, "rows columns"]:
    dtype = precision_of(model, tree)
    model, lengths = on_host(model, dtype), appended(tree.lengths[:-1], 0).astype(dtype)
    states = np.zeros((len(rows), len(gaps.kinds)), np.uint8)
    for kind in np.flatnonzero(np.bincount(gaps.kinds)).tolist():
        is_own = gaps.kinds == kind
        columns = int(is_own.sum())
        width = min(max(1024, 1 << (columns - 1).bit_length()), _COLUMNS_AT_ONCE)
        parts = np.arange(-(-columns // width), dtype=np.int32)
        drawn = [_letters((width, kind), model, seed, part, tree.parents, lengths)[rows] for part in parts]
        states[:, is_own] = np.concatenate(drawn, 1)[:, :columns]
    return states


@overload
def simulate(
    key: PRNGKeyArray,
    model: AnyModel,
    tree: TreeLike | Float[ArrayLike, ""],
    length: int | None = ...,
    count: None = ...,
    *,
    ancestors: bool = ...,
    as_hmm: bool = ...,
    max_letters: float = ...,
    distributed: bool = ...,
) -> Alignment: ...


@overload
def simulate(
    key: PRNGKeyArray,
    model: AnyModel,
    tree: TreeLike | Float[ArrayLike, ""],
    length: int | None = ...,
    count: int = ...,
    *,
    ancestors: bool = ...,
    as_hmm: bool = ...,
    max_letters: float = ...,
    distributed: bool = ...,
) -> list[Alignment]: ...


def simulate(
    key: PRNGKeyArray,
    model: AnyModel,
    tree: TreeLike | Float[ArrayLike, ""],
    length: int | None = None,
    count: int | None = None,
    *,
    ancestors: bool = False,
    as_hmm: bool = False,
    max_letters: float = MAX_LETTERS,
    distributed: bool = False,
) -> Alignment | list[Alignment]:
    """A true `Alignment`, or a list of `count` of them. Runs on the host, and enlarges its buffers as they fill.

    The rows are the tips in the tree's order, or with `ancestors` all the
    nodes, of which those without a name are called node1, node2, ... For a time, they are x and y. Under a
    `StructureModel`, `Alignment.classes` holds the true class of each column. `max_letters` limits the columns times
    the nodes, over all the alignments. If `distributed`, process k of n gets alignments k, k + n, ... of those that
    one process would.

    Args:
        key: from `jax.random.key`.
        model: a `Model` or a `StructureModel`.
        tree: a `Tree`, or a time for a pair.
        length: of the root. `PIP` can draw it.
        count: by default one, and not in a list.
        ancestors: give the inner nodes rows too.
        as_hmm: draw from the pair HMM, not from the process behind it.
        max_letters: the most columns times nodes, in all.
        distributed: in a cluster, give this process its share.

    Returns:
        An `Alignment`, or a list of them.

    Raises:
        InputError: for an invalid value, or beyond `max_letters`. If the rates foretell that, nothing is simulated.

    Example:
        >>> model = ja.Model(ja.H20(0.05, 0.05, 0.6, 0.6), ja.K80())
        >>> len(ja.sim.simulate(jax.random.key(0), model, 0.3, 50).sequences[0])
        50
    """
    check_model(model)
    if count is not None and count < 1:
        raise InputError(f"`count` must be positive, not {count}")
    given = own_tree(tree)
    nodes = labelled(as_tree(given))
    rows = np.arange(len(nodes.parents)) if ancestors and isinstance(given, Tree) else nodes.tips
    regions = model._regions()
    root = int(checked_length(regions.indels[0], length))
    if as_hmm and model._class_names:
        raise InputError("a structure model is simulated in continuous time; leave out `as_hmm`")
    check_simulation(regions.indels[0], nodes, as_hmm)

    expected = float(np.asarray(regions.indels[0]._own_root_length())) if root < 0 else root
    most = min(max_letters / len(nodes.parents) / (count or 1), 2**29)
    too_large = InputError(f"the simulation needs over {max_letters:.3g} letters; ask for less, or raise `max_letters`")
    if expected > most:
        raise too_large
    seeds = seeds_of(np.asarray(jax.random.key_data(key)), count or 1)
    if not len(seeds := own_share(seeds) if distributed and count else seeds):
        return []
    found = simulated_gaps(
        regions, Lineages.of(nodes, rows), seeds, root, expected=expected, max_columns=most, as_hmm=as_hmm
    )
    if found is None:
        raise too_large

    def alignment(gaps: Gaps, seed: Seed) -> Alignment:
        present = unpacked(gaps.bits, rows)
        states = _states(model, nodes, rows, gaps, seed)
        sequences = [model.alphabet._spelled(row[kept]) for row, kept in zip(states, present)]
        owners = np.repeat(np.arange(len(regions.periods), dtype=np.int8), regions.periods)[gaps.kinds]
        classes = {name: 1.0 * (owners == owner) for owner, name in enumerate(model._class_names)}
        names = [nodes.names[node] for node in rows]
        return from_present(sequences, present, names, classes=classes, width=model.alphabet._width)

    alignments = list(map(alignment, found, seeds))
    return alignments[0] if count is None else alignments

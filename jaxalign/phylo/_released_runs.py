"""Going on from the checkpoints of versions 0.2.0 and 0.3.0, whose digests were made in another way."""

import dataclasses
import hashlib
import itertools

import equinox as eqx
import jax
import numpy as np

from jaxalign.data._alignment import DELETE, INSERT
from jaxalign.data._sequences import Sequences
from jaxalign.data._tree import Tree, labelled
from jaxalign.mcmc._chain import Chain
from jaxalign.models._model import AnyModel
from jaxalign.models._on_trees import may_lack_ends
from jaxalign.phylo._stopping import Schedule
from jaxalign.phylo._tree_runs import TreeRun
from jaxalign.trees._splits import as_split, clades_of, splits_of

_UNKNOWN_LENGTH = 0.01  # of a branch that the guide tree of this version lacks


def _digest(*settings: object) -> str:
    return hashlib.sha256(repr(settings).encode()).hexdigest()


def is_of_this_model(
    run: TreeRun, seed: tuple[int, ...], model: AnyModel, sequences: Sequences, tree: Tree, schedule: Schedule
) -> bool:
    """To the last bit of each parameter and length."""
    numbers = [np.asarray(leaf, float).ravel().tolist() for leaf in (*jax.tree.leaves(model), tree.lengths[:-1])]
    given = seed, model._title, numbers, tree.parents.tolist(), sequences.strings(), schedule.chains
    return any(run.job == _digest(*given, thin, schedule.burn_in) for thin in schedule.thins_of_any_count())


def _parents_of_its_histories(run: TreeRun, clades: list[int]) -> list[int] | None:
    """A node's path tells its parent's length in every history. Where that leaves a choice, these clades decide."""
    histories = [walker.paths for walker in run.walkers] + [draw.paths for own in run.draws() for draw in own]
    if {*map(len, histories)} != {len(clades)}:
        return None
    above, own = (
        [[int((paths[node] != gap).sum()) for paths in histories] for node in range(len(clades))]
        for gap in (INSERT, DELETE)
    )
    parents, below = [-1] * len(clades), clades[: len(clades) // 2 + 1]
    for node in range(len(below), len(clades)):
        candidates = [child for child in range(node) if parents[child] < 0 and above[child] == own[node]]
        if len(candidates) < 2:
            return None
        pairs = itertools.combinations(candidates, 2)
        joined = {below[a] | below[b]: (a, b) for a, b in pairs}
        clade = max(joined, key=lambda clade: (clade == clades[node], clade in clades))
        a, b = joined[clade]
        parents[a] = parents[b] = node
        below.append(clade)
    return None if any(above[-1]) else parents


def tree_of_its_histories(run: TreeRun, seed: tuple[int, ...], sequences: Sequences, guess: Tree) -> Tree | None:
    """Those runs stored no tree, and one that is estimated again may differ. `guess` gives the lengths and the names.

    There is none unless the chains have these seeds, and hold histories of sequences of these lengths.
    """
    tips, clades = len(sequences.lengths), clades_of(guess)
    for number, walker in enumerate(run.walkers):
        lengths = [int((path != DELETE).sum()) for path in walker.paths[:tips]]
        if walker.seed != (*seed, number) or lengths != sequences.lengths.tolist():
            return None
    if (parents := _parents_of_its_histories(run, clades)) is None:
        return None
    splits, known = splits_of(guess), dict(zip(clades, zip(guess.lengths.tolist(), guess.names)))
    found = [
        known.get(clade, (splits.get(as_split(clade, tips), _UNKNOWN_LENGTH), ""))
        for clade in clades_of(Tree(np.array(parents), guess.lengths, guess.names))
    ]
    return labelled(
        Tree(np.array(parents), np.array([length for length, _ in found]), tuple(name for _, name in found))
    )


def with_unordered_rates(chain: Chain) -> Chain:
    """Those runs stored the logarithm of each of TKF's rates, and either could be the larger."""
    free = chain._target.free
    ratio = free.coordinates.ratio
    blocks = tuple(block._replace(domain="rate") if block.name == ratio else block for block in free.coordinates.blocks)
    coordinates = dataclasses.replace(free.coordinates, blocks=blocks, ordered=(), ratio=None)
    return eqx.tree_at(lambda own: own._target.free, chain, dataclasses.replace(free, coordinates=coordinates))


def is_of_this_chain(run: TreeRun, seed: tuple[int, ...], count: int, chain: Chain, rows: object) -> bool:
    model, free = chain._target.model, chain._target.free
    numbers = [np.asarray(leaf, np.float32).ravel().tolist() for leaf in jax.tree.leaves((model, free))]
    layout = tuple(
        ((name, *(follower for follower, leader in free.coordinates.ties if leader == name)), shape)
        for name, _, shape, _ in free.coordinates.blocks
    )
    return run.job == _digest(seed, count, model._title, numbers, layout, may_lack_ends(model), chain._names, rows)

"""Going on from the checkpoints of versions 0.2.0 and 0.3.0, whose digests were made in another way."""

import dataclasses
import hashlib

import equinox as eqx
import jax
import numpy as np

from jaxalign.data._alignment import DELETE
from jaxalign.data._sequences import Sequences
from jaxalign.data._tree import Tree
from jaxalign.mcmc._chain import Chain
from jaxalign.models._model import AnyModel
from jaxalign.models._on_trees import may_lack_ends
from jaxalign.phylo._sampling import Run, Schedule
from jaxalign.phylo._tree_runs import TreeRun
from jaxalign.trees._histories import check_history


def _digest(*settings: object) -> str:
    return hashlib.sha256(repr(settings).encode()).hexdigest()


def is_of_this_model(
    run: Run, seed: tuple[int, ...], model: AnyModel, sequences: Sequences, tree: Tree, schedule: Schedule
) -> bool:
    """To the last bit of each parameter and length."""
    numbers = [np.asarray(leaf, float).ravel().tolist() for leaf in (*jax.tree.leaves(model), tree.lengths[:-1])]
    given = seed, model._title, numbers, tree.parents.tolist(), sequences.strings(), schedule.resolved(run)[0]
    return any(run.job == _digest(*given, thin, schedule.burn_in) for thin in schedule.thins_of_any_count())


def is_of_this_family(run: Run, seed: tuple[int, ...], sequences: Sequences, tree: Tree) -> bool:
    """Whether its chains have these seeds, and hold histories of sequences of these lengths on this topology."""
    for number, chain in enumerate(run.chains):
        try:
            check_history(tree.parents, chain.paths)
        except ValueError:
            return False
        lengths = [int((path != DELETE).sum()) for path in chain.paths[: len(sequences.lengths)]]
        if chain.seed != (*seed, number) or lengths != sequences.lengths.tolist():
            return False
    return True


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

"""Running a `Chain` from the host, one compiled sweep at a time. Its capacity grows whenever it proves too small."""

import dataclasses

import jax
import numpy as np
from jaxtyping import Array, Int

from jaxalign._runtime._errors import InputError
from jaxalign._runtime._messages import log
from jaxalign._runtime._program import Program
from jaxalign.data._alignment import Alignment
from jaxalign.data._sequences import Sequences, bucket
from jaxalign.data._tree import Tree
from jaxalign.mcmc._chain import Chain, Guide, Move, capacity_for, swept
from jaxalign.mcmc._state import Draw
from jaxalign.mcmc._target import AnyTarget
from jaxalign.trees._branches import TreeWeights
from jaxalign.trees._histories import Paths, Present, count_indels, first_paths, padded_paths, symbols_at, unpadded
from jaxalign.trees._observation import Missing

CHAINS = 4  # on any machine, so that a result depends only on the seed and the settings
MAX_RESIDUES = 200_000
LONGEST_SHARE = 20  # one sequence may have a twentieth of them
_FEWEST_EVENTS = 0.01  # substitutions on an inner branch, below which the chain cannot change its two ends


def for_sweeps(weights: TreeWeights) -> TreeWeights:
    if not np.isfinite(weights.root).all() or not np.isfinite(weights.matrices).all():
        raise InputError("the parameters and the branch lengths are outside the model's range; lower the rates")
    return jax.tree.map(lambda array: array.astype(np.float32), weights)


def check_size(sequences: Sequences, max_residues: float) -> None:
    total, longest = int(sequences.lengths.sum()), int(sequences.lengths.max())
    if total > max_residues or longest > max_residues / LONGEST_SHARE:
        raise InputError(
            f"it has {total:,} residues, and {longest:,} in one sequence, but the sampler's limits are"
            f" {max_residues:,.0f} and {max_residues / LONGEST_SHARE:,.0f}; use fewer, or raise `max_residues`"
        )


@Program
def _swept(
    moves: tuple[Move, ...],
    target: AnyTarget,
    warm_up: Array,
    draw: Draw,
    weights: TreeWeights | None,
    guide: Guide | None,
    seed: Array,
) -> Draw:
    return swept(jax.random.wrap_key_data(seed, impl="threefry2x32"), target, moves, warm_up, draw, weights, guide)


@dataclasses.dataclass
class Walker:
    """One of several runs of a chain: all that its further draws depend on."""

    seed: tuple[int, ...]
    draw: Draw

    @property
    def sweeps(self) -> int:
        return int(self.draw.sweeps)

    @property
    def capacity(self) -> int:
        return self.draw.paths.shape[-1]

    @property
    def paths(self) -> Paths:
        """In the order of the draw's nodes."""
        return unpadded(np.asarray(self.draw.paths, np.int8))

    def key(self) -> Int[np.ndarray, "2"]:
        return np.random.SeedSequence([*self.seed, self.sweeps]).generate_state(2)


class Sampler:
    """For walkers that may run on threads of their own."""

    genes: tuple[int, ...] = ()  # the shape of a draw's axis of genes, which one family does not have

    def __init__(self, chain: Chain) -> None:
        self.chain, self.names = chain, chain._names
        self.missing: Missing = np.asarray(chain._target.missing)
        self._by_capacity: dict[int, Chain] = {}

    def _chain_of(self, capacity: int) -> Chain:
        if capacity > 8 * self.chain._sequences.lengths.sum() + 1000:
            raise InputError("at these parameters the ancestors grow without bound; lower the indel rates")
        if capacity not in self._by_capacity:
            self._by_capacity[capacity] = self.chain._with_capacity(capacity)
        return self._by_capacity[capacity]

    def target_of(self, capacity: int) -> AnyTarget:
        return self._chain_of(capacity)._target

    def by_gene(self, paths: Paths) -> list[Paths]:
        return [paths]

    def indels_in(self, paths: Paths) -> int:
        return count_indels(paths, self.missing)

    def warn_of_short_branches(self, tree: Tree) -> None:
        lengths = self.chain._sequences.lengths
        if count := int((tree.lengths[len(lengths) : -1] * lengths.mean() < _FEWEST_EVENTS).sum()):
            log.warning(
                "%d inner branches have next to no length, and the ancestors at their ends stay as they start;"
                " give the tree's polytomies small lengths",
                count,
            )

    def symbols_in(self, present: Present) -> Int[np.ndarray, "tips columns"]:
        """The tips' alignment, with -1 for a gap."""
        symbols = symbols_at(present, self.chain._sequences)
        return symbols[:, (symbols >= 0).any(0)]

    def _room_for(self, paths: Paths, capacity: int = 0) -> int:
        """A capacity: the given one if that is enough."""
        longest = max(map(len, paths))
        return max(
            capacity if capacity > longest else bucket(longest * 9 // 8 + 1), self.chain._sequences.letters.shape[1]
        )

    def resume(self, seed: tuple[int, ...], tree: Tree, paths: Paths, capacity: int = 0, sweeps: int = 0) -> Walker:
        """From a history on a tree whose tips come first."""
        capacity = self._room_for(paths, capacity)
        return Walker(seed, self._chain_of(capacity)._draw_of(tree, paths)._replace(sweeps=np.int32(sweeps)))

    def start(self, seed: tuple[int, ...], tree: Tree, alignment: Alignment | None) -> Walker:
        """From an alignment or a history, or else from a draw at each node in turn, from the tips to the root."""
        chain = self.chain
        if alignment is not None:
            return self.resume(seed, tree, first_paths(alignment, chain._sequences, tree, self.missing))
        key = np.random.SeedSequence(seed).generate_state(2)
        while (draw := chain._first_draw(key, tree, None)).has_overflowed:
            chain = self._chain_of(capacity_for(draw.paths.shape[1]))
        return Walker(seed, draw)

    def sweep(self, walker: Walker, held: TreeWeights | None = None, guide: Guide | None = None) -> None:
        """A chain that draws histories alone, on a tree whose root is last, may be given weights from `for_sweeps`."""
        draw = walker.draw
        while True:
            *rows, capacity = draw.paths.shape
            found = _swept(
                self.chain._moves, self.target_of(capacity), self.chain._warm_up, draw, held, guide, walker.key()
            )
            if not found.has_overflowed:
                walker.draw = found
                return
            draw = draw._replace(paths=padded_paths(walker.paths, bucket(capacity + 1)).reshape(*rows, -1))

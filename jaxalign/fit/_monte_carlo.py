"""Maximum likelihood summed over histories: draw some, climb the likelihood that they estimate, and draw again."""

import math
from typing import NamedTuple

import numpy as np

from jaxalign._runtime._messages import progress
from jaxalign._runtime._parallel import cores, parallel_map
from jaxalign.data._alignment import Alignment
from jaxalign.data._tree import Tree
from jaxalign.fit._ascent import Outcome, Stopping, lbfgs
from jaxalign.fit._space import Point, Space
from jaxalign.fit._tree_objective import Draws, Lengths, MonteCarloObjective, OnTree
from jaxalign.phylo._branches import Branch, weights_on
from jaxalign.phylo._histories import present_of, uses_in
from jaxalign.phylo._sampler import Sampler, Walker

_EM_ROUNDS = 8
_EM_SWEEPS = 2  # of each chain in each of those
_MOST_ROUNDS = 6  # with few draws, and then with all
_SETTLING_SWEEPS = 1  # after the parameters have changed
_ENOUGH_OVERLAP = 0.6


def default_draws(residues: int) -> int:
    return int(np.clip(1.2e6 // max(residues, 1), 100, 2000))


class Search(NamedTuple):
    sampler: Sampler
    tree: Tree
    lengths: Lengths
    root_length: float
    walkers: list[Walker]

    @classmethod
    def started(
        cls,
        sampler: Sampler,
        tree: Tree,
        lengths: Lengths,
        root_length: float,
        alignment: Alignment | None,
        seed: int,
    ) -> "Search":
        walkers = parallel_map(lambda k: sampler.start((seed, k), tree, alignment), range(max(cores(), 2)))
        return cls(sampler, tree, lengths, root_length, walkers)

    def _move_to(self, whole: OnTree) -> None:
        self.sampler.hold(weights_on(whole.model, self.lengths.by_node(whole.branches)))

    def _objective(self, space: Space[OnTree], z: Point, draws: int, *, is_em: bool) -> MonteCarloObjective:
        """From new draws at this point."""
        sampler = self.sampler
        self._move_to(space.model(z))

        def run(walker: Walker) -> list[tuple[Branch, np.ndarray]]:
            found = []
            for sweep in range(-_SETTLING_SWEEPS, math.ceil(draws / len(self.walkers))):
                sampler.sweep(walker)
                if sweep >= 0:
                    paths = walker.paths
                    uses = uses_in(paths, sampler.chain._target.has_free_ends)
                    found.append((uses, sampler.symbols_in(present_of(paths, self.tree))))
            return found

        uses, alignments = zip(*(draw for chain in parallel_map(run, self.walkers) for draw in chain))
        anchor = None if is_em else z
        return MonteCarloObjective(space, self.tree, self.lengths, Draws.of(uses, alignments), self.root_length, anchor)

    def approach(self, steadied: Space[OnTree]) -> Point:
        """By steps of stochastic EM. The space's priors keep a rate from 0, which no later draw would leave."""
        z = steadied.start
        for done in range(_EM_ROUNDS):
            progress("approaching the estimates", done, _EM_ROUNDS)
            objective = self._objective(steadied, z, _EM_SWEEPS * len(self.walkers), is_em=True)
            z = lbfgs(objective, steadied, objective(z), Stopping(0.01, 20)).best.z
        return z

    def finish(
        self, space: Space[OnTree], z: Point, draws: int, stopping: Stopping
    ) -> tuple[MonteCarloObjective, Outcome]:
        """It has converged once the top lies where most of the draws still count."""
        for size in (draws // 5, draws):
            for _ in range(_MOST_ROUNDS):
                progress(f"drawing {size} histories")
                objective = self._objective(space, z, size, is_em=False)
                outcome = lbfgs(
                    objective, space, objective(z), stopping._replace(max_steps=min(stopping.max_steps, 40))
                )
                z = outcome.best.z
                overlap = objective.overlap(z)
                if is_near := overlap > (_ENOUGH_OVERLAP if size == draws else _ENOUGH_OVERLAP / 2):
                    break
        return objective, Outcome(outcome.best, outcome.converged and is_near)

"""Maximum likelihood summed over histories: draw some, climb the likelihood that they estimate, and draw again."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from jaxalign._runtime._messages import progress
from jaxalign._runtime._parallel import parallel_map
from jaxalign.data._tree import Tree
from jaxalign.estimation._space import Point, Space
from jaxalign.estimation.search._ascent import Outcome, Stopping, expected_gain, lbfgs
from jaxalign.estimation.trees._reweighting import BranchMap, DrawnCounts, MonteCarloObjective, Reweighted, summed
from jaxalign.estimation.trees._tree_objective import Lengths, OnTree
from jaxalign.mcmc._marginal import Marginal, marginal_likelihood, without_root_law
from jaxalign.mcmc._sampler import Sampler, Walker, for_sweeps
from jaxalign.models._on_trees import parts_of
from jaxalign.models._parameters import named_parameters
from jaxalign.trees._branches import Branch
from jaxalign.trees._histories import present_of, uses_in

_EM_ROUNDS = 8
_EM_SWEEPS = 2  # of each chain in each of those
_EM_STOPPING = Stopping(0.01, 20)
_MOST_ROUNDS = 6  # with few draws, and then with all
_MOST_STEPS = 40  # of the search in each round
_SETTLING_SWEEPS = 1  # after the parameters have changed
_ENOUGH_OVERLAP = 0.6
_SHORTEST_FITTED = 1e-4


def default_draws(residues: int) -> int:
    return int(np.clip(1.2e6 // max(residues, 1), 100, 2000))


@dataclasses.dataclass
class FamilyChains:
    """A family's chains. If it `fits_own_lengths`, those are no part of the search's space."""

    sampler: Sampler
    tree: Tree
    branch_map: BranchMap
    walkers: list[Walker]
    fits_own_lengths: bool = False

    def drawn(self, whole: OnTree, count: int) -> DrawnCounts:
        sampler, held = self.sampler, for_sweeps(self.branch_map.weights(whole))

        def run(walker: Walker) -> list[tuple[Branch, np.ndarray]]:
            found = []
            for sweep in range(-_SETTLING_SWEEPS, max(math.ceil(count / len(self.walkers)), _EM_SWEEPS)):
                sampler.sweep(walker, held)
                if sweep >= 0:
                    paths = walker.paths
                    uses = uses_in(paths, sampler.missing)
                    found.append((uses, sampler.symbols_in(present_of(paths, self.tree))))
            return found

        return DrawnCounts.of(*zip(*(draw for chain in parallel_map(run, self.walkers) for draw in chain)))

    def fit_lengths(self, whole: OnTree, draws: DrawnCounts) -> None:
        """One step of EM."""
        lengths, branches = Lengths.of(self.tree, True)
        whole = OnTree(whole.model, branches, whole.class_rates)
        space = Space(whole, np.ones(1), {*named_parameters(whole), "t"} - {"branches"}, {}, {})
        objective = MonteCarloObjective(
            space, [Reweighted(self.branch_map._replace(lengths=lengths), draws, None)], False
        )
        best = space.model(lbfgs(objective, space, objective(space.start), _EM_STOPPING).best.z)
        self.tree = Tree(self.tree.parents, lengths.by_node(best.branches.clip(_SHORTEST_FITTED)), self.tree.names)
        self.branch_map = self.branch_map._replace(lengths=Lengths.held(self.tree))


class Top(NamedTuple):
    """Where a search has ended, and the point at which its last draws were made."""

    objective: MonteCarloObjective
    outcome: Outcome
    anchor: OnTree


def _bridged(from_first: np.ndarray, from_second: np.ndarray) -> float:
    """The log ratio of a second normalising constant to a first (Bennett 1976), from equally many draws of each.

    Both arguments are log ratios of the second density to the first.
    """
    from scipy import optimize, special

    def imbalance(ratio: float) -> float:
        return float(
            special.logsumexp(special.log_expit(from_first - ratio))
            - special.logsumexp(special.log_expit(ratio - from_second))
        )

    both = np.concatenate([from_first, from_second])
    return float(optimize.brentq(imbalance, both.min() - 1, both.max() + 1))


class Search(NamedTuple):
    """Over this process's families."""

    families: list[FamilyChains]
    distributed: bool

    def _objective(self, space: Space[OnTree], z: Point, draws: int, *, is_em: bool) -> MonteCarloObjective:
        """From new draws at this point."""
        whole = space.model(z)

        def reweighted(family: FamilyChains) -> Reweighted:
            drawn = family.drawn(whole, draws)
            if is_em and family.fits_own_lengths:
                family.fit_lengths(whole, drawn)
            return Reweighted(family.branch_map, drawn, None if is_em else whole)

        return MonteCarloObjective(space, parallel_map(reweighted, self.families), self.distributed)

    def step_of_em(self, space: Space[OnTree], z: Point) -> Point:
        objective = self._objective(space, z, 0, is_em=True)
        return lbfgs(objective, space, objective(z), _EM_STOPPING).best.z

    def approach(self, steadied: Space[OnTree]) -> Point:
        """By steps of stochastic EM. The space's priors keep a rate from 0, which no later draw would leave."""
        z = steadied.start
        for done in range(_EM_ROUNDS):
            progress("approaching the estimates", done, _EM_ROUNDS)
            z = self.step_of_em(steadied, z)
        return z

    def finish(self, space: Space[OnTree], z: Point, draws: int, stopping: Stopping) -> Top:
        """It has converged once the top lies where most of the draws still count."""
        for size in (draws // 5, draws):
            for _ in range(_MOST_ROUNDS):
                progress(f"drawing {size} histories")
                objective, anchor = self._objective(space, z, size, is_em=False), space.model(z)
                # The top of these draws is within about 1 / size nats of the true one. A search that stopped farther
                # off would keep the last round's estimate, with the error of its fewer draws.
                fine = Stopping(stopping.tolerance / max(size, 1), min(stopping.max_steps, _MOST_STEPS))
                best = lbfgs(objective, space, objective(z), fine).best
                z = best.z
                overlap = objective.overlap(z)
                if is_near := overlap > (_ENOUGH_OVERLAP if size == draws else _ENOUGH_OVERLAP / 2):
                    break
        return Top(objective, Outcome(best, is_near and expected_gain(space, best) < stopping.tolerance), anchor)

    def log_ratio(self, first: Top, second: Top) -> float:
        """Of the likelihood at the second top to that at the first."""

        def between_anchors(both: tuple[Reweighted, Reweighted]) -> float:
            return _bridged(both[0].log_ratios(second.anchor), -both[1].log_ratios(first.anchor))

        between = parallel_map(between_anchors, zip(first.objective.families, second.objective.families))
        beyond = second.outcome.best.terms.sum() - first.outcome.best.terms.sum()
        return float(summed(between, self.distributed) + beyond)

    def log_likelihood(self, whole: OnTree, steps: int) -> Marginal:
        found, indel = [], parts_of(whole.model).chain
        for done, family in enumerate(self.families):
            progress("summing over alignments", done, len(self.families))
            weights = family.branch_map.weights(whole)
            if not (indel and indel._has_length_law("closed")):
                weights = without_root_law(weights)
            value, error = marginal_likelihood(family.sampler, family.walkers[0], family.tree, weights, steps)
            found.append(np.array([value, error**2]))
        value, variance = summed(found, self.distributed)
        return Marginal(value, math.sqrt(variance))

"""Which search a fit runs, and how it keeps its bands up to date."""

import functools
from typing import Literal, NamedTuple

import numpy as np

from jaxalign._runtime._errors import InputError
from jaxalign.estimation._objective import Evaluation
from jaxalign.estimation._space import Point
from jaxalign.estimation.pairs._artefacts import with_artefacts
from jaxalign.estimation.pairs._pair_objective import PairObjective
from jaxalign.estimation.search import _ascent, _grid, _searches
from jaxalign.estimation.search._ascent import Optimizer, Outcome, Stopping

Search = Literal["gradient", "em", "nelder-mead", "grid", "hill-climb"]

_BAND_ROUNDS = 6
_BAND_DRIFT = 0.2  # in a logarithm or a logit


class Plan(NamedTuple):
    search: Search
    axes: _grid.Axes
    stopping: Stopping
    optimizer: Optimizer | None
    batch_size: int | None
    seed: int

    def run(self, objective: PairObjective) -> Outcome:
        z = objective.space.start
        if objective.bands.are_found and len(z):
            objective.set_bands(z, rough=True)
            z = _searches.first_guess(objective, z)
        climb = functools.partial(self._in_bands if objective.bands.are_used else self._climb, objective)
        outcome = climb(z)
        return with_artefacts(objective, outcome, climb) if objective.models_artefacts else outcome

    def _in_bands(self, objective: PairObjective, z: Point) -> Outcome:
        """The bands are found again until the search ends near where they were found."""
        for _ in range(_BAND_ROUNDS):
            objective.set_bands(z)
            outcome = self._climb(objective, z)
            if not objective.bands.are_found or abs(outcome.best.z - z).max(initial=0) < _BAND_DRIFT:
                return outcome
            z = outcome.best.z
        return Outcome(outcome.best, False)

    def _climb(self, objective: PairObjective, z: Point) -> Outcome:
        if self.axes:
            return self._on_grid(objective, z)
        space, start, stopping = objective.space, _start(objective, z), self.stopping
        if not space.size:
            return Outcome(start, True)
        if self.search == "em":
            return _searches.baum_welch(objective, start, stopping)
        if self.search == "nelder-mead":
            return _searches.nelder_mead(objective, start, stopping)
        if self.optimizer is not None:
            return _ascent.with_optax(objective, start, stopping, self.optimizer, self.batch_size, self.seed)
        if not space.shared and space.size > 1:
            return _ascent.separate_times(objective, start, stopping)
        if self.batch_size is not None:
            start = _ascent.from_minibatches(objective, start, self.batch_size, self.seed)
        return _ascent.lbfgs(objective, space, start, stopping)

    def _on_grid(self, objective: PairObjective, z: Point) -> Outcome:
        """The parameters that are not on the grid are first fitted by gradient."""
        if len(self.axes) < objective.space.size:
            z = _ascent.lbfgs(objective, objective.space, _start(objective, z), self.stopping).best.z
        best = (_grid.best_of if self.search == "grid" else _grid.hill_climb)(objective, z, self.axes)
        return Outcome(_start(objective, best), True)


def _start(objective: PairObjective, z: Point) -> Evaluation:
    if objective.space.size:
        start = objective(z)
    else:
        by_pair = objective.by_pair(z)
        start = Evaluation(z, by_pair.sum(), by_pair, z, z)
    if not start.finite:
        worst = int(np.argmin(np.isfinite(start.terms)))
        cause = "has probability zero" if start.terms[worst] == -np.inf else "is outside the model's range"
        which = f"pair {worst + 1}" if objective.num_terms > 1 else "the pair"
        raise InputError(f"at the parameters given, {which} {cause}; choose other values")
    return start

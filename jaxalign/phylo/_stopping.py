"""The rules by which a run ends."""

import dataclasses
import math
import time

from jaxalign._runtime._errors import InputError
from jaxalign._runtime._messages import progress
from jaxalign.mcmc._sampler import CHAINS
from jaxalign.phylo._driver import StoppingRule
from jaxalign.phylo._tree_runs import Agreement, TreeRun

THIN = 3
BURN_IN = 30

_FEWEST_SWEEPS = 300
_MOST_SWEEPS = 600
_FEWEST_TO_SUMMARISE = 8
_FEWEST_TO_JUDGE = 100  # sweeps past the burn-in


@dataclasses.dataclass(frozen=True, kw_only=True)
class UntilAgreed(StoppingRule):
    """The run ends when its chains agree. The limits are on the sweeps of each chain, and on the time from now."""

    min_sweeps: int | None = None
    max_sweeps: int | None = None
    max_seconds: float | None = None
    _began: float = dataclasses.field(init=False, default_factory=time.monotonic)

    def __post_init__(self) -> None:
        if self.max_sweeps is not None and self.max_sweeps < max(_FEWEST_TO_SUMMARISE, self.min_sweeps or 0):
            raise InputError(f"`max_sweeps` must be at least {_FEWEST_TO_SUMMARISE}, and at least `min_sweeps`")

    @property
    def _range(self) -> tuple[int, int]:
        most = self.max_sweeps or max(_MOST_SWEEPS, self.min_sweeps or 0)
        return min(_FEWEST_SWEEPS if self.min_sweeps is None else self.min_sweeps, most), most

    def sweeps_wanted(self, run: TreeRun) -> float:
        (fewest, most), task = self._range, "sampling"
        if run.sweeps >= _FEWEST_TO_SUMMARISE:
            agreement = Agreement.of(run)
            is_late = self.max_seconds is not None and time.monotonic() > self._began + self.max_seconds
            if is_late or (run.sweeps >= fewest and agreement.is_reached):
                return 0
            task += f", sweep {run.sweeps}: ASDSF {agreement.asdsf:.3f}, R-hat {max(agreement.r_hat.values()):.2f}"
        progress(task, run.sweeps, fewest if run.sweeps < fewest else None)
        return most

    def notes(self, run: TreeRun) -> list[str]:
        """What to know if a limit has ended the run."""
        (fewest, most), is_reached = self._range, Agreement.of(run).is_reached
        if is_reached and run.sweeps >= fewest:
            return []
        state = "too early to judge the chains" if is_reached else "before the chains agreed"
        if stuck := len(run.records) - len(run.trusted()):
            state += f" (the summary leaves out {stuck} that found only much poorer trees or alignments)"
        limit = "max_sweeps" if run.sweeps >= most else "max_seconds"
        return [
            f"the run ended after {run.sweeps} sweeps, {state}, so the probabilities may be far off; raise `{limit}`"
        ]


@dataclasses.dataclass(frozen=True, kw_only=True)
class Schedule(StoppingRule):
    """The run ends when it has `count` draws, as `sample_alignments` describes them."""

    count: int
    chains: int = CHAINS
    thin: int = THIN
    burn_in: int = BURN_IN

    def __post_init__(self) -> None:
        if min(self.count, self.thin, self.chains) < 1 or self.burn_in < 0:
            raise InputError("`count`, `chains` and `thin` must be positive, and `burn_in` must not be negative")

    @property
    def _draws_of_each(self) -> int:
        return math.ceil(self.count / self.chains)

    def _thin_for(self, draws: int) -> int:
        return max(self.thin, math.ceil(_FEWEST_TO_JUDGE / draws))

    def thins_of_any_count(self) -> set[int]:
        return {self._thin_for(draws) for draws in range(1, _FEWEST_TO_JUDGE + 1)}

    def keeps_history(self, sweep: int) -> bool:
        return sweep > self.burn_in and (sweep - self.burn_in) % self._thin_for(self._draws_of_each) == 0

    def sweeps_wanted(self, run: TreeRun) -> float:
        thin, lacking = self._thin_for(self._draws_of_each), self._draws_of_each - len(run.draws()[0])
        wanted = self.burn_in + max((max(run.sweeps - self.burn_in, 0) // thin + lacking) * thin, _FEWEST_TO_JUDGE)
        progress("sampling", run.sweeps, wanted)
        return wanted

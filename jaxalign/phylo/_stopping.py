"""The rules by which a run ends."""

import dataclasses
import math
import time
from collections.abc import Callable

import numpy as np

from jaxalign._runtime._errors import InputError
from jaxalign._runtime._messages import progress
from jaxalign.mcmc._sampler import CHAINS
from jaxalign.phylo._driver import StoppingRule
from jaxalign.phylo._tree_runs import Agreement, TreeRun

THIN = 3
BURN_IN = 30
LONGEST_SECONDS = 3600.0  # unless the user sets a limit

_FEWEST_SWEEPS = 200
_FEWEST_TO_SUMMARISE = 8
_FEWEST_TO_JUDGE = 100  # sweeps past the burn-in
_MOST_RECORDS = 2000
_STATISTICS = ("columns", "indels", "differences")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Limits:
    """The user's limits on the sweeps of each chain, and on the time of this call."""

    min_sweeps: int | None = None
    max_sweeps: int | None = None
    max_seconds: float | None = None

    def __post_init__(self) -> None:
        if self.max_sweeps is not None and self.max_sweeps < max(_FEWEST_TO_SUMMARISE, self.min_sweeps or 0):
            raise InputError(f"`max_sweeps` must be at least {_FEWEST_TO_SUMMARISE}, and at least `min_sweeps`")


def _in_words(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 100 else f"{seconds / 60:.0f} min"


class UntilAgreed(StoppingRule):
    """The run ends when its chains agree, at a limit of the user's, or else after an hour.

    Args:
        judge: gives the agreement of a run.
        draws: how many are wanted of each chain.

    Attributes:
        limit: the argument that has ended the run, if any has.
        is_out_of_time: whether the hour has ended it.
    """

    def __init__(self, limits: Limits, judge: Callable[[TreeRun], Agreement], draws: int = 0) -> None:
        self._limits, self._judge, self._draws = limits, judge, draws
        self._most = limits.max_sweeps or np.inf
        self._fewest = min(_FEWEST_SWEEPS if limits.min_sweeps is None else limits.min_sweeps, self._most)
        self._began, self._sweeps_at_first = time.monotonic(), -1
        self._expected = float(self._fewest)
        self.limit: str | None = None
        self.is_out_of_time = False

    @property
    def most_records(self) -> int:
        return max(_MOST_RECORDS, 4 * self._draws)

    def _seconds_allowed(self, run: TreeRun) -> float:
        limits = self._limits
        if limits.max_seconds is not None:
            return limits.max_seconds
        return np.inf if limits.max_sweeps or run.sweeps < (limits.min_sweeps or 0) else LONGEST_SECONDS

    def sweeps_wanted(self, run: TreeRun) -> float:
        count, seconds = len(run.records[0]), time.monotonic() - self._began
        if self._sweeps_at_first < 0:
            self._sweeps_at_first = run.sweeps
        if count >= _FEWEST_TO_SUMMARISE:
            is_late, is_at_most = seconds > self._seconds_allowed(run), run.sweeps + run.spacing > self._most
            # Judging takes time in proportion to the records, so a long run is judged more seldom.
            if is_late or is_at_most or count % (10 if count < 300 else 50 if count < 1000 else 100) == 0:
                work = self._judge(run).work
                if work <= 1 and run.sweeps >= self._fewest:
                    return 0
                self._expected = min(max(run.sweeps * work, self._fewest), self._most)
            if is_late or is_at_most:
                self.limit = "max_sweeps" if is_at_most else "max_seconds"
                self.is_out_of_time = not is_at_most and self._limits.max_seconds is None
                return 0
        self._show_progress(run, seconds)
        return self._most

    def _show_progress(self, run: TreeRun, seconds: float) -> None:
        task = f"sampling, sweep {run.sweeps:,}"
        if (done := run.sweeps - self._sweeps_at_first) > 2 * _FEWEST_TO_SUMMARISE:
            left = min(max(self._expected - run.sweeps, 0) * seconds / done, self._seconds_allowed(run) - seconds)
            task += f": probably {_in_words(left)} left"
        progress(task, run.sweeps, min(max(self._expected, run.sweeps + 1), 100 * run.sweeps + self._fewest))

    def notes(self, run: TreeRun, agreement: Agreement, doubts: str) -> list[str]:
        """What to know before trusting the run. `doubts` names what its chains disagree on."""
        notes = []
        if agreement.chains == 1:
            notes.append("one chain has no other to be compared with, and may be on a false peak; raise `chains`")
        if self.limit:
            state = f"before the chains agreed on {doubts}" if agreement.work > 1 else "too early to judge the chains"
            if stuck := [str(chain + 1) for chain in self.left_out(run)]:
                state += f" (chain {', '.join(stuck)} found only much poorer draws, and is left out of the summary)"
            when = f"after {'an hour and ' * self.is_out_of_time}{run.sweeps:,} sweeps"
            notes.append(f"the run ended {when}, {state}, so the probabilities may be far off; raise `{self.limit}`")
        return notes

    def left_out(self, run: TreeRun) -> list[int]:
        """Chains that agree all count."""
        return run.stuck() if self.limit else []


@dataclasses.dataclass(frozen=True, kw_only=True)
class Schedule:
    """The draws that `sample_alignments` is asked for."""

    count: int
    chains: int = CHAINS
    thin: int = THIN
    burn_in: int = BURN_IN
    max_seconds: float | None = None

    def __post_init__(self) -> None:
        if min(self.count, self.thin, self.chains) < 1 or self.burn_in < 0:
            raise InputError("`count`, `chains` and `thin` must be positive, and `burn_in` must not be negative")

    @property
    def draws_of_each(self) -> int:
        return math.ceil(self.count / self.chains)

    def thin_for(self, draws: int) -> int:
        return max(self.thin, math.ceil(_FEWEST_TO_JUDGE / draws))

    def thins_of_any_count(self) -> set[int]:
        return {self.thin_for(draws) for draws in range(1, _FEWEST_TO_JUDGE + 1)}


class UntilDrawn(UntilAgreed):
    """The run makes a schedule's draws. If its chains do not agree by then, it goes on until they do.

    A run that began before there was such a rule ends with its schedule, and so keeps its draws.
    """

    def __init__(self, schedule: Schedule, run: TreeRun) -> None:
        self._schedule, self._thin = schedule, schedule.thin_for(schedule.draws_of_each)
        lacking = schedule.draws_of_each - len(run.draws()[0])
        made = max(run.sweeps - schedule.burn_in, 0) // self._thin
        self._scheduled = schedule.burn_in + max((made + lacking) * self._thin, _FEWEST_TO_JUDGE)
        self._may_go_on = run.is_screened
        limits = Limits(min_sweeps=self._scheduled, max_seconds=schedule.max_seconds)
        super().__init__(limits, self.agreement, self._scheduled // 2)

    def is_extended(self, run: TreeRun) -> bool:
        return self._may_go_on and len(run.draws()[0]) > self._schedule.draws_of_each

    def burn_in(self, run: TreeRun) -> int:
        """In records."""
        asked = -(-self._schedule.burn_in // run.spacing)
        return max(asked, run.burn_in) if self.is_extended(run) else asked

    def agreement(self, run: TreeRun) -> Agreement:
        return Agreement.of_traces({name: run.trace(name) for name in _STATISTICS}, self.burn_in(run))

    def keeps_history(self, sweep: int) -> bool:
        past = sweep - self._schedule.burn_in
        return past > 0 and (past % self._thin == 0 or sweep > self._scheduled)

    def sweeps_wanted(self, run: TreeRun) -> float:
        if run.sweeps < self._scheduled:
            progress("sampling", run.sweeps, self._scheduled)
            return self._scheduled
        is_done = not self._may_go_on or (run.sweeps == self._scheduled and self.agreement(run).work <= 1)
        return 0 if is_done else super().sweeps_wanted(run)

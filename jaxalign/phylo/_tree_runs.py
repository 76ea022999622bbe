"""Running several chains on trees until they agree."""

import dataclasses
import functools
import time
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxalign._runtime._errors import InputError
from jaxalign._runtime._messages import progress
from jaxalign.data._tree import Tree
from jaxalign.mcmc._chain import WARM_UP
from jaxalign.mcmc._driver import SWEEPS_AT_ONCE, drive
from jaxalign.mcmc._mixing import r_hat_and_effective_size
from jaxalign.mcmc._sampler import Sampler, Walker
from jaxalign.mcmc._state import in_tree_order
from jaxalign.trees._histories import Paths, count_indels
from jaxalign.trees._splits import Splits, asdsf, splits_of

# The chains agree once all three hold.
HIGHEST_ASDSF = 0.05
HIGHEST_R_HAT = 1.1
FEWEST_EFFECTIVE = 20

_FEWEST_SWEEPS = 300
_MOST_SWEEPS = 600
_BURN_IN_SHARE = 0.25
_FEWEST_KEPT = 4  # sweeps, without which not even a poor summary can be made
_FAR_BELOW = 1.5  # standard deviations of the log posterior within a chain


class Record(NamedTuple):
    """A chain after one sweep."""

    tree: Tree
    paths: Paths
    parameters: Float[np.ndarray, " parameters"]
    log_posterior: float
    indels: int
    splits: Splits

    @classmethod
    def of(cls, tree: Tree, paths: Paths, parameters: np.ndarray, log_posterior: float, indels: int) -> "Record":
        return cls(tree, paths, parameters, log_posterior, indels, splits_of(tree))


class TreeRun(NamedTuple):
    """A run so far, from which it can go on. `job`, `is_screened` and `version` are as in `Run`."""

    job: str
    walkers: list[Walker]
    records: list[list[Record]]  # for each chain
    is_screened: bool = True
    version: str | None = None

    @property
    def sweeps(self) -> int:
        return len(self.records[0])

    @property
    def burn_in(self) -> int:
        """The first quarter, and at least the warm-up, unless that would leave too little."""
        return min(max(int(_BURN_IN_SHARE * self.sweeps), WARM_UP), self.sweeps // 2)

    def kept(self) -> list[list[Record]]:
        return [own[self.burn_in :] for own in self.records]

    def stuck(self) -> list[int]:
        """The chains whose posterior stays far below another's. They have not found the better trees."""
        if self.burn_in < WARM_UP:  # Too few draws to tell by.
            return []
        values = np.array([[record.log_posterior for record in own] for own in self.kept()])
        means = values.mean(1)
        return np.flatnonzero(means < means.max() - _FAR_BELOW * values[means.argmax()].std()).tolist()

    def trusted(self) -> list[list[Record]]:
        """What is kept of the chains that are not stuck. Chains that agree all count."""
        left_out = [] if Agreement.of(self).is_reached else self.stuck()
        return [own for chain, own in enumerate(self.kept()) if chain not in left_out]


class Agreement(NamedTuple):
    asdsf: float
    r_hat: dict[str, float]
    effective_size: dict[str, float]

    @classmethod
    def of(cls, run: TreeRun) -> "Agreement":
        kept = run.kept()
        traces = {
            "tree_length": [[record.tree.lengths.sum() for record in own] for own in kept],
            "indels": [[record.indels for record in own] for own in kept],
        }
        r_hats, sizes = zip(*(r_hat_and_effective_size(np.array(trace)) for trace in traces.values()))
        spread = asdsf([[record.splits for record in own] for own in kept], len(kept[0][0].tree.tips))
        return cls(spread, dict(zip(traces, r_hats)), dict(zip(traces, sizes)))

    @property
    def is_reached(self) -> bool:
        is_mixed = max(self.r_hat.values()) <= HIGHEST_R_HAT and min(self.effective_size.values()) >= FEWEST_EFFECTIVE
        return is_mixed and self.asdsf <= HIGHEST_ASDSF


@dataclasses.dataclass(frozen=True, kw_only=True)
class Limits:
    """On the sweeps of each chain, and on the time of this call."""

    min_sweeps: int | None = None
    max_sweeps: int | None = None
    max_seconds: float | None = None

    def __post_init__(self) -> None:
        if self.max_sweeps is not None and self.max_sweeps < max(2 * _FEWEST_KEPT, self.min_sweeps or 0):
            raise InputError(f"`max_sweeps` must be at least {2 * _FEWEST_KEPT}, and at least `min_sweeps`")


def advance(sampler: Sampler, run: TreeRun, limits: Limits, save: Callable[[TreeRun], None] | None) -> list[str]:
    """Adds to the run until its chains agree. Returns what to know if a limit ends it before that."""
    names = sampler.chain._names
    most = limits.max_sweeps or max(_MOST_SWEEPS, limits.min_sweeps or 0)
    fewest = min(_FEWEST_SWEEPS if limits.min_sweeps is None else limits.min_sweeps, most)
    deadline = time.monotonic() + (np.inf if limits.max_seconds is None else limits.max_seconds)
    notes: list[str] = []

    def sweep_until(stop: int, number: int) -> None:
        walker, records = run.walkers[number], run.records[number]
        while len(records) < stop:
            sampler.sweep(walker)
            draw = walker.draw
            tree, paths = in_tree_order(draw, names)
            indels = count_indels(paths, sampler.missing)
            records.append(Record.of(tree, paths, np.asarray(draw.parameters), float(draw.log_posterior), indels))

    def rounds() -> Iterator[Callable[[int], None]]:
        while True:
            task = "sampling"
            if run.sweeps >= 2 * _FEWEST_KEPT:
                agreement = Agreement.of(run)
                if run.sweeps >= fewest and agreement.is_reached:
                    return
                if run.sweeps >= most or time.monotonic() > deadline:
                    notes.append(_stopped_early(run, "max_sweeps" if run.sweeps >= most else "max_seconds", agreement))
                    return
                task += f", sweep {run.sweeps}: ASDSF {agreement.asdsf:.3f}, R-hat {max(agreement.r_hat.values()):.2f}"
            progress(task, run.sweeps, fewest if run.sweeps < fewest else None)
            # The chains are judged at the same sweeps whether or not the run was interrupted.
            yield functools.partial(sweep_until, min((run.sweeps // SWEEPS_AT_ONCE + 1) * SWEEPS_AT_ONCE, most))

    drive(range(len(run.walkers)), rounds(), functools.partial(save, run) if save else None)
    return notes


def _stopped_early(run: TreeRun, limit: str, agreement: Agreement) -> str:
    state = "too early to judge the chains" if agreement.is_reached else "before the chains agreed"
    if stuck := len(run.records) - len(run.trusted()):
        state += f" (the summary leaves out {stuck} that found only much poorer trees or alignments)"
    return f"the run ended after {run.sweeps} sweeps, {state}, so the probabilities may be far off; raise `{limit}`"


def evenly_spread(chains: Sequence[Sequence[Record]], count: int) -> list[Record]:
    """The chains take turns."""
    each = -(-count // len(chains))
    places = np.unique(np.linspace(len(chains[0]) - 1, 0, each).astype(int))
    return [own[place] for place in places for own in chains][:count]

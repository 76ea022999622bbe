"""A run of several chains: what it records, and whether its chains agree."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxalign.data._tree import Tree
from jaxalign.estimation._result import Fit
from jaxalign.mcmc._chain import WARM_UP
from jaxalign.mcmc._mixing import rank_r_hat_and_effective_size
from jaxalign.mcmc._sampler import CHAINS, Walker
from jaxalign.phylo._splits import Support, asdsf, supports_of
from jaxalign.trees._histories import Paths
from jaxalign.trees._splits import Splits

# The chains agree once all of these hold.
HIGHEST_R_HAT = 1.03
FEWEST_EFFECTIVE = 100
WIDEST_DIFFERENCE = 0.25  # between two chains' supports for a split
# A split's Monte Carlo error may be this large, and less from one of these supports on: those will be called sure.
LARGEST_ERRORS, SURE_SUPPORTS = (0.03, 0.0125), (0.85, 0.95)

BURN_IN_SHARE = 0.15

Traces = dict[str, Float[np.ndarray, "chains records"]]


class Record(NamedTuple):
    """A chain after one sweep.

    Attributes:
        paths: empty if the history was not kept.
        columns, differences: of the tips' alignment, and within its columns. Only a held model's run counts them.
    """

    tree: Tree
    paths: Paths
    parameters: Float[np.ndarray, " parameters"]
    log_posterior: float
    indels: int
    splits: Splits
    columns: int = 0
    differences: int = 0


def largest_error(support: float) -> float:
    return float(np.interp(support, SURE_SUPPORTS, LARGEST_ERRORS))


def _work_for(support: Support) -> float:
    """How many times as many sweeps a split needs. Errors fall with the root of their number."""
    value, error, by_chain = support
    return max(error / largest_error(value), np.ptp(by_chain) / WIDEST_DIFFERENCE) ** 2


class TreeRun(NamedTuple):
    """A run so far, from which it can go on.

    Attributes:
        job: a digest of the data and the settings.
        records: for each chain. A long run keeps only those of evenly spaced sweeps.
        fit: the model and the tree, if the run holds them. An earlier release did not store them.
        is_screened: false for a run that began before families were screened. It goes on as it began.
        version: the release that stored it, if that is an earlier one.
    """

    job: str
    walkers: list[Walker]
    records: list[list[Record]]
    fit: Fit | None = None
    is_screened: bool = True
    version: str | None = None

    @property
    def sweeps(self) -> int:
        return self.walkers[0].sweeps if self.walkers else len(self.records[0])

    @property
    def spacing(self) -> int:
        """The sweeps from one record to the next."""
        return max(self.sweeps // max(len(self.records[0]), 1), 1)

    @property
    def burn_in(self) -> int:
        """How many records: a share of them, and at least the warm-up, unless that would leave too little."""
        count = len(self.records[0])
        return min(max(int(BURN_IN_SHARE * count), WARM_UP), count // 2)

    def kept(self) -> list[list[Record]]:
        return [own[self.burn_in :] for own in self.records]

    def trace(self, field: str) -> Float[np.ndarray, "chains records"]:
        return np.array([[getattr(record, field) for record in own] for own in self.records], float)

    def draws(self) -> list[list[Record]]:
        """For each chain, the records that have their history."""
        return [[record for record in own if record.paths] for own in self.records]

    def stuck(self) -> list[int]:
        """The chains whose best draw is below all of another's. They have not found the better trees.

        A lower mean says little: a chain among many poor alignments may hold as much probability as one among few.
        """
        if self.burn_in < WARM_UP:  # Too few draws to tell by.
            return []
        values = self.trace("log_posterior")[:, self.burn_in :]
        return np.flatnonzero(values.max(1) < values.min(1).max()).tolist()

    def traces(self, named: Callable[[np.ndarray], Traces] | None = None) -> Traces:
        """`named` gives each parameter's values from the coordinates. Without it those are numbered."""
        coordinates = self.trace("parameters")
        parameters = (
            named(coordinates) if named else {str(k): own for k, own in enumerate(coordinates.transpose(2, 0, 1))}
        )
        lengths = np.array([[record.tree.lengths.sum() for record in own] for own in self.records])
        return {
            "log_posterior": self.trace("log_posterior"),
            "tree_length": lengths,
            "indels": self.trace("indels"),
        } | parameters


def chains_for(asked: int | None, resumed: TreeRun | None) -> int:
    return asked or (len(resumed.walkers) if resumed else CHAINS)


class Agreement(NamedTuple):
    """How well a run's chains agree, past their burn-in."""

    chains: int
    supports: dict[int, Support]
    r_hat: dict[str, float]
    effective_size: dict[str, float]

    @classmethod
    def of_traces(cls, traces: Traces, burn_in: int) -> "Agreement":
        """A trace that was not computed is NaN, and is not judged."""
        judged = {name: trace[:, burn_in:] for name, trace in traces.items() if not np.isnan(trace[:, burn_in:]).all()}
        r_hats, sizes = zip(*map(rank_r_hat_and_effective_size, judged.values()))
        return cls(len(traces["indels"]), {}, dict(zip(judged, r_hats)), dict(zip(judged, sizes)))

    @classmethod
    def of(cls, run: TreeRun, named: Callable[[np.ndarray], Traces] | None = None) -> "Agreement":
        splits = [[record.splits for record in own] for own in run.kept()]
        supports = supports_of(splits, len(run.records[0][0].tree.tips))
        return cls.of_traces(run.traces(named), run.burn_in)._replace(supports=supports)

    @property
    def asdsf(self) -> float:
        return asdsf(list(self.supports.values())) if self.chains > 1 else np.nan

    def _work_for_splits(self) -> dict[int, float]:
        return {split: _work_for(support) for split, support in self.supports.items()}

    def _work_for_traces(self) -> dict[str, float]:
        return {
            name: max((r_hat - 1) / (HIGHEST_R_HAT - 1), FEWEST_EFFECTIVE / self.effective_size[name])
            for name, r_hat in self.r_hat.items()
        }

    @property
    def work(self) -> float:
        """About how many times as many sweeps the rule needs. At most 1 if it is met."""
        return max(*self._work_for_splits().values(), *self._work_for_traces().values(), 0)

    @property
    def splits_in_doubt(self) -> list[int]:
        """The worst first."""
        work = self._work_for_splits()
        return sorted((split for split in work if work[split] > 1), key=lambda split: -work[split])

    @property
    def traces_in_doubt(self) -> list[str]:
        return [name for name, work in self._work_for_traces().items() if work > 1]

    @property
    def is_reached(self) -> bool:
        return self.chains > 1 and self.work <= 1


def evenly_spread(chains: Sequence[Sequence[Record]], count: int) -> list[Record]:
    """The chains take turns."""
    each = -(-count // len(chains))
    places = np.unique(np.linspace(len(chains[0]) - 1, 0, each).astype(int))
    return [own[place] for place in places for own in chains][:count]

"""A run of several chains: what it records, and whether its chains agree."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxalign.data._tree import Tree
from jaxalign.estimation._result import Fit
from jaxalign.mcmc._chain import WARM_UP
from jaxalign.mcmc._mixing import r_hat_and_effective_size
from jaxalign.mcmc._sampler import Walker
from jaxalign.trees._histories import Paths
from jaxalign.trees._splits import Splits, asdsf

# The chains agree once all three hold.
HIGHEST_ASDSF = 0.05
HIGHEST_R_HAT = 1.1
FEWEST_EFFECTIVE = 20

_BURN_IN_SHARE = 0.25
_FAR_BELOW = 1.5  # standard deviations of the log posterior within a chain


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


class TreeRun(NamedTuple):
    """A run so far, from which it can go on.

    Attributes:
        job: a digest of the data and the settings.
        records: for each chain, one for each sweep.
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
        return len(self.records[0])

    @property
    def burn_in(self) -> int:
        """The first quarter, and at least the warm-up, unless that would leave too little."""
        return min(max(int(_BURN_IN_SHARE * self.sweeps), WARM_UP), self.sweeps // 2)

    def kept(self) -> list[list[Record]]:
        return [own[self.burn_in :] for own in self.records]

    def trace(self, field: str) -> Float[np.ndarray, "chains sweeps"]:
        return np.array([[getattr(record, field) for record in own] for own in self.records], float)

    def draws(self) -> list[list[Record]]:
        """For each chain, the records that have their history."""
        return [[record for record in own if record.paths] for own in self.records]

    def stuck(self) -> list[int]:
        """The chains whose posterior stays far below another's. They have not found the better trees."""
        if self.burn_in < WARM_UP:  # Too few draws to tell by.
            return []
        values = self.trace("log_posterior")[:, self.burn_in :]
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
            "indels": run.trace("indels")[:, run.burn_in :],
        }
        r_hats, sizes = zip(*(r_hat_and_effective_size(np.array(trace)) for trace in traces.values()))
        spread = asdsf([[record.splits for record in own] for own in kept], len(kept[0][0].tree.tips))
        return cls(spread, dict(zip(traces, r_hats)), dict(zip(traces, sizes)))

    @property
    def is_reached(self) -> bool:
        is_mixed = max(self.r_hat.values()) <= HIGHEST_R_HAT and min(self.effective_size.values()) >= FEWEST_EFFECTIVE
        return is_mixed and self.asdsf <= HIGHEST_ASDSF


def evenly_spread(chains: Sequence[Sequence[Record]], count: int) -> list[Record]:
    """The chains take turns."""
    each = -(-count // len(chains))
    places = np.unique(np.linspace(len(chains[0]) - 1, 0, each).astype(int))
    return [own[place] for place in places for own in chains][:count]

"""What a run has learnt of the splits that vary. It guides the regrafts, most of which would else lead to poor trees.

A split is known by one number. Each tip has a fixed code, and the codes on either side of the split are summed. Two
splits that get the same number by chance would only draw some tries to the wrong branch.
"""

from collections.abc import Mapping
from types import ModuleType
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, UInt32

from jaxalign.mcmc._topology import Parents, num_tips

_MOST, _MOST_FOR_A_TIP = 64, 4  # splits
_LARGEST_EFFORT = 2.5


class Doubt(NamedTuple):
    """
    Attributes:
        support: the share of the draws that have the split.
        slowness: for about how many sweeps a chain keeps or lacks it. It is less if the support needs fewer draws.
    """

    support: float
    slowness: float


def _codes(tips: int) -> UInt32[np.ndarray, " tips"]:
    return np.random.SeedSequence(0).generate_state(tips)


def _numbers(xp: ModuleType, sums: UInt32[Array, "*splits"], tips: int) -> UInt32[Array, "*splits"]:
    """From the sums on one side. They wrap around."""
    return xp.minimum(sums, _codes(tips).sum(dtype=np.uint32) - sums)


def sums_below(parents: Parents) -> UInt32[Array, " nodes"]:
    """Of the codes of each node's tips. Each round doubles how far the sums reach."""
    nodes, tips = np.arange(len(parents), dtype=np.int32), num_tips(parents)
    sums, above = jnp.asarray(np.pad(_codes(tips), (0, tips - 1))), parents
    for _ in range((tips - 1).bit_length()):
        sums += jnp.where(above[None] == nodes[:, None], sums[None], 0).sum(1, dtype=jnp.uint32)
        above = jnp.where(above < 0, above, above[above])
    return sums


class Interest(NamedTuple):
    """In some splits. Both are 0 for one that is not in doubt.

    Attributes:
        urgency: its slowness, as a share of the largest.
        pull: the root of its support. Moves that are proposed in proportion to that are mostly accepted (Zanella 2020).
    """

    urgency: Float[np.ndarray | Array, "*splits"]
    pull: Float[np.ndarray | Array, "*splits"]


class Doubts(NamedTuple):
    """
    Attributes:
        effort: how many guided regrafts to try in a sweep, for each branch.
        are_known: false until the run has any draws to tell by.
    """

    numbers: UInt32[np.ndarray | Array, " splits"]
    interest: Interest
    effort: Float[np.ndarray | Array, ""]
    are_known: Bool[np.ndarray | Array, ""]

    @classmethod
    def unknown(cls, tips: int = 1) -> "Doubts":
        """With room for as many splits as `of` gives these tips, so that a sweep compiles once for both."""
        return cls.of({}, tips)._replace(are_known=np.array(False))

    @classmethod
    def of(cls, by_split: Mapping[int, Doubt], tips: int) -> "Doubts":
        """Bit k of a split says on which side tip k lies."""
        count, codes = min(_MOST, _MOST_FOR_A_TIP * tips), _codes(tips)
        splits = sorted(by_split, key=lambda split: (-by_split[split].slowness, split))[:count]
        sums, (supports, slowness) = np.zeros(count, np.uint32), np.zeros((2, count), np.float32)
        for place, split in enumerate(splits):
            sums[place] = codes[[split >> tip & 1 == 1 for tip in range(tips)]].sum(dtype=np.uint32)
            supports[place], slowness[place] = by_split[split]
        interest = Interest(slowness / (slowness[0] or 1), np.sqrt(supports))
        effort = np.array(min(slowness[0], _LARGEST_EFFORT), np.float32)
        return cls(_numbers(np, sums, tips), interest, effort, np.array(True))  # type: ignore[arg-type]

    def interest_in(self, sums: UInt32[Array, "*splits"], tips: int) -> Interest:
        """`sums` are of the codes on one side of each."""
        is_it = _numbers(jnp, sums, tips)[..., None] == jnp.broadcast_to(self.numbers, (*sums.shape, len(self.numbers)))
        return Interest._make(jnp.where(is_it, jnp.broadcast_to(own, is_it.shape), 0).max(-1) for own in self.interest)

"""The splits whose support a run is least sure of. Regrafts are tried most often across those.

A split is known by one number. Each tip has a fixed code, and the codes on either side of the split are summed. Two
splits that get the same number by chance would only draw some tries to the wrong branch.
"""

from collections.abc import Mapping
from types import ModuleType
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, UInt32

from jaxalign.mcmc._topology import Parents, num_tips

_MOST = 32  # splits


def _codes(tips: int) -> UInt32[np.ndarray, " tips"]:
    return np.random.SeedSequence(0).generate_state(tips)


def _numbers(xp: ModuleType, sums: UInt32[Array, " splits"], tips: int) -> UInt32[Array, " splits"]:
    """From the sums on one side. They wrap around."""
    return xp.minimum(sums, _codes(tips).sum(dtype=np.uint32) - sums)


def _sums_below(parents: Parents) -> UInt32[Array, " nodes"]:
    """Each round doubles how far the sums reach."""
    nodes, tips = np.arange(len(parents), dtype=np.int32), num_tips(parents)
    sums, above = jnp.asarray(np.pad(_codes(tips), (0, tips - 1))), parents
    for _ in range((tips - 1).bit_length()):
        sums += jnp.where(above[None] == nodes[:, None], sums[None], 0).sum(1, dtype=jnp.uint32)
        above = jnp.where(above < 0, above, above[above])
    return sums


class Doubts(NamedTuple):
    numbers: UInt32[np.ndarray | Array, " splits"]
    weights: Float[np.ndarray | Array, " splits"]  # the largest is 1, and those of the padding are 0

    @classmethod
    def of(cls, by_split: Mapping[int, float], tips: int) -> "Doubts":
        """From a positive weight for each split. Bit k of a split says on which side tip k lies."""
        splits, codes = sorted(by_split, key=lambda split: (-by_split[split], split))[:_MOST], _codes(tips)
        sums, weights = np.zeros(_MOST, np.uint32), np.zeros(_MOST, np.float32)
        for place, split in enumerate(splits):
            sums[place] = codes[[split >> tip & 1 == 1 for tip in range(tips)]].sum(dtype=np.uint32)
            weights[place] = by_split[split] / by_split[splits[0]]
        return cls(_numbers(np, sums, tips), weights)  # type: ignore[arg-type]

    def on_branches(self, parents: Parents) -> Float[Array, " nodes"]:
        numbers = _numbers(jnp, _sums_below(parents), num_tips(parents))
        return jnp.where(numbers[:, None] == self.numbers[None], self.weights[None], 0).max(1)

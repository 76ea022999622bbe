"""What SPARTA's searches share: the statistics of an alignment, and of others simulated along its tree."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from jaxalign.data._alignment import Alignment
from jaxalign.data._tree import Tree
from jaxalign.models.indel._general import GeneralIndel
from jaxalign.models.indel._lengths import Geometric, Zipf
from jaxalign.sim._columns import Lineages
from jaxalign.sim._sampler import Sampler, seeds_of
from jaxalign.sim._skeleton import from_present
from jaxalign.sim._statistics import Root, detailed, five

Law = Literal["zipf", "geometric"]
Values = dict[str, Any]  # by the names of the estimates: numbers, or one for each simulation
Table = Float[np.ndarray, "simulations statistics"]

# Rounding alone gives a count this variance. Added to the diagonal, it keeps a singular covariance invertible.
_ROUNDING = np.array([1, 1, 0.01, *[1] * 14]) / 12
_FAR = 6  # times the columns observed


def whitener(table: Table) -> Float[np.ndarray, "statistics statistics"]:
    """The squared length of its product with a difference of statistics is the squared Mahalanobis distance."""
    return np.linalg.inv(np.linalg.cholesky(np.cov(table.T) + np.diag(_ROUNDING[: table.shape[1]])))


def indel_of(values: Values, max_length: int) -> GeneralIndel:
    lengths = Zipf(values["zipf_a"], max_length) if "zipf_a" in values else Geometric(values["ext"])
    names = ("indel_rate", "indel_rate") if "indel_rate" in values else ("ins_rate", "del_rate")
    return GeneralIndel(values[names[0]], values[names[1]], lengths)


class Gaps:
    """`tree` is binary, and its first nodes are the rows of `alignment`."""

    def __init__(self, alignment: Alignment, tree: Tree, max_length: int, seed: int) -> None:
        root = Root.of(tree)
        self.observed = np.asarray(detailed(from_present(alignment.present), root), float)
        self.columns, _, _, self.shortest, self.longest = self.observed[:5].tolist()
        self.tree_length, self.max_length, self.seed = float(tree.lengths[:-1].sum()), max_length, seed
        sizes = (Lineages.of(tree, tree.tips), 1.6 * self.columns, 2 * _FAR * self.columns)
        self._five, self._detailed = Sampler(five, *sizes), Sampler(detailed, *sizes, given=(root,))

    def excess(self, values: Values) -> Float[np.ndarray, "*simulations"]:
        """Above 1, the alignments would be so much longer than the real one that they are not worth simulating."""
        if "zipf_a" in values:
            sizes = np.arange(1, self.max_length + 1)
            weights = np.power.outer(sizes, -np.asarray(values["zipf_a"], float))
            mean = sizes @ weights / weights.sum(0)
        else:
            mean = 1 / (1 - values["ext"])
        inserted = values.get("ins_rate", values.get("indel_rate")) * mean * self.tree_length
        return values["root_length"] * (1 + inserted) / (_FAR * self.columns + 100)

    def simulate(self, values: Values, count: int, stream: int, *, brief: bool = False) -> Table:
        """The same stream gives the same random numbers, whatever the values. An overflow gives a row of NaN."""
        indel = jax.tree.map(lambda leaf: np.broadcast_to(leaf, count), indel_of(values, self.max_length))
        seeds = seeds_of((self.seed, stream), count)
        return (self._five if brief else self._detailed).table(
            seeds, indel, np.round(values["root_length"]), batched=True
        )

    def slopes(
        self, values: Values, names: list[str], count: int, stream: int
    ) -> Float[np.ndarray, "statistics names"]:
        """Of the statistics' means, by central differences."""

        def slope(name: str, value: float) -> np.ndarray:
            step = {"zipf_a": 0.1, "ext": 0.03, "root_length": np.ceil(0.1 * value)}.get(name, 0.2 * value + 1e-9)
            ends = max(value - step, 0), value + step
            low, high = (
                np.ma.masked_invalid(self.simulate(values | {name: end}, count, stream)).mean(0) for end in ends
            )
            return (high - low).filled(np.nan) / (ends[1] - ends[0])

        return np.reshape([slope(name, values[name]) for name in names], (len(names), len(self.observed))).T


class Found(NamedTuple):
    """What a search returns."""

    values: Values
    at_bound: tuple[str, ...]
    converged: bool
    samples: Mapping[str, np.ndarray] = {}
    length_laws: Mapping[str, float] = {}

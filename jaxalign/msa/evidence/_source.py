"""What a source of evidence must offer."""

from typing import NamedTuple, Protocol

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxalign.models._model import AnyModel
from jaxalign.msa._columns import Rows
from jaxalign.msa._members import Members
from jaxalign.msa.guide._distances import DistanceTable

ByPair = Float[np.ndarray, " pairs"]

SMALLEST_POSTERIOR = 0.02  # Weaker matches cost time and change nothing.
PAIRS_AT_ONCE = 4096  # This bounds the memory.
# A pair's significance is by how many nats its log odds exceed those with one sequence read backwards.
LEAST_SIGNIFICANCE = 7.0  # 99% of unrelated real proteins stay below this, and 99.5% of members above.
LUCKY_SIGNIFICANCE = 10.0  # The best of a member's many pairs may reach this by chance.
CERTAIN_LOG_ODDS = 50.0  # Unrelated real proteins reach 40, so above this there is no need to test.


class Matches(NamedTuple):
    """The likely matches of many pairs. Residues are numbered through the whole family."""

    pair: Int[np.ndarray, " matches"]
    first: Int[np.ndarray, " matches"]
    second: Int[np.ndarray, " matches"]
    probability: Float[np.ndarray, " matches"]

    @classmethod
    def joined(cls, parts: list["Matches"]) -> "Matches":
        none = np.zeros(0, np.int32)
        return cls(*map(np.concatenate, zip((none, none, none, np.zeros(0, np.float32)), *parts)))

    def only(self, chosen: Bool[np.ndarray, " matches"]) -> "Matches":
        return Matches(*(array[chosen] for array in self))


class Comparison(NamedTuple):
    """What was found for some pairs of rows. `log_odds` are of their being related."""

    matches: Matches
    log_odds: ByPair
    distances: ByPair


class Evidence(Protocol):
    """A source of evidence for one family. It is asked about pairs by the numbers of their rows."""

    table: DistanceTable
    is_learned: bool  # whether a trained head has a part in it, which makes its posteriors sharper

    def compare(self, first: Rows, second: Rows, guesses: ByPair, *, again: bool) -> Comparison:
        """`guesses` are of the distances. If `again`, a pair whose guess proves far off is compared once more."""

    def significance(self, first: Rows, second: Rows, log_odds: ByPair, distances: ByPair) -> ByPair:
        """By how many nats these pairs' log odds exceed what chance would give."""

    def cost(self, lengths: Rows, other: float) -> Float[np.ndarray, " rows"]:
        """Of comparing sequences of these lengths with one of another, in cells."""

    def about(self, members: Members) -> "Evidence":
        """Its pair HMM, for other sequences."""

    def under(self, model: AnyModel) -> "Evidence":
        """The same source, once a model has been fitted that describes the family."""

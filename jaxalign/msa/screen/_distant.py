"""A second look at a member of a DNA family that seems unrelated, before it loses its tip.

The aligner compares each member with a few others, at the distance that their words suggest. A member on a very long
branch shows its kinship only at a greater distance, and against what its own letters score by chance.
"""

import numpy as np

from jaxalign.data._sequences import encode
from jaxalign.msa._members import Members
from jaxalign.msa._methods import pair_evidence
from jaxalign.pairwise._banding import LARGEST_UNBANDED, MAX_CELLS

_TIME = 1.0
_MOST_PARTNERS = 16
_SHUFFLES = 12
_BLOCK = 6  # Blocks of whole codons keep a gene's codons and its frame, which unrelated genes share too.
_LEAST_NATS, _LEAST_DEVIATIONS = 4.0, 6.0  # above the shuffles


def _shuffled(text: str, rng: np.random.Generator) -> str:
    blocks = [text[start : start + _BLOCK] for start in range(0, len(text), _BLOCK)]
    return "".join([*rng.permutation(blocks[:-1]), blocks[-1]])


def is_distant_kin(members: Members, row: int, others: list[int]) -> bool:
    """Whether it is far more like these others than its shuffles are. Pairs that need a band show it at once."""
    texts, rng = members.sequences.strings(), np.random.default_rng(0)
    others = [other for other in others if members.lengths[other] * members.lengths[row] <= LARGEST_UNBANDED]
    if not others:
        return False
    partners = [texts[other] for other in rng.permutation(others)[:_MOST_PARTNERS]]
    tried = [texts[row], *(_shuffled(texts[row], rng) for _ in range(_SHUFFLES))]
    everyone = Members(encode(partners + tried, members.alphabet), [""] * (len(partners) + len(tried)))
    first, second = np.indices((len(tried), len(partners))).reshape(2, -1)
    times = np.full(len(first), _TIME)
    log_odds = pair_evidence(everyone, MAX_CELLS).compare(len(partners) + first, second, times, again=False).log_odds
    own, *by_chance = np.logaddexp.reduce(log_odds.reshape(len(tried), -1), 1)
    return bool(own - np.mean(by_chance) > max(_LEAST_NATS, _LEAST_DEVIATIONS * float(np.std(by_chance))))

"""A second look at a member that seems unrelated, before it loses its tip.

The aligner compares each member with a few others, at the distance that their words suggest. A member on a very long
branch may show its kinship only to the whole family, and against what its own letters score by chance.
"""

import numpy as np
from jaxtyping import Array, Float, Int

from jaxalign import dp
from jaxalign._runtime._program import Program
from jaxalign.data._alphabet import DNA, PROTEIN
from jaxalign.data._sequences import bucket, encode
from jaxalign.models._model import Model
from jaxalign.models.indel._symmetric import RS07
from jaxalign.models.substitution._empirical import LG
from jaxalign.msa._members import Members
from jaxalign.msa._methods import pair_evidence
from jaxalign.msa._processes import SiteProcesses
from jaxalign.pairwise._banding import LARGEST_UNBANDED, MAX_CELLS

Letters = Int[np.ndarray, " residues"]
Scores = Float[np.ndarray, " tried"]

_TIME = 1.0
_MOST_PARTNERS = 16
_SHUFFLES = 16
_BLOCK = 6  # Blocks keep a gene's codons and its frame, and a protein's local patterns, which strangers share too.
_GAP_OPEN, _GAP_EXTEND = -3.0, -0.4
# How far above its shuffles a member must score: in nats, and in their standard deviations.
_MARGINS = {DNA: (4.0, 6.0), PROTEIN: (6.0, 3.5)}


def _shuffled(letters: Letters, rng: np.random.Generator) -> Letters:
    *blocks, last = np.split(letters, range(_BLOCK, len(letters), _BLOCK))
    return np.concatenate([*rng.permutation(blocks), last])


def _against_each(tried: list[Letters], partners: list[Letters]) -> Scores:
    """For DNA, whose columns say too little by themselves."""
    texts = ["".join(np.array(list(DNA.letters))[letters]) for letters in (*partners, *tried)]
    evidence = pair_evidence(Members(encode(texts, DNA), [""] * len(texts)), MAX_CELLS)
    first, second = np.indices((len(tried), len(partners))).reshape(2, -1)
    log_odds = evidence.compare(len(partners) + first, second, np.full(len(first), _TIME), again=False).log_odds
    return np.asarray(np.logaddexp.reduce(log_odds.reshape(len(tried), -1), 1))


def _profile_of(rows: Int[np.ndarray, "rows columns"]) -> Float[np.ndarray, "sites letters"]:
    """The log odds of each amino acid in a distant relative. The more a column varies, the further it has moved."""
    is_letter = rows[:, (rows >= 0).mean(0) >= 0.5, None] == np.arange(len(PROTEIN.letters))
    counts = is_letter.sum(0)
    # Henikoff's weights, under which close relatives share a vote.
    weights = (is_letter / np.maximum(counts * (counts > 0).sum(1, keepdims=True), 1)).sum((1, 2))
    shares = np.einsum("r,rsa->sa", weights, is_letter) + 1e-9
    shares /= shares.sum(1, keepdims=True)
    variety = 1.1 - np.square(shares).sum(1)
    matrices = SiteProcesses(Model(RS07(0.05, 0.5), LG())).spectrum.matrices(_TIME * variety / variety.mean())
    expected = np.einsum("sa,sab->sb", shares, matrices[:, 0])
    return np.log(expected / expected.mean(0))


@Program
def _local_total(_: None, scores: Array, n: Array, m: Array) -> Array:
    return dp.log_partition(dp.affine(scores, _GAP_OPEN, _GAP_EXTEND, "local", lengths=(n, m)))


def _against_the_profile(tried: list[Letters], rows: Int[np.ndarray, "rows columns"]) -> Scores:
    profile = _profile_of(rows).astype(np.float32)
    n, m = len(profile), len(tried[0])
    padding = [(0, bucket(n) - n), (0, bucket(m) - m)]
    return np.array([_local_total(None, np.pad(profile[:, letters], padding), n, m) for letters in tried])


def is_distant_kin(members: Members, symbols: Int[np.ndarray, "rows columns"], row: int, others: list[int]) -> bool:
    """`symbols` are of an alignment, with -1 for a gap. Sequences that need a band show their kinship at once."""
    known = [own[(own >= 0) & (own < len(members.alphabet.letters))] for own in symbols[[row, *others]]]
    letters, *partners = known
    if not others or len(letters) <= _BLOCK or len(letters) * max(map(len, partners)) > LARGEST_UNBANDED:
        return False
    rng = np.random.default_rng(0)
    # Read backwards, a relative is a stranger that shares its palindromes. Then the reverse scores higher still.
    tried = [letters, letters[::-1], *(_shuffled(letters, rng) for _ in range(_SHUFFLES))]
    if members.alphabet == DNA:
        scores = _against_each(tried, [partners[k] for k in rng.permutation(len(partners))[:_MOST_PARTNERS]])
    elif ((symbols[others] >= 0).mean(0) >= 0.5).any():
        scores = _against_the_profile(tried, symbols[others])
    else:
        return False
    nats, deviations = _MARGINS[members.alphabet]
    own, backwards, *shuffles = scores
    return bool(own > backwards and own - np.mean(shuffles) > max(nats, deviations * float(np.std(shuffles))))

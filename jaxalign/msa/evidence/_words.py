"""The short words that sequences share, which give rough distances at once."""

import numpy as np
from jaxtyping import Float, Int

from jaxalign._runtime._parallel import parallel_map
from jaxalign.data._arrays import appended
from jaxalign.data._sequences import Sequences
from jaxalign.estimation.pairs._for_aligning import starting_time
from jaxalign.msa._columns import Rows

_WORDS_FOR_EACH_RESIDUE = 8  # Words are so long that this many exist for each residue of a sequence.
_ROWS_AT_ONCE = 128  # are a piece of work for a core
_CANDIDATES_FOR_EACH = 10  # Representatives are chosen from this many times their number,
_EXTRA_CANDIDATES = 200  # and this many more.


def words_in(symbols: Int[np.ndarray, " length"], letters: int, k: int) -> Int[np.ndarray, " words"]:
    """The distinct words of k plain letters, each as a number."""
    if len(symbols) < k:
        return np.zeros(0, int)
    is_plain = np.convolve(symbols >= letters, np.ones(k, bool), "valid") == 0
    return np.unique(np.convolve(symbols, letters ** np.arange(k), "valid")[is_plain])


class Words:
    def __init__(self, sequences: Sequences) -> None:
        from scipy import sparse

        alphabet = sequences.alphabet
        self._letters = len(alphabet.letters)
        self._farthest = 4 * starting_time(alphabet) * alphabet._width
        length = max(np.quantile(sequences.lengths, 0.75), _WORDS_FOR_EACH_RESIDUE)
        self._k = int(np.ceil(np.log(_WORDS_FOR_EACH_RESIDUE * length) / np.log(self._letters)))
        words = [
            words_in(alphabet._symbols[row[:length]], self._letters, self._k)
            for row, length in zip(sequences.letters, sequences.lengths)
        ]
        self._sizes = np.array(list(map(len, words)))
        entries = np.ones(self._sizes.sum(), np.float32), np.concatenate(words), appended(0, self._sizes.cumsum())
        self._has: sparse.csr_array = sparse.csr_array(entries, (len(words), self._letters**self._k))

    def shared(self, rows: Rows, others: Rows) -> Float[np.ndarray, "rows others"]:
        """The share of the shorter one's words that both have, beyond what chance would give."""
        by_word = self._has[others].T.tocsr()

        def of_some(some: Rows) -> Float[np.ndarray, "some others"]:
            a, b = self._sizes[some, None], self._sizes[None, others]
            chance = np.maximum(a, b) / self._letters**self._k
            shared = (self._has[some] @ by_word).toarray() / np.maximum(np.minimum(a, b), 1)
            return (shared - chance) / np.maximum(1 - chance, 0.01)

        return np.concatenate(parallel_map(of_some, np.array_split(rows, len(rows) // _ROWS_AT_ONCE + 1)))

    def as_distances(self, shared: Float[np.ndarray, "*pairs"]) -> Float[np.ndarray, "*pairs"]:
        same = shared.clip(0) ** (1 / self._k)
        most = 1 - 1 / self._letters
        return -most * np.log(np.clip(1 - (1 - same) / most, np.exp(-self._farthest / most), 1))

    def distances(self, rows: Rows) -> Float[np.ndarray, "rows rows"]:
        return self.as_distances(self.shared(rows, rows))

    def representatives(self, rows: Rows, count: int, distant: int = 0) -> Rows:
        """Some that stand for the rest: each in turn is that which brings the others closest to one of those chosen.

        Each of the last `distant` is instead the farthest from those.
        """
        if len(rows) <= count:
            return rows
        candidates = min(len(rows), _CANDIDATES_FOR_EACH * count + _EXTRA_CANDIDATES)
        rows = rows[np.linspace(0, len(rows) - 1, candidates).astype(int)]
        sizes = np.maximum(self._sizes[rows], 1)
        # A row stands only for the part of a longer one that it covers.
        closeness = np.sqrt(self.shared(rows, rows).clip(0) * np.minimum(sizes[:, None] / sizes[None], 1))
        reached = np.zeros(len(rows))
        chosen: list[int] = []
        for left in range(count, 0, -1):
            gains = np.maximum(closeness, reached[None]).sum(1) if left > distant else 1 - reached
            gains[chosen] = -1
            chosen.append(int(gains.argmax()))
            reached = np.maximum(reached, closeness[chosen[-1]])
        return np.sort(rows[chosen])

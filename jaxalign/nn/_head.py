"""A small network that turns the residues' vectors into the weights of a pair's lattice.

Its methods take JAX's arrays or NumPy's. Training needs the first. Aligning uses the second, which need no padding and
compile nothing.
"""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxalign import dp
from jaxalign.data._alphabet import PROTEIN
from jaxalign.dp.pruning._pruning_step import numpy_for

RANK = 48  # the numbers whose dot product scores a match
FEATURES = RANK + 2  # Two more say how readily a residue stands in a short gap, and in a long one.
LETTERS = len(PROTEIN.letters) + 1  # The last is any ambiguous one.

_HIDDEN = 256
_RESIDUES_OF_THE_USUAL_MEAN = (
    10  # A sequence's mean is taken as if it had this many more, so a short one keeps its own.
)
_LARGEST_SCORE = 12.0
_LARGEST_PRODUCT = 40.0  # whose exponentials float32 can still add up
_USUAL_SOFTMAX = -10.0  # the logarithms of a cell's shares of its row and its column, added

# A match; then y's and x's residues in short gaps, in long gaps, before the other sequence, and after it.
_MOVES = (dp.Move.MATCH, *[dp.Move.INSERT, dp.Move.DELETE] * 4)
_ONE, _SHORT_OPEN, _SHORT_EXTEND, _SHORT_SWITCH, _LONG_OPEN, _LONG_EXTEND, _LONG_SWITCH, _END_OPEN, _END_EXTEND = range(
    9
)
_FIRST_GAPS = (-3.8, -0.6, -5.0, -5.5, -0.1, -7.0, -2.0, 0.0)  # the logarithms of all those but the one


def _kinds_of_step() -> Int[np.ndarray, "states states"]:
    """Which of the gaps' weights each transition has, or -1 if there is none."""
    kinds = np.full((len(_MOVES), len(_MOVES)), -1, np.int32)
    kinds[:7, 0] = _ONE
    kinds[0, 1:3], kinds[0, 3:5], kinds[0, 7:9] = _SHORT_OPEN, _LONG_OPEN, _END_OPEN
    gaps = np.arange(1, 9)
    kinds[gaps, gaps] = np.repeat([_SHORT_EXTEND, _LONG_EXTEND, _END_EXTEND, _END_EXTEND], 2)
    kinds[gaps[1::2], gaps[::2]] = _SHORT_SWITCH, _LONG_SWITCH, _END_OPEN, _END_OPEN
    return kinds


_KINDS = _kinds_of_step()


class Projection(NamedTuple):
    """From a residue's standardised vector to its features: a linear map, plus a network with one hidden layer."""

    linear: Float[Any, "width features"]
    to_hidden: Float[Any, "width hidden"]
    from_hidden: Float[Any, "hidden features"]

    @classmethod
    def random(cls, rng: np.random.Generator, width: int) -> "Projection":
        """Like vectors begin with like features, so that even the untrained head aligns."""
        shapes = (width, FEATURES), (width, _HIDDEN), (_HIDDEN, FEATURES)
        sizes = 0.3 * width**-0.5, width**-0.5, 0.005
        return cls._make(size * rng.standard_normal(shape, np.float32) for shape, size in zip(shapes, sizes))

    def features(self, vectors: Float[Any, "residues width"]) -> Float[Any, "residues features"]:
        hidden = vectors @ self.to_hidden
        gates = (1 + numpy_for(hidden).tanh(0.85 * hidden)) / 2
        return vectors @ self.linear + (hidden * gates) @ self.from_hidden


class Residues(NamedTuple):
    """Those of one sequence."""

    features: Float[Any, "length features"]
    letters: Int[Any, " length"]


class Scoring(NamedTuple):
    """A match scores the product of two residues' features, a table's entry for their letters, and by how much the
    product stands out in its row and its column.
    """

    letters: Float[Any, "letters letters"]
    standing_out: Float[Any, ""]
    gaps: Float[Any, " kinds"]

    @classmethod
    def first(cls) -> "Scoring":
        return cls._make(np.array(own, np.float32) for own in (np.eye(LETTERS) - 0.5, 0.0, _FIRST_GAPS))

    def match_weights(self, x: Residues, y: Residues, is_real: Bool[Array, "n m"] | None = None) -> Float[Any, "n m"]:
        xp = numpy_for(x.features)
        halves = x.features[:, :RANK] / 2
        odds = xp.exp(xp.clip(halves @ y.features[:, :RANK].T, -_LARGEST_PRODUCT, _LARGEST_PRODUCT))
        if is_real is not None:
            odds = xp.where(is_real, odds, 1e-30)
        of_rows, of_columns = (self.standing_out * (xp.log(odds.sum(axis)) + _USUAL_SOFTMAX / 2) for axis in (1, 0))
        # All the terms are summed by one product of matrices.
        by_letter, one_hot = (self.letters + self.letters.T) / 2, xp.eye(LETTERS, dtype=odds.dtype)
        of_x = [
            halves * (1 + 2 * self.standing_out),
            by_letter[x.letters] - of_rows[:, None],
            xp.ones_like(halves[:, :1]),
        ]
        of_y = [y.features[:, :RANK], one_hot[y.letters], -of_columns[:, None]]
        scores = (xp.hstack(of_x) / _LARGEST_SCORE) @ xp.hstack(of_y).T
        return xp.exp(_LARGEST_SCORE * xp.tanh(scores))


def gap_weights(residues: Residues) -> Float[Any, "length 3"]:
    """In a short gap, in a long one, and beyond the other sequence's end."""
    xp = numpy_for(residues.features)
    return xp.exp(0.3 * xp.pad(residues.features[:, RANK:], [(0, 0), (0, 1)]))


def lattice_of(
    gaps: Float[Array, " kinds"],
    matches: Float[Array, "n m"],
    x_gaps: Float[Array, "n 3"],
    y_gaps: Float[Array, "m 3"],
    lengths: Int[Array, "2"],
) -> dp.Lattice:
    """From the `gaps` of a `Scoring`, its `match_weights`, and each sequence's `gap_weights`."""
    (n, m), weights = matches.shape, jnp.exp(jnp.pad(gaps, (1, 0)))
    emissions: list[dp.Table | dp.Vectors] = [dp.Table(matches, jnp.arange(n), jnp.arange(m))]
    for kind in (0, 1, 2, 2):
        emissions.append(dp.Vectors(jnp.ones((n + 1, 1), matches.dtype), y_gaps[:, kind, None]))
        emissions.append(dp.Vectors(x_gaps[:, kind, None], jnp.ones((m + 1, 1), matches.dtype)))
    only_the_match = jnp.zeros(len(_MOVES), matches.dtype).at[0].set(1)
    return dp.Lattice(
        _MOVES,
        weights[_KINDS],
        emissions,
        start=only_the_match.at[5:7].set(weights[_END_OPEN]),
        end=only_the_match.at[7:].set(1),
        lengths=(lengths[0], lengths[1]),
        links=_KINDS >= 0,
    )


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Head:
    """What `train` gives. `io.save_head` stores it, and `msa.align_by_default` takes it as `head`.

    Attributes:
        language_model: the name of the model whose vectors it was trained on, if that has one.
        layers: those of the language model that it reads. Empty if the vectors were the user's own.
        held_out_score: the share of the held-out references' matches to which it gave a posterior of over a half.
    """

    language_model: str | None
    layers: tuple[int, ...]
    held_out_score: float
    _means: Float[np.ndarray, " width"] = dataclasses.field(repr=False)
    _deviations: Float[np.ndarray, " width"] = dataclasses.field(repr=False)
    _projection: Projection = dataclasses.field(repr=False)
    _scoring: Scoring = dataclasses.field(repr=False)

    @property
    def width(self) -> int:
        """Of the vectors that it takes."""
        return len(self._means)

    def _features(self, vectors: Float[np.ndarray, "length width"]) -> Float[np.ndarray, "length features"]:
        return self._projection.features(standardised(vectors, self._means, self._deviations))


def standardised(
    vectors: Float[np.ndarray, "length width"],
    means: Float[np.ndarray, " width"],
    deviations: Float[np.ndarray, " width"],
) -> Float[np.ndarray, "length width"]:
    """What a sequence's residues have in common is taken off too. It tells the family, and not the place in it."""
    scaled = (vectors - means[None]) / deviations[None]
    return scaled - scaled.sum(0, keepdims=True) / (len(scaled) + _RESIDUES_OF_THE_USUAL_MEAN)


def letters_of(protein: str) -> Int[np.ndarray, " length"]:
    return np.minimum(PROTEIN._symbols_in(protein), LETTERS - 1)

"""A head's loss on one example, and its gradient.

The features of all the example's residues are computed together, and each pair's lattice by itself. So each of the two
is compiled for only a few sizes.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxalign import dp
from jaxalign._runtime._devices import on_the_host
from jaxalign._runtime._parallel import parallel_map
from jaxalign.data._sequences import bucket
from jaxalign.nn._head import Projection, Residues, Scoring, gap_weights, lattice_of
from jaxalign.nn._references import Example, Marks

_RESIDUES_AT_A_TIME = 256
_SMALLEST_WIDTH = 128
_DROPPED = 0.5  # the share of the vectors' numbers that are set to 0 in training


class Parameters(NamedTuple):
    projection: Projection
    scoring: Scoring


def _kept(vectors: Float[Array, "residues width"], factors: Int[Array, "residues width"], scale: Array) -> Array:
    return vectors.astype(jnp.float32) * factors.astype(jnp.float32) * scale


@jax.jit
def _features(projection: Projection, *inputs: Array) -> Float[Array, "residues features"]:
    return projection.features(_kept(*inputs))


@jax.jit
def _by_projection(
    projection: Projection, by_features: Float[Array, "residues features"], *inputs: Array
) -> Projection:
    return jax.vjp(lambda own: own.features(_kept(*inputs)), projection)[1](by_features)[0]


@jax.jit
def _of_pair(
    scoring: Scoring,
    features: Float[Array, "2 size features"],
    letters: Int[Array, "2 size"],
    is_core: Bool[Array, "2 size"],
    lengths: Int[Array, "2"],
) -> tuple[Float[Array, ""], tuple[Scoring, Float[Array, "2 size features"]]]:
    is_real = jnp.arange(letters.shape[1], dtype=lengths.dtype)[None] < lengths[:, None]

    def loss(scoring: Scoring, features: Array) -> Array:
        x, y = map(Residues, features, letters)
        matches = scoring.match_weights(x, y, is_real[0][:, None] & is_real[1][None])
        gaps = [gap_weights(x), gap_weights(y)]
        # A core residue stands in no gap, and matches only another. So each matches its own partner.
        held_matches = jnp.where(is_core[0][:, None] == is_core[1][None], matches, 0)
        held_gaps = [jnp.where(own[:, None], 0, weights) for own, weights in zip(is_core, gaps)]
        free, held = (
            dp.log_partition(lattice_of(scoring.gaps, table, of_x, of_y, lengths))
            for table, (of_x, of_y) in ((matches, gaps), (held_matches, held_gaps))
        )
        # A pair that no head could align should not count for more than the others.
        return jnp.sqrt(1 + jnp.maximum(free - held, 0))

    return jax.value_and_grad(loss, (0, 1))(scoring, features)


def _padded(arrays: list[np.ndarray], size: int) -> np.ndarray:
    padded = np.zeros((len(arrays), size, *arrays[0].shape[1:]), arrays[0].dtype)
    for row, array in zip(padded, arrays):
        row[: len(array)] = array
    return padded


def loss_and_gradient(
    parameters: Parameters, example: Example, rng: np.random.Generator | None
) -> tuple[float, Parameters | None]:
    """The mean over its pairs, of which there must be one. Without `rng` there is no dropout, and no gradient."""
    starts = np.cumsum([0, *map(len, example.letters)])
    vectors = _padded([np.concatenate(example.vectors)], starts[-1] + -starts[-1] % _RESIDUES_AT_A_TIME)[0]
    inputs = vectors, np.ones(vectors.shape, bool), np.float32(1)
    if rng:
        inputs = (
            vectors,
            rng.integers(256, size=vectors.shape, dtype=np.uint8) >= 256 * _DROPPED,
            np.float32(1 / (1 - _DROPPED)),
        )
    features = np.asarray(_features(parameters.projection, *inputs))
    scoring = jax.tree.map(np.asarray, parameters.scoring)
    spans = list(map(slice, starts[:-1], starts[1:]))

    def of_pair(pair: tuple[int, int, list[Marks]]) -> tuple:
        marks = pair[2]
        lengths = np.array([len(own) for own in marks], np.int32)
        size = bucket(max(*map(len, marks), _SMALLEST_WIDTH))
        arrays = [features[spans[row]] for row in pair[:2]], [example.letters[row] for row in pair[:2]], marks
        with on_the_host():  # One pair is serial work.
            found = _of_pair(scoring, *(_padded(own, size) for own in arrays), lengths)
        return jax.tree.map(np.asarray, found)

    pairs = example.pairs()
    losses, slopes = zip(*parallel_map(of_pair, pairs))
    if rng is None:
        return float(np.mean(losses)), None
    by_features = np.zeros_like(features)
    for (first, second, marks), (_, of_both) in zip(pairs, slopes):
        for row, own, slope in zip((first, second), marks, of_both):
            by_features[spans[row]] += slope[: len(own)] / len(pairs)
    by_scoring = jax.tree.map(lambda *arrays: np.mean(arrays, 0), *(own for own, _ in slopes))
    return float(np.mean(losses)), Parameters(_by_projection(parameters.projection, by_features, *inputs), by_scoring)

"""A model's weights at any time, by interpolation. For many pairs, each with its own time, under one model."""

import threading
from collections.abc import Callable

import jax
import numpy as np
from jaxtyping import Float

from jaxalign.models._weights import Weights

Rows = Float[np.ndarray, "times weights"]

# In log t. The logarithm of a weight is smooth there, and a cubic is within about 1e-8 of it.
_SPACING = 1 / 32


def flat(weights: Weights, *tail: int) -> Float[np.ndarray, "rows weights *tail"]:
    """For weights with or without a first axis of rows. `tail` is the shape of any further axes."""
    rows = len(weights.freqs) if weights.freqs.ndim > 1 + len(tail) else 1
    return np.concatenate([a.reshape(rows, -1, *tail) for a in jax.tree.leaves(weights)], 1, dtype=float)


class TimeTable:
    """`linearize(t)` gives the weights and their Jacobian, whose last column is by t. It is called only as needed."""

    def __init__(self, linearize: Callable[[float], tuple[Weights, Weights]]) -> None:
        self._linearize = linearize
        self._nodes: dict[int, Float[np.ndarray, "2 weights"]] = {}
        self._lock = threading.Lock()
        self._like = linearize(1.0)[0]

    def _node(self, index: int) -> Float[np.ndarray, "2 weights"]:
        """The weights, and the slopes of their logarithms over one spacing."""
        with self._lock:
            if index not in self._nodes:
                t = np.exp(index * _SPACING)
                weights, jacobian = self._linearize(t)
                values, slopes = flat(weights)[0], flat(jacobian, jacobian.freqs.shape[-1])[0, :, -1]
                self._nodes[index] = np.stack([values, _SPACING * t * slopes / np.where(values == 0, 1, values)])
            return self._nodes[index]

    def at(self, times: Float[np.ndarray, " times"]) -> tuple[Weights, Rows, Rows]:
        """The weights, the same as rows, and the derivatives of those by log t."""
        position = np.log(times) / _SPACING
        below, places = np.unique(np.floor(position).astype(int), return_inverse=True)
        (start, first), (end, last) = (
            np.stack([self._node(index + step) for index in below.tolist()], 1) for step in (0, 1)
        )
        with np.errstate(all="ignore"):
            # A weight that changes its sign has left the model's range.
            rise = np.where((start == 0) | (end == 0), 0, np.log(end / start))
        # Hermite's cubic, by its coefficients.
        linear, square, cube = (a[places] for a in (first, 3 * rise - 2 * first - last, first + last - 2 * rise))
        u = (position - below[places])[:, None]
        rows = start[places] * np.exp(u * (linear + u * (square + u * cube)))
        slopes = rows * (linear + u * (2 * square + 3 * u * cube)) / _SPACING

        leaves, structure = jax.tree.flatten(self._like)
        parts = np.split(rows, np.cumsum([leaf.size for leaf in leaves])[:-1], 1)
        shaped = [part.reshape(-1, *leaf.shape).astype(leaf.dtype) for part, leaf in zip(parts, leaves)]
        return jax.tree.unflatten(structure, shaped), rows, slopes

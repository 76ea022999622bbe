"""The network of ESM-2 (Lin et al. 2023): a transformer encoder with rotary positions, for one sequence at a time."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

Hidden = Float[Array, "tokens width"]
ByToken = Float[Array, "tokens size"]  # for one head of attention

LONGEST = 1022  # residues, on which the network was trained
VOCABULARY_SIZE = 33

_START, _PADDING, _END, _FIRST_LETTER = 0, 1, 2, 4
_LETTERS = "LAGVSERTIDPKQNFYMHWCXBUZO"
_UNMASKED = 0.88  # In training, 12% of the tokens had a vector of zeros. The others' are scaled to make up for that.
_EPSILON = 1e-5
_ROTARY_BASE = 10_000.0


class Affine(NamedTuple):
    """The weights of a linear map, with a row for each output; or a normalisation's factors."""

    weight: Float[Array, "..."]
    bias: Float[Array, " outputs"]

    def mapped(self, x: Hidden) -> Hidden:
        return jnp.einsum("ti,oi->to", x, self.weight, precision="highest") + self.bias[None]

    def normalised(self, x: Hidden) -> Hidden:
        centred = x - x.mean(1, keepdims=True)
        scaled = centred * jax.lax.rsqrt(jnp.square(centred).mean(1, keepdims=True) + _EPSILON)
        return scaled * self.weight[None] + self.bias[None]


class Layer(NamedTuple):
    before_attention: Affine
    query: Affine
    key: Affine
    value: Affine
    attended: Affine
    before_expansion: Affine
    expansion: Affine
    contraction: Affine


class Network(NamedTuple):
    tokens: Float[np.ndarray, "vocabulary width"]
    layers: list[Layer]
    last: Affine
    heads: int

    @classmethod
    def of(cls, stored: Callable[[str, tuple[int, ...]], np.ndarray], layers: int, width: int, heads: int) -> "Network":
        """`stored` gives an array of a shape, by the name that it has in the `transformers` package."""

        def affine(name: str, *shape: int) -> Affine:
            return Affine(jnp.asarray(stored(f"{name}.weight", shape)), jnp.asarray(stored(f"{name}.bias", shape[:1])))

        def layer(name: str) -> Layer:
            return Layer(
                before_attention=affine(f"{name}.attention.LayerNorm", width),
                query=affine(f"{name}.attention.self.query", width, width),
                key=affine(f"{name}.attention.self.key", width, width),
                value=affine(f"{name}.attention.self.value", width, width),
                attended=affine(f"{name}.attention.output.dense", width, width),
                before_expansion=affine(f"{name}.LayerNorm", width),
                expansion=affine(f"{name}.intermediate.dense", 4 * width, width),
                contraction=affine(f"{name}.output.dense", width, 4 * width),
            )

        tokens = stored("embeddings.word_embeddings.weight", (VOCABULARY_SIZE, width))
        stack = [layer(f"encoder.layer.{number}") for number in range(layers)]
        return cls(tokens, stack, affine("encoder.emb_layer_norm_after", width), heads)

    def hidden_states(self, sequence: str, wanted: Sequence[int]) -> list[Float[np.ndarray, "length width"]]:
        """After each of the `wanted` layers, which are numbered from 1. That of the last is normalised."""
        tokens = _tokens_of(sequence)
        x, is_real = jnp.asarray(_UNMASKED * self.tokens[tokens]), tokens != _PADDING
        found = {}
        for number, layer in enumerate(self.layers[: max(wanted)], 1):
            x = _through(layer, x, is_real, self.heads)
            if number in wanted:
                found[number] = _normalised(self.last, x) if number == len(self.layers) else x
        return [np.asarray(found[number])[1 : len(sequence) + 1] for number in wanted]


def _tokens_of(sequence: str) -> Int[np.ndarray, " tokens"]:
    """Padded to one of a few sizes, each of which is compiled once."""
    letters = [_FIRST_LETTER + _LETTERS.index(letter if letter in _LETTERS else "X") for letter in sequence.upper()]
    size = len(letters) + 2
    return np.array([_START, *letters, _END, *[_PADDING] * (-size % (32 if size <= 384 else 64))])


def _rotated(vectors: Float[Array, "heads tokens size"]) -> Float[Array, "heads tokens size"]:
    """Each pair of components is turned in proportion to the position, so that a product sees only distances."""
    _, tokens, size = vectors.shape
    # The released models were trained with their frequencies in half precision.
    frequencies = (_ROTARY_BASE ** (-np.arange(0, size, 2) / size)).astype(np.float16)
    angles = np.outer(np.arange(tokens), frequencies).astype(np.float32)[None]
    cosines, sines = np.cos(angles), np.sin(angles)
    first, second = jnp.split(vectors, 2, 2)
    return jnp.concatenate([first * cosines - second * sines, second * cosines + first * sines], 2)


def _attended(query: ByToken, key: ByToken, value: ByToken, is_real: Bool[Array, " tokens"]) -> ByToken:
    scores = jnp.matmul(key, query.T, precision="highest") + jnp.where(is_real, 0, -jnp.inf).astype(key.dtype)[:, None]
    weights = jnp.exp(scores - scores.max(0, keepdims=True))
    # A column of ones sums the weights in the same product.
    sums = jnp.matmul(jnp.pad(value, [(0, 0), (0, 1)], constant_values=1).T, weights, precision="highest")
    return (sums[:-1] / sums[-1:]).T


@jax.jit(static_argnames="heads")
def _through(layer: Layer, x: Hidden, is_real: Bool[Array, " tokens"], heads: int) -> Hidden:
    normalised = layer.before_attention.normalised(x)
    query, key, value = (
        part.mapped(normalised).reshape(len(x), heads, -1).swapaxes(0, 1)
        for part in (layer.query, layer.key, layer.value)
    )
    by_head = _rotated(query * query.shape[2] ** -0.5), _rotated(key), value
    # One head at a time, its scores stay in the cache. That is three times as fast on a CPU.
    attended = jax.lax.map(lambda own: _attended(own[0], own[1], own[2], is_real), by_head)
    x += layer.attended.mapped(attended.swapaxes(0, 1).reshape(x.shape))
    expanded = layer.expansion.mapped(layer.before_expansion.normalised(x))
    return x + layer.contraction.mapped(expanded * (1 + jax.lax.erf(expanded * 0.5**0.5)) / 2)


_normalised = jax.jit(Affine.normalised)

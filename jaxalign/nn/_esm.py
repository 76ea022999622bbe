"""The network of ESM-2 (Lin et al. 2023): a transformer encoder with rotary positions, for one sequence at a time."""

import functools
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
ROTARY_BASE = 10_000.0


class Settings(NamedTuple):
    """What a model's configuration says, by the names that it has in the `transformers` package."""

    num_hidden_layers: int
    hidden_size: int
    num_attention_heads: int
    intermediate_size: int
    layer_norm_eps: float
    token_dropout: bool

    @property
    def are_as_released(self) -> bool:
        """Whether those that the weights do not show are as in the released models."""
        return (self.num_attention_heads, self.layer_norm_eps, self.token_dropout) == (20, 1e-5, True)


class Affine(NamedTuple):
    """The weights of a linear map, with a row for each output; or a normalisation's factors."""

    weight: Float[Array, "..."]
    bias: Float[Array, " outputs"]

    def mapped(self, x: Hidden) -> Hidden:
        return jnp.einsum("ti,oi->to", x, self.weight, precision="highest") + self.bias[None]

    def normalised(self, x: Hidden, epsilon: float) -> Hidden:
        centred = x - x.mean(1, keepdims=True)
        scaled = centred * jax.lax.rsqrt(jnp.square(centred).mean(1, keepdims=True) + epsilon)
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
    settings: Settings

    @classmethod
    def of(cls, stored: Callable[[str, tuple[int, ...]], np.ndarray], settings: Settings) -> "Network":
        """`stored` gives an array of a shape, by the name that it has in the `transformers` package."""
        width, expanded = settings.hidden_size, settings.intermediate_size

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
                expansion=affine(f"{name}.intermediate.dense", expanded, width),
                contraction=affine(f"{name}.output.dense", width, expanded),
            )

        tokens = stored("embeddings.word_embeddings.weight", (VOCABULARY_SIZE, width))
        stack = [layer(f"encoder.layer.{number}") for number in range(settings.num_hidden_layers)]
        return cls(tokens, stack, affine("encoder.emb_layer_norm_after", width), settings)

    def hidden_states(self, sequence: str, wanted: Sequence[int]) -> list[Float[np.ndarray, "length width"]]:
        """After each of the `wanted` layers, which are numbered from 1. That of the last is normalised."""
        tokens = _tokens_of(sequence)
        heads, epsilon = self.settings.num_attention_heads, self.settings.layer_norm_eps
        scale = _UNMASKED if self.settings.token_dropout else 1.0
        x, is_real = jnp.asarray(scale * self.tokens[tokens]), tokens != _PADDING
        found = {}
        for number, layer in enumerate(self.layers[: max(wanted)], 1):
            x = _through(layer, x, is_real, heads, epsilon)
            if number in wanted:
                found[number] = _normalised(self.last, x, epsilon) if number == len(self.layers) else x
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
    frequencies = (ROTARY_BASE ** (-np.arange(0, size, 2) / size)).astype(np.float16)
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


@jax.jit(static_argnames=("heads", "epsilon"))
def _through(layer: Layer, x: Hidden, is_real: Bool[Array, " tokens"], heads: int, epsilon: float) -> Hidden:
    normalised = layer.before_attention.normalised(x, epsilon)
    query, key, value = (
        part.mapped(normalised).reshape(len(x), heads, -1).swapaxes(0, 1)
        for part in (layer.query, layer.key, layer.value)
    )
    by_head = _rotated(query * query.shape[2] ** -0.5), _rotated(key), value

    def of_head(own: tuple[ByToken, ByToken, ByToken]) -> ByToken:
        return _attended(*own, is_real)

    # One head at a time, its scores stay in the cache. That is three times as fast on a CPU.
    attended = jax.lax.platform_dependent(
        by_head, cpu=functools.partial(jax.lax.map, of_head), default=jax.vmap(of_head)
    )
    x += layer.attended.mapped(attended.swapaxes(0, 1).reshape(x.shape))
    expanded = layer.expansion.mapped(layer.before_expansion.normalised(x, epsilon))
    return x + layer.contraction.mapped(expanded * (1 + jax.lax.erf(expanded * 0.5**0.5)) / 2)


_normalised = jax.jit(Affine.normalised, static_argnames="epsilon")

"""Laws for the length of an insertion or a deletion."""

import abc
from collections.abc import Mapping
from typing import ClassVar, NamedTuple, final

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxalign._runtime._errors import InputError
from jaxalign._runtime._tracing import is_traced
from jaxalign.models._parameters import Checked, Number, Scalar, constant, parameter

_LONGEST_TABLE = 100_000


class Lengths(NamedTuple):
    """Every law in one form: a length from `table`, which starts at 1, that then grows with probability `ext`.

    Either the table has one entry, or `ext` is 0.
    """

    table: Float[Array, " longest"]
    ext: Scalar

    @classmethod
    def geometric(cls, ext: ArrayLike) -> "Lengths":
        return cls(jnp.ones(1, jnp.float32), jnp.asarray(ext, jnp.float32))

    @classmethod
    def in_proportion(cls, log_weights: Float[Array, " longest"]) -> "Lengths":
        return cls(jax.nn.softmax(log_weights), jnp.zeros((), jnp.float32))

    @property
    def mean(self) -> Scalar:
        return (self.table * jnp.arange(1, len(self.table) + 1, dtype=jnp.float32)).sum() + self.ext / (1 - self.ext)

    @property
    def overhang(self) -> "Lengths":
        """What is left of a deletion that crosses a given link: k residues, in proportion to P(length > k)."""
        longer = jnp.cumsum(self.table[::-1])[::-1][1:]
        return Lengths(longer / longer.sum(), self.ext) if len(longer) else self


class LengthLaw(Checked):
    @abc.abstractmethod
    def _lengths(self) -> Lengths: ...

    def __check_init__(self) -> None:
        if not 1 <= getattr(self, "max_length", 1) <= _LONGEST_TABLE:
            raise InputError(f"max_length must be from 1 to {_LONGEST_TABLE:,}")


@final
class Geometric(LengthLaw):
    """P(k) = (1 - ext) * ext**(k - 1).

    Args:
        ext: the probability that a gap goes on for another residue.
    """

    ext: Number = parameter("probability")

    def _lengths(self) -> Lengths:
        return Lengths.geometric(self.ext)


@final
class Zipf(LengthLaw):
    """P(k) in proportion to k**-zipf_a, up to `max_length`. INDELible's `POW`.

    Args:
        zipf_a: the exponent.
        max_length: the longest that is drawn.
    """

    zipf_a: Number = parameter("rate")
    max_length: int = constant(int, 50)
    _starts: ClassVar[Mapping[str, float]] = {"zipf_a": 1.7}

    def _lengths(self) -> Lengths:
        logs = np.log(np.arange(1, self.max_length + 1, dtype=np.float32))
        return Lengths.in_proportion(-jnp.asarray(self.zipf_a, jnp.float32) * logs)


@final
class NegativeBinomial(LengthLaw):
    """P(k) in proportion to C(shape + k - 2, k - 1) * ext**(k - 1), up to `max_length`. INDELible's `NB ext shape`.

    Args:
        ext: the probability that a gap goes on for another residue.
        shape: 1 gives the geometric law.
        max_length: the longest that is drawn.
    """

    ext: Number = parameter("probability")
    shape: Number = parameter("positive")
    max_length: int = constant(int, 1000)
    _starts: ClassVar[Mapping[str, float]] = {"ext": 0.5, "shape": 2.0}

    def _lengths(self) -> Lengths:
        ext, shape = (jnp.asarray(value, jnp.float32) for value in (self.ext, self.shape))
        k = np.arange(1, self.max_length, dtype=np.float32)
        return Lengths.in_proportion(jnp.pad(jnp.cumsum(jnp.log(ext * (shape + k - 1) / k)), (1, 0)))


@final
class LengthTable(LengthLaw):
    """P(k) in proportion to `weights[k - 1]`.

    Args:
        weights: (longest,), not negative.
    """

    weights: Float[np.ndarray | Array, " longest"] = parameter("rate")

    def __check_init__(self) -> None:
        if not np.ndim(self.weights) or not (is_traced(self.weights) or np.any(self.weights)):
            raise InputError("weights needs a number for each length from 1, and not all zeros")

    def _lengths(self) -> Lengths:
        if np.ndim(self.weights) != 1:
            raise InputError(f"weights must be one vector, not of shape {np.shape(self.weights)}")
        return Lengths.in_proportion(jnp.log(jnp.asarray(self.weights, jnp.float32)))

"""Numbers of unlimited range: a float mantissa and an integer exponent, with no `exp` or `log` in the arithmetic."""

import functools
import math
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import DTypeLike
from jaxtyping import Array, Float, Int

from jaxalign.dp._xla import computed_once

Mantissa = Float[Array, "*lanes"]
Exponent = Int[Array, "*lanes"]

# The exponent of a zero. A sum of two of them still fits in 32 bits.
NOTHING = -(2**29)


def exponent_type(dtype: DTypeLike) -> np.dtype:
    """Integers as wide as the floats, so that both fill a vector register alike."""
    return np.dtype(f"int{jnp.finfo(dtype).bits}")


def _bias(dtype: DTypeLike) -> int:
    return jnp.finfo(dtype).maxexp - 1


def power_of_two(k: Exponent, dtype: DTypeLike) -> Mantissa:
    """2**k, or zero where that underflows. It must not overflow."""
    return lax.bitcast_convert_type(jnp.maximum(k + _bias(dtype), 0) << jnp.finfo(dtype).nmant, dtype)


def bounded_power_of_two(k: Exponent, dtype: DTypeLike) -> Mantissa:
    """2**k, with room left below overflow: a derivative by a weight of zero can be astronomical."""
    return power_of_two(jnp.minimum(k, _bias(dtype) - 32), dtype)


def exponent_of(mantissa: Mantissa, exponent: Exponent) -> Exponent:
    """That of the number once it is normalised, or `NOTHING` for a zero."""
    bits = lax.bitcast_convert_type(lax.stop_gradient(mantissa), exponent.dtype)
    return jnp.where(bits > 0, exponent + (bits >> jnp.finfo(mantissa.dtype).nmant) - _bias(mantissa.dtype), NOTHING)


@computed_once
def _largest_exponent(mantissas: Sequence[Mantissa], exponents: Sequence[Exponent]) -> Exponent:
    dtype = mantissas[0].dtype
    bits = [lax.bitcast_convert_type(lax.stop_gradient(m), exponent_type(dtype)) for m in mantissas]
    return functools.reduce(jnp.maximum, [e + (b >> jnp.finfo(dtype).nmant) for b, e in zip(bits, exponents)]) - _bias(
        dtype
    )


@computed_once
def _rescale(mantissa: Mantissa, old: Exponent, new: Exponent) -> Mantissa:
    return mantissa * power_of_two(old - new, mantissa.dtype)


def normalize(mantissas: Sequence[Mantissa], exponents: Sequence[Exponent]) -> tuple[list[Mantissa], Exponent]:
    """The same non-negative numbers over one exponent, with the largest mantissa in [1, 2)."""
    exponent = _largest_exponent(mantissas, exponents)
    return [_rescale(m, e, exponent) for m, e in zip(mantissas, exponents)], exponent


def log(mantissa: Mantissa, exponent: Exponent) -> Mantissa:
    return jnp.log(mantissa) + exponent.astype(mantissa.dtype) * math.log(2)

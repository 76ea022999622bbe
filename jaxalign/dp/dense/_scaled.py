"""Numbers of unlimited range: a float mantissa and an integer exponent, with no `exp` or `log` in the arithmetic."""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import DTypeLike
from jaxtyping import Array, Float, Int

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


def exponent_of(mantissa: Mantissa, exponent: Exponent) -> Exponent:
    """That of the number once it is normalised, or `NOTHING` for a zero."""
    bits = lax.bitcast_convert_type(lax.stop_gradient(mantissa), exponent.dtype)
    return jnp.where(bits > 0, exponent + (bits >> jnp.finfo(mantissa.dtype).nmant) - _bias(mantissa.dtype), NOTHING)

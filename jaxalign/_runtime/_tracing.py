"""Values that may be traced: a concrete one that is invalid raises, and a traced one gives NaN."""

import jax
import jax.numpy as jnp
from jax.typing import DTypeLike
from jaxtyping import Array, ArrayLike, Bool, Float, PyTree


def is_traced(tree: PyTree) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def is_concrete(tree: PyTree) -> bool:
    """Whether this host can read its values."""
    return not is_traced(tree) and all(getattr(leaf, "is_fully_addressable", True) for leaf in jax.tree.leaves(tree))


def nan_unless(is_valid: Bool[ArrayLike, "*shape"], dtype: DTypeLike) -> Float[Array, "*shape"]:
    """A factor of 1, or of NaN. Unlike `where`, multiplying by it also spoils the derivatives."""
    return jnp.where(is_valid, 1, jnp.nan).astype(dtype)

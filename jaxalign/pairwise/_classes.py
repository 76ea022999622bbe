"""The classes of a structure model: those that are known, and those that are inferred."""

from collections.abc import Iterable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxalign import dp
from jaxalign._errors import InputError
from jaxalign.data._sequences import Sequences
from jaxalign.dp._posteriors import state_posteriors
from jaxalign.models._numerics import matmul
from jaxalign.models._structure import StructureModel
from jaxalign.pairwise._arguments import Times, checked, checked_band
from jaxalign.pairwise._lattice import class_membership, lattice_of
from jaxalign.pairwise._verbs import for_pairs
from jaxalign.pairwise._weights import Layout


def _check(model: Any) -> None:
    if not isinstance(model, StructureModel):
        raise InputError("classes belong to a StructureModel; choose one with --structure")


def annotate(model: StructureModel, sequences: Sequences, regions: Iterable[Any]) -> Sequences:
    """Fix the class of some residues, for every verb. Runs on the host.

    A region is (start, stop, class name), from 0 and half-open. For a batch, give a list of them for each sequence.
    """
    _check(model)
    labels, groups = np.zeros(sequences.letters.shape, np.uint8), list(regions) if sequences.batch_shape else [regions]
    if len(groups) != np.size(sequences.lengths):
        raise InputError(f"there are {np.size(sequences.lengths)} sequences, but {len(groups)} lists of regions")
    for row, length, group in zip(labels.reshape(len(groups), -1), np.ravel(sequences.lengths), groups):
        for start, stop, name in group:
            if name not in model.names or not 0 <= start <= stop <= length:
                raise InputError(
                    f"{start} to {stop} of class {name!r} must lie within {length} residues,"
                    f" and be one of {', '.join(model.names)}"
                )
            row[start:stop] = model.names.index(name) + 1
    return Sequences(sequences.letters, sequences.lengths, sequences.alphabet, labels)


def _class_posteriors(layout: Layout, *pair: PyTree) -> tuple[Array, Array]:
    x_states, y_states = state_posteriors(lattice_of(layout, *pair))
    membership = jnp.asarray(class_membership(layout), x_states.dtype)
    return matmul(x_states, membership), matmul(y_states, membership)


def class_posteriors(
    model: StructureModel, x: Sequences, y: Sequences, t: Times, *, band: dp.Band | None = None
) -> tuple[Float[Array, "*batch x_width classes"], Float[Array, "*batch y_width classes"]]:
    """The probability of each class for each residue of x and of y, over all alignments. Pure, without derivatives."""
    _check(model)
    return for_pairs(_class_posteriors, True, model, x, y, checked(model, x, y, t)[0], *checked_band(band, x, y))

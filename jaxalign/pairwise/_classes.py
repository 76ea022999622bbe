"""The classes of a structure model: those that are known, and those that are inferred."""

import dataclasses
from collections.abc import Iterable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxalign import dp
from jaxalign._runtime._errors import InputError
from jaxalign.data._sequences import Sequences
from jaxalign.dp._multiplied import state_posteriors
from jaxalign.models._model import AnyModel, check_model
from jaxalign.models._numerics import matmul
from jaxalign.models._weights import Layout
from jaxalign.pairwise._arguments import Times, checked, checked_band
from jaxalign.pairwise._lattice import chain_lattice, class_membership
from jaxalign.pairwise._verbs import for_pairs

Region = tuple[int, int, str]


def _check(model: AnyModel) -> None:
    check_model(model)
    if not model._class_names:
        raise InputError("classes belong to a StructureModel; give one as the `structure`")


def annotate(
    model: AnyModel, sequences: Sequences, regions: Iterable[Region] | Iterable[Iterable[Region]]
) -> Sequences:
    """Fix the class of some residues, for every verb. Runs on the host.

    A region is (start, stop, class name), from 0 and half-open. For a batch, give a list of them for each sequence.

    Args:
        model: a `StructureModel`.
        sequences: one or a batch.
        regions: those of known class.

    Returns:
        The same `Sequences`, with `labels`.

    Raises:
        InputError: if a region lies outside its sequence, or names no class of the model.
    """
    _check(model)
    labels = np.zeros(sequences.letters.shape, np.uint8)
    groups: list[Any] = list(regions) if sequences.batch_shape else [regions]
    if len(groups) != np.size(sequences.lengths):
        raise InputError(f"there are {np.size(sequences.lengths)} sequences, but {len(groups)} lists of regions")
    for row, length, group in zip(labels.reshape(len(groups), -1), np.ravel(sequences.lengths), groups):
        for start, stop, name in group:
            if name not in model._class_names or not 0 <= start <= stop <= length:
                raise InputError(
                    f"{start} to {stop} of class {name!r} must lie within {length} residues,"
                    f" and be one of {', '.join(model._class_names)}"
                )
            row[start:stop] = model._class_names.index(name) + 1
    return dataclasses.replace(sequences, labels=labels)


def _class_posteriors(layout: Layout, *pair: PyTree) -> tuple[Array, Array]:
    x_states, y_states = state_posteriors(chain_lattice(layout, *pair))
    membership = jnp.asarray(class_membership(layout), x_states.dtype)
    return matmul(x_states, membership), matmul(y_states, membership)


def class_posteriors(
    model: AnyModel, x: Sequences, y: Sequences, t: Times, *, band: dp.Band | None = None
) -> tuple[Float[Array, "*batch x_width classes"], Float[Array, "*batch y_width classes"]]:
    """The probability of each class for each residue of x and of y, over all alignments. Pure.

    Args:
        model: a `StructureModel`.
        x: `Sequences` of the ancestor.
        y: `Sequences` of the descendant.
        t: the time, in substitutions per site. The batch shapes of `x`, `y` and `t` broadcast.
        band: from `find_band`, to sum over its cells alone.

    Returns:
        (*batch, x's width, classes) and (*batch, y's width, classes).

    Raises:
        InputError: if a concrete value is invalid, or the alphabets differ. A traced one gives NaN.
    """
    _check(model)
    return for_pairs(_class_posteriors, True, model, x, y, checked(model, x, y, t)[0], *checked_band(band, x, y))

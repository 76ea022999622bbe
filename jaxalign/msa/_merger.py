"""What a way of merging profiles must offer."""

import abc
import dataclasses
import math
from collections.abc import Collection, Mapping
from typing import ClassVar, Generic, NamedTuple, TypeVar

import numpy as np
from jaxtyping import Float, Int

from jaxalign._runtime._errors import InputError
from jaxalign.data._alignment import DELETE, INSERT, Alignment
from jaxalign.data._sequences import Sequences
from jaxalign.data._tree import Tree
from jaxalign.dp._decoding import Decode
from jaxalign.fit import Fit, Prior
from jaxalign.models._model import AnyModel
from jaxalign.pairwise._align import GAP_WEIGHT, check_decoding
from jaxalign.pairwise._banding import MAX_CELLS

Profile = TypeVar("Profile")
Moves = Int[np.ndarray, " columns"]

TOLERANCE = 0.01  # nats, for the fits between rounds


@dataclasses.dataclass(frozen=True, kw_only=True)
class Style:
    """The options of `msa.align` that are for its merger."""

    permanent_insertions: bool = False
    max_distance: float = math.inf
    decode: Decode = "mea"
    gap_weight: float = GAP_WEIGHT
    cubic: bool = False
    max_cells: float = MAX_CELLS

    def __post_init__(self) -> None:
        check_decoding(self.decode, self.gap_weight)
        if not self.max_distance > 0:
            raise InputError("`max_distance` must be positive")


class Constraints(NamedTuple):
    """On the fits between rounds, as for `fit.maximize`."""

    fixed: Collection[str] = ()
    tied: Mapping[str, str] | None = None
    priors: Mapping[str, Prior] | None = None


class Merge(NamedTuple):
    """How the columns of two profiles were aligned."""

    moves: Moves
    confidence: Float[np.ndarray, " columns"] | None = None
    classes: Float[np.ndarray, "columns classes"] | None = None
    log_likelihood: float = np.nan  # of the sequences below, on their part of the tree
    shortfall: float = 0.0  # how many nats better another merge might be


class Merger(abc.ABC, Generic[Profile]):
    """For one pass along a tree. What a profile is, is its own affair."""

    unused: ClassVar[tuple[str, ...]]  # the fields of `Style` that mean nothing to it

    def __init__(self, model: AnyModel, sequences: Sequences, style: Style) -> None:
        self._model = model
        self._sequences = sequences
        self._style = style

    @abc.abstractmethod
    def leaf(self, row: int) -> Profile: ...

    @abc.abstractmethod
    def merge(self, x: Profile, y: Profile, above_x: float, above_y: float) -> tuple[Profile, Merge]:
        """`above_x` and `above_y` are the lengths of the two branches."""

    @abc.abstractmethod
    def refit(self, alignment: Alignment, tree: Tree, distances: np.ndarray, constraints: Constraints) -> Fit:
        """The model for the next pass, from the alignment of the last."""


def spread(moves: Moves, x: np.ndarray, y: np.ndarray, fill_x: float, fill_y: float) -> tuple[np.ndarray, np.ndarray]:
    """Each profile's rows, with `fill` where it has a gap."""
    of_x, of_y = (np.full((len(moves), *a.shape[1:]), fill, a.dtype) for a, fill in ((x, fill_x), (y, fill_y)))
    of_x[moves != INSERT] = x
    of_y[moves != DELETE] = y
    return of_x, of_y


def padded(array: np.ndarray, size: int) -> np.ndarray:
    return np.pad(array, [(0, size - len(array))] + [(0, 0)] * (array.ndim - 1))

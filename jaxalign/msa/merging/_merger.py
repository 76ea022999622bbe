"""What a way of merging two groups of aligned rows must offer."""

import abc
from typing import ClassVar, Generic, NamedTuple, TypeVar

import numpy as np
from jaxtyping import Float

from jaxalign.data._alignment import DELETE, INSERT, Alignment
from jaxalign.data._sequences import Sequences
from jaxalign.data._tree import Tree
from jaxalign.estimation._result import Fit
from jaxalign.models._model import AnyModel
from jaxalign.msa._columns import Moves
from jaxalign.msa._options import AlignmentOptions

Profile = TypeVar("Profile")

REFIT_TOLERANCE = 0.01  # nats


class Merge(NamedTuple):
    """How the columns of two profiles were aligned."""

    moves: Moves
    confidence: Float[np.ndarray, " columns"] | None = None
    classes: Float[np.ndarray, "columns classes"] | None = None
    log_likelihood: float = np.nan  # of the sequences below, on their part of the tree
    shortfall: float = 0.0  # how many nats better another merge might be


class Merger(abc.ABC, Generic[Profile]):
    """For one pass along a tree. Each kind of merger has its own kind of profile for a group of aligned rows."""

    @abc.abstractmethod
    def leaf(self, row: int) -> Profile: ...

    @abc.abstractmethod
    def merge(self, x: Profile, y: Profile, above_x: float, above_y: float) -> tuple[Profile, Merge]:
        """`above_x` and `above_y` are the lengths of the two branches."""


class LikelihoodMerger(Merger[Profile]):
    """One that merges under a model, and can fit that model between two passes."""

    unused: ClassVar[tuple[str, ...]]  # the options that mean nothing to it

    def __init__(self, model: AnyModel, sequences: Sequences, options: AlignmentOptions) -> None:
        self._model = model
        self._sequences = sequences
        self._options = options

    @abc.abstractmethod
    def refit(self, alignment: Alignment, tree: Tree, distances: Float[np.ndarray, "rows rows"]) -> Fit:
        """The model for the next pass, from the alignment of the last."""


def spread(moves: Moves, x: np.ndarray, y: np.ndarray, fill_x: float, fill_y: float) -> tuple[np.ndarray, np.ndarray]:
    """Each profile's rows, with `fill` where it has a gap."""
    of_x, of_y = (np.full((len(moves), *a.shape[1:]), fill, a.dtype) for a, fill in ((x, fill_x), (y, fill_y)))
    of_x[moves != INSERT] = x
    of_y[moves != DELETE] = y
    return of_x, of_y


def padded(array: np.ndarray, size: int) -> np.ndarray:
    return np.pad(array, [(0, size - len(array))] + [(0, 0)] * (array.ndim - 1))

"""SimBa-SAl's two searches over a grid (Levy Karin et al. 2019), for any model."""

import itertools
import math
from collections.abc import Mapping

import numpy as np
from jaxtyping import ArrayLike

from jaxalign._runtime._errors import InputError
from jaxalign.data._alignment import Alignment
from jaxalign.data._alphabet import DNA, Alphabet
from jaxalign.estimation._space import Point, Space
from jaxalign.estimation.pairs._pair_objective import PairObjective
from jaxalign.models._model import AnyModel, indel_of
from jaxalign.models._parameters import named_parameters

# The paper's 55,480 points: 20 rates, 19 probabilities and 146 times.
_AXES = {"rate": np.arange(1, 21) / 100, "probability": np.arange(19) / 20, "t": np.arange(5, 151) / 100}
_MOST_POINTS = 2_000_000
_WORTH_SCREENING, _ROUNDING = 5000, 1e-4  # in float32, after which the points that near the best are weighed again
_LEAST_GAIN = 1e-9

Axes = dict[int, Point]  # the values that each coordinate of the grid takes


def axes_of(space: Space[AnyModel], grid: Mapping[str, ArrayLike]) -> Axes:
    if space.size - space.shared > 1:
        raise InputError("a grid needs one shared time, or fixed times")
    indel = named_parameters(indel_of(space.model(space.start)))
    values = {name: _AXES[p.domain] for name, p in indel.items() if p.domain in _AXES} | {"t": _AXES["t"]}
    scalars = {name: where.start for name, where in space.slices.items() if where.stop - where.start == 1}
    if unknown := grid.keys() - scalars.keys():
        raise InputError(f"the grid has {unknown.pop()!r}, which is not one of the free {', '.join(scalars)}")
    return {scalars[name]: space.axis(name, axis) for name, axis in {**values, **grid}.items() if name in scalars}


def best_of(objective: PairObjective, z: Point, axes: Axes) -> Point:
    """The coordinates that are not on the grid stay as in z."""
    if (size := math.prod(map(len, axes.values()))) > _MOST_POINTS:
        raise InputError(f"a grid of {size:,} points is too large; fix a parameter, or choose another search")
    points = np.tile(z, (size, 1))
    points[:, list(axes)] = list(itertools.product(*axes.values()))
    if size > _WORTH_SCREENING:
        rough = objective.at_points(points, rough=True)
        points = points[rough >= rough.max() - _ROUNDING * (1 + abs(rough.max()))]
    return points[np.argmax(objective.at_points(points))]


def _gotoh(x: str, y: str, alphabet: Alphabet) -> Alignment:
    """By BLOSUM62, or for DNA by 5 and -4; a gap of k residues costs 4 + k."""
    from Bio.Align import PairwiseAligner, substitution_matrices

    if not (x and y):
        return Alignment([x + "-" * len(y), "-" * len(x) + y])
    aligner = PairwiseAligner(open_gap_score=-5, extend_gap_score=-1, match_score=5, mismatch_score=-4)
    x, y = x.upper(), y.upper()
    if alphabet != DNA:
        aligner.substitution_matrix = matrix = substitution_matrices.load("BLOSUM62")
        x, y = ("".join(letter if letter in matrix.alphabet else "X" for letter in s) for s in (x, y))
    return Alignment(aligner.align(x, y)[0])


def _quick_start(objective: PairObjective, z: Point, axes: Axes) -> Point:
    """The point that suits Gotoh's alignments best, with a time from their share of mismatches to twice that."""
    space = objective.space
    x, y = objective.own_pairs.x, objective.own_pairs.y
    alignments = [_gotoh(a, b, x.alphabet) for a, b in zip(x.strings(), y.strings())]
    differ = [a != b for alignment in alignments for a, b in zip(*alignment.rows) if "-" not in (a, b)]
    if space.shared in axes:
        wanted = np.log(max(sum(differ) / max(len(differ), 1), 0.01) * np.geomspace(1, 2, 10))
        times = axes[space.shared]
        axes = axes | {space.shared: times[np.unique(abs(times[None] - wanted[:, None]).argmin(1))]}
    return best_of(objective.given(alignments), z, axes)


def hill_climb(objective: PairObjective, z: Point, axes: Axes) -> Point:
    """Move to the best neighbour, one step along one axis, until none is better."""
    can_use_gotoh = objective.own_pairs.x.alphabet._width == 1 and not objective.bands.are_used
    z = _quick_start(objective, z, axes) if can_use_gotoh else z.copy()
    z[list(axes)] = [axis[abs(axis - z[k]).argmin()] for k, axis in axes.items()]
    value = objective.at_points(z[None])[0]
    while True:
        steps = [(k, axis[at]) for k, axis in axes.items() for at in _beside(axis, z[k])]
        points = np.array([np.where(np.arange(len(z)) == k, coordinate, z) for k, coordinate in steps])
        if not steps or not (values := objective.at_points(points)).max() > value + _LEAST_GAIN:
            return z
        z, value = points[np.argmax(values)], values.max()


def _beside(axis: Point, coordinate: float) -> list[int]:
    at = int(np.searchsorted(axis, coordinate))
    return [k for k in (at - 1, at + 1) if 0 <= k < len(axis)]

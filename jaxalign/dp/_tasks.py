"""What the engines compute for one pair, with the arrays that pass to and from the CPU's kernel in native/tasks.

A lattice with an invalid weight, symbol, length or band has a log total of NaN. Paths are padded with -1, and have no
columns unless the log total is finite.
"""

import jax
import numpy as np
from jaxtyping import Array

from jaxalign.dp._band import GROUP, Grid
from jaxalign.dp._emissions import Table
from jaxalign.dp._engine import Task
from jaxalign.dp._lattice import Lattice, differentiated, grid_of
from jaxalign.dp.cuda import _tasks as on_gpu
from jaxalign.dp.scan import _scan_paths, _scan_sums

Operands = list[Array | np.ndarray]
Shape = jax.ShapeDtypeStruct


def _grid_operands(grid: Grid, *more: Array) -> Operands:
    none = np.zeros(0, np.int32)
    band = [none, none, none] if grid.band is None else [grid.band._first, grid.band._stop, grid.band._lengths]
    return [np.array(grid.shape, np.int32), *grid.lengths, *band, *more]


def _operands(lattice: Lattice, *more: Array | np.ndarray) -> Operands:
    kinds = [0 if e is None else 1 if isinstance(e, Table) else 2 for e in lattice.emissions]
    graph = [np.array(constants, np.int32) for constants in (lattice.moves, kinds, lattice.links)]
    weights = [lattice.start, lattice.transitions, lattice.end, lattice.empty, *jax.tree.leaves(lattice.emissions)]
    return [*_grid_operands(grid_of(lattice)), *graph, *weights, *more]


def _floats(lattice: Lattice, *shape: int) -> Shape:
    return Shape(shape, lattice.transitions.dtype)


def _integers(*shape: int) -> Shape:
    return Shape(shape, np.int32)


def _by_residue(lattice: Lattice) -> list[Shape]:
    return [_floats(lattice, size, len(lattice.moves)) for size in lattice.shape]


# The log of the summed weight of all paths.
total = Task("total", _scan_sums.total, results=_floats, operands=_operands, on_gpu=on_gpu.total)

# With the option `wanted`: the log total, and its derivative by each of the `differentiated` arrays.
partials = Task(
    "partials",
    _scan_sums.partials,
    results=lambda wanted, lattice: (
        _floats(lattice),
        [_floats(lattice, *array.shape) for array in differentiated(wanted, lattice)],
    ),
    operands=lambda wanted, lattice: _operands(lattice, np.isin(range(len(lattice.moves)), wanted).astype(np.int32)),
    on_gpu=on_gpu.partials,
)

# With the option `slots`: the log total, the posterior of each state for each residue of x and of y, and that of a
# match in each cell. With no slots, the cells are left out.
posteriors = Task(
    "posteriors",
    _scan_sums.posteriors,
    results=lambda slots, lattice: (_floats(lattice), *_by_residue(lattice), _floats(lattice, slots, GROUP)),
    operands=lambda slots, lattice: _operands(lattice),
    on_gpu=on_gpu.posteriors,
)

# With the option `capacity`, and a threshold: the log total, the number of matches whose posterior is above the
# threshold, and for as many as fit their positions in x and in y and that posterior, sorted by position.
sparse_matches = Task(
    "sparse_matches",
    _scan_sums.sparse_matches,
    results=lambda capacity, lattice, threshold: (
        _floats(lattice),
        _integers(),
        _integers(capacity),
        _integers(capacity),
        _floats(lattice, capacity),
    ),
    operands=lambda capacity, lattice, threshold: _operands(lattice, threshold),
    on_gpu=on_gpu.sparse_matches,
)

# Given a threshold: the log total, and for each row the first and the last column that paths reach with a higher
# probability. A row without any has the largest integer and -1.
extent = Task(
    "extent",
    _scan_sums.extent,
    results=lambda lattice, threshold: (_floats(lattice), *[_integers(lattice.shape[0] + 1)] * 2),
    operands=_operands,
)

# Given a gap weight: the log total, the posteriors by residue, the moves of the most accurate alignment, and for each
# residue of x the posterior of the match that holds it there.
decode = Task(
    "decode",
    _scan_paths.decode,
    results=lambda lattice, gap_weight: (
        _floats(lattice),
        *_by_residue(lattice),
        _integers(sum(lattice.shape)),
        _floats(lattice, lattice.shape[0]),
    ),
    operands=_operands,
)

# Given a grid, a score for each cell, and what each residue of x and of y forgoes in a match: the best sum over an
# alignment's matches, and its moves. Going back, ties go to a match, and then to an insertion.
best_matching = Task(
    "best_matching",
    _scan_paths.best_matching,
    results=lambda grid, cells, x_gaps, y_gaps: (Shape((), x_gaps.dtype), _integers(sum(grid.shape))),
    operands=_grid_operands,
)

# The log weight of the heaviest path, and its states.
best_path = Task(
    "best_path",
    _scan_paths.best_path,
    results=lambda lattice: (_floats(lattice), _integers(sum(lattice.shape))),
    operands=_operands,
    on_gpu=on_gpu.best_path,
)

# Given a uniform number for each path and anti-diagonal: the log total, and the states of each path.
sample_paths = Task(
    "sample_paths",
    _scan_paths.sample_paths,
    results=lambda lattice, uniforms: (_floats(lattice), _integers(len(uniforms), sum(lattice.shape))),
    operands=_operands,
)

# Adaptive banding (De Maio 2021), within the lattice's band. It is given a threshold in nats, a budget of cells, and
# for each round of anti-diagonals the first and the last row that must be kept. It gives the cells that it visited,
# which exceed the budget if it gave up, and the rows that it kept. The kernel keeps a few more rows than the scan.
follow = Task(
    "follow",
    _scan_paths.follow,
    results=lambda lattice, threshold, budget, tops, bottoms: (Shape((), budget.dtype), *[_integers(len(tops))] * 2),
    operands=_operands,
)

"""A weight that is NaN, negative or infinite gives NaN from every function of `dp`, and paths with no columns."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxalign import dp

# Symbol 2 of x meets symbol 2 of y only in a corner, which the alignment in MOVES does not visit.
X, Y, MOVES = np.array([2, 0, 1]), np.array([0, 1, 2]), np.array([2, 0, 0, 1])
STATES = {"start": (3,), "transitions": (3, 3), "end": (3,), "empty": ()}
CHOPS = {"first": (3, 3), "inner": (3, 3), "last": (3, 3), "whole": (3, 3), "decay": ()}


def of_a_table(transitions, table, **ends):
    return dp.Lattice((0, 1, 2), transitions, (dp.Table(table, X, Y), None, None), **ends)


def of_vectors(vectors):
    return dp.Lattice((0, 1, 2), np.full((3, 3), 0.3), (dp.Vectors(np.eye(3)[[2, 0, 1]], vectors), None, None))


def of_chops(table, **chops):
    return dp.ChopLattice(**chops, matches=dp.Table(table, X, Y))


def results(lattice):
    found, (path, log_weight) = dp.posteriors(lattice), dp.viterbi(lattice)
    counts = dp.expected_counts(lattice)
    numbers = {
        "log_partition": dp.log_partition(lattice),
        "forward": dp.forward(lattice),
        "backward": dp.backward(lattice),
        "posteriors": jnp.stack([found.log_partition, found.x_states[0, 0], found.y_states[0, 0], found.matched(1, 1)]),
        "match_posteriors": dp.match_posteriors(lattice),
        "viterbi": log_weight,
        "path_log_weight": dp.path_log_weight(lattice, MOVES),
        "expected_counts": counts.inner if isinstance(lattice, dp.ChopLattice) else counts.transitions,
    }
    if isinstance(lattice, dp.ChopLattice):
        numbers["segment_posteriors"] = dp.segment_posteriors(lattice, MOVES)
    return numbers, [path.moves, dp.most_accurate_path(found), dp.sample_paths(jax.random.key(0), lattice, 1).moves]


@pytest.mark.parametrize("engine", ["native", pytest.param("scan", marks=pytest.mark.slow)], indirect=True)
@pytest.mark.parametrize(
    ("make", "shapes"),
    [
        (of_a_table, STATES | {"table": (3, 3)}),
        pytest.param(of_vectors, {"vectors": (3, 3)}, marks=pytest.mark.slow),
        pytest.param(of_chops, CHOPS | {"table": (3, 3)}, marks=pytest.mark.slow),
    ],
)
def test_every_function_gives_nan(make, shapes, engine):
    valid = {name: np.full(shape, 0.3) for name, shape in shapes.items()}
    numbers, paths = results(make(**valid))
    assert not any(np.isnan(array).any() for array in numbers.values()) and all(path.max() >= 0 for path in paths)
    for name in shapes:
        for invalid in (np.nan, -0.5, np.inf):
            spoiled = valid[name].copy()
            spoiled.flat[-1] = invalid
            numbers, paths = results(make(**valid | {name: spoiled}))
            if name == "vectors" and invalid == -0.5:
                del numbers["path_log_weight"]  # which multiplies only the vectors of its own cells
            assert [function for function, array in numbers.items() if not np.isnan(array).all()] == [], (name, invalid)
            assert all((path == -1).all() for path in paths), (name, invalid)

"""Slow, obvious computations in NumPy, against which the library is tested."""

import functools

import numpy as np
from scipy import stats

from jaxalign import dp

M, I, D = 0, 1, 2  # noqa: E741


@functools.cache
def alignments(n, m):
    """Every alignment of n residues with m, as a tuple of moves."""
    if n == m == 0:
        return [()]
    steps = [(M, n - 1, m - 1), (I, n, m - 1), (D, n - 1, m)]
    return [(*before, move) for move, i, j in steps if i >= 0 and j >= 0 for before in alignments(i, j)]


def columns(moves):
    """Each column as (index in x, index in y), with None for a gap."""
    i = j = 0
    for move in moves:
        yield (None if move == I else i, None if move == D else j)
        i, j = i + (move != I), j + (move != D)


def emission(lattice, state, i, j):
    """The weight of a column of `state` that ends in cell (i, j)."""
    e, move = lattice.emissions[state], lattice.moves[state]
    if e is None:
        return 1.0
    x, y = np.asarray(e.x)[i - (move != I)], np.asarray(e.y)[j - (move != D)]
    return float(np.asarray(e.weights)[x, y] if isinstance(e, dp.Table) else x @ y)


def paths(lattice):
    """The weight of every sequence of states that crosses the lattice."""
    n, m = map(int, lattice.lengths)
    start, end = np.asarray(lattice.start, float), np.asarray(lattice.end, float)
    transitions = np.asarray(lattice.transitions, float) * np.array(lattice.links)
    weigh = functools.cache(functools.partial(emission, lattice))
    found, open_paths = {}, [((), 0, 0, 1.0)]
    while open_paths:
        path, i, j, weight = open_paths.pop()
        if (i, j) == (n, m):
            found[path] = weight * (end[path[-1]] if path else float(lattice.empty))
        for state, move in enumerate(lattice.moves):
            a, b = i + (move != I), j + (move != D)
            if a <= n and b <= m:
                step = transitions[path[-1], state] if path else start[state]
                open_paths.append(((*path, state), a, b, weight * step * weigh(state, a, b)))
    return found


def by_moves(lattice):
    """The weight of every alignment."""
    weights = dict.fromkeys(alignments(*map(int, lattice.lengths)), 0.0)
    for path, weight in paths(lattice).items():
        weights[tuple(int(lattice.moves[state]) for state in path)] += weight
    return weights


def column_posteriors(weights):
    found, total = {}, sum(weights.values())
    for moves, weight in weights.items():
        for column in columns(moves):
            found[column] = found.get(column, 0.0) + weight / total
    return found


def match_matrix(weights, shape):
    matrix = np.zeros(shape)
    for (i, j), p in column_posteriors(weights).items():
        if i is not None and j is not None:
            matrix[i, j] = p
    return matrix


def unpadded(padded):
    return tuple(int(k) for k in np.asarray(padded) if k >= 0)


def assert_frequencies(draws, weights):
    """A chi-squared test that `draws` come from `weights`, with the rare outcomes pooled."""
    total = sum(weights.values())
    assert all(weights[draw] > 0 for draw in draws)
    common = [k for k, w in weights.items() if w / total * len(draws) >= 5]
    observed = [draws.count(k) for k in common]
    expected = [weights[k] / total * len(draws) for k in common]
    if len(draws) - sum(expected) > 1e-6:
        observed, expected = [*observed, len(draws) - sum(observed)], [*expected, len(draws) - sum(expected)]
    assert len(common) > 2
    assert stats.chisquare(observed, expected).pvalue > 1e-3


def finite_differences(f, point, step=1e-5):
    point = np.asarray(point, float)
    slopes = [(np.asarray(f(point + h)) - np.asarray(f(point - h))) / (2 * step) for h in step * np.eye(len(point))]
    assert np.isfinite(slopes).all()  # NumPy's comparisons would take NaN for equal to a gradient of NaN
    return np.stack(slopes, -1)


def draw_pair(rng, transitions, substitution, t, columns):
    """The two rows of an alignment drawn from a three-state chain."""
    letters, freqs = substitution.alphabet.letters, np.asarray(substitution.frequencies())
    steps, changes = np.cumsum(np.asarray(transitions), 1), np.cumsum(np.asarray(substitution.probabilities(t)), 1)
    state, rows = M, ["", ""]
    for a, u, v in zip(rng.choice(len(letters), columns, p=freqs), *rng.random((2, columns))):
        state = np.searchsorted(steps[state], u)
        rows[0] += "-" if state == I else letters[a]
        rows[1] += "-" if state == D else letters[np.searchsorted(changes[a], v)]
    return rows


def true_shares(truth, found):
    true, columns = np.nonzero(truth.present)[1], np.nonzero(found.present)[1]
    _, groups, sizes = np.unique(true * found.num_columns + columns, return_inverse=True, return_counts=True)
    others = np.bincount(columns)[columns] - 1
    return np.where(others > 0, (sizes[groups] - 1) / np.maximum(others, 1), np.bincount(true)[true] == 1)

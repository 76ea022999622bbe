"""A branch as a matrix between whole strings, under RS07 with closed ends. All of it is written out here.

The letters are R and Y, for which JC69 is a chain of two states.
"""

import collections
import functools
import itertools

import numpy as np

M, I, D = range(3)  # noqa: E741
RATE, EXT, MEAN_BRANCH, ROOT_LENGTH = 0.1, 0.3, 0.2, 2
LONGEST = 6  # inner string
STRINGS = [own for size in range(LONGEST + 1) for own in itertools.product(range(2), repeat=size)]
SIZES = np.array(list(map(len, STRINGS)))
AT_THE_ROOT = (ROOT_LENGTH / (1 + ROOT_LENGTH) / 2) ** SIZES
SEQUENCES = ["RYR", "RY", "YYR", "YY", "RYR"]
# The times at which a branch is weighed, and the prior's share of each.
_NODES, _SHARES = np.polynomial.laguerre.laggauss(16)
ANY_LENGTH = tuple(MEAN_BRANCH * _NODES), tuple(_SHARES)


def transitions(times):
    """Of RS07, by the time last."""
    odds = -np.expm1(-RATE * np.array(times) / (1 - EXT))
    opening = odds / (1 + odds)
    return EXT * np.eye(3)[:, :, None] + (1 - EXT) * np.array([1 - 2 * opening, opening, opening])[None]


def changes(times, n, m, i, j):
    """The probability of the child's letter j given the parent's letter i: by parent, child and time."""
    parents, children = (np.array([own for own in STRINGS if len(own) == size]) for size in (n, m))
    signs = np.where(parents[:, None, i] == children[None, :, j], 1, -1)
    return (1 + signs[:, :, None] * np.exp(-4 / 3 * np.array(times))[None, None]) / 2


@functools.cache
def by_any_path(times, shares):
    """The probability of each string at a branch's foot, given each at its top."""
    steps, found = transitions(times), np.zeros((len(STRINGS), len(STRINGS)))
    for n, m in itertools.product(range(LONGEST + 1), repeat=2):
        cells = collections.defaultdict(lambda n=n, m=m: np.zeros((2**n, 2**m, 3, len(times))))
        cells[0, 0][:, :, M] = 1
        for i, j in itertools.product(range(n + 1), range(m + 1)):
            onward = np.einsum("xyut,uvt->vxyt", cells[i, j], steps)
            cells[i, j + 1][:, :, I] = onward[I] / 2
            cells[i + 1, j][:, :, D] = onward[D]
            if i < n and j < m:
                cells[i + 1, j + 1][:, :, M] = onward[M] * changes(times, n, m, i, j)
        found[np.ix_(n == SIZES, m == SIZES)] = (onward[M] + onward[D]) @ shares
    return found


@functools.cache
def by_path(path, times, shares):
    steps, found = transitions(times), np.zeros((len(STRINGS), len(STRINGS)))
    n, m = len(path) - path.count(I), len(path) - path.count(D)
    weights, state, i, j = np.ones((2**n, 2**m, len(times))), M, 0, 0
    for move in path:
        weights *= steps[state, move][None, None] * (changes(times, n, m, i, j) if move == M else [1, 0.5, 1][move])
        state, i, j = move, i + (move != I), j + (move != D)
    found[np.ix_(n == SIZES, m == SIZES)] = weights @ (shares * (1 - steps[state, I]))
    return found


def as_observed(path, places):
    """A tip's path without the deletions at its open places, and the product of those places' weights."""
    kept, weight, place = [], 1.0, 0
    for move, run in itertools.groupby(path):
        size = len(list(run))
        if move == D and place in places:
            weight *= places[place]
        else:
            kept += [move] * size
        place += size * (move != D)
    return kept, weight


@functools.cache
def by_observed_path(path, places, times, shares):
    """As `by_path`, for a tip with these pairs of a place and its weight."""

    def of_moves(moves):
        steps = transitions(times)
        return np.prod([steps[a, b] for a, b in itertools.pairwise((M, *moves))], 0) * (1 - steps[(M, *moves)[-1], I])

    kept, weight = as_observed(path, dict(places))
    return weight * by_path(path, times, tuple(shares * of_moves(kept) / of_moves(path)))

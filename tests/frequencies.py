"""Comparing how often a chain draws each tree with how often it should."""

import itertools

import numpy as np
from strings import MEAN_BRANCH

import jaxalign as ja


def rooted_trees(tips):
    if len(tips) == 1:
        return list(tips)
    sides = (side for size in range(1, len(tips)) for side in itertools.combinations(tips[1:], size))
    parts = (([tip for tip in tips if tip not in side], side) for side in sides)
    return [frozenset(pair) for both in parts for pair in itertools.product(*map(rooted_trees, both))]


def random_tree(rng, tips):
    """Every rooted topology is as likely as any other: each tip joins a random branch, or that above the root."""
    above = {0: -1}
    for tip in range(1, tips):
        below, joint = rng.choice(sorted(above)), tips + tip - 1
        above |= {joint: above[below], below: joint, tip: joint}

    def depth(node):
        return 0 if node < 0 else 1 + depth(above[node])

    order = [*range(tips), *sorted(range(tips, len(above)), key=depth, reverse=True)]
    parents = [order.index(above[node]) for node in order[:-1]]
    lengths = [*rng.exponential(MEAN_BRANCH, len(parents)), 0]
    return ja.Tree([*parents, -1], lengths, [*"abcdefgh"[:tips], *[""] * (tips - 1)])


def subtrees(parents):
    def of(node):
        return frozenset(map(of, np.flatnonzero(parents == node).tolist())) or node

    return [of(node) for node in range(len(parents))]


def exponential(lengths):
    return -lengths.sum() / MEAN_BRANCH


def assert_means(values, expected, least_error=0.0):
    """By the means of 20 batches, since neighbouring draws are alike."""
    batches = np.array(values, float).reshape(20, -1, len(expected)).mean(1)
    errors = np.maximum(batches.std(0, ddof=1) / np.sqrt(20), least_error)
    assert (abs(batches.mean(0) - expected) < 4.5 * errors).all(), (batches.mean(0), expected, errors)
    assert np.median(errors / expected) < 0.25  # or the draws would be too few to tell


def assert_shares(outcomes, probabilities):
    """Of the 20 likeliest."""
    common = sorted(probabilities, key=probabilities.get)[-20:]
    expected = np.array([probabilities[own] for own in common])
    assert_means(
        [[outcome == own for own in common] for outcome in outcomes], expected, (expected / len(outcomes)) ** 0.5
    )

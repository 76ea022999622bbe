"""The rule by which chains agree, on traces and splits whose behaviour is known."""

import numpy as np
import pytest

from jaxalign.phylo._splits import support_among
from jaxalign.phylo._tree_runs import Agreement

SPLIT = 0b0110


def agreement(trace, has_split=None):
    found = Agreement.of_traces({"indels": trace}, 0)
    return found if has_split is None else found._replace(supports={SPLIT: support(has_split)})


def support(has_split):
    return support_among(SPLIT, [[{SPLIT: 0.1} if has else {} for has in own] for own in has_split])


def flipping(rng, chance, draws):
    """Four chains that each change sides with this chance."""
    return (rng.integers(2, size=(4, 1)) + np.cumsum(rng.random((4, draws)) < chance, 1)) % 2


def test_only_several_chains_of_one_distribution_agree():
    draws = np.random.default_rng(0).normal(size=(4, 300))
    assert agreement(draws).is_reached
    assert not agreement(draws[:1]).is_reached
    assert not agreement(draws[:, :15]).is_reached
    assert agreement(draws + np.array([[0], [0], [0], [1]])).traces_in_doubt == ["indels"]
    assert agreement(draws * [[1], [1], [1], [4]]).traces_in_doubt == ["indels"]


def test_a_split_is_in_doubt_if_one_chain_differs_or_all_change_slowly():
    rng = np.random.default_rng(0)
    trace = rng.normal(size=(4, 500))
    assert agreement(trace, flipping(rng, 0.5, 500)).is_reached
    assert agreement(trace, np.ones((4, 500))).is_reached
    assert agreement(trace, flipping(rng, 0.01, 500)).splits_in_doubt == [SPLIT]
    assert agreement(trace, np.ones((4, 500)) * [[1], [1], [1], [0]]).splits_in_doubt == [SPLIT]


def test_the_error_of_a_support_is_its_spread_between_runs():
    rng = np.random.default_rng(0)
    values, errors, _ = zip(*(support(flipping(rng, 0.05, 500)) for _ in range(150)))
    assert np.mean(errors) == pytest.approx(np.std(values), rel=0.2)

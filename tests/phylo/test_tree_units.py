"""A tree in another unit is rescaled, and a true one is left alone. The truth is simulated here, in NumPy."""

import numpy as np
import pytest

import jaxalign as ja
from jaxalign.msa.screen import _tree_units
from jaxalign.msa.screen._tree_units import in_substitutions

PARENTS = [8, 8, 9, 9, 10, 10, 11, 11, 12, 12, 13, 13, 14, 14, -1]
LENGTHS = np.array([1, 1.5, 1, 0.5, 1, 1, 2, 1, 1, 0.5, 1, 1, 0.5, 0.5, 0])
DNA, PROTEIN = ja.HKY85(5.0, [0.3, 0.2, 0.2, 0.3]), ja.JTT()


def tree_of(branch):
    return ja.Tree(PARENTS, branch * LENGTHS, [*"abcdefgh", *[""] * 7])


def evolved(model, branch, sites, shape=None, loss=0.01):
    """Each site has its own rate, and each tip loses a few stretches."""
    rng = np.random.default_rng(0)
    generator, freqs = np.asarray(model.rate_matrix()), np.asarray(model.frequencies())
    values, vectors = np.linalg.eig(generator)
    rates = rng.gamma(shape, 1 / shape, sites) if shape else np.ones(sites)
    states = {14: rng.choice(len(freqs), sites, p=freqs)}
    for node in reversed(range(14)):
        decay = np.exp(np.outer(rates, values) * branch * LENGTHS[node])
        steps = (vectors[states[PARENTS[node]]] * decay @ np.linalg.inv(vectors)).real
        states[node] = (steps.cumsum(1)[:, :-1] < rng.random((sites, 1))).sum(1)
    kept = np.repeat(rng.random((8, sites // 2)) > loss, 2, 1)
    return ["".join(model.alphabet.letters[state] for state in states[tip][kept[tip]]) for tip in range(8)]


def branch_after(branch, texts, model, sites_in_a_letter=1):
    return in_substitutions(tree_of(branch), ja.encode(texts, model.alphabet), sites_in_a_letter).lengths[0]


@pytest.mark.parametrize("shape", [None, 0.3])
@pytest.mark.parametrize(("model", "branch", "sites"), [(DNA, 0.02, 1400), (DNA, 0.07, 1400), (PROTEIN, 0.1, 500)])
def test_only_a_wrong_unit_is_mended(model, branch, sites, shape, caplog):
    texts = evolved(model, branch, sites, shape)
    assert branch_after(branch, texts, model) == branch and not caplog.records
    for factor in (1e-5, 1 / 3, 1 / 2, 2, 3, 1e7):
        assert branch_after(factor * branch, texts, model) == pytest.approx(branch, rel=0.2)
        assert ("too long" if factor > 1 else "too short") in caplog.messages[-1]


@pytest.mark.parametrize("shape", [None, 0.3])
@pytest.mark.parametrize(("branch", "sites"), [(0.5, 500), (0.5, 1400), (3.0, 500), (0.1, 12), (1e-4, 500)])
def test_a_true_tree_stays_if_the_sequences_say_little(branch, sites, shape):
    assert branch_after(branch, evolved(DNA, branch, sites, shape), DNA) == branch


def test_fragments_and_odd_members_do_not_decide():
    texts = evolved(DNA, 0.01, 1400)
    texts[:4] = texts[0][:400], texts[1][900:], "", texts[3][::-1]
    texts[5] = evolved(DNA, 0.15, 1400)[5]  # a paralogue
    assert branch_after(0.01, texts, DNA) == 0.01
    assert branch_after(0.05, texts, DNA) == pytest.approx(0.01, rel=0.25)


def test_a_tree_for_codons_counts_three_sites():
    texts = evolved(DNA, 0.02, 1400)
    assert branch_after(0.06, texts, DNA, 3) == 0.06
    assert branch_after(0.02, texts, DNA, 3) == pytest.approx(0.06, rel=0.2)


def test_close_sequences_confirm_their_tree_without_being_aligned(monkeypatch):
    monkeypatch.setattr(_tree_units, "pair_evidence", None)
    assert branch_after(0.01, evolved(DNA, 0.01, 1400, loss=0), DNA) == 0.01

"""Likelihoods on a tree, against sums over every ancestor and against IQ-TREE."""

import dataclasses
import itertools
import json
from pathlib import Path

import jax
import numpy as np
import oracles
import pytest
from scipy.linalg import expm

import jaxalign as ja
from jaxalign.dp.pruning import _pruning
from jaxalign.dp.pruning._node_states import state_posteriors
from jaxalign.io._newick import parse_tree

HKY = ja.HKY85(3.0, np.array([0.1, 0.2, 0.3, 0.4]))
# With a polytomy, and a branch of length 0.
TREE = parse_tree("((a:0.2,b:0.5,e:0.1):0,(c:0.3,d:0.1):0.3);", "")
ROWS = ja.Alignment(["AC-GTA", "AR-GTA", "-CCG--", "TC-ATT", "ACNGTA"], "abcde")
STAR = ja.Tree([3, 3, 3, -1], [0.2, 0.4, 0.3, 0], ["a", "b", "c", "root"])


@pytest.fixture(scope="module")
def all_results(engine):
    def results(problem):
        value, by_root = jax.value_and_grad(lambda root: _pruning.log_likelihood(problem._replace(root=root)))(
            problem.root
        )
        return value, by_root, _pruning.site_log_likelihoods(problem), state_posteriors(problem)

    return jax.jit(results)


def by_enumeration(processes, freqs):
    """Of ROWS on TREE. Each process is a share of the sites, and a function that gives a branch's matrix."""
    inner = np.unique(TREE.parents[:-1]).tolist()
    processes = [(share, [np.asarray(matrix(t)) for t in TREE.lengths]) for share, matrix in processes]
    meanings = dict(ja.DNA.ambiguous) | {"-": "ACGT"} | {letter: letter for letter in "ACGT"}
    total = 0
    for column in zip(*ROWS.rows):
        likelihood = 0
        for (share, matrices), states in itertools.product(processes, itertools.product(range(4), repeat=len(inner))):
            state = dict(zip(inner, states))
            term = share * freqs[states[-1]]
            for node, parent in enumerate(TREE.parents[:-1]):
                seen = "ACGT"[state[node]] if node in state else meanings[column[ROWS.names.index(TREE.names[node])]]
                term *= sum(matrices[node][state[parent], "ACGT".index(letter)] for letter in seen)
            likelihood += term
        total += np.log(likelihood)
    return total


def test_felsenstein_is_the_sum_over_all_ancestors():
    gamma, generator = ja.GammaRates(HKY, 0.7, 3), np.asarray(HKY.rate_matrix())
    processes = [(0.25, lambda t, rate=rate: expm(generator * t * rate / 0.75)) for rate in [*gamma.site_rates(), 0]]
    found = ja.phylo.log_likelihood(ja.InvariantSites(gamma, 0.25), ROWS, TREE)
    assert found == pytest.approx(by_enumeration(processes, HKY.freqs), rel=1e-10)


@pytest.mark.parametrize("case", json.loads((Path(__file__).parents[1] / "fixtures/iqtree_values.json").read_text()))
def test_iqtree_values(case):
    """benchmarks/trees.py makes these, with IQ-TREE 2.0.7."""
    model = ja.GammaRates(HKY if case["alphabet"] == "dna" else ja.LG(), 0.7)
    found = ja.phylo.log_likelihood(
        model, ja.Alignment(case["rows"].values(), case["rows"]), parse_tree(case["tree"], "")
    )
    assert found == pytest.approx(case["log_likelihood"], rel=1e-6)


def test_derivatives_by_parameters_and_lengths():
    data, tree = ja.phylo.as_arrays(ROWS, TREE, ja.DNA)

    def f(v):
        return ja.phylo.log_likelihood(ja.GammaRates(ja.K80(v[0]), v[1]), data, tree._replace(lengths=v[2:]))

    point, slopes = np.r_[3, 0.7, tree.lengths + 0.01], jax.jit(jax.grad(f))
    np.testing.assert_allclose(slopes(point), oracles.finite_differences(jax.jit(f), point), atol=1e-5)
    curvature = jax.jvp(slopes, (point,), (np.eye(len(point))[2],))[1]
    np.testing.assert_allclose(curvature, oracles.finite_differences(slopes, point)[2], atol=1e-4)


def test_trees_of_one_size_are_batched():
    trees = [TREE, parse_tree("((a:0.2,d:0.5):0.1,(c:0.3,b:0.1,e:0.4):0.3);", "")]
    data, arrays = zip(*(ja.phylo.as_arrays(ROWS, tree, ja.DNA) for tree in trees))
    stacked = jax.tree.map(lambda *rows: np.stack(rows), *arrays)
    found = jax.vmap(lambda tree: ja.phylo.log_likelihood(HKY, data[0], tree))(stacked)
    np.testing.assert_allclose(found, [ja.phylo.log_likelihood(HKY, ROWS, tree) for tree in trees])
    assert abs(found[0] - found[1]) > 0.1


@pytest.mark.slow
def test_soft_tips_are_linear_in_their_weights():
    def f(weights):
        return ja.phylo.log_likelihood(HKY, ja.Sequences.from_weights(weights, 1, ja.DNA), STAR)

    weights = np.array([[[0.3, 0, 0.7, 0]], [[0, 1, 0, 0]], [[1.0, 0, 0, 0]]])
    plain = np.exp([ja.phylo.log_likelihood(HKY, ja.Alignment([letter, "C", "A"], "abc"), STAR) for letter in "ACGT"])
    assert np.exp(f(weights)) == pytest.approx(plain @ weights[0, 0])
    np.testing.assert_allclose(jax.grad(f)(weights)[0, 0], plain / np.exp(f(weights)))


def test_a_ladder_of_thousands_does_not_underflow():
    tips = 3000
    parents = [tips, *range(tips, 2 * tips - 1), *range(tips + 1, 2 * tips - 1), -1]
    tree = ja.Tree(parents, np.full(2 * tips - 1, 40, np.float32), [""] * (2 * tips - 1))
    states = np.random.default_rng(0).integers(4, size=(tips, 2))
    assert ja.phylo.log_likelihood(ja.JC69(), states, tree) == pytest.approx(-2 * tips * np.log(4), rel=1e-4)


@pytest.mark.parametrize("field", ["root", "matrices", "table", "weights"])
@pytest.mark.parametrize("wrong", [np.nan, -0.01, np.inf])
def test_an_invalid_weight_gives_nan(all_results, field, wrong):
    """Even where it would not show, as in a row of the table that no site uses."""
    matrices = np.full((4, 1, 4, 4), 0.25)
    matrices[-1] = wrong  # the root's are not used
    problem = _pruning.Pruning.of(STAR.parents, np.full((1, 4), 0.25), matrices, np.eye(4), np.array([[1], [2], [3]]))
    value, *others = all_results(problem)
    assert value == pytest.approx(3 * np.log(0.25)) and all(np.isfinite(result).all() for result in others)
    getattr(problem, field).flat[0] = wrong
    assert all(np.isnan(result).all() for result in all_results(problem))


def test_a_history_is_a_product_of_pairs_summed_over_the_roots_letters():
    model = ja.Model(ja.CumulativeIndel(0.2, 0.3, 0.4, 0.5), HKY, "closed")
    rows = ["AC-", "-CG", "A--"]
    y = ja.encode([row.replace("-", "") for row in rows], ja.DNA)
    terms = []
    for a, b in itertools.product(range(4), repeat=2):
        root = "ACGT"[a] + "ACGT"[b]
        pairs = [ja.Alignment([f"{root}-", row]) for row in rows]
        branches = ja.alignment_log_likelihood(
            model, ja.encode(root, ja.DNA), y, STAR.lengths[:3], pairs, conditional=True
        )
        terms.append(np.log(HKY.freqs[a] * HKY.freqs[b]) + branches.sum())
    expected = np.logaddexp.reduce(terms) + np.log(1 / 6 * (5 / 6) ** 2)
    found = ja.phylo.log_likelihood(model, ja.Alignment([*rows, "NN-"], STAR.names), STAR, root_length=5)
    assert found == pytest.approx(expected)


def test_what_cannot_go_on_a_tree():
    with pytest.raises(ja.InputError, match="cannot go on a tree"):
        ja.phylo.log_likelihood(ja.protein_structure(), ROWS, TREE)
    model = ja.Model(ja.RS07(0.1, 0.5), HKY)
    with pytest.raises(ja.InputError, match="inner nodes need rows"):
        ja.phylo.log_likelihood(model, ROWS, TREE)
    with pytest.raises(ja.InputError, match="inserted twice"):
        ja.phylo.log_likelihood(model, ja.Alignment(["AC", "AC", "A-", "A-"], STAR.names), STAR)
    with pytest.raises(ja.InputError, match="negative"):
        dataclasses.replace(STAR, lengths=-STAR.lengths)


def test_sequences_that_are_not_aligned_are_refused():
    tree, texts = parse_tree("((a:0.1,b:0.1):0.1,c:0.2);", ""), {"a": "ACGTT", "b": "CGTT", "c": "GTT"}
    ragged = ja.encode([*texts.values()], ja.DNA)
    for data in (ragged, texts, [*texts.values()], [[0, 1], [0], [1]]):
        with pytest.raises(ja.InputError, match="no alignment"):
            ja.phylo.log_likelihood(HKY, data, tree)
    assert np.isnan(jax.jit(lambda tips: ja.phylo.log_likelihood(HKY, tips, tree))(ragged))
    rows = ["ACG", "ACT", "GCT"]
    expected = ja.phylo.log_likelihood(HKY, ja.Alignment(rows, "abc"), tree)
    assert ja.phylo.log_likelihood(HKY, ja.encode(rows, ja.DNA), tree) == pytest.approx(expected)

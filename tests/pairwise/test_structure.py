import dataclasses
import itertools
from pathlib import Path

import jax
import numpy as np
import oracles
import pytest
from oracles import D, I, M

import jaxalign as ja
from jaxalign.pairwise._lattice import weights_of

SKEWED = np.array([0.1, 0.2, 0.3, 0.4])
MODEL = ja.StructureModel(
    [
        ja.StructureClass("fast", ja.F81(SKEWED), 0.3, 0.5, 0.2, speed=2.0, to={"slow": 0.1}),
        ja.StructureClass("slow", ja.JC69(), speed=0.5, to={"fast": 0.3}),
    ]
)
X, Y, T = "ACG", "GCTA", 0.5
PAIR = (ja.encode(X, ja.DNA), ja.encode(Y, ja.DNA), T)


def enumerated():
    """By the paper's formula, over every alignment and every class of each column."""
    opening, switches, weights = -np.expm1(-0.3 * T), np.array([[0.9, 0.1], [0.3, 0.7]]), {}
    draw, stay = np.array([[1 - 2 * opening, opening, opening], [1, 0, 0]]), np.array([[0.2, 0.5, 0.5], [0, 0, 0]])
    joints = [
        np.asarray(c.substitution.frequencies()[:, None] * c.substitution.probabilities(c.speed * T))
        for c in MODEL.classes
    ]
    for moves in oracles.alignments(len(X), len(Y)):
        for classes in itertools.product((0, 1), repeat=len(moves)):
            states = list(zip(classes, moves))
            weight = (0.75, 0.25)[classes[0]] * draw[states[0]] * (1 - stay[states[-1]])
            for u, v in itertools.pairwise(states):
                weight *= stay[u] * (u == v) + (1 - stay[u]) * switches[u[0], v[0]] * draw[v]
            for c, (i, j) in zip(classes, oracles.columns(moves)):
                weight *= joints[c][
                    ... if i is None else "ACGT".index(X[i]), slice(None) if j is None else "ACGT".index(Y[j])
                ].sum()
            weights[moves, classes] = weight
    return weights


def test_one_class_is_the_plain_prank_model():
    one = ja.StructureModel([ja.StructureClass("all", ja.F81(SKEWED), 0.3, 0.5, 0.2)])
    assert ja.log_likelihood(one, *PAIR) == pytest.approx(
        ja.log_likelihood(ja.Model(ja.Prank(0.3, 0.5, 0.2), ja.F81(SKEWED)), *PAIR)
    )


def test_several_match_enumeration_with_and_without_an_annotation():
    weights = enumerated()
    total, slow = sum(weights.values()), np.zeros(3)
    for (moves, classes), weight in weights.items():
        slow += weight * np.array(classes)[np.array(moves) != I]
    assert ja.log_likelihood(MODEL, *PAIR) == pytest.approx(np.log(total))
    np.testing.assert_allclose(ja.class_posteriors(MODEL, *PAIR)[0][:3, 1], slow / total)
    known = ja.annotate(MODEL, PAIR[0], [(1, 2, "slow")])
    assert ja.log_likelihood(MODEL, known, *PAIR[1:]) == pytest.approx(np.log(slow[1]))
    best = ja.align(MODEL, known, *PAIR[1:])
    assert best.moves[best.present[0]][1] == M and np.allclose(best.classes["fast"] + best.classes["slow"], 1)
    assert ja.plot.classes(best).axes


@pytest.mark.slow
def test_codons_come_in_threes_and_the_third_position_is_fastest():
    model = ja.StructureModel([dataclasses.replace(ja.codon_structure().classes[2], to={})])
    x, y = ja.encode("ATGGCTAAAGGT", ja.DNA), ja.encode(["ATGAAAGGT", "ATGAAAGG"], ja.DNA)
    values = ja.log_likelihood(model, x, y, 0.2)
    assert np.isfinite(values[0]) and values[1] == -np.inf
    first, second, third = np.trace(weights_of(model, 0.2, False).pairs, axis1=1, axis2=2)
    assert third < first < second
    assert np.trace(ja.Codon().probabilities(1e-6)) / 4 == pytest.approx(1 - 1e-6, abs=1e-11)


def test_the_papers_models_have_its_region_lengths():
    model = ja.codon_structure()
    chain, layout = weights_of(model, 0.0, False).gaps, model._layout()
    matrix = np.asarray(chain.transitions)
    share = np.bincount(np.array(layout.classes)[list(layout.kinds)], np.linalg.matrix_power(matrix, 10**5)[0])
    np.testing.assert_allclose(share, np.array([400, 100, 100]) / 600, atol=1e-6)
    assert np.allclose(matrix.sum(1), 1) and not matrix[~np.array(layout.links)].any()


@pytest.mark.slow
def test_fitting_recovers_class_parameters():
    rng, layout, weights = (
        np.random.default_rng(0),
        MODEL._layout(),
        jax.tree.map(np.asarray, weights_of(MODEL, 0.2, False)),
    )

    def draw():
        state, x, y = 0, "", ""
        for _ in range(900):
            state = rng.choice(4, p=weights.gaps.transitions[state])
            a, b = divmod(rng.choice(16, p=weights.pairs[layout.kinds[state]].ravel()), 4)
            x, y = x + "ACGT"[a] * (layout.moves[state] != I), y + "ACGT"[b] * (layout.moves[state] != D)
        return x, y

    x, y = (ja.encode(side, ja.DNA) for side in zip(*(draw() for _ in range(8))))
    start = ja.StructureModel(
        [dataclasses.replace(MODEL.classes[0], rate=0.1, gap_ext=0.3, speed=1.0), MODEL.classes[1]]
    )
    fixed = ["t", "fast.freqs", "fast.match_ext", "fast.to.slow", "slow.to.fast", "slow.speed"]
    fit = ja.fit.maximize(start, x, y, 0.2, fixed=fixed, tolerance=0.01)
    for name, truth in (("fast.rate", 0.3), ("fast.gap_ext", 0.5), ("fast.speed", 2)):
        assert abs(fit.estimates[name] - truth) < 3 * fit.standard_errors[name] < truth / 2


def test_files(tmp_path):
    stored = ja.io.load_structure(Path(__file__).parents[1] / "fixtures/structure_format_1.json")
    assert ja.log_likelihood(stored, *PAIR) == pytest.approx(ja.log_likelihood(MODEL, *PAIR))
    for model in (ja.codon_structure(), ja.protein_structure()):
        ja.io.save_structure(tmp_path / "model", model)
        jax.tree.map(np.testing.assert_array_equal, ja.io.load_structure(tmp_path / "model"), model)
    (tmp_path / "model").write_text('{"format": 1, "classes": [{"name": "a", "substitution": "jc69", "to": {"b": 1}}]}')
    with pytest.raises(ja.InputError, match="model: "):
        ja.io.load_structure(tmp_path / "model")

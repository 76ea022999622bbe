"""`Sequences.from_weights`. A likelihood is linear in each row, so plain sequences say what it must be."""

import itertools

import jax
import numpy as np
import pytest

import jaxalign as ja

HKY = ja.HKY85(3.0, np.array([0.1, 0.2, 0.3, 0.4]))
CLASSES = [
    ja.StructureClass("a", HKY, 0.3, 0.4, to={"b": 0.2}),
    ja.StructureClass("b", ja.JC69(), speed=0.3, to={"a": 0.3}),
]
MODELS = {
    "finite": ja.Model(ja.RS07(0.3, 0.4), HKY, "free"),
    "structure": ja.StructureModel(CLASSES),
    "chops": ja.Model(ja.ChopTable([(0, 0, 0.8), (0, 1, 0.1), (1, 0, 0.1)]), HKY),
    "pip": ja.Model(ja.PIP(2.0, 0.5), HKY),
}
WEIGHTS = np.random.default_rng(0).random((3, 4)) * [[1, 0, 1, 1], [2] * 4, [1] * 4]
STATES = np.array(list(itertools.product(range(4), repeat=3)))
Y = ja.encode("GR", ja.DNA)


def profile(weights):
    """With rubbish in its padding."""
    return ja.Sequences.from_weights(jax.numpy.pad(weights, [(0, 2), (0, 0)], constant_values=np.nan), 3, ja.DNA)


@pytest.mark.parametrize("name", MODELS)
def test_the_likelihood_and_its_gradient_are_sums_over_plain_sequences(name):
    model = MODELS[name]
    plain = np.exp(ja.log_likelihood(model, ja.Sequences.from_states(STATES, 3, ja.DNA), Y, 0.4))

    def by_enumeration(weights):
        return jax.numpy.log(weights[np.arange(3)[None], STATES].prod(1) @ plain)

    found = jax.jit(jax.value_and_grad(lambda weights: ja.log_likelihood(model, profile(weights), Y, 0.4)))(WEIGHTS)
    expected = jax.value_and_grad(by_enumeration)(jax.numpy.asarray(WEIGHTS))
    for a, b in zip(found, expected):
        np.testing.assert_allclose(a, b, rtol=1e-8, equal_nan=False)


@pytest.mark.slow
def test_an_ambiguity_code_is_a_row_of_ones_in_every_verb():
    model = MODELS["structure"]
    text = ja.encode("ANY", ja.DNA)
    rows = ja.Sequences.from_weights(np.pad([[1, 0, 0, 0], [1, 1, 1, 1], [0, 1, 0, 1]], [(0, 29), (0, 0)]), 3, ja.DNA)
    assert rows.strings() == ["ANY"]

    @jax.jit
    def results(y):
        verbs = (ja.match_posteriors, ja.expected_counts, ja.class_posteriors)
        return [verb(model, Y, y, 0.4) for verb in verbs], ja.alignment_log_likelihood(
            model, Y, y, 0.4, np.array([0, 1, 0])
        )

    labelled = [ja.annotate(model, y, [(0, 1, "b")]) for y in (rows, text)]
    for found, expected in zip(*(jax.tree.leaves(results(y)) for y in labelled)):
        np.testing.assert_allclose(found, expected, atol=1e-12, equal_nan=False)
    np.testing.assert_allclose(*(ja.align(model, Y, y, 0.4).confidence for y in labelled))


def test_wrong_weights():
    model = MODELS["finite"]
    value = jax.jit(lambda weights: ja.log_likelihood(model, Y, profile(weights), 0.4))
    assert value(WEIGHTS * [[1], [0], [1]]) == -np.inf
    for wrong in (WEIGHTS - 1e-3, WEIGHTS + np.array([0, 0, 0, np.inf])):
        assert np.isnan(value(wrong))
        with pytest.raises(ja.InputError, match="finite and not negative"):
            profile(wrong)
    with pytest.raises(ja.InputError, match="shape"):
        ja.Sequences.from_weights(WEIGHTS, 3, ja.PROTEIN)


def test_a_batch_can_be_indexed_by_a_traced_index():
    batch = ja.encode(["AC", "GTT"], ja.DNA)
    assert jax.jit(lambda k: batch[k])(1).strings() == ["GTT"]

"""An invalid value raises when it is concrete, and gives NaN when it is traced. It never gives a number."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxalign as ja
from jaxalign.models import _catalogue as catalogue
from jaxalign.models._parameters import named_parameters, with_parameters

X, Y = ja.encode("ACGTTGCA", ja.DNA), ja.encode("ACGTGCA", ja.DNA)
PLAIN = ja.Model(ja.RS07(0.05, 0.6), ja.HKY85(2.0, (0.1, 0.2, 0.3, 0.4)))
PIP = ja.Model(ja.PIP(1.0, 0.1), ja.K80())
TREE = ja.Tree([2, 2, -1], [0.1, 0.1, 0], ["a", "b", ""])
MOVES = np.array([0, 0, 0, 2, 0, 0, 0, 0])
MODELS = {name: ja.Model(catalogue.named_indel(name), ja.K80()) for name in catalogue.INDEL_MODELS if name != "general"}
MODELS |= {"gtr": ja.Model(ja.RS07(0.05, 0.6), ja.GammaRates(ja.GTR())), "structure": ja.fast_slow_structure()}
WRONG = {"rate": -0.01, "probability": 1.0, "positive": 0.0, "intensity": -1.0, "frequencies": 0.3, "ratios": -1.0}


def spoiled(model):
    """A copy for each parameter, in which that one is wrong."""
    return {
        name: with_parameters(model, {name: np.full(np.shape(p.value), WRONG[p.domain])})
        for name, p in named_parameters(model).items()
    }


SLOW_TO_COMPILE = ("long-indel", "h20")  # H20 shares its parameters, and their checks, with the cumulative model


@pytest.mark.parametrize("name", [pytest.param(n, marks=[pytest.mark.slow] * (n in SLOW_TO_COMPILE)) for n in MODELS])
def test_each_parameter_of_each_model(name):
    traced = jax.jit(lambda model, t: ja.log_likelihood(model, X, Y, t))
    model = jax.tree.map(np.asarray, MODELS[name])
    assert np.isfinite(traced(model, 0.3))
    for parameter, wrong in spoiled(model).items():
        assert np.isnan(traced(wrong, 0.3)), parameter
        with pytest.raises(ja.InputError, match=parameter):
            ja.log_likelihood(wrong, X, Y, 0.3)
    assert np.isnan([traced(model, t) for t in (-0.1, np.inf, np.nan)]).all()


VERBS = {
    "an empty pair": lambda model, t: ja.log_likelihood(model, *ja.encode(["", ""], ja.DNA), t),
    "one alignment": lambda model, t: ja.alignment_log_likelihood(model, X, Y, t, MOVES),
    "posteriors": lambda model, t: ja.match_posteriors(model, X, Y, t)[0, 0],
    "counts": lambda model, t: ja.expected_counts(model, X, Y, t).matches[0, 0],
    "transitions": lambda model, t: model.indel.transitions(t),
    "probabilities": lambda model, t: model.substitution.probabilities(t),
}


@pytest.mark.parametrize("name", VERBS)
def test_each_verb(name):
    verb = VERBS[name]
    model = jax.tree.map(np.asarray, PLAIN)
    wrong = with_parameters(model, {"ext": np.array(-0.01), "kappa": np.array(-0.5)})
    traced = jax.jit(verb)
    assert np.isfinite(traced(model, 0.3)).all()
    for arguments in ((wrong, 0.3), (model, -0.3)):
        assert np.isnan(traced(*arguments)).all()
        with pytest.raises(ja.InputError):
            verb(*arguments)


def test_on_a_tree():
    alignment = ja.Alignment(["ACGT", "AC-T"], "ab")
    negative = jax.tree.map(lambda lengths: lengths * np.array([1, -0.1, 1]), TREE)
    key = jax.random.key(0)

    def results(model, tree):
        skeleton = ja.sim.skeleton(key, model.indel, tree, 5, capacity=32)
        return (
            ja.msa.log_likelihood(model, alignment, tree),
            skeleton.overflowed,
            ja.sim.letters(key, model.substitution, tree, 2),
        )

    model = jax.tree.map(np.asarray, PIP)
    traced = jax.jit(results)
    for arguments in ((model, negative), (jax.tree.map(np.negative, model), TREE)):
        value, overflowed, letters = traced(*arguments)
        assert np.isnan(value) and overflowed and (letters == 255).all()
        for verb in (results, lambda model, tree: ja.sim.simulate(key, model, tree)):
            with pytest.raises(ja.InputError):
                verb(*arguments)


def test_probabilities_of_leaving_a_class_sum_to_at_most_one():
    classes = [
        ja.StructureClass(name, ja.JC69(), match_ext=0.9, to=dict.fromkeys({*"abc"} - {name}, 0.1)) for name in "abc"
    ]
    wrong = with_parameters(ja.StructureModel(classes), {"a.to.b": 0.6, "a.to.c": 0.6})
    assert np.isnan(jax.jit(ja.log_likelihood)(wrong, X, X, 0.3))
    with pytest.raises(ja.InputError, match="more than 1"):
        ja.log_likelihood(wrong, X, X, 0.3)


@pytest.mark.parametrize("model", [PLAIN, PIP, ja.Model(ja.ChopTable([(0, 0, 0.9), (1, 0, 0.1)]), ja.JC69())])
def test_states_and_lengths(model):
    def value(states, length):
        return ja.log_likelihood(model, ja.Sequences.from_states(states, length, ja.DNA), Y, 0.3)

    traced = jax.jit(value)
    assert np.isfinite(traced(np.array([0, 1, 4, -1]), 2))
    for states, length in (([0, 1, 4, 3], 4), ([0, 1, -1, 3], 4), ([0, 1, 2, 3], 5), ([0, 1, 2, 3], -1)):
        assert np.isnan(traced(np.array(states), length))
        with pytest.raises(ja.InputError):
            value(np.array(states), length)


def test_states_of_an_alignment():
    for verb, wrong in (
        (lambda states: ja.msa.log_likelihood(PIP, states, TREE), np.array([[0, 1, 4], [0, 3, 2]])),
        (lambda moves: ja.alignment_log_likelihood(PLAIN, X, Y, 0.3, moves), np.append(MOVES, 3)),
    ):
        assert np.isnan(jax.jit(verb)(wrong))
        with pytest.raises(ja.InputError):
            verb(wrong)


FOUR = np.array([0.1, 0.2, 0.3, 0.4])


@pytest.mark.parametrize(
    "use",
    [
        lambda: ja.JC69().probabilities(FOUR),
        lambda: ja.K80(FOUR).probabilities(0.1),
        lambda: ja.K80(FOUR).rate_matrix(),
        lambda: ja.F81(np.stack([FOUR] * 4)).probabilities(0.1),
        lambda: ja.RS07(0.1, FOUR[:3]).transitions(0.1),
        lambda: ja.TKF91(0.1, 0.2).transitions(FOUR[:3]),
        lambda: jax.jit(lambda kappa: ja.log_likelihood(ja.Model(PLAIN.indel, ja.K80(kappa)), X, Y, 0.1))(FOUR),
        lambda: ja.align(PLAIN, X, Y, 0.1, gap_weight=FOUR),
    ],
)
def test_a_vector_in_the_place_of_a_scalar(use):
    with pytest.raises(ja.InputError, match="vmap"):
        use()


def test_a_batch_of_models_is_for_vmap():
    batch = jax.vmap(lambda model: model.probabilities(0.1))(ja.K80(FOUR))
    np.testing.assert_allclose(batch[2], ja.K80(0.3).probabilities(0.1))


class Given(ja.SubstitutionModel):
    matrix: jax.Array = eqx.field(converter=np.asarray)
    alphabet = ja.DNA

    def exchangeabilities(self):
        return self.matrix


@pytest.mark.parametrize("matrix", [np.ones((4, 4)) * [10, 1, 1, 1], np.where(np.eye(4)[::-1], -0.1, 1)])
def test_exchangeabilities_are_symmetric_and_not_negative(matrix):
    assert jnp.isnan(Given(matrix).probabilities(1.0)).all()
    assert jnp.isnan(ja.log_likelihood(ja.Model(PLAIN.indel, Given(matrix)), X, Y, 0.3))

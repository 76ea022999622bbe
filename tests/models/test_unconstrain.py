import equinox as eqx
import jax
import numpy as np
import optax
import pytest

import jaxalign as ja
from jaxalign.models import _catalogue as catalogue
from jaxalign.models._parameters import check_parameters, named_parameters

MODELS = {name: ja.Model(catalogue.named_indel(name), ja.GammaRates(ja.GTR())) for name in catalogue.INDEL_MODELS}
MODELS |= {name: catalogue.named_structure(name) for name in catalogue.STRUCTURES}
MODELS["ordered"] = ja.Model(ja.TKF92(0.1, 0.11, 0.5), ja.JC69())
X, Y = ja.encode("ACGTTGCAACGGATTACA", ja.DNA), ja.encode("ACGTTGCAACGATGAGA", ja.DNA)


@pytest.mark.parametrize("name", MODELS)
def test_any_numbers_give_a_valid_model_and_its_own_give_it_back(name):
    free, constrain = ja.unconstrain(MODELS[name])
    constrain = jax.jit(constrain)
    for found, given in zip(*map(jax.tree.leaves, (constrain(free), MODELS[name])), strict=True):
        np.testing.assert_allclose(found, given, rtol=1e-4, atol=1.1e-6 * float(np.min(given) == 0))
    rng = np.random.default_rng(0)
    for spread in (1, 30, 1e6):
        model = constrain({name: rng.normal(0, spread, z.shape) for name, z in free.items()})
        check_parameters(model)
        assert model._has_length_law() == MODELS[name]._has_length_law() or name.startswith("tkf")


def test_adam_with_long_steps_stays_valid_and_finds_the_maximum():
    model = ja.Model(ja.RS07(0.05, 0.6), ja.HKY85())
    with jax.enable_x64(False):
        free, constrain = ja.unconstrain(model)
        adam = optax.adam(0.5)
        loss = jax.jit(jax.value_and_grad(lambda free: -ja.log_likelihood(constrain(free), X, Y, 0.3)))
        update = jax.jit(adam.update)
        state = adam.init(free)
        for _ in range(150):
            value, slopes = loss(free)
            with jax.numpy_dtype_promotion("standard"):
                changes, state = update(slopes, state)
            free = optax.apply_updates(free, changes)
            assert np.isfinite(value)
            check_parameters(constrain(free))
    assert -value == pytest.approx(ja.fit.maximize(model, X, Y, 0.3, fixed=["t"]).log_likelihood, abs=0.02)


def test_a_name_that_is_left_out_keeps_its_value():
    constrain = ja.unconstrain(ja.RS07(0.05, 0.6))[1]
    assert jax.tree.leaves(constrain({"rate": np.log(0.2)})) == pytest.approx([0.2, 0.6])
    with pytest.raises(ja.InputError, match="no parameter 'rat'"):
        constrain({"rat": 0.0})


@pytest.mark.parametrize("x64", [False, True])
def test_filter_grad_sees_every_parameter(x64):
    with jax.enable_x64(x64):
        for model in (ja.Model(ja.RS07(0.05, 0.6), ja.HKY85(2)), ja.codon_structure()):
            gradient = eqx.filter_eval_shape(
                eqx.filter_grad(lambda model: sum(a.sum() for a in jax.tree.leaves(model))), model
            )
            assert len(jax.tree.leaves(gradient)) == len(named_parameters(model))


def test_plain_numbers_keep_their_digits_and_leave_the_precision_open():
    with jax.enable_x64(False):
        early = ja.RS07(0.05, 0.6)
    assert early.rate == 0.05 and repr(early) == "RS07(rate=0.05, ext=0.6)"
    assert ja.RS07(0.05, 0.6).transitions(np.float32(0.1)).dtype == np.float32
    as_static = jax.jit(lambda model, t: model.transitions(t), static_argnums=0)
    np.testing.assert_allclose(as_static(ja.RS07(0.05, 0.6), 0.1), early.transitions(0.1))

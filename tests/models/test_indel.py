import json
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import oracles
import pytest

import jaxalign as ja

VALUES = json.loads((Path(__file__).parents[1] / "fixtures/indel_values.json").read_text())
MODELS = {
    "TKF91": (ja.TKF91, "lam mu"),
    "TKF92": (ja.TKF92, "lam mu r"),
    "RS07": (ja.RS07, "rate eps"),
    "PRANK": (ja.Prank, "rate eps gamma"),
    "cumulative": (ja.CumulativeIndel, "lam mu x y"),
    "H20": (ja.H20, "lam mu x y"),
}
ODE_MODELS = [ja.CumulativeIndel, ja.H20]


@jax.jit(static_argnums=0)
def transitions(kind, point):
    return kind(*point[:-1]).transitions(point[-1])


@jax.jit(static_argnums=0)
def jacobian(kind, point):
    return jax.jacrev(transitions, 1)(kind, point)


@pytest.mark.parametrize("case", VALUES["transition_matrices"], ids=lambda case: case["model"])
def test_reference_matrices(case, dtype):
    kind, names = MODELS[case["model"]]
    found = transitions(kind, np.array([case["params"][name] for name in [*names.split(), "t"]], dtype))
    assert found.dtype == dtype
    np.testing.assert_allclose(found, case["T"], atol=1e-10 if dtype == "float64" else 3e-6)


@pytest.mark.parametrize("column", VALUES["cumulative_table1"])
def test_table_1_of_de_maio(column):
    """The printed values belong to 0.999 t."""
    p, t = column["params"], 0.999 * column["params"]["t"]
    matrix = np.asarray(transitions(ja.CumulativeIndel, np.array([p["r_i"], p["r_d"], p["g_i"], p["g_d"], t])))
    survives, p_d = np.exp(-p["r_d"] * t / (1 - p["g_d"])), matrix[0, 2]
    p_id = p_d * matrix[2, 1] / (1 - matrix[2, 2])
    p_i = matrix[0, 1] + p_id
    found = {"g_i": matrix[1, 1], "g_d": matrix[2, 2], "P_i": p_i, "P_d": p_d, "P_id": p_id}
    found |= {"A_i": survives * p_i, "A_d": survives * p_d, "A_id": survives * p_id}
    found |= {"P_m": 1 / (1 + p_d / (1 - matrix[2, 2])), "L_i": survives * p_i / (1 - matrix[1, 1])}
    assert found == pytest.approx(column["own_at_0.999t"], rel=1e-8)
    assert found == pytest.approx(column["paper"], rel=4e-3)


def test_a_path_weighs_what_it_does_in_baliphy():
    case = VALUES["rs07_baliphy"]
    moves = np.array(["MID".index(letter) for letter in case["path"]])
    x, y = (ja.encode("N" * int((moves != gap).sum()), ja.DNA) for gap in (1, 2))
    model = ja.Model(ja.RS07(case["rate"], case["eps"]), ja.JC69())
    assert ja.alignment_log_likelihood(model, x, y, case["t"], moves) == pytest.approx(case["log_weight"], abs=1e-12)


def test_h20_without_extension_is_tkf91():
    for ins, dele, t in np.random.default_rng(0).gamma(1, 0.6, (20, 3)):
        expected = transitions(ja.TKF91, np.array([ins, dele, t]))
        np.testing.assert_allclose(transitions(ja.H20, np.array([ins, dele, 0, 0, t])), expected, atol=1e-9)


@pytest.mark.parametrize("kind", ODE_MODELS)
def test_rows_are_distributions_with_the_exact_mean_lengths(kind):
    rng = np.random.default_rng(1)
    for _ in range(40):
        (ins, dele, t), (x, y) = 10 ** rng.uniform(-4, 0, 3), rng.choice([0, 0.5, 0.9], 2)
        matrix = np.asarray(transitions(kind, np.array([ins, dele, x, y, t])))
        assert (matrix >= 0).all() and np.allclose(matrix.sum(1), 1, atol=1e-12)
        per_match = matrix[0, 1:] @ np.linalg.inv(np.eye(2) - matrix[1:, 1:])
        np.testing.assert_allclose(per_match, np.expm1([ins * t / (1 - x), dele * t / (1 - y)]), rtol=1e-6)


@pytest.mark.parametrize("kind", ODE_MODELS)
@pytest.mark.parametrize("zeros", [[4], [0], [1], [0, 1]])
def test_smooth_at_zero(kind, zeros):
    point, step = np.array([0.3, 0.2, 0.6, 0.7, 0.5]), np.zeros(5)
    point[zeros], step[zeros] = 0, 1e-6
    slope = (transitions(kind, point + step) - transitions(kind, point)) / 1e-6
    np.testing.assert_allclose(np.asarray(jacobian(kind, point))[..., zeros].sum(-1), slope, atol=1e-4)


@pytest.mark.parametrize("name", MODELS)
def test_small_entries_keep_their_digits_in_float32(name):
    kind, names = MODELS[name]
    point = np.array([*(0.1, 0.15, 0.5, 0.6)[: len(names.split())], 1e-4])
    np.testing.assert_allclose(transitions(kind, point.astype("float32")), transitions(kind, point), rtol=1e-4)


@pytest.mark.parametrize("name", MODELS)
def test_jacobian(name):
    kind, names = MODELS[name]
    point = np.array([*(0.3, 0.3, 0.5, 0.6)[: len(names.split())], 0.7])
    expected = oracles.finite_differences(lambda p: transitions(kind, p), point)
    np.testing.assert_allclose(jacobian(kind, point), expected, atol=1e-6)


def test_precision_follows_the_inputs():
    assert ja.TKF91(1, 2).transitions(1).dtype == "float64"
    assert ja.TKF91(0.1, 0.2).transitions(jnp.float32(1)).dtype == "float32"
    assert ja.HKY85(jnp.float32(2), [0.1, 0.2, 0.3, 0.4]).probabilities(1.0).dtype == "float32"


@pytest.mark.parametrize("make", [lambda: ja.TKF91(-1, 1), lambda: ja.RS07(1, 1), lambda: ja.H20(np.nan, 1, 0, 0)])
def test_parameters_are_checked(make):
    with pytest.raises(ja.InputError, match="must be"):
        make()

"""The ODEs of the cumulative model and of H20: what solves them, and their values out to the bounds of fitting."""

import itertools
import subprocess
import sys

import diffrax
import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import jaxalign as ja
from jaxalign.models._domains import RANGES
from jaxalign.models.indel._diffrax import StiffExtrapolation
from jaxalign.models.indel._ends import stationary_vector

KINDS = [ja.CumulativeIndel, ja.H20]
RATES, EXTS, TIMES = RANGES["rate"].limits, RANGES["probability"].limits, (1e-8, 50)
CORNERS = [
    *itertools.product(RATES, RATES, EXTS, EXTS, TIMES[1:]),
    (2, 2, 0.9, 0.9, 1),
    (2, 2, 0.9, 0.9999, 1),
    (0.05, 0.05, 0.9999, 0.9999, 50),
]
GRID = list(itertools.product(*[(*RATES, 0.05, 2)] * 2, *[(*EXTS, 0.9)] * 2, (*TIMES, 1)))


def over_expm1(z):
    return np.exp(-z) / -np.expm1(-z)


def by_scipy(field, start, first, t, atol):
    """In the logarithm of time, which spreads the fast beginning out."""
    calls = itertools.count()

    def in_log_time(log_s, unknowns):
        assert next(calls) < 20_000, "SciPy is stuck"
        return np.exp(log_s) * np.array(field(np.exp(log_s), *unknowns))

    def jacobian(log_s, unknowns):
        """By complex steps, since finite differences drown in rounding."""
        return np.transpose([in_log_time(log_s, unknowns + step).imag / 1e-30 for step in 1e-30j * np.eye(len(start))])

    found = solve_ivp(in_log_time, np.log([first, t]), start, "LSODA", rtol=1e-9, atol=atol, jac=jacobian)
    assert found.success
    return found.y[:, -1]


def cumulative(ins, dele, x, y, t):
    """The equations of docs/models.md, for the logarithms of i, d and b. As i - b cancels, it is an unknown too."""

    def field(s, log_i, log_d, log_b, only_i_share):
        i, d, b = np.exp([log_i, log_d, log_b])
        f, only_i = i * over_expm1(ins * s / (1 - x)), only_i_share * i
        u = 1 - y + y * f
        w = dele * (1 - y) / (u * (1 - y + y * i))
        of_i = ins * (1 - i) + w * i * (1 - f - i)
        of_b = ins * (d - b) + dele * only_i / u + w * (i * (1 - i) - b * f + only_i * i * y * f / u)
        return of_i / i, dele * (1 - d + y * only_i / u) / d, of_b / b, ((1 - only_i_share) * of_i - of_b) / i

    first = 1e-9 * min(t, (1 - x) / ins, (1 - y) / dele)
    start = [*np.log([ins * first, dele * first, ins * dele * first**2]), 1]
    i, d, b = np.exp(by_scipy(field, start, first, t, 1e-10)[:3])
    f, h = i * over_expm1(ins * t / (1 - x)), d * over_expm1(dele * t / (1 - y))
    return [[1 - i - d + b, i - b, d], [f, 1 - f, 0], [h * (1 - b / d), h * b / d, 1 - h]]


def h20(ins, dele, x, y, t):
    """The equations of docs/models.md. As v and z overflow, the unknowns are u, w, z - v and log(v) - growth * t."""
    inserted, deleted = ins / (1 - x), dele / (1 - y)
    growth, unit = min(inserted, deleted), min(1, ins * t, dele * t)

    def rows(s, u, w, excess, log_v):
        u, w, excess = unit * u, unit * w, unit * excess
        to_i, to_d = over_expm1(inserted * s), over_expm1(deleted * s)
        f, h = u * to_i, excess * to_i + np.exp(log_v + (growth - inserted) * s) / -np.expm1(-inserted * s)
        dm, di = w * to_d, np.exp(log_v + (growth - deleted) * s) / -np.expm1(-deleted * s)
        return [[1 - u - w, u + excess, w - excess], [f, 1 - f - h, h], [dm, di, 1 - dm - di]]

    def field(s, u, w, excess, log_v):
        (mm, b, c), (f, g, h), _ = rows(s, u, w, excess, log_v)
        u, w, per_v = unit * u, unit * w, np.exp(-log_v - growth * s)
        k = dele / (1 - y + y * (f + h))
        n = u + w + w * b * per_v
        p = k * (f + h) * u * (b * (w * per_v + 1) + c) / n
        q = k * (1 + b * per_v) * (b * (w * per_v + 1 - h) + c * g) / n
        slopes = np.array([ins * mm - p, dele * mm + p - k * b * f * (1 - y), ins * c + p - k * b * (f + h)])
        return *slopes / unit, q - growth

    first = 1e-9 * min(t, 1 / inserted, 1 / deleted)
    start = [ins * first / unit, dele * first / unit, 0, np.log(ins * dele * first**2)]
    return rows(t, *by_scipy(field, start, first, t, [1e-14, 1e-14, 1e-14, 1e-9]))


@jax.jit(static_argnums=0)
def transitions(kind, point):
    return kind(*point[:-1]).transitions(point[-1])


@pytest.mark.parametrize("points", [CORNERS, pytest.param(GRID, marks=pytest.mark.slow)], ids=["corners", "grid"])
@pytest.mark.parametrize(("kind", "reference"), [(ja.CumulativeIndel, cumulative), (ja.H20, h20)])
def test_the_bounds_of_fitting_against_scipy(kind, reference, points):
    for point in np.array(points):
        expected = reference(*point)
        np.testing.assert_allclose(transitions(kind, point), expected, atol=1e-6, err_msg=str(point))
        with jax.enable_x64(False):
            np.testing.assert_allclose(transitions(kind, point), expected, atol=3e-4, err_msg=str(point))


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_no_likelihood_or_gradient_is_nan_within_the_bounds(kind, dtype):
    x, y = ja.encode("ACGTTGCA", ja.DNA), ja.encode("ACGTGCA", ja.DNA)
    f = jax.jit(jax.value_and_grad(lambda p: ja.log_likelihood(ja.Model(kind(*p[:-1]), ja.JC69()), x, y, p[-1])))
    with jax.enable_x64(dtype == "float64"):
        results = {point: np.append(*f(np.array(point, dtype))) for point in GRID}
    assert not {point: found for point, found in results.items() if np.isnan(found).any()}


def test_a_path_can_start_with_a_match_when_both_gaps_hardly_ever_close():
    """Each row's probabilities are tiny, and the stationary ones are their products."""
    rare = 1e-200
    matrix = np.array([[0.5, 0.25, 0.25], [rare, 1, 0], [rare, 0, 1]])
    np.testing.assert_allclose(stationary_vector(matrix), [2 * rare, 0.5, 0.5])


@pytest.mark.parametrize("kind", KINDS)
def test_diffrax_gives_the_solution(kind, monkeypatch):
    import diffrax

    class Reached(Exception):
        pass

    def diffeqsolve(*arguments, **options):
        raise Reached

    monkeypatch.setattr(diffrax, "diffeqsolve", diffeqsolve)
    with jax.disable_jit(), pytest.raises(Reached):
        kind(0.1, 0.1, 0.5, 0.5).transitions(0.3)


def test_an_invalid_value_stops_the_solver_early():
    """It would otherwise hold up its whole batch for seconds."""
    from jaxalign.models.indel import _diffrax

    calls = []

    def decay(s, rows, values):
        jax.debug.callback(lambda: calls.append(None))
        return -values[0] * rows

    solved = jax.jit(lambda values: _diffrax.solve(decay, np.ones((1, 1)), values, 1e-9, 1e-9 * values[0]))
    assert solved(np.ones(1)).item() == pytest.approx(np.exp(-1))
    assert np.isnan(solved(np.full(1, np.nan))).all()
    jax.effects_barrier()
    assert 0 < len(calls) < 1000


@pytest.mark.parametrize("kind", [ja.CumulativeIndel, pytest.param(ja.H20, marks=pytest.mark.slow)])
def test_many_times_at_once_give_what_each_gives_alone(kind, dtype):
    """The last model changes too sharply for a polynomial. One time is invalid, which must not spoil the others."""

    def with_slopes(numbers, t):
        f = lambda numbers, t: kind(*numbers).transitions(t)  # noqa: E731
        return f(numbers, t), *jax.jacfwd(f, (0, 1))(numbers, t)

    with jax.enable_x64(dtype == "float64"):
        alone, together = jax.jit(with_slopes), jax.jit(jax.vmap(with_slopes, (None, 0)))
        tolerance = 1e-8 if dtype == "float64" else 3e-4
        for *numbers, longest in np.array(
            [(0.05, 0.04, 0.7, 0.6, 2), (0, 0.1, 0.9, 0, 5), (2, 2, 0.99, 0.9, 50)], dtype
        ):
            times = np.append([np.nan, 0, 1e-6], np.random.default_rng(0).uniform(0, longest, 70)).astype(dtype)
            found = together(np.array(numbers), times)
            assert np.isnan(found[0][0]).any()
            for k in (1, 2, 3, 40, 72):
                for own, expected in zip(found, alone(np.array(numbers), times[k])):
                    np.testing.assert_allclose(own[k], expected, tolerance, tolerance * max(abs(expected).max(), 1))


def test_many_times_cost_the_solver_no_more_than_a_few():
    from jaxalign.models.indel._many_times import Equations, shared_among_times

    solved_for = []

    def decay(rate, t):
        jax.debug.callback(solved_for.append, t)
        return jax.numpy.exp(-rate * t).reshape(1, 1)

    times = np.linspace(0, 2, 1000)
    shared = shared_among_times(Equations(decay, (1, 1), 1e-11, lambda rate: rate))
    np.testing.assert_allclose(jax.vmap(shared, (None, 0))(0.7, times).ravel(), np.exp(-0.7 * times), 1e-11)
    jax.effects_barrier()
    assert len(solved_for) == 32


def test_a_batch_of_gradients_can_be_stored():
    """A call to the host, with which diffrax reports errors, could not be."""
    slopes = jax.jit(jax.vmap(jax.grad(lambda point: transitions(ja.CumulativeIndel, point)[0, 0])))
    assert "callback" not in jax.export.export(slopes)(np.full((2, 5), 0.5)).mlir_module()


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_second_derivatives(kind):
    point, step = np.array([0.3, 0.2, 0.6, 0.7, 0.5]), 1e-5 * np.eye(5)
    gradient = jax.jit(jax.grad(lambda point: transitions(kind, point)[2, 1]))
    expected = [(gradient(point + change) - gradient(point - change)) / 2e-5 for change in step]
    np.testing.assert_allclose(jax.jacrev(gradient)(point), expected, atol=1e-7)


def test_inside_shard_map():
    points = np.array([[0.3, 0.2, 0.6, 0.7, 0.5]])
    mesh = jax.make_mesh((1,), ("pairs",), (jax.sharding.AxisType.Auto,))
    gradient = jax.grad(lambda points: transitions(ja.CumulativeIndel, points[0])[0, 0])
    by_shard = jax.shard_map(gradient, mesh=mesh, in_specs=jax.P("pairs"), out_specs=jax.P("pairs"))
    point, step = points[0], 1e-5 * np.eye(5)
    changes = [transitions(ja.CumulativeIndel, point + s) - transitions(ja.CumulativeIndel, point - s) for s in step]
    np.testing.assert_allclose(jax.jit(by_shard)(points)[0], np.array(changes)[:, 0, 0] / 2e-5, atol=1e-7)


def test_only_an_ode_imports_diffrax():
    script = """
import sys, jax, jaxalign as ja
x = ja.encode("ACGT", ja.DNA)
ja.CumulativeIndel(0.1, 0.1, 0.5, 0.5), ja.LongIndel(0.1, 0.5), ja.fit.maximize, ja.msa.align
jax.eval_shape(lambda t: ja.log_likelihood(ja.Model(ja.TKF92(0.1, 0.2, 0.5), ja.JC69()), x, x, t), 0.3)
assert "diffrax" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_the_solver_declares_the_power_with_which_its_error_shrinks():
    solver, term = StiffExtrapolation(4), diffrax.ODETerm(lambda s, y, _: -y)
    errors = jax.jit(jax.vmap(lambda step: solver.step(term, 0.0, step, jax.numpy.ones((1, 1)), 0.0, None, False)[1]))
    long, short = errors(np.array([0.02, 0.01])).ravel()
    assert np.log2(long / short) == pytest.approx(solver.error_order(term), abs=0.1)

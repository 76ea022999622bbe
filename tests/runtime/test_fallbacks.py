"""Each thing that only saves time is broken in turn, as a new release of JAX might break it. The answer stays right."""

import sys
import types

import jax
import numpy as np
import pytest

import jaxalign as ja
from jaxalign._runtime import _cache, _exported, _program
from jaxalign.dp import _engine
from jaxalign.dp._chain import best_chain
from jaxalign.sim import _xla

COLUMNS, GAINS = np.array([1, 0, 2], np.int32), np.array([1.0, 2.0, 4.0])  # the best chain takes the last two
MODEL, X, Y = ja.Model(ja.RS07(0.05, 0.6), ja.JC69()), ja.encode("ACGTTGCA", ja.DNA), ja.encode("ACGTGCA", ja.DNA)


def broken(*_, **__):
    raise RuntimeError("this has changed")


def best_total():
    return _program.Program(lambda _, *arrays: best_chain(*arrays)[0])(None, COLUMNS, GAINS)


@pytest.mark.parametrize("is_cached", [False, True])
@pytest.mark.parametrize(
    ("owner", "name", "replacement"),
    [
        (jax.export, "export", broken),
        (jax.export, "deserialize", broken),
        (jax.export.Exported, "serialize", broken),
        (jax.export.Exported, "call", broken),
        (jax.stages.Compiled, "__call__", broken),
        (_program, "_compiler_options", lambda: {"xla_no_such_option": 1}),
    ],
)
def test_a_program_outlives(owner, name, replacement, is_cached, cache, monkeypatch):
    _cache.turn_on()
    if is_cached:
        best_total()
    monkeypatch.setattr(owner, name, replacement)
    assert best_total() == 6


def test_this_jax_knows_our_options():
    assert jax.jit(lambda a: a + 1).lower(1).compile(_program._compiler_options())(1) == 2


def test_a_program_that_calls_python_is_not_stored(cache):
    def doubled(_, values):
        return jax.pure_callback(lambda a: 2 * np.asarray(a), jax.ShapeDtypeStruct((3,), np.int32), values)

    _cache.turn_on()
    for _ in range(2):
        assert _program.Program(doubled)(None, COLUMNS).tolist() == [2, 0, 4]
    # Whether JAX keeps what it has compiled is its own affair, and depends on its release.
    assert not [path for path in cache.rglob("*") if path.is_file() and not path.is_relative_to(cache / "compiled")]


def test_a_programs_own_error_is_not_hidden(cache):
    _cache.turn_on()
    with pytest.raises(RuntimeError, match="this has changed"):
        _program.Program(broken)(None, GAINS)


def test_when_jax_does_not_say_whether_it_exports(monkeypatch):
    ask = _engine._is_exported
    monkeypatch.setattr(_engine, "_is_exported", lambda _: ask(types.SimpleNamespace()))
    assert best_total() == 6


def test_a_users_export_holds_the_scan_and_takes_a_symbolic_batch():
    f, times = jax.jit(jax.vmap(lambda t: ja.log_likelihood(MODEL, X, Y, t))), np.array([0.1, 0.2])
    _exported.serialized(f, [times])
    exported = jax.export.export(f)(jax.ShapeDtypeStruct(jax.export.symbolic_shape("b"), times.dtype))
    assert "custom_call @jaxalign" not in exported.mlir_module()
    np.testing.assert_allclose(exported.call(times), f(times), rtol=1e-9)


@pytest.mark.parametrize("fault", [None, "gone", "raises", "wrong", "untested"])
def test_the_simulators_hints(fault, monkeypatch):
    monkeypatch.setattr(_xla, "_hints_work", _xla._hints_work.__wrapped__)
    if fault == "gone":
        monkeypatch.setitem(sys.modules, "jax.experimental.xla_metadata", None)
    elif fault == "untested":
        monkeypatch.setattr(jax, "__version_info__", _xla._FIRST_UNTESTED_JAX)
    elif fault:
        monkeypatch.setattr(_xla, "_with_hints", broken if fault == "raises" else lambda results, _: results * 0)
    summed = _xla.as_one_kernel(lambda n: jax.lax.fori_loop(0, n, lambda k, total: total + k, 0 * n), small=True)
    lowered = jax.jit(summed).lower(np.int64(10))
    assert lowered.compile()(np.int64(10)) == 45
    expects_hints = fault is None and jax.__version_info__ < _xla._FIRST_UNTESTED_JAX
    assert ("xla_cpu_small_call" in lowered.as_text()) == expects_hints


def test_with_jit_disabled():
    with jax.disable_jit():
        assert best_total() == 6 and best_chain(COLUMNS, GAINS)[0] == 6
        assert ja.align(MODEL, X, X, 0.3).rows == ("ACGTTGCA",) * 2

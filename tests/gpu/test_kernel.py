"""The GPU's kernel by itself, with no scan to finish its pairs. tests/dp/test_engines.py has the two together."""

import functools

import jax
import numpy as np
import pytest

from jaxalign import dp
from jaxalign.dp import _tasks
from jaxalign.dp._lattice import grid_of
from jaxalign.dp.cuda import _arrays

pytestmark = pytest.mark.gpu

TOLERANCE = {"float32": 3e-4, "float64": 1e-9}


def batch_of(lengths, shape, dtype, opening=0.05, with_vectors=False):
    """Related pairs. With vectors a lane holds few rows, so that a short x has several strips."""
    rng = np.random.default_rng(0)

    def one(n, m, opening):
        x = rng.integers(5, size=shape[0])
        y = np.where(rng.random(shape[1]) < 0.3, rng.integers(5, size=shape[1]), np.resize(x, shape[1]))
        transitions = np.where(np.arange(3) == 0, 1, opening)[None] * rng.uniform(0.3, 1, (3, 3))
        match = dp.Table(np.where(np.eye(5), 3, 0.4) * rng.uniform(0.8, 1.2, (5, 5)), x, y)
        deletion = dp.Vectors(rng.uniform(0.1, 0.3, (shape[0], 24)), rng.uniform(0.1, 0.3, (shape[1] + 1, 24)))
        return dp.Lattice((0, 1, 2), transitions, (match, None, deletion if with_vectors else None), lengths=(n, m))

    pairs = [one(*own, gaps) for own, gaps in zip(lengths, np.broadcast_to(opening, len(lengths)))]
    batch = jax.tree.map(lambda *rows: np.stack(rows), *pairs)
    return jax.tree.map(lambda a: a.astype(np.float32).astype(dtype) if a.dtype.kind == "f" else a, batch)


def by_kernel(toolchain, task, options, batch):
    variant = task.on_gpu.variant(*options, batch)
    found = jax.jit(functools.partial(task.on_gpu.compute, toolchain, variant, *options))(batch)
    return jax.tree.map(np.asarray, found)


def by_scan(task, options, batch):
    wide = jax.tree.map(lambda a: a.astype(float) if a.dtype.kind == "f" else a, batch)
    return jax.jit(jax.vmap(functools.partial(task.scan, *options)))(wide)


def assert_close(found, expected, dtype):
    for own, right in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        np.testing.assert_allclose(own, right, *[TOLERANCE[dtype]] * 2, equal_nan=False)


@pytest.mark.parametrize("name", ["total", "partials", "posteriors"])
def test_lengths_at_the_borders_of_lanes_and_strips(toolchain, name, dtype):
    rows = [0, 1, 2, 30, 31, 32, 33, 62, 63, 64, 65, 95, 96, 97, 127, 128, 129, 130]
    columns = [0, 1, 7, 8, 9, 30, 31, 32, 33, 39, 40, 41, 70]
    batch = batch_of([(n, m) for n in rows for m in columns if n + m], (130, 70), dtype, with_vectors=True)
    task, options = getattr(_tasks, name), {"partials": ((0, 2),), "posteriors": (grid_of(batch).slots,)}.get(name, ())
    assert task.on_gpu.variant(*options, batch).strips > 2
    is_done, found = by_kernel(toolchain, task, options, batch)
    assert is_done.all()
    assert_close(found, by_scan(task, options, batch), dtype)


def test_long_pairs_stay_in_range(toolchain):
    batch = batch_of([(1500, 1400), (543, 1400), (544, 1), (1500, 300)], (1500, 1400), "float32")
    is_done, found = by_kernel(toolchain, _tasks.total, (), batch)
    assert is_done.all()
    np.testing.assert_allclose(found, by_scan(_tasks.total, (), batch), rtol=1e-6, atol=1e-3)


def test_a_pair_that_lacks_range_is_done_in_float64_and_then_by_the_scan(toolchain, monkeypatch):
    batch = batch_of([(70, 50)] * 3, (70, 50), "float32", opening=[0.05, 1e-12, 1e-37])
    expected = by_scan(_tasks.total, (), batch)
    is_done, found = by_kernel(toolchain, _tasks.total, (), batch)
    assert is_done.tolist() == [True, True, False]
    np.testing.assert_allclose(found[:2], expected[:2], rtol=1e-6)
    np.testing.assert_allclose(jax.jit(jax.vmap(_tasks.total))(batch), expected, rtol=1e-6)

    monkeypatch.setattr(_arrays.Variant, "in_float64", lambda variant: variant)
    assert by_kernel(toolchain, _tasks.total, (), batch)[0].tolist() == [True, False, False]


def test_the_bits_do_not_depend_on_the_run_the_order_or_the_number_of_warps(toolchain, monkeypatch, dtype):
    lengths = np.random.default_rng(0).integers(1, (131, 71), (40, 2)).tolist()
    batch, options = batch_of(lengths, (130, 70), dtype, with_vectors=True), ((0, 2),)
    first, again = (by_kernel(toolchain, _tasks.partials, options, batch) for _ in range(2))
    monkeypatch.setattr(_arrays, "_MOST_WARPS", 3)
    backwards = by_kernel(toolchain, _tasks.partials, options, jax.tree.map(lambda a: a[::-1], batch))
    assert first[0].all()
    for own, repeated, turned in zip(*map(jax.tree.leaves, (first, again, backwards))):
        assert own.tobytes() == repeated.tobytes() == turned[::-1].tobytes()

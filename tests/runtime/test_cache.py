"""The cache on disk: what it saves, what it refuses, and how large it grows."""

import os
from pathlib import Path

import jax
import numpy as np
import pytest

from jaxalign._runtime import _cache, _native
from jaxalign._runtime._program import Program
from jaxalign.dp._chain import best_chain
from jaxalign.dp._lattice import Path as Columns

LARGE_CONSTANT = np.arange(1000.0)  # which newer releases of JAX pass to a compiled program as a hidden argument


def run_anew():
    """As a new process would. Gives whether the function had to be traced."""
    traces = []

    def chain(scale, columns, gains):
        traces.append(scale)
        total, chosen = best_chain(columns, gains)
        return [Columns(chosen, None), (scale * total + LARGE_CONSTANT,)]

    found, (totals,) = Program(chain)(2, np.array([1, 0, 2], np.int32), np.array([1.0, 2.0, 4.0]))
    assert found.moves.tolist() == [0, 1, 1] and found.states is None
    np.testing.assert_array_equal(totals, 12 + LARGE_CONSTANT)
    return bool(traces)


def entries(cache):
    return {path: path.stat().st_size for path in cache.rglob("*") if path.is_file()}


def test_a_later_run_neither_traces_nor_compiles(cache):
    _cache.turn_on()
    assert run_anew()
    first = entries(cache)
    assert not run_anew()
    assert len(first) == 2 and entries(cache) == first


def test_the_cache_holds_the_kernels_call_and_not_the_scan(cache):
    _cache.turn_on()
    run_anew()
    (stored,) = [path.read_bytes() for path in (cache / "compiled").iterdir() if path.is_file()]
    assert _native.target_name(_native.engine("cpu")).encode() in stored


def test_damaged_entries_are_replaced_in_silence(cache, recwarn):
    _cache.turn_on()
    run_anew()
    for path in entries(cache):
        os.truncate(path, 100)
    assert run_anew() and not run_anew()
    assert min(entries(cache).values()) > 100 and not recwarn


def test_with_nowhere_to_write(cache, caplog):
    cache.write_text("not a folder")
    _cache.turn_on()
    assert run_anew() and not caplog.text


@pytest.mark.parametrize("place", ["..", ".", "compiled"])
def test_a_folder_that_others_can_write_to_is_not_used(place, cache, caplog):
    _cache.turn_on()
    _cache.write("key", b"entry")
    jax.config.update("jax_compilation_cache_dir", None)
    (cache / place).chmod(0o777)
    _cache.turn_on()
    assert _cache.read("key") is None and jax.config.jax_compilation_cache_dir is None
    assert f"other users can write to {(cache / place).resolve()};" in caplog.text


def test_the_oldest_entries_go_and_other_files_stay(cache, monkeypatch):
    _cache.turn_on()
    notes, of_jax = cache / "compiled/notes", cache / f"compiled/processor/jit_f-{'0' * 64}-cache"
    of_jax.parent.mkdir()
    for key in "abc":
        _cache.write(key, bytes(1000))
    for path in (notes, of_jax):
        path.write_bytes(bytes(1000))
    for day, path in enumerate([notes, of_jax, *(_cache._path(_cache._folder, key) for key in "abc")]):
        os.utime(path, (day * 86400,) * 2)
    monkeypatch.setattr(_cache, "_MOST_BYTES", 2500)
    _cache._make_room.cache_clear()
    _cache.write("d", b"entry")
    assert [key for key in "abcd" if _cache.read(key)] == ["b", "c", "d"] and notes.exists() and not of_jax.exists()


@pytest.mark.parametrize("change", ["kernel", "dependency"])
def test_entries_of_other_code_are_not_used(change, cache, monkeypatch):
    _cache.turn_on()
    monkeypatch.setattr(_cache, "_code_digest", _cache._code_digest.__wrapped__)
    _cache.write("key", b"entry")
    assert _cache.read("key") == b"entry"
    if change == "kernel":
        monkeypatch.setattr(_native, "library_path", lambda name: Path(__file__))
    else:
        monkeypatch.setattr(_cache, "_version", lambda name: "0")
    assert _cache.read("key") is None

"""A kernel that is missing or wrong gives way to the scan, with one warning."""

import dataclasses
import logging

import jax
import numpy as np
import pytest
from emulation import Emulation

import jaxalign as ja
from jaxalign._runtime import _native
from jaxalign._runtime.gpu import _cuda, _nvrtc
from jaxalign.dp.cuda import _trial

pytestmark = pytest.mark.usefixtures("untried")

MODEL = ja.Model(ja.RS07(0.05, 0.6), ja.JC69())
X, Y = ja.encode(["ACGTTGCA", "ACGTAC"], ja.DNA), ja.encode(["ACGTGCA", "ACTTAC"], ja.DNA)


@dataclasses.dataclass(frozen=True)
class Miscompiled(Emulation):
    """One of its states has lost a source."""

    def image(self, variant):
        return super().image(variant.replace("{kInsert, 7u", "{kInsert, 3u"))


@dataclasses.dataclass(frozen=True)
class Unloadable(Emulation):
    def image(self, variant):
        return b"no such file"


def lowered_for_cuda():
    traced = jax.jit(lambda t: ja.log_likelihood(MODEL, X, Y, t)).trace(0.3)
    return traced.lower(lowering_platforms=("cuda",)).as_text()


def warnings_in(caplog):
    return [record.getMessage() for record in caplog.records if record.levelno == logging.WARNING]


def test_a_right_kernel_is_tried_once_on_a_machine(monkeypatch, caplog):
    monkeypatch.setattr(_cuda, "_for_the_gpus", Emulation)
    assert "@jaxalign_cuda" in lowered_for_cuda() and not warnings_in(caplog)
    monkeypatch.setattr(_trial, "_try", lambda *_: pytest.fail("its result was not kept"))
    assert _trial._toolchain_or_fault("gpu") == Emulation()


@pytest.mark.parametrize(("broken", "cause"), [(Miscompiled, "differs from the scan"), (Unloadable, "error 200")])
def test_a_wrong_kernel_is_not_used(monkeypatch, caplog, broken, cause):
    monkeypatch.setattr(_cuda, "_for_the_gpus", broken)
    assert all("@jaxalign_" not in lowered_for_cuda() for _ in range(2))
    (warning,) = warnings_in(caplog)
    assert cause in warning


def test_without_nvrtc_the_scan_runs_unless_the_kernel_is_insisted_on(monkeypatch, caplog):
    monkeypatch.setattr(_nvrtc, "_library", _nvrtc._library.__wrapped__)
    monkeypatch.setattr(
        _nvrtc.importlib.util,
        "find_spec",
        lambda name, real=_nvrtc.importlib.util.find_spec: None if name == "nvidia" else real(name),
    )
    assert "@jaxalign_" not in lowered_for_cuda()
    (warning,) = warnings_in(caplog)
    assert "NVRTC is missing" in warning
    monkeypatch.setenv("JAXALIGN_ENGINE", _native.CUDA)
    with pytest.raises(ja.InputError, match="NVRTC is missing"):
        _trial.usable_toolchain("gpu")


def test_a_band_is_left_to_the_scan(monkeypatch):
    monkeypatch.setattr(_cuda, "_for_the_gpus", Emulation)
    band = ja.find_band(MODEL, X[0], Y[0], 0.3)
    traced = jax.jit(lambda t: ja.log_likelihood(MODEL, X[0], Y[0], t, band=band)).trace(0.3)
    assert "@jaxalign_" not in traced.lower(lowering_platforms=("cuda",)).as_text()


def test_an_exported_program_holds_the_scan(monkeypatch):
    monkeypatch.setattr(_cuda, "_for_the_gpus", Emulation)
    exported = jax.export.export(jax.jit(lambda t: ja.log_likelihood(MODEL, X, Y, t)), platforms=["cuda"])(
        np.float32(1)
    )
    assert "@jaxalign_" not in exported.mlir_module()

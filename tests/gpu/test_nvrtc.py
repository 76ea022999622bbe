"""The kernel as NVIDIA's compiler builds it, for each generation of card from the T4. This needs no device."""

import dataclasses
import functools
import runpy
import sys
from pathlib import Path

import jax
import pytest

import jaxalign as ja
from jaxalign._runtime.gpu import _cuda
from jaxalign.dp.cuda._variants import Variant
from jaxalign.models.structures._family_pairs import family_pairs_model
from jaxalign.pairwise._lattice import chain_lattice, weights_of

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="NVRTC is for Linux")

ARCHITECTURES = ["75", "80", "89", "90"]


@pytest.fixture(scope="module")
def counting():
    return runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/instructions.py"))


@functools.cache
def lattice_of(name):
    rs07 = ja.Model(ja.RS07(0.05, 0.6), ja.LG())
    model = {"three states": rs07, "observed ends": rs07._with_ends("observed"), "families": family_pairs_model()}[name]
    x = ja.encode("A" * 512, ja.PROTEIN)
    return jax.eval_shape(lambda: chain_lattice(model._layout(), weights_of(model, 0.3, True), x, x))


# What the commands use, and each other task once. A variant in float32 brings its retry in float64.
USED = [
    ("three states", "Total", 4),
    ("three states", "Partials", 4),
    ("three states", "Partials", 8),
    ("three states", "Posteriors", 4),
    ("three states", "BestScore", 4),
    ("observed ends", "Partials", 8),
    ("families", "SparseMatches", 4),
]


@pytest.mark.parametrize("architecture", ARCHITECTURES)
@pytest.mark.parametrize(("name", "task", "size"), USED)
def test_nothing_spills(counting, architecture, name, task, size):
    variant = dataclasses.replace(Variant.of(task, lattice_of(name), (0,)), stored=size, real=size)
    assert variant.fits_a_gpu
    for own in {variant, variant.in_float64()}:
        assert counting["registers_and_spills"](_cuda.Nvrtc(architecture).compiled(own.header))[1] == 0


@pytest.mark.parametrize("architecture", ARCHITECTURES)
def test_forward_takes_at_most_22_instructions_for_each_cell(counting, architecture):
    variant = counting["three_states"]("Total")
    compiled = _cuda.Nvrtc(architecture).compiled(variant.header)
    (count,) = counting["for_each_cell"](variant, compiled)
    assert 9 < count <= 22 and counting["registers_and_spills"](compiled)[1] == 0


@pytest.mark.usefixtures("untried")
def test_a_kernel_is_compiled_once_on_a_machine(counting, monkeypatch):
    header = counting["three_states"]("Total").header
    image = _cuda._cubin.__wrapped__(_cuda.Nvrtc("75"), header)
    monkeypatch.setattr(_cuda.Nvrtc, "compiled", lambda *_: pytest.fail("it was not kept"))
    assert image.startswith(b"\x7fELF") and _cuda._cubin.__wrapped__(_cuda.Nvrtc("75"), header) == image

"""A run depends on its seed and its settings alone, and its checkpoint holds all that it needs."""

import json
import os
from pathlib import Path

import pytest

from jaxalign.jobs import _sample

FAMILY = (
    "TACGCGCCTGCAGAACTTCCACACACTCAAAAGCGCCCTTGTTAGTACGTCAAACGGACC",
    "TACGGACCTTCAGAGCTCCTGCACACTCAAACCCGCCCTTGTTAGCACGACAGGCGGACC",
    "TACGGGCTCGAACTCCCACACACTTACAAACGCCCTTGTTAGTATCCTAAACAGAAT",
    "TACGGGCCCTGAGAACTTCCGCACACTTACAAGCGCCCTTGCTAGTATCCCAAACAGGAC",
)
TREE = "tree in --max-sweeps 10"
SAMPLE = "sample in --model rs07 --out-dir drawn"


@pytest.fixture(autouse=True)
def family(fasta):
    fasta("in", *FAMILY)


@pytest.mark.parametrize("command", [TREE, f"{SAMPLE} --count 4", "fit in --model rs07 --draws 80"])
def test_the_number_of_cores_changes_no_result(jaxalign, monkeypatch, command):
    results = []
    for cores in (1, 5):
        monkeypatch.setattr(os, "sched_getaffinity", lambda _, cores=cores: set(range(cores)))
        results.append(jaxalign(command))
    assert results[0].status == 0 and results[0].out == results[1].out


def test_sample_resumes_under_its_stored_estimates(jaxalign, monkeypatch):
    first = jaxalign(SAMPLE, "--count 4 --checkpoint run").json
    monkeypatch.setattr(_sample, "_fitted", lambda *_: pytest.fail("it was fitted again"))
    assert jaxalign(SAMPLE, "--count 6 --checkpoint run").json["estimates"] == first["estimates"]
    for other in ("--substitution gtr", "--set ext=0.5", "--gamma-rates 4", "--seed 1"):
        jaxalign(SAMPLE, "--count 6 --checkpoint run -q", other).assert_refused("--checkpoint", "other settings")


def test_tree_refuses_the_checkpoint_of_another_model(jaxalign):
    proteins = f"{TREE} --alphabet protein --checkpoint run -q"
    assert jaxalign(proteins).status == 0
    for other in ("--substitution wag", "--gamma-rates 8", "--set ext=0.5"):
        jaxalign(proteins, other).assert_refused("--checkpoint", "other settings")


def test_a_damaged_checkpoint_of_tree_is_refused(jaxalign):
    assert jaxalign(TREE, "--checkpoint run").status == 0
    whole = Path("run").read_text()
    damages = [
        lambda chain: chain["sweeps"][5]["parameters"].pop(),
        lambda chain: chain["sweeps"][5]["parameters"].__setitem__(0, None),
        lambda chain: chain["sweeps"][5]["lengths"].__setitem__(0, None),
        lambda chain: chain["state"]["lengths"].__setitem__(0, None),
        lambda chain: chain["state"].update(step_size=None),
    ]
    for damage in damages:
        document = json.loads(whole)
        damage(document["tree_chains"][1])
        Path("run").write_text(json.dumps(document))
        jaxalign(TREE, "--checkpoint run -q").assert_refused("run", "not a checkpoint")

"""The library gives the command's answer, and the command says what it did."""

import json
import re
from pathlib import Path

import jax
import numpy as np
import pytest
from Bio import SeqIO

import jaxalign as ja
from jaxalign.models import _catalogue as catalogue

GAD = Path(__file__).parents[2] / "examples/gad.fasta"
TREE = ja.Tree([4, 4, 5, 5, 5, -1], [0.15] * 6, [*"abcd", "", ""])


def simulated(substitution, tree):
    return ja.sim.simulate(jax.random.key(1), ja.Model(ja.H20(0.08, 0.08, 0.6, 0.6), substitution), tree, 120)


@pytest.mark.parametrize("tree", [0.4, TREE], ids=["pair", "family"])
@pytest.mark.parametrize("substitution", [ja.K80(), ja.GammaRates(ja.LG())], ids=["dna", "protein"])
def test_align_by_default_gives_the_commands_rows(jaxalign, fasta, substitution, tree):
    truth = simulated(substitution, tree)
    file = fasta("in.fasta", *truth.sequences)
    printed = tuple(jaxalign("align", file).out.splitlines()[1::2])
    assert ja.compare(truth, ja.Alignment(printed)).f1 > 0.85
    records = ja.io.read_sequences(file)
    with jax.enable_x64(False):
        for given in (
            list(truth.rows),
            records,
            SeqIO.parse(file, "fasta"),
            ja.encode(truth.sequences, records.alphabet),
        ):
            assert ja.msa.align_by_default(given).alignment.rows == printed


def test_the_report_keeps_a_stand_ins_figures_and_priors_under_its_name(jaxalign):
    reports = []
    for flags in ("", "--no-priors"):
        assert jaxalign("align", GAD, "--report r.json", flags).status == 0
        reports.append(json.loads(Path("r.json").read_text()))
    weak, none = reports
    assert weak["priors"].keys() == {"stand_in.rate", "stand_in.ext"} and not none["priors"]
    assert weak["estimates"]["indel_scale"]["value"] != pytest.approx(
        none["estimates"]["indel_scale"]["value"], rel=0.02
    )
    assert weak["log_likelihood"] is None and not any(np.any(entry["se"]) for entry in weak["estimates"].values())
    stand_in = ja.io.load_fit("r.json").stand_in
    x, y = ja.encode(ja.io.read_sequences(GAD).sequences, ja.PROTEIN)
    assert stand_in.log_likelihood == pytest.approx(ja.log_likelihood(stand_in.model, x, y, stand_in.t))


@pytest.mark.slow
def test_a_long_pair_is_aligned_as_well_by_a_fit_to_a_sample(jaxalign, fasta):
    """Its halves differ in their divergence, so a sample of just one would be noticed."""
    model = ja.Model(ja.H20(0.08, 0.08, 0.7, 0.7), ja.JC69())
    halves = [ja.sim.simulate(jax.random.key(k), model, t, 80_000) for k, t in enumerate((0.01, 0.05))]
    truth = ja.Alignment([first + second for first, second in zip(*(half.rows for half in halves))])
    source = fasta("long", *truth.sequences)
    by_sample = jaxalign("align", source, "-o by_sample.fasta").err
    by_all = jaxalign("align", source, "-o by_all.fasta --report report.json").err
    assert "with --report it is fitted to all" in by_sample and "with --report it" not in by_all
    for notes in (by_sample, by_all):
        assert float(re.search(r"about (\S+) substitutions", notes)[1]) == pytest.approx(0.03, rel=0.1)
    sampled, whole = (ja.compare(truth, ja.io.read_alignment(f"by_{name}.fasta")).f1 for name in ("sample", "all"))
    assert sampled > whole - 1e-4 > 0.99


def test_flags_that_play_no_part_are_named(jaxalign, fasta):
    err = jaxalign("align", GAD, "--rounds 3 --cubic --decode viterbi --gap-weight 2").err
    assert "--rounds, --cubic play no part" in err and "--gap-weight plays no part" in err
    family = fasta("family", "ACGTTGCA", "ACGTGCA", "ACTTTGCA")
    err = jaxalign("align", family, "--model pip --rounds 1 --permanent-insertions --band on").err
    assert "--permanent-insertions plays no part" in err and "--band plays no part" in err


def test_the_library_names_arguments_and_the_command_its_flags(jaxalign):
    with pytest.raises(ja.InputError, match="raise `max_bytes`"):
        ja.io.read_sequences(GAD, max_bytes=10)
    jaxalign("align", GAD, "--max-bytes 10").assert_refused("raise --max-bytes")
    jaxalign("align", GAD, "--max-cells 10").assert_refused("use --band on, or raise --max-cells")


@pytest.mark.parametrize("name", catalogue.STRUCTURES)
def test_a_structure_can_be_simulated(jaxalign, name):
    out = jaxalign("simulate --length 90 --structure", name).out
    assert 90 <= len(out.splitlines()[1].replace("-", "")) <= 92

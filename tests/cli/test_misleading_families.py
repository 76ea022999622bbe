"""Inputs that could be aligned wrongly and yet with confidence. Each case is a folder in fixtures/inputs."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import jaxalign as ja

CASES = Path(__file__).parents[1] / "fixtures/inputs"
GLOBINS = Path(__file__).parents[2] / "examples/globins.fasta"
LYSOZYME = (
    "KVFGRCELAAAMKRHGLDNYRGYSLGNWVCAAKFESNFNTQATNRNTDGSTDYGILQINSRWWCNDGRTPGSRNLCNIPCSALLSSDITASVNCAKKIVSDGNGMNAWVAWRNRCKG"
    "TDVQAWIRGCRL"
)


def aligned(result):
    assert result.status == 0, result.err
    lines = result.out.splitlines()
    return ja.Alignment(lines[1::2], [line[1:] for line in lines[::2]])


def truth_of(case):
    return ja.io.read_alignment(CASES / case / "true.fasta")


def test_genomes_that_are_half_unknown(jaxalign):
    found = aligned(jaxalign("align", CASES / "genomes-half-n/in.fasta", "--out-tree tree --out-indels indels"))
    assert found.num_columns == pytest.approx(truth_of("genomes-half-n").num_columns, abs=2)
    assert ja.io.read_tree("tree").lengths.max() < 0.01
    assert all(int(line.split("\t")[-1]) < 10 for line in Path("indels").read_text().splitlines()[1:])
    aligned(jaxalign("align", CASES / "genomes-half-n/tree-only.fasta", "--out-tree tree"))
    assert ja.io.read_tree("tree").lengths.max() < 0.01


def test_two_regions_are_kept_apart(jaxalign):
    result = jaxalign("align", CASES / "two-regions-joined/in.fasta")
    present = aligned(result).present
    assert not (present[::2].any(0) & present[1::2].any(0)).any()
    assert re.search("warning: .*2 groups .*'s01', 's02'", result.err)


@pytest.mark.parametrize("tree", ["snps.nwk", "years.nwk"])
@pytest.mark.parametrize("model", ["", "--model rs07"])
def test_a_tree_in_other_units_is_rescaled(jaxalign, tree, model):
    case = CASES / "tree-in-other-units"
    result = jaxalign("align", case / "in.fasta", "--tree", case / tree, "--out-tree tree", model)
    assert ja.compare(truth_of(case), aligned(result)).f1 > 0.99 and "far too long" in result.err
    assert "warning" not in jaxalign("align", case / "in.fasta", "--tree tree", model).err


def test_an_unrelated_protein_among_the_globins(jaxalign):
    Path("in").write_text(f"{GLOBINS.read_text()}>lysozyme\n{LYSOZYME}\n")
    result = jaxalign("align in --report report")
    assert json.loads(Path("report").read_text())["odd"] == {"lysozyme": "unrelated"}
    assert re.search("warning: .*unrelated.*'lysozyme'", result.err)
    assert "warning" not in jaxalign("align", GLOBINS).err


def test_a_short_reverse_primer_is_turned(jaxalign):
    case = CASES / "short-reverse-not-turned"
    given = ja.io.read_alignment(case / "ref.fasta")
    found = aligned(jaxalign("align", case / "primers.fasta", "--add", case / "ref.fasta"))
    assert found.rows[: len(given.rows)] == given.rows
    assert found.present[0].cumsum()[found.present[-1]].tolist() == list(range(601, 621))


def test_a_read_across_the_origin_is_named(jaxalign):
    case = CASES / "add-across-origin"
    assert re.search("warning: .*not colinear", jaxalign("align", case / "new.fasta", "--add", case / "ref.fasta").err)


def test_genomes_are_trusted_beyond_the_old_alignment(jaxalign):
    case = CASES / "add-longer-doubted"
    found = aligned(jaxalign("align", case / "genomes.fasta", "--add", case / "gene.fasta", "--report report"))
    report = json.loads(Path("report").read_text())
    assert ja.compare(truth_of(case), found).f1 > 0.99 and not report["unsure"]
    assert all(np.mean(report["residue_confidence"][name]) > 0.95 for name in found.names[-4:])


@pytest.mark.parametrize("flags", ["--coding --genetic-code 2", ""])
def test_added_genes_keep_every_codon_whole(jaxalign, flags):
    case = CASES / "add-splits-codons"
    result = jaxalign("align", case / "new.fasta", "--add", case / "genes.fasta", flags)
    found = aligned(result)
    assert {edge % 3 for row in found.rows for gap in re.finditer("-+", row) for edge in gap.span()} == {0}
    assert ja.compare(truth_of(case), found).f1 > 0.97 and "warning" not in result.err


def test_genes_are_not_added_to_an_alignment_that_splits_codons(jaxalign):
    case = CASES / "add-splits-codons"
    given = ja.io.read_alignment(case / "genes.fasta")
    ja.io.write_alignment("shifted", ja.Alignment([f"A{row}AA" for row in given.rows], given.names))
    jaxalign("align", case / "new.fasta", "--add shifted --coding --genetic-code 2").assert_refused("whole codons")

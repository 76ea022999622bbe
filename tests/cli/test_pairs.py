import json
import os
from pathlib import Path

import numpy as np
import pytest
from Bio import AlignIO, Phylo

import jaxalign as ja
from jaxalign.models._parameters import named_parameters

GAD = Path(__file__).parents[2] / "examples/gad.fasta"
X, Y = "ACGTTGCAACGGATTACAGGCTTAACGTCAGT", "ACGTTGCAATGGATTAGCTTAACGTCAGT"


def test_gad(jaxalign):
    result = jaxalign("align", GAD, "-o out.fasta --report report.json --plot page.html")
    assert result.status == 0 and "2 protein sequences in" in result.err and "=" not in result.err
    assert "the simpler model rs07, with rate" in Path("page.html").read_text("utf-8")
    report, found = json.loads(Path("report.json").read_text()), ja.io.read_alignment("out.fasta")
    structural = "FGLELKEVGPLFRQSGFRVFQEAE-----SVKALALPK--ALSRKEVAELEEVAKRHKAQGLAWARVEE-----GGFSGGVAKFL-EPVREALLQATEARPGDTLLFVAGPRKVAATALGAVRLRAADLLGLK"  # noqa: E501
    assert ja.compare(ja.Alignment([found.sequences[0], structural]), found).column_score > 0.9
    assert report["format"] == 1 and report["converged"] and len(report["confidence"]) == found.num_columns
    assert set(report["estimates"]) == {*named_parameters(ja.protein_structure()), "t"}
    assert all(report["stand_in"]["estimates"][name]["se"] > 0 for name in ("t", "rate"))
    assert jaxalign("align", GAD, "--model rs07 --plot plot.png").status == 0
    assert Path("plot.png").read_bytes().startswith(b"\x89PNG")
    assert jaxalign("align", GAD, "--params report.json").out == Path("out.fasta").read_text()


@pytest.mark.parametrize(
    "pair",
    [
        (X, X),
        (X, "TTTTTTTTTTGGGGGGGGGG"),
        ("A", "C"),
        ("A", "AC"),
        (X * 9, "AC"),
        (X, ""),
        ("", ""),
        ("acguN?", "ACRT"),
    ],
)
def test_awkward_pairs_come_back_letter_for_letter(jaxalign, fasta, pair):
    result = jaxalign("align", fasta("in.fa", *pair), "--report report.json")
    assert result.status == 0, result.err
    rows = ["".join(record.split("\n")[1:]) for record in result.out.split(">")[1:]]
    assert ja.Alignment(rows).sequences == list(pair)
    assert np.isfinite(json.loads(Path("report.json").read_text())["log_likelihood"])
    assert pair != (X, X) or "at a bound" in result.err


def test_one_bad_file_does_not_stop_the_others(jaxalign, fasta):
    result = jaxalign("align -q --out-dir out", fasta("a.fa", X, Y), fasta("b.fa", X, "A%"), fasta("c.fa", Y, X))
    result.assert_refused("b.fa", "'%'")
    assert sorted(os.listdir("out")) == ["a.fa", "c.fa"]


@pytest.mark.parametrize(
    ("flags", "word"),
    [
        ("-o in.fa", "in.fa"),
        ("--out-dir .", "in.fa"),
        ("--set kapa=2", "kappa"),
        ("--set t=-1", "negative"),
        ("--set t", "NAME=VALUE"),
        ("--set t=0", "probability zero"),
        ("--set freqs=0.5,0.5", "4"),
        ("--model tkf93", "tkf92"),
        ("--model prank --set rate=5 --set t=1", "range"),
        ("--substitution lg", "--alphabet"),
        ("--substitution blosum", "hky85"),
        ("--params in.fa", "not a saved fit"),
        ("--max-cells 10", "--max-cells"),
        ("--plot picture.doc", "png"),
        ("--nonsense", "--nonsense"),
    ],
)
def test_bad_flags_get_one_line_and_damage_nothing(jaxalign, fasta, flags, word):
    before = fasta("in.fa", X, Y).read_text()
    jaxalign("align in.fa", flags).assert_refused(word)
    assert os.listdir() == ["in.fa"] and Path("in.fa").read_text() == before


def test_fit_with_everything_set_only_evaluates(jaxalign, fasta):
    files = fasta("a.fa", X, Y), fasta("b.fa", Y, X)
    flags = "--model tkf91 --substitution jc69 --conditional --set ins_rate=0.1 --set del_rate=0.2 --set t=0.3,0.4"
    flags += " --ends native"
    x, y, model = ja.encode([X, Y], ja.DNA), ja.encode([Y, X], ja.DNA), ja.Model(ja.TKF91(0.1, 0.2), ja.JC69())
    expected = ja.log_likelihood(model, x, y, [0.3, 0.4], conditional=True).sum()
    assert jaxalign("fit", *files, flags).json["log_likelihood"] == pytest.approx(float(expected))


def test_fit_aligned_counts_differences(jaxalign, fasta):
    file = fasta("a.fa", "ACGTACGTAC-GTACGTACGT", "ACGTACCTACAGTACGTACGA")
    found = jaxalign("fit --aligned --model rs07 --substitution jc69", file).json
    assert found["estimates"]["t"]["value"] == pytest.approx(-0.75 * np.log(1 - 4 / 3 * 0.1), rel=1e-2)


def test_distances(jaxalign, fasta):
    file = fasta("in.fa", X * 3, X * 2 + Y, X[::-1] + Y * 2, X[::-1] + Y + X)
    result = jaxalign("distances --model rs07 --out-tree tree.nwk", file)
    matrix = np.array([line.split()[1:] for line in result.out.splitlines()[1:]], float)
    assert result.out.split()[0] == "4" and (matrix == matrix.T).all() and 0 < matrix[0, 1] < matrix[0, 2]
    clades = [{tip.name[:2] for tip in clade.get_terminals()} for clade in Phylo.read("tree.nwk", "newick").root]
    assert {"s0", "s1"} in clades


def test_compare(jaxalign, fasta):
    reference, test = fasta("a.fa", "ACGT", "A-GT"), fasta("b.fa", "ACGT", "AG-T")
    found = jaxalign("compare", reference, test).json
    assert (found["column_score"], found["f1"]) == pytest.approx((0.5, 2 / 3))
    jaxalign("compare", reference, fasta("c.fa", "ACGT", "AC-T")).assert_refused("c.fa", "different residues")


def test_a_banded_pair_in_every_format(jaxalign, fasta):
    x = "".join(np.random.default_rng(0).choice(list("ACGT"), 900))
    file = fasta("in.fa", x, x[20:300] + "N" + x[301:400] + "TTTTT" + x[400:600] + x[700:])
    for output in ("out.fa --report report.json --plot band.svg", "out.maf", "out.txt --format paf"):
        assert jaxalign("align --band on --model rs07", file, "-o", output).status == 0
    found, block = ja.io.read_alignment("out.fa"), AlignIO.read("out.maf", "maf")
    assert [(record.id, str(record.seq)) for record in block] == list(zip(("s0", "s1"), found.rows))
    fields = Path("out.txt").read_text().split()
    assert fields[:5] == ["s1", "785", "0", "785", "+"] and fields[5:11] == ["s0", "900", "20", "900", "779", "885"]
    assert "5I" in fields[-1] and "100D" in fields[-1]
    assert json.loads(Path("report.json").read_text())["band"]["touched"] is False and Path("band.svg").exists()


def test_a_reverse_complement_is_turned_or_else_gets_a_warning(jaxalign, fasta):
    x = "".join(np.random.default_rng(0).choice(list("ACGT"), 200))
    file = fasta("in.fa", x, x[::-1].translate(str.maketrans("ACGT", "TGCA")))
    result = jaxalign("align", file)
    assert result.out.replace("\n", "").count(x) == 2 and "turned" in result.err and "warning" not in result.err
    result = jaxalign("align", file, "--no-adjust-direction")
    assert result.status == 0 and "in.fa: on the other strand" in result.err and "use --adjust-direction" in result.err

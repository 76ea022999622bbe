"""Sequences as they really come. Each case is a folder in fixtures/inputs."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import jaxalign as ja

CASES = Path(__file__).parents[1] / "fixtures/inputs"


def rows_of(result):
    assert result.status == 0, result.err
    return tuple(result.out.splitlines()[1::2])


def gaps_in(row):
    return [(gap.start(), len(gap[0])) for gap in re.finditer("-+", row)]


@pytest.mark.parametrize("case", ["ragged-ends", "fragments-in-family"])
def test_missing_ends_are_no_indels(jaxalign, case):
    result = jaxalign("align", CASES / case / "exact.fasta", "--out-indels indels --out-ancestors all --out-tree tree")
    truth = ja.io.read_alignment(CASES / case / "exact.true.fasta")
    assert rows_of(result) == truth.rows and Path("indels").read_text().count("\n") == 1
    assert ja.io.read_alignment("all").rows[-1] == truth.rows[0]
    assert ja.io.read_tree("tree").lengths.max() < 0.01


def test_gaps_in_a_repeat_are_at_one_edge(jaxalign):
    rows = rows_of(jaxalign("align", CASES / "gaps-inside-repeats/homopolymer.fasta"))
    assert {start for row in rows for start, _ in gaps_in(row)} == {121}
    assert gaps_in(rows_of(jaxalign("align", CASES / "gaps-inside-repeats/polya.fasta"))[0]) == [(433, 47)]


@pytest.mark.parametrize(
    ("file", "name", "kind"),
    [
        ("reverse-complement-in-family/in.fasta", "s4", "reversed"),
        ("rotated-in-family/in.fasta", "s3", "rotated"),
        ("unrelated-member/in.fasta", "stranger", "unrelated"),
        ("distances-without-data/all_n.fasta", "failed", "unknown"),
    ],
)
def test_the_odd_one_is_named_and_spoils_nothing(jaxalign, file, name, kind):
    result = jaxalign("align", CASES / file, "-o out --report report --no-adjust-direction")
    report = json.loads(Path("report").read_text())
    assert report["odd"] == {name: kind} and re.search(f"warning: .*'{name}'", result.err)
    records = ja.io.read_sequences(CASES / file)
    others = ja.msa.align_by_default({n: s for n, s in zip(*records[:2]) if n != name}).alignment
    assert ja.compare(others, ja.io.read_alignment("out"), core=True).column_score == 1
    for other, confidence in zip(others.names, others.residue_confidence):
        np.testing.assert_allclose(report["residue_confidence"][other], confidence, atol=0.02)


def test_a_member_on_the_other_strand_is_turned(jaxalign):
    result = jaxalign("align", CASES / "reverse-complement-in-family/in.fasta")
    assert "turned to the other strand: 's4'" in result.err and "-" not in "".join(rows_of(result))


def test_one_sequence_comes_back(jaxalign):
    file = CASES / "single-sequence/in.fasta"
    result = jaxalign("align", file)
    assert rows_of(result) == ja.io.read_sequences(file).sequences and "only one" in result.err


@pytest.mark.parametrize(
    ("case", "tree", "note"),
    [
        ("zero-length-tree", "zero.nwk", "lacks branch lengths"),
        ("paml-tree-header", "paml.tree", "lacks branch lengths"),
        ("tree-notes-twice", "in.nwk", "polytomies"),
        ("iqtree-renamed-tips", "iqtree.nwk", "spelled otherwise"),
    ],
)
def test_trees_from_other_programs(jaxalign, case, tree, note):
    result = jaxalign("align", CASES / case / "in.fasta", "--tree", CASES / case / tree, "--out-ancestors all")
    assert result.err.count(note) == 1 and "-" not in "".join(rows_of(result))


@pytest.mark.parametrize(
    ("file", "flag"),
    [
        pytest.param("family", "--structure codon", marks=pytest.mark.slow),
        ("family", "--coding"),
        ("pair", "--substitution codon"),
    ],
)
def test_gaps_fall_between_codons(jaxalign, file, flag):
    rows = rows_of(jaxalign("align", CASES / f"codons-split/{file}.fasta", flag))
    assert {number % 3 for row in rows for gap in gaps_in(row) for number in gap} == {0}
    assert ja.compare(ja.io.read_alignment(CASES / f"codons-split/{file}.true.fasta"), ja.Alignment(rows)).f1 > 0.98


def test_a_frameshift_and_a_partial_codon_cost_one_short_gap(jaxalign, fasta):
    genes = list(ja.io.read_sequences(CASES / "codons-split/family.fasta").sequences)
    assert "--coding" in jaxalign("align", fasta("whole", *genes)).err
    whole = rows_of(jaxalign("align whole --coding"))
    genes[1] = genes[1][:120] + genes[1][121:]
    genes[2] = genes[2][1:30] + "nRy" + genes[2][33:]
    result = jaxalign("align", fasta("broken", *genes), "--coding --out-ancestors all --report report")
    rows = rows_of(result)
    assert [row.replace("-", "") for row in rows] == genes and ja.compare(
        ja.Alignment(whole[3:]), ja.Alignment(rows[3:])
    ).f1 > 0.99
    assert [sum(size % 3 > 0 for _, size in gaps_in(row)) for row in rows] == [0, 1, 1, 0, 0, 0]
    short = json.loads(Path("report").read_text())["short_codons"]
    assert short["s2 of broken"] == [0] and abs(short["s1 of broken"][0] - 120) <= 9 and "frameshift" in result.err
    jaxalign("align whole --coding --genetic-code 7").assert_refused("--genetic-code")


def test_distances_name_the_pairs_without_information(jaxalign):
    assert "from 'failed'" in jaxalign("distances --model rs07", CASES / "distances-without-data/all_n.fasta").err
    err = jaxalign("distances --model rs07", CASES / "distances-without-data/no_overlap.fasta").err
    assert "come through the others: 'left and right'\n" in err and "mean nothing" not in err


def test_add_and_mask(jaxalign, fasta):
    truth = ja.io.read_alignment(CASES / "ragged-ends/exact.true.fasta")
    ja.io.write_alignment("given", ja.Alignment(truth.rows[:3], truth.names[:3]))
    assert rows_of(jaxalign("align", fasta("new", *truth.sequences[3:]), "--add given")) == truth.rows
    jaxalign("align given -q --add given").assert_refused("already")

    file = CASES / "unrelated-member/in.fasta"
    masked = rows_of(jaxalign("align", file, "--min-confidence 0.9 --report report"))
    confidence = json.loads(Path("report").read_text())["residue_confidence"]
    is_masked = [letter == "N" for letter in "".join(masked).replace("-", "")]
    assert any(is_masked) and is_masked == [p < 0.9 for row in confidence.values() for p in row]

"""Formats as other programs write them."""

import bz2
import io
import logging
import lzma
from pathlib import Path

import dialects
import fuzz_readers
import numpy as np
import pytest
from Bio import Align, AlignIO

import jaxalign as ja
from jaxalign.io._newick import parse_tree_and_classes

CASES = Path(__file__).parents[1] / "fixtures/inputs"
GENBANK = "LOCUS a 8 bp DNA 99-XXX-1\nCOMMENT     ##broken-START##\nVERSION     a.1\nORIGIN\n  1 acgtac gt\n//\n"
EMBOSS = """########################################
# Program: needle
########################################

#=======================================
#
# Aligned_sequences: 2
# 1: a
# 2: b
# Length: 5
#
#=======================================

a                  1 ACGTA      5
                     || ||
b                  1 AC-TA      4


#---------------------------------------
"""


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "in").write_bytes(content.encode() if isinstance(content, str) else content)
        return ja.io.read_alignment(tmp_path / "in", **options)

    return read


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        (GENBANK, ["ACGTACGT"]),
        (EMBOSS, ["ACGTA", "AC-TA"]),
        ("@a\nACGT\n+\n>III\n@b\nACGA\n+b\n@III\n", ["ACGT", "ACGA"]),
        ("#A3M\n>ss_pred\nCCHH\n>a\nMKVL\n>b\nMKppV-\n>c\n-KgVL\n\0", ["MK--VL", "MKppV-", "-Kg-VL"]),
        ("# a note\n>a\nAC\n# another\nGT\n>b\nAC!T\n", ["ACGT", "AC-T"]),
        ("2 6\nHomo sapiens  ATG\nCAT\nPan troglodytes alpha  ..C ...\n// notes\n", ["ATGCAT", "ATCCAT"]),
        ("2 6 I\nMus_musculus_1\nMus_musculus_2\n\n1\nATG\n..C\n4\nCAT\n...\n", ["ATGCAT", "ATCCAT"]),
        (
            "#NEXUS\nbegin data; dimensions ntax=2 nchar=4; format datatype=dna interleave matchchar=.;\nmatrix\n"
            "'a b' A[x]C\nb .{AG}\n\n'a b' GT\nb (C,T).\n;end;",
            ["ACGT", "ARYT"],
        ),
    ],
)
def test_rows(read, text, rows):
    assert list(read(text).rows) == rows


VALID = dialects.NEXUS | dialects.PHYLIP | dialects.STOCKHOLM | dialects.WITH_TREES


@pytest.mark.parametrize("dialect", VALID)
def test_dialects(read, dialect, caplog):
    with caplog.at_level(logging.INFO, "jaxalign"):
        assert read(VALID[dialect]) == ja.Alignment(["ACGTAC", "ACRT-C"], ["a", "b"])
    assert ("skipped the tree" in caplog.text) == (dialect in dialects.WITH_TREES)


def test_the_annotations_of_a3m_are_not_sequences(read):
    assert read(dialects.A3M) == ja.Alignment(["MK--VL", "MKppV-"], ["a", "b"])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("2 2\na AC\nb AC\n" * 3, "3 alignments"),
        ("2 2 P\na AC\nb AC\n5 1\n", "site patterns"),
        (dialects.nexus("datatype=mixed(DNA:1-3,Protein:4-6)", "a ACGMKV b ACGMKL"), "dna and protein"),
        (dialects.nexus("datatype=dna nolabels", "ACGTAC ACGTAC"), "TAXLABELS"),
        (dialects.nexus("datatype=dna", "a ACGTA\nb ACGTAC"), "2 rows of 6"),
        ("# STOCKHOLM 1.0\na AC\nb AC\na AC\n//\n", "duplicate name"),
        (">a\nACGU\n(..)\n", "'\\(' at residue 5"),
    ],
)
def test_a_refusal_gives_the_right_cause(read, text, cause):
    with pytest.raises(ja.InputError, match=cause):
        read(text)


@pytest.mark.parametrize("text", dialects.TREES)
def test_the_classes_of_branches(text):
    tree, classes = parse_tree_and_classes(text, "tree")
    assert tree.names == ("a", "b", "", "c", "") and tree.lengths.tolist() == [1, 2, 3, 4, 0]
    assert classes == dialects.TREES[text]


@pytest.mark.parametrize("text", ["(x#1,x#2,y);", "(x#11,y#12,z#13);", "('x#1','y{z}',z);"])
def test_names_that_only_look_marked(text):
    tree, classes = parse_tree_and_classes(text, "tree")
    assert tree.tip_names == text[1:-2].replace("'", "").split(",") and not any(classes)


def test_hyphys_files():
    family = ja.io.read_alignment(CASES / "hyphy-branch-labels/with-tree.fasta")
    tree = ja.io.read_tree(CASES / "hyphy-branch-labels/labelled.nwk")
    assert family.num_columns == 401 and sorted(tree.tip_names) == list(family.names)


def test_the_cases_that_were_refused():
    pair = ja.io.read_sequences(CASES / "formats-not-named/two.fasta").sequences
    for name in ("two.embl", "two.msf", "own.maf"):
        assert ja.io.read_sequences(CASES / "formats-not-named" / name).sequences == pair
    assert ja.io.read_alignment(CASES / "macse-and-nexus-codes/poly.nex").rows[0] == "ACGTACRT"
    assert ja.io.read_alignment(CASES / "macse-and-nexus-codes/macse.fasta").rows[0] == "ATGAAA--CGGGTTTTAA"
    assert ja.io.read_alignment(CASES / "paml-wrapped-long-names/in.phy").names[1] == "Mus_musculus_cds2"


@pytest.mark.parametrize("module", [bz2, lzma])
def test_compression_is_bounded(read, module):
    packed = module.compress(b">a\n" + b"ACGT" * 10_000)
    assert read(packed).num_columns == 40_000
    with pytest.raises(ja.InputError, match="max_bytes"):
        read(packed, max_bytes=1000)
    for damaged in (packed[:-9], packed[:20] + bytes(9) + packed[29:]):
        with pytest.raises(ja.InputError, match="truncated or damaged"):
            read(damaged)


@pytest.mark.parametrize(
    ("content", "name"),
    [("@HD\tVN:1.6\n", "SAM"), ("##gff-version 3\n", "GFF"), (b"PK\x03\x04\0", "zip"), ("(a,b);", "a tree")],
)
def test_a_format_that_is_not_read_is_named(read, content, name):
    with pytest.raises(ja.InputError, match=name):
        read(content)


@pytest.mark.parametrize("format", ["fasta", "clustal", "phylip", "stockholm", "nexus", "maf"])
def test_what_is_written_is_read_back_here_and_by_biopython(read, format):
    for rows in (["ACGU-A", "ACGUUA"], ["acgt-RX?U", "ACGTTN-AA"], ["MKJ-UO*e", "MKVLBZXE"]):
        alignment = ja.Alignment(rows, "ab")
        if (format, rows[0][0]) in [("nexus", "a"), ("nexus", "M"), ("stockholm", "a")]:
            with pytest.raises(ja.InputError, match=r"'a' has '[UJ?]'.*choose another format"):
                ja.io.format_alignment(alignment, format)
        else:
            assert read(ja.io.format_alignment(alignment, format)) == alignment
    sure = ja.Alignment(["ACGT-A", "ACGTTA"], "ab", np.full(6, 0.8), residue_confidence=[np.full(5, 0.52), np.ones(6)])
    text = ja.io.format_alignment(sure, format)
    assert [str(record.seq) for record in AlignIO.read(io.StringIO(text), format)] == list(sure.rows)
    assert Align.read(io.StringIO(text), format)[0] == sure.rows[0]
    assert format != "stockholm" or "#=GR a PP     5555.5\n" in text


def test_pamls_marks_on_a_tree(tmp_path):
    (tmp_path / "tree").write_text(" 3 1\n((a #1:0.1,b:0.2) $2:0.1 #1,c:0.3);\n// end of file\nnotes (x")
    assert ja.io.read_tree(tmp_path / "tree").names == ("a", "b", "", "c", "")


@pytest.mark.parametrize("name", fuzz_readers.PARSERS)
def test_damaged_files_are_read_or_refused(name):
    results, tried = fuzz_readers.fuzz(name, 400)
    assert 0 < results < tried

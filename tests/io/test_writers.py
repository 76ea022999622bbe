import io
import logging
import re
import string

import numpy as np
import pytest
from Bio import AlignIO, Phylo, SeqIO

from jaxalign._runtime._errors import InputError
from jaxalign.data._alignment import Alignment
from jaxalign.data._tips import tips_of
from jaxalign.data._tree import Tree
from jaxalign.io import format_alignment, read_alignment, read_tree, write_alignment, write_tree
from jaxalign.io._newick import for_other_programs, format_tree, parse_tree
from jaxalign.io._tracks import format_bedgraph, format_columns, format_indels
from jaxalign.io.sequences._writers import format_distances
from jaxalign.msa import Indel


@pytest.mark.parametrize("rows", [("ACgu-" * 50, "-" * 4 * 50 + "N" * 50, "A" * 250), ("", "", "")])
def test_fasta_reads_back(tmp_path, rows):
    alignment = Alignment(rows, ["a b>c", "é 名", "x;1"])
    write_alignment(tmp_path / "a", alignment)
    assert read_alignment(tmp_path / "a") == alignment
    records = SeqIO.parse(io.StringIO(format_alignment(alignment)), "fasta")
    assert [(r.description, str(r.seq)) for r in records] == list(zip(alignment.names, rows))


def test_what_cannot_be_written():
    with pytest.raises(InputError, match="choose from fasta"):
        format_alignment(Alignment(["A"]), "msf")
    with pytest.raises(InputError, match="cannot hold"):
        format_alignment(Alignment(["A"], ["a\nb"]))
    with pytest.raises(InputError, match="rename one"):
        format_distances(["a b", "a_b", "a c"], np.zeros((3, 3)))


@pytest.mark.parametrize(
    ("names", "written"),
    [(["a", "b" * 30], ["a", "b" * 30]), (["a x", "b x"], ["a", "b"]), (["a x", "a\ty"], ["a_x", "a_y"])],
)
def test_distances(caplog, names, written):
    matrix = np.array([[0, 1.25e-7], [1.25e-7, 0]])
    with caplog.at_level(logging.INFO, "jaxalign"):
        count, *rows = map(str.split, format_distances(names, matrix).splitlines())
    assert count == ["2"] and [row[0] for row in rows] == written
    np.testing.assert_allclose(np.array([row[1:] for row in rows], float), matrix)
    assert len(caplog.records) == (names != written)


@pytest.mark.parametrize(
    "name", ["a_b", "a b", "5' end", "x''y'", "(a,b):c;", "[x]", "é名", "12", "x#1", "a\\b c", 'q"']
)
def test_newick_reads_back(tmp_path, name):
    write_tree(tmp_path / "t", Tree([2, 2, 4, 4, -1], [1.234567e-12, 0, 2, np.nan, 9], [name, "b", "", "c", ""]))
    tree = Phylo.read(io.StringIO((tmp_path / "t").read_text("utf-8")), "newick")
    word = name.split()[0].translate(str.maketrans(dict.fromkeys("'\"()[],:;#", "_") | {"é": "__", "名": "___"}))
    assert read_tree(tmp_path / "t").names[0] == name
    assert [(t.name, t.branch_length) for t in tree.get_terminals()] == [(word, 1.234567e-12), ("b", 0), ("c", None)]


@pytest.mark.parametrize(
    ("names", "words"),
    [
        (["Homo sapiens x 1", "Homo erectus y", "Pan"], ["Homo_sapiens", "Homo_erectus", "Pan"]),
        (["a b c d e", "a b c d f", "g h"], ["a_b_c_d_e", "a_b_c_d_f", "g_h"]),
        (["x" * 200, ">y", "Müller (1)"], ["x" * 96, "_y", "M__ller"]),
    ],
)
def test_phylip_and_its_tree_have_the_same_names_and_match_the_sequences(names, words):
    assert format_alignment(Alignment(["A"] * 3, names), "phylip").split()[2::2] == words
    text = for_other_programs(Tree([3, 3, 3, -1], np.ones(4), [*names, ""]), keeps_names=False, beside="phylip")
    tree = parse_tree(text, "tree")
    assert tree.tip_names == words and tips_of(tree, names[::-1]).tolist() == [2, 1, 0]


def test_phylip_warns_of_names_that_paml_takes_for_other_rows(caplog):
    format_alignment(Alignment(["A", "C"], ["1", "2"]), "phylip")
    assert not caplog.records
    format_alignment(Alignment(["A", "C"], ["2", "1"]), "phylip")
    assert "number of another row" in caplog.text


def test_any_name_in_nexus_is_plain_for_other_programs_and_whole_for_us(tmp_path):
    names = [f"x{mark}{number}" for number, mark in enumerate(string.punctuation + " é")]
    names.append("long-name " * 20)
    write_alignment(tmp_path / "a.nex", Alignment(["ACGT"] * len(names), names))
    words = [record.id for record in AlignIO.read(tmp_path / "a.nex", "nexus")]
    assert all(re.fullmatch(r"[\w.]{1,99}", word, re.ASCII) for word in words)  # all that MrBayes takes
    assert list(read_alignment(tmp_path / "a.nex").names) == names
    star = Tree([len(names)] * len(names) + [-1], np.ones(len(names) + 1), [*names, ""])
    beside = parse_tree(for_other_programs(star, keeps_names=False, beside="nexus"), "")
    assert beside.tip_names == words and tips_of(beside, names).tolist() == list(range(len(names)))
    with pytest.raises(InputError, match="both 'a b' and 'a_b'"):
        format_alignment(Alignment(["A", "A"], ["a b", "a_b"]), "nexus")


def test_tables_hold_no_formula_and_no_nan():
    table = format_indels([Indel(name, "deletion", 0, 1, 1) for name in ("=1", "+1", "-1", "@A", "a=1")])
    assert [line.split()[0] for line in table.splitlines()[1:]] == ["'=1", "'+1", "'-1", "'@A", "a=1"]
    alignment = Alignment(["ACGTA", "ACGTA"], "ab", np.array([0.5, 0.5, np.nan, np.nan, 0.5]))
    assert format_bedgraph(alignment).splitlines()[1:] == ["a\t0\t2\t0.500", "a\t4\t5\t0.500"]
    assert format_columns(alignment, {}).splitlines()[2:4] == ["*\t1\t0.5", "*\t2\t"]


def test_bedgraph_counts_along_the_sequence_as_it_was_given():
    alignment = Alignment(["AC-GTA", "ACGGTA"], "ab", np.array([0.25, 1, 0.5, 1, 1, np.nan]))
    assert format_bedgraph(alignment, ["b"]).splitlines()[1:] == ["a\t0\t1\t0.250", "a\t1\t4\t1.000"]
    assert format_bedgraph(alignment, ["a"]).splitlines()[1:] == ["a\t1\t4\t1.000", "a\t4\t5\t0.250"]


def test_newick_of_a_ladder_and_of_one_tip():
    tips = 10_000
    parents = [tips, *range(tips, 2 * tips - 1), *range(tips + 1, 2 * tips - 1), -1]
    text = format_tree(Tree(parents, np.ones(len(parents)), ["t"] * tips + [""] * (tips - 1)))
    assert text.count("(") == text.count(")") == text.count(",") == tips - 1
    assert format_tree(Tree([-1], [0], ["a"])) == "a;\n"

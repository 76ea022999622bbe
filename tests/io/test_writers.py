import io
import logging

import numpy as np
import pytest
from Bio import Phylo, SeqIO

from jaxalign._runtime._errors import InputError
from jaxalign.data._alignment import Alignment
from jaxalign.data._tree import Tree
from jaxalign.io import format_alignment, read_alignment, read_tree, write_alignment, write_tree
from jaxalign.io._newick import format_tree
from jaxalign.io._writers import format_distances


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


@pytest.mark.parametrize("name", ["a_b", "a b", "5' end", "x''y'", "(a,b):c;", "[x]", "é名", "12", "a\\b c", 'q"'])
def test_newick_reads_back(tmp_path, name):
    write_tree(tmp_path / "t", Tree([2, 2, 4, 4, -1], [1.234567e-12, 0, 2, np.nan, 9], [name, "b", "", "c", ""]))
    tree = Phylo.read(io.StringIO((tmp_path / "t").read_text("utf-8")), "newick")
    word = name.split()[0].translate(str.maketrans(dict.fromkeys("'\"()[],:;", "_")))
    assert read_tree(tmp_path / "t").names[0] == name
    assert [(t.name, t.branch_length) for t in tree.get_terminals()] == [(word, 1.234567e-12), ("b", 0), ("c", None)]


def test_newick_of_a_ladder_and_of_one_tip():
    tips = 10_000
    parents = [tips, *range(tips, 2 * tips - 1), *range(tips + 1, 2 * tips - 1), -1]
    text = format_tree(Tree(parents, np.ones(len(parents)), ["t"] * tips + [""] * (tips - 1)))
    assert text.count("(") == text.count(")") == text.count(",") == tips - 1
    assert format_tree(Tree([-1], [0], ["a"])) == "a;\n"

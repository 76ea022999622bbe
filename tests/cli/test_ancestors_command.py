"""`jaxalign ancestors`, and the quick ancestors of `align`."""

import csv
import json
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxalign as ja
from jaxalign.io._newick import parse_tree
from jaxalign.jobs import _ancestors

NEWICK = "(((a:0.05,b:0.05)ab:0.1,e:0.06)abe:0.05,(c:0.06,d:0.05)cd:0.1)top;"
QUICK = "--equal-rates --substitution jc69 --chains 2"
INSERTED = "GGATCCGG"


@pytest.fixture
def truth(jaxalign):
    """Its one indel is an insertion on the branch above ab, after 60 residues."""
    model = ja.Model(ja.RS07(0.0, 0.5), ja.JC69())
    found = ja.sim.simulate(jax.random.key(3), model, parse_tree(NEWICK, ""), 112, ancestors=True)
    rows = {
        name: row[:60] + (INSERTED if name in ("a", "b", "ab") else "-" * len(INSERTED)) + row[60:]
        for name, row in zip(found.names, found.rows)
    }
    Path("aligned").write_text("".join(f">{name}\n{rows[name]}\n" for name in "abcde"))
    Path("in").write_text(Path("aligned").read_text().replace("-", ""))
    Path("tree").write_text(NEWICK)
    return {name: row.replace("-", "") for name, row in rows.items()}


def table(path):
    return list(csv.DictReader(Path(path).read_text().splitlines(), delimiter="\t"))


def assert_is_near(found, true):
    assert len(found) == len(true) and np.mean([a == b for a, b in zip(found, true)]) > 0.88


@pytest.mark.parametrize("data", ["aligned --aligned", pytest.param("in", marks=pytest.mark.slow)])
def test_on_a_given_tree(jaxalign, truth, data):
    outputs = "-o out --out-tree named --out-states states --out-indels indels --report report --plot plot.png"
    result = jaxalign("ancestors", data, "--tree tree --alternatives 2", QUICK, outputs)
    assert result.status == 0 and "top, the root: 112 residues" in result.err and "warning" not in result.err, (
        result.err
    )
    found, inner = ja.io.read_alignment("out"), ["ab", "abe", "cd", "top"]
    assert found.names == (*"abcde", *inner, *(f"{name}_alt{k}" for name in inner for k in (1, 2)))
    for name, sequence in zip(found.names, found.sequences):
        assert_is_near(sequence, truth[name.partition("_")[0]])
    assert ja.msa.match_tree(ja.io.read_tree("named"), "abcde").names[5:] == tuple(inner)

    states = [row for row in table("states") if row["Node"] == "ab"]
    assert "".join(row["State"] for row in states) == found.rows[5]
    assert all(sum(float(row[f"p_{own}"]) for own in [*"ACGT", "gap"]) == pytest.approx(1, abs=1e-4) for row in states)
    indel = max(table("indels"), key=lambda row: float(row["support"]))
    assert (indel["node"], indel["kind"], indel["length"], float(indel["support"]) > 0.9) == (
        "ab",
        "insertion",
        "8",
        True,
    )
    assert truth[indel["sequence"]][int(indel["first"]) - 1 : int(indel["last"])] == indel["residues"]
    assert json.loads(Path("report").read_text())["ancestors"]["ab"]["length"] == 120
    assert Path("plot.png").read_bytes().startswith(b"\x89PNG")


def test_over_trees_with_a_copy_of_a_sequence(jaxalign, truth):
    Path("in").write_text(Path("in").read_text() + f">copy\n{truth['a']}\n")
    result = jaxalign("ancestors in --outgroup c --outgroup d --node b,copy --node a,c --min-sweeps 60 -o out", QUICK)
    assert result.status == 0 and "its clade has a support of" in result.err, result.err
    found = ja.io.read_alignment("out")
    assert len(found.rows) == 8
    assert_is_near(found.sequences[6], truth["ab"])
    assert_is_near(found.sequences[7], truth["top"])


def test_an_unknown_node_is_refused_before_any_work(jaxalign, truth):
    jaxalign("ancestors in --tree tree --node a,z").assert_refused("'z'")
    jaxalign("ancestors in --node nowhere").assert_refused("no ancestor is called 'nowhere'")


def test_the_quick_ancestors_get_a_common_end_but_not_a_rare_one():
    tree = parse_tree("(((a:0.1,b:0.1)ab:0.1,c:0.1)abc:0.1,d:0.1)top;", "")
    rows = ja.Alignment(["GGACGTACTTT", "GGACGTAC---", "GGACGTAC---", "--ACGTAC---"], "abcd")
    history = ja.msa.history(ja.Model(ja.RS07(0.05, 0.5), ja.JC69(), "free"), rows, tree)
    assert history.alignment.rows[4:] == ("GGACGTAC---",) * 3 and not history.indels


def test_many_families_with_classes_a_guide_tree_and_bad_files(jaxalign, truth):
    Path("trees").mkdir()
    for name in ("one", "two", "bare"):
        Path(f"{name}.fasta").write_text(Path("in").read_text())
    Path("protein.fasta").write_text(">a\nMKWVFLE\n>b\nMKWVFIE\n")
    for name in ("one", "two"):
        Path(f"trees/{name}.nwk").write_text(NEWICK.replace("ab:", "ab #1:"))
    flags = "--trees trees --model rs07 --substitution jc69 --draws 40"
    result = jaxalign("fit one.fasta two.fasta bare.fasta protein.fasta absent.fasta", flags)
    report = json.loads(result.out)
    assert result.status == 2 and "has no tree for 'bare.fasta'" in result.err
    assert [own["file"] for own in report["failed"]] == ["protein.fasta", "absent.fasta"]
    assert report["estimates"]["t"]["value"] == pytest.approx([0.52] * 3, rel=0.3)
    assert report["estimates"]["rate"]["value"] == pytest.approx(1 / (2 * 112 * 0.52), rel=0.4)

    report = jaxalign("fit one.fasta two.fasta --branch-classes", flags).json
    assert report["class_rates"]["1"]["value"] > 10 and 0.001 < report["class_test"]["p_value"] < 0.05


def test_a_large_alignment_gets_a_tree_that_was_searched_for(jaxalign, truth, monkeypatch):
    monkeypatch.setattr(_ancestors, "_MOST_TIPS_OVER_TREES", 4)
    result = jaxalign("ancestors aligned --aligned --outgroup c,d --node a,b -o out", QUICK)
    assert result.status == 0 and "a search finds" in result.err and "warning" not in result.err, result.err
    assert_is_near(ja.io.read_sequences("out").sequences[0], truth["ab"])

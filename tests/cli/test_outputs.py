"""Outputs that can be trusted: all or none, whole, of one run, and on the right strand."""

import io
import json
import os
import random
import sys
from pathlib import Path

import pytest
from Bio import Align, Phylo
from Bio.Seq import reverse_complement

import jaxalign as ja
from jaxalign.io.sequences._genomic import paf

X, Y = "ACGTTGCAACGGATTACAGGATCCA", "ACGTTGAACGGATTTCAGGATCCA"
HELD = "--model rs07 --substitution jc69 --set rate=0.05 --set ext=0.5 --set t=0.2"
COMPARE = "compare pair.fa pair.fa"


def contents(folder="."):
    return {str(path.relative_to(folder)): path.read_text() for path in Path(folder).rglob("*") if path.is_file()}


class Cramped(io.RawIOBase):
    """Takes a few bytes at a time, until it is full."""

    def __init__(self, room):
        self.room, self.taken = room, b""

    def writable(self):
        return True

    def write(self, data):
        if len(self.taken) >= self.room:
            raise OSError(28, "No space left on device")
        self.taken += bytes(data[:7])
        return len(data[:7])


def cramped(room):
    return io.TextIOWrapper(Cramped(room), write_through=True)


def closed():
    stream = io.StringIO()
    stream.close()
    return stream


@pytest.mark.parametrize("command", [COMPARE, "--version", "--help", "align -h"])
def test_stdout_gets_the_whole_result_or_the_run_fails(jaxalign, fasta, monkeypatch, command):
    fasta("pair.fa", X, X)
    expected = jaxalign(command).out
    roomy, text = cramped(10**6), io.StringIO()
    for stream in (roomy, text):
        monkeypatch.setattr(sys, "stdout", stream)
        assert jaxalign(command).status == 0
    assert roomy.buffer.taken.decode() == text.getvalue() == expected != ""
    for stream in (cramped(10), closed(), None):
        monkeypatch.setattr(sys, "stdout", stream)
        jaxalign(command).assert_refused("standard output: cannot be written")


def test_a_broken_stderr_costs_no_result(jaxalign, fasta, monkeypatch):
    command = f"align {fasta('pair.fa', X, Y)} {HELD}"
    expected = jaxalign(command)
    assert expected.err and expected.status == 0
    for stream in (cramped(0), closed(), None):
        monkeypatch.setattr(sys, "stderr", stream)
        assert jaxalign(command)[:2] == expected[:2]


def test_stdin_of_text_alone_or_closed(jaxalign, fasta, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.StringIO(fasta("pair.fa", X, X).read_text()))
    assert jaxalign("compare pair.fa -").json == jaxalign(COMPARE).json
    for stream in (closed(), None):
        monkeypatch.setattr(sys, "stdin", stream)
        jaxalign("compare pair.fa -").assert_refused("standard input", "closed")


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a full device")
@pytest.mark.parametrize(
    "command",
    [
        "align pair.fa -o old --out-tree new --report /dev/full",
        "fit pair.fa -o old --report /dev/full",
        "distances pair.fa -o old --out-tree new --report /dev/full",
        "simulate -o old --out-sequences new --out-tree /dev/full",
    ],
)
def test_one_output_that_fails_keeps_the_others_back(jaxalign, fasta, command):
    fasta("pair.fa", X, Y)
    Path("old").write_text("earlier")
    before = contents()
    result = jaxalign(command, HELD.removesuffix(" --set t=0.2") if "distances" in command else HELD)
    assert result.status == 2 and "/dev/full: cannot be written" in result.err
    assert contents() == before


@pytest.mark.parametrize("command", ["align --out-dir out", "fit", "adequacy --simulations 3"])
def test_the_report_names_what_failed(jaxalign, fasta, command):
    fasta("good.fa", X, Y + "-")
    fasta("bad.fa", X, Y + "%")
    for first, failed in (("good.fa", ["bad.fa"]), ("absent.fa", ["absent.fa", "bad.fa"])):
        result = jaxalign(command, first, "bad.fa --report report.json", HELD)
        report = json.loads(Path("report.json").read_text())
        assert result.status == 2 and len(report["files"]) == 2 - len(failed)
        assert [entry["file"] for entry in report["failed"]] == failed
        assert all(f"{entry['file']}: {entry['error']}" in result.err for entry in report["failed"])


def test_a_folder_holds_the_draws_of_one_run(jaxalign, fasta):
    fasta("a.fa", X, Y)
    fasta("b.fa", Y, X)
    assert jaxalign("simulate --count 10 --length 20 --out-dir out", HELD).status == 0
    assert jaxalign("sample a.fa --count 4 --burn-in 1 --out-dir out", HELD).status == 0
    assert sorted(contents("out")) == ["1.fasta", "2.fasta", "3.fasta", "4.fasta"]
    jaxalign("sample out/4.fasta -q --count 2 --out-dir out", HELD).assert_refused("another --out-dir")

    own = {name: fasta(f"out/{name}", X, X).read_text() for name in ("5.fasta", "2024.fasta", "notes.fasta")}
    result = jaxalign("sample b.fa --count 2 --burn-in 1 --format nexus --out-dir out", HELD)
    assert contents("out").items() >= own.items() and contents("out").keys() - own == {"1.nexus", "2.nexus"}
    assert "kept: '2024.fasta', '5.fasta'" in result.err
    assert jaxalign("simulate --length 20 --out-dir out", HELD).status == 0
    assert contents("out").keys() - own == {"1.fasta", "1.true.fasta"}


def test_each_input_gets_outputs_of_its_own(jaxalign, fasta):
    for folder in "ab":
        Path(folder).mkdir()
    files = {"a_x": fasta("a/x.fa", X, Y), "b_x": fasta("b/x.fa", Y, X), "y": fasta("y.fa", X, X)}
    flags = "--out-tree .nwk --out-ancestors all.fa --out-indels .tsv --out-columns .bg --plot pages/{name}.html"
    assert jaxalign("align", *files.values(), "--out-dir out", flags, HELD).status == 0
    assert len(contents("out")) == 15
    alone = "-o 1.fa --out-tree 1.nwk --out-ancestors 1.all.fa --out-indels 1.tsv --out-columns 1.bg --plot 1.html"
    for name, file in files.items():
        assert jaxalign("align", file, alone, HELD).status == 0
        for ending in ("fa", "nwk", "all.fa", "tsv", "bg"):
            assert Path(f"out/{name}.{ending}").read_text() == Path(f"1.{ending}").read_text()
        assert Path(f"pages/{name}.html").read_text() == Path("1.html").read_text()
    jaxalign("align a/x.fa y.fa --out-dir out --out-tree a/tree.nwk").assert_refused("--out-tree", "{name}")
    jaxalign("align y.fa y.fa --out-dir out").assert_refused("another output")


def test_each_input_may_have_its_own_guide_tree(jaxalign):
    for name in ("p", "q"):
        Path(f"{name}.fa").write_text(f">{name}1\n{X}\n>{name}2\n{Y}\n")
    Path("p.nwk").write_text("(p1:0.125,p2:0.25);")
    result = jaxalign("align p.fa q.fa --rounds 1 --tree {name}.nwk --out-dir out --out-tree .nwk")
    assert result.status == 2 and "q.nwk: no such file" in result.err
    assert sorted(contents("out")) == ["p.fa", "p.nwk"] and "p1:0.125" in contents("out")["p.nwk"]


@pytest.mark.parametrize(
    ("turned", "expected"),
    [
        ("", "y 9 1 9 + x 9 0 6 2M2I4M"),
        ("y", "y 9 0 8 - x 9 0 6 2M2I4M"),
        ("x", "y 9 1 9 - x 9 3 9 4M2I2M"),
        ("xy", "y 9 0 8 + x 9 3 9 4M2I2M"),
    ],
)
def test_paf_counts_along_the_sequences_as_they_were_given(turned, expected):
    fields = paf(ja.Alignment(["-AC--GTTGCCC", "TACAAGTTG---"], ["x", "y"]), tuple(turned)).split()
    assert [*fields[:9], fields[-1].removeprefix("cg:Z:")] == expected.split()


@pytest.mark.parametrize("inputs", ["both.fa", "query.fa --add ref.fa"])
def test_a_turned_sequence_keeps_its_strand(jaxalign, inputs):
    letters = "".join(random.Random(0).choices("ACGT", k=230))
    given = {"ref": letters[:200], "query": reverse_complement(letters[80:])}
    for name, sequence in given.items():
        Path(f"{name}.fa").write_text(f">{name}\n{sequence}\n")
    Path("both.fa").write_text(Path("ref.fa").read_text() + Path("query.fa").read_text())
    fields = jaxalign("align", inputs, "--adjust-direction --format paf").out.split()
    assert " ".join(fields[:9]) == "query 150 30 150 - ref 200 80 200"
    assert jaxalign("align", inputs, "--adjust-direction -o out.maf").status == 0
    assert {record.id: str(record.seq) for record in Align.read("out.maf", "maf").sequences} == given


def test_a_tree_has_the_cut_names_of_its_phylip_file(jaxalign):
    Path("long.fa").write_text(f">{'x' * 120}\n{X}\n>y\n{Y}\n")
    result = jaxalign("align long.fa -o out.phy --out-tree out.nwk", HELD)
    assert result.status == 0 and result.err.count("PHYLIP names") == 1
    in_rows = [line.split()[0] for line in Path("out.phy").read_text().splitlines()[1:]]
    assert in_rows == [tip.name for tip in Phylo.read("out.nwk", "newick").get_terminals()] == ["x" * 96, "y"]


@pytest.mark.parametrize(
    ("format", "text", "cause"),
    [
        ("nexus", f">a b\n{X}\n>a_b\n{Y}\n", "rename one"),
        ("phylip", f">{'x' * 100}1\n{X}\n>{'x' * 100}2\n{Y}\n", "rename one"),
        ("stockholm", f">a\n{X}?\n>b\n{Y}\n", "HMMER"),
    ],
    ids=["nexus", "phylip", "stockholm"],
)
def test_what_a_format_cannot_hold_is_refused_before_aligning(jaxalign, monkeypatch, format, text, cause):
    monkeypatch.setattr("jaxalign.cli.commands._align.align_as_chosen", lambda *_: pytest.fail("it began to align"))
    Path("in.fa").write_text(text)
    jaxalign("align in.fa --format", format).assert_refused("in.fa", cause)


@pytest.mark.parametrize("command", ["align in", "tree in", "sample in", "simulate"])
def test_a_read_only_folder_is_refused_before_the_work(jaxalign, fasta, monkeypatch, command):
    fasta("in", X, Y)
    Path("out").mkdir()
    monkeypatch.setattr(
        os, "access", lambda path, mode: Path(path).name != "out" or not mode & os.W_OK
    )  # even for root
    jaxalign(command, "--out-dir out").assert_refused("out", "read-only")

"""Real outputs, handed to the programs that come next."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from Bio import AlignIO

import jaxalign as ja
from jaxalign.data._tips import tips_of
from jaxalign.io._newick import for_other_programs

pytestmark = pytest.mark.slow
CASES = Path(__file__).parents[1] / "fixtures/inputs"
AWKWARD_NAMES = CASES / "iqtree-renamed-tips/in.fasta"


def run(command):
    if not shutil.which(program := command.split()[0]):
        pytest.skip(f"{program} is not installed")
    done = subprocess.run(command.split(), stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stdout[-800:] + done.stderr[-800:]
    return done.stdout


@pytest.mark.parametrize("extension", ["fasta", "phy", "nex", "clw"])
def test_iqtree_and_back(jaxalign, extension):
    assert jaxalign("align", AWKWARD_NAMES, f"-o a.{extension} --out-tree a.nwk").status == 0
    run(f"iqtree2 -s a.{extension} -te a.nwk -m JC -T 1 -quiet --prefix out")
    assert jaxalign("align", AWKWARD_NAMES, "--tree out.treefile").status == 0


def test_iqtree_takes_the_librarys_files(jaxalign):
    family = ja.msa.align_by_default(ja.io.read_sequences(AWKWARD_NAMES))
    ja.io.write_alignment("a.phy", family.alignment)
    ja.io.write_tree("a.nwk", family.tree)
    assert sorted(ja.io.read_tree("a.nwk").tip_names) == sorted(family.alignment.names)
    assert "BEST SCORE" in run("iqtree2 -s a.phy -te a.nwk -m JC -T 1")


def test_fasttree_and_raxml(jaxalign):
    jaxalign("align", AWKWARD_NAMES, "-o a.phy --out-tree a.nwk")
    assert run("fasttree -nt -intree a.nwk a.phy").count(",") == 4
    assert "Final GAMMA" in run("raxmlHPC -f e -m GTRGAMMA -s a.phy -t a.nwk -n out")


def test_codeml(jaxalign):
    jaxalign("align", CASES / "codons-split/family.fasta", "--coding -o a.phy --out-tree a.nwk")
    settings = "seqfile = a.phy\ntreefile = a.nwk\noutfile = out\nseqtype = 1\nCodonFreq = 1\nmodel = 0\nNSsites = 0\n"
    Path("codeml.ctl").write_text(settings + "kappa = 2\nomega = 0.4\ncleandata = 0\n")
    run("codeml")
    assert re.search(r"lnL\(.*-\d+\.\d+", Path("out").read_text())


def test_hmmbuild(jaxalign):
    jaxalign("align", AWKWARD_NAMES, "-o a.sto")
    run("hmmbuild --dna out a.sto")
    assert "NSEQ  5" in Path("out").read_text()


ROWS = ["ACGTACGTAAGC", "ACGTACCTAAGC", "ACTTACGTACGC", "GCTTACGTACGA"]
NAMES = [
    ["Homo sapiens isolate 1", "Pan troglodytes cytb", "Mus  musculus", "Homo erectus bone"],
    ["a\\b", "Müller's (x)", ">c#1", "d" * 200],
]


@pytest.mark.parametrize("names", NAMES)
@pytest.mark.parametrize("format", ["fasta", "phylip", "nexus"])
def test_any_name_goes_through_iqtree(jaxalign, names, format):
    ja.io.write_alignment("a", ja.Alignment(ROWS, names), format)
    tree = ja.Tree([4, 4, 5, 5, 5, -1], np.full(6, 0.1), [*names, "", ""])
    text = for_other_programs(tree, keeps_names=False, beside=format)
    Path("a.nwk").write_text(text)
    run("iqtree2 -s a -te a.nwk -m JC -T 1 -quiet")
    assert len(set(tips_of(ja.io.read_tree("a.treefile"), names))) == 4
    if format == "phylip":
        Path("codeml.ctl").write_text(
            "seqfile = a\ntreefile = a.nwk\noutfile = out\nseqtype = 1\nmodel = 0\nNSsites = 0\n"
        )
        run("codeml")
        assert "lnL" in Path("out").read_text()


@pytest.mark.parametrize("names", [*NAMES, ["HIV-1_A", "-1", "A/duck/12|EPI-77", "t+5 " * 500]])
def test_any_name_goes_through_mrbayes(jaxalign, names):
    ja.io.write_alignment("a.nex", ja.Alignment(ROWS, names))
    said = run("mb a.nex")
    assert "Successfully read matrix" in said and "Error" not in said


@pytest.mark.parametrize("letters", ["n", "Nn"])
def test_unknown_bases_go_through_both_mrbayes_and_iqtree(jaxalign, letters):
    alignment = ja.Alignment([row + letters for row in ROWS], "abcd")
    ja.io.write_alignment("a.nex", alignment)
    assert ja.io.read_alignment("a.nex") == alignment and "Successfully read matrix" in run("mb a.nex")
    run("iqtree2 -s a.nex --out-aln a.phy")


@pytest.mark.parametrize(
    ("rows", "letters", "refused"),
    [
        (ROWS, "RYSWKMBDHVNXU?", {"nexus": "U", "stockholm": "?"}),
        ([row.replace("T", "U") for row in ROWS], "RYSWKMBDHVNX?", {"nexus": "", "stockholm": "?"}),
        (["MKVLEEFIPQ", "MKILKEFIPQ", "MRVLKEFLPQ", "MRVLKDFLPE"], "BZJXUO*?", {"nexus": "JUO", "stockholm": "?"}),
    ],
)
@pytest.mark.parametrize("format", ["nexus", "stockholm"])
def test_each_letter_is_loaded_or_refused(jaxalign, rows, letters, refused, format):
    def ending_in(tail):
        return ja.Alignment([8 * row + tail + tail.lower() for row in rows], NAMES[1])

    for letter in refused[format]:
        with pytest.raises(ja.InputError, match="choose another format"):
            ja.io.write_alignment("a", ending_in(letter), format)
    ja.io.write_alignment(
        "a", ending_in("".join(letter for letter in letters if letter not in refused[format])), format
    )
    if format == "nexus":
        run("iqtree2 -s a --out-aln a.phy")
        assert ja.io.read_alignment("a").rows == tuple(str(row.seq) for row in AlignIO.read("a", "nexus"))
    else:
        run(f"hmmbuild --cpu 0 {'--amino' if 'Z' in letters else '--dna'} out a")

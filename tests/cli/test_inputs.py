"""What holds for every command that reads a kind of file."""

import gzip
from pathlib import Path

import jax
import pytest

ALIGNED = ">a one\nACGTTGCAAC-GGATTACAGG\n>b\nACGTTGCAATTGGATT--AGG\n"
HELD = "--model rs07 --substitution jc69 --set rate=0.1 --set ext=0.5"
COMMANDS = {
    "align": f"align in {HELD} --set t=0.1",
    "align with a tree": f"align in {HELD} --tree tree",
    "fit": f"fit in {HELD} --set t=0.1",
    "fit with a tree": "fit in --aligned --tree tree --substitution jc69 --set ins_rate=2 --set del_rate=0.1",
    "distances": f"distances in {HELD}",
    "adequacy": f"adequacy in {HELD} --set t=0.1",
    "compare": "compare in in",
    "sparta": "sparta in --tree tree --set indel_rate=0.1 --set zipf_a=1.5 --set root_length=20",
    "simulate": "simulate --tree tree --length 20",
}
BAD_SEQUENCES = {
    "duplicate": ALIGNED.replace("a one", "b").encode(),
    "'%'": ALIGNED.replace("TT", "T%").encode(),
    "empty": b"",
    "binary": bytes(range(256)),
    "truncated": gzip.compress(ALIGNED.encode())[:-9],
}


@pytest.fixture(params=COMMANDS)
def command(request, jaxalign):
    Path("in").write_text(ALIGNED)
    Path("tree").write_text("(a:0.1,b:0.1);")
    return COMMANDS[request.param]


def test_ordinary_files_give_what_clean_ones_do(jaxalign, command):
    clean = jaxalign(command)
    messy = "A title\n; a comment\n" + ALIGNED.replace(">", "\n> ").replace("\nACGT", "\n1 AC GT").replace("-", ".")
    Path("in").write_bytes(gzip.compress(messy.replace("\n", "\r\n").rstrip().encode("utf-16")))
    Path("tree").write_text("#NEXUS\rbegin trees;\rtree t = [&U] ('a':1e-1,\r b[x]:0.10)100;\rend", "utf-8-sig")
    assert clean.status == 0 and clean.out and jaxalign(command).out == clean.out


def test_bad_files_get_one_line_and_no_file_is_damaged(jaxalign, command):
    Path("out").write_text("earlier")
    if " tree" in command:
        jaxalign(command, "-o tree").assert_refused("input")
        Path("tree").write_text("(a:0.1,b:0.1")
        jaxalign(command, "-q -o out").assert_refused("tree", "brackets")
        Path("tree").write_text("(a:0.1,b:0.1);")
    if " in " in command:
        jaxalign(command, "-o in").assert_refused("input")
        jaxalign(command, "--max-bytes 30").assert_refused("--max-bytes")
        for cause, content in BAD_SEQUENCES.items():
            Path("in").write_bytes(content)
            jaxalign(command, "-q -o out").assert_refused("in: ", cause)
        Path("in").write_text(">a\nACGT\n")
        assert command.startswith(("compare", "align")) or jaxalign(command, "-q -o out").status == 2
    assert Path("out").read_text() == "earlier"


def test_limits_name_their_flags(jaxalign, fasta):
    three = fasta("three", "ACGT" * 9, "ACGA" * 9, "ACGC" * 9)
    jaxalign("align --max-sequences 2", three).assert_refused("--max-sequences")
    jaxalign("distances --max-pairs 2", three).assert_refused("--max-pairs")
    jaxalign("simulate --length 5000 --max-letters 9000").assert_refused("--max-letters")
    jaxalign("align --model pip --max-cells 99", three).assert_refused("--max-cells")


def test_running_out_of_memory_gets_one_line(jaxalign, monkeypatch):
    monkeypatch.setattr("jaxalign.sim.simulate", lambda *_, **__: jax.numpy.zeros(2**50).block_until_ready())
    jaxalign("simulate").assert_refused("out of memory")

import shutil
from pathlib import Path

import pytest

import jaxalign as ja
from jaxalign.io.stored._runs import load_run
from jaxalign.phylo import _driver, _stopping

FIXTURES = Path(__file__).parents[1] / "fixtures"
HELD = "--model rs07 --substitution jc69 --set rate=0.1 --set ext=0.5 --chains 2"


@pytest.fixture
def family(jaxalign):
    Path("tree").write_text("((a:0.2,b:0.2):0.1,c:0.3);")
    Path("in").write_text(">a\nACGTTGCAACGGAT\n>b\nACGTGCATCGGAT\n>c\nACCTTGCAAGAT\n")
    return "in --tree tree"


def drawn(folder):
    return [ja.io.read_alignment(path) for path in sorted(Path(folder).iterdir())]


def test_an_interrupted_run_resumes_to_the_same_draws(jaxalign, family, monkeypatch):
    report = jaxalign("sample", family, HELD, "--count 8 --out-dir whole").json
    assert len(set(drawn("whole"))) > 1 and max(report["r_hat"].values()) < 1.1
    # Two chains make 100 sweeps each, or a few more to agree. On so small a family a sweep is nearly independent.
    assert all(100 <= size <= 240 for size in report["effective_size"].values()), report["effective_size"]

    def stop(_, done, __):
        if done >= 50:
            raise ja.InputError("stopped")

    command = f"sample {family} {HELD} --count 8 --out-dir parts --checkpoint run"
    with monkeypatch.context() as patch:
        patch.setattr(_stopping, "progress", stop)
        patch.setattr(_driver, "_SECONDS_BETWEEN_SAVES", 0)
        patch.setattr(_driver, "_SHARE_FOR_SAVING", float("inf"))
        assert jaxalign(command).status == 2
    assert "after 50 sweeps" in jaxalign(command).err and drawn("parts") == drawn("whole")
    jaxalign(command, "-q --seed 1").assert_refused("--checkpoint", "other")


def test_a_stored_checkpoint_resumes(jaxalign, family):
    shutil.copy(FIXTURES / "checkpoint_1.json", "run")
    assert list(map(len, load_run("run", "sample").draws())) == [1, 1]
    assert "resuming" in jaxalign("sample", family, HELD, "--count 2 --out-dir out --checkpoint run").err
    assert len(drawn("out")) == 2


def test_a_pair_and_a_family_without_a_tree(jaxalign, family, fasta):
    for file in ("in", fasta("pair", "ACGTTGCAACGGAT", "ACGTGCATCGGAT")):
        assert jaxalign("sample", file, HELD, "--count 3 --out-dir out").json["count"] == 3
        assert drawn("out")[0].sequences == list(ja.io.read_sequences(file).sequences)


def test_refusals_come_before_any_work(jaxalign, family):
    jaxalign("fit", family, "--model long-indel").assert_refused("cannot go on a tree")
    jaxalign("fit", family, "--max-residues 30").assert_refused("--max-residues")
    jaxalign("sample", family, "--model pip --out-dir out").assert_refused("finite indel model")


def test_a_finished_run_is_extended_by_a_larger_count(jaxalign, family):
    shutil.copy(FIXTURES / "checkpoint_1.json", "run")
    jaxalign("sample", family, HELD, "--count 2 --out-dir two --checkpoint run")
    before = load_run("run", "sample").sweeps
    assert jaxalign("sample", family, HELD, "--count 8 --out-dir eight --checkpoint run").json["count"] == 8
    assert len(drawn("eight")) == 8 and drawn("eight")[:2] == drawn("two")
    # Each chain makes three more draws, 25 sweeps apart.
    assert load_run("run", "sample").sweeps == before + 75
    jaxalign("sample", family, HELD, "--count 8 --out-dir again --checkpoint run")
    assert drawn("again") == drawn("eight")


def test_an_empty_sequence_takes_no_part_in_sampling(jaxalign, family):
    jaxalign("sample", family, HELD, "--count 4 --out-dir without")
    Path("more").write_text(">none\n\n" + Path("in").read_text())
    Path("larger").write_text("((a:0.2,b:0.2):0.1,(c:0.15,none:0.1):0.15);")
    assert "missing data" in jaxalign("sample more --tree larger", HELD, "--count 4 --out-dir with").err
    assert [draw.rows[1:] for draw in drawn("with")] == [draw.rows for draw in drawn("without")]
    assert all(draw.names[0] == "none" and not draw.sequences[0] for draw in drawn("with"))


def test_missing_ends_are_named_or_left_out(jaxalign, fasta):
    gene = "ACGTTGCAACGGATTACAGGATCCATGCATCGGATCTTAGCAGCTAGCCGATAGC"
    Path("tree").write_text("((s0:0.05,s1:0.05):0.05,s2:0.1);")
    file = fasta("fragments", gene[20:], gene, gene[:-20])
    command = "--tree tree --model rs07 --substitution jc69 --set ext=0.7 --draws 100"
    closed, free = (jaxalign("fit", file, command, flag) for flag in ("--ends closed", ""))
    assert "--ends observed" in closed.err and "ragged" not in free.err
    assert free.json["estimates"]["rate"]["value"] < 0.005 < 0.05 < closed.json["estimates"]["rate"]["value"]


def test_a_stored_checkpoint_resumes_though_its_estimates_cannot_be_repeated(jaxalign, family):
    shutil.copy(FIXTURES / "checkpoint_1.json", "run")
    result = jaxalign("sample", family, HELD.replace("--set rate=0.1", ""), "--count 4 --out-dir out --checkpoint run")
    assert "version 0.2.0" in result.err and len(drawn("out")) == 4

from pathlib import Path

import pytest

import jaxalign as ja


@pytest.fixture
def tree(jaxalign):
    Path("tree").write_text("((a:0.3,b:0.3):0.2,c:0.3,d:0.5);")
    return "--tree tree"


def test_simulate_writes_alignments_sequences_and_ancestors(jaxalign, tree):
    flags = f"simulate {tree} --lengths zipf --set max_length=3 --set ins_rate=0.2 --substitution wag --length 80"
    result = jaxalign(flags, "--ancestors -o true --out-sequences plain --out-tree labelled")
    assert "del_rate = 0.2" in result.err
    true, plain = ja.io.read_alignment("true"), ja.io.read_sequences("plain")
    assert true.sequences == list(plain.sequences) and len(true.sequences[-1]) == 80 and plain.alphabet == ja.PROTEIN
    assert set(true.names) == set(ja.io.read_tree("labelled").names)
    assert jaxalign(flags).out == jaxalign(flags).out != jaxalign(flags, "--seed 1").out
    assert jaxalign("simulate --model pip --count 2 --out-dir many").status == 0 and len([*Path("many").iterdir()]) == 4


@pytest.mark.slow
def test_sparta_and_data_like_ones_own(jaxalign, tree):
    jaxalign(f"simulate {tree} --lengths zipf --set ins_rate=0.03 --set zipf_a=1.7 --length 600 -o true")
    fit = jaxalign(f"sparta true {tree} --simulations 20 --set zipf_a=1.7 --report fit --plot p.svg").json
    assert fit["format"] == 1 and fit["p_value"] > 0.01 and Path("p.svg").exists()
    assert fit["estimates"]["indel_rate"]["value"] == pytest.approx(0.03, rel=0.4)  # from a start at 0.075
    assert jaxalign(f"simulate {tree} --params fit --ancestors -o again").status == 0
    assert len(ja.io.read_alignment("again").sequences[-1]) == fit["estimates"]["root_length"]["value"]


def test_refusals(jaxalign, tree, fasta):
    Path("bare").write_text("(a,b);")
    jaxalign("simulate --tree bare").assert_refused("bare", "length")
    jaxalign("simulate --count 2").assert_refused("--out-dir")
    jaxalign("simulate --length 2000000000").assert_refused("length")
    jaxalign(f"simulate {tree} -o tree").assert_refused("input")
    jaxalign("sparta", fasta("f", "AC-T", "ACGT"), tree).assert_refused("no tip for", "'s0 of f'", "'a'")


@pytest.mark.slow
def test_chop_tables_serve_align_and_adequacy(jaxalign):
    flags = "--set ins_rate=0.05 --set max_length=8 --lengths zipf --set t=0.2"
    assert jaxalign(f"chops {flags} --sites 60000 -o table").status == 0
    jaxalign(f"simulate {flags} --length 80 -o true")
    assert jaxalign("align true --chops table -o found --set kappa=2").status == 0
    assert jaxalign("compare true found").json["f1"] > 0.7
    result = jaxalign("adequacy true --chops table --set kappa=2").json
    assert result["estimates"]["t"]["value"] == 0.2 and all(0.01 < p < 0.99 for p in result["p_values"].values())
    jaxalign("fit true -q --model general").assert_refused("chop table")

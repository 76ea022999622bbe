"""`jaxalign tree`. All these families are of one size, so that the chain compiles once."""

import json
import shutil
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxalign as ja
from jaxalign.io._newick import parse_tree
from jaxalign.io.stored._runs import load_run
from jaxalign.msa._methods import default_method
from jaxalign.msa._options import AlignmentOptions
from jaxalign.msa.finish._decoding import decoded
from jaxalign.msa.screen._first_alignment import with_groups_joined
from jaxalign.msa.screen._screening import members_of
from jaxalign.phylo import _stopping
from jaxalign.trees._splits import splits_of

FIXTURES = Path(__file__).parents[1] / "fixtures"
TREE = ja.Tree([5, 5, 6, 6, 7, 7, 8, 8, -1], [0.06] * 5 + [0.15, 0.1, 0.1, 0], [*"abcde", *[""] * 4])
QUICK = "--equal-rates --substitution jc69 --chains 2"
STORED = ">a\nACGTTGCAACGGATTACA\n>b\nACGTGCATCGGATTACA\n>c\nACCTTGCAAGATTTCA\n>d\nACCTTGCAAGATCTCA\n"


@pytest.fixture
def family(jaxalign):
    """Its last row is a copy of the first."""
    truth = ja.sim.simulate(jax.random.key(3), ja.Model(ja.RS07(0.08, 0.6), ja.JC69()), TREE, 120)
    truth = ja.Alignment([*truth.rows, truth.rows[0]], [*truth.names, "copy"])
    ja.io.write_alignment("true", truth)
    Path("in").write_text("".join(f">{name}\n{row}\n" for name, row in zip(truth.names, truth.sequences)))
    return truth


def clades(newick):
    """Each inner node's tips, and its label."""
    tree = parse_tree(newick.replace(")", ")p"), "")  # or the reader would drop the supports
    below = [{name} if node in tree.tips else set() for node, name in enumerate(tree.names)]
    for node, parent in enumerate(tree.parents[:-1]):
        below[parent] |= below[node]
    return {frozenset(tips): label[1:] for tips, label in zip(below[:-1], tree.names) if len(tips) > 1}


def test_the_tree_its_alignment_and_the_chains_files(jaxalign, family):
    Path("chains").mkdir()
    Path("chains/chain3.log").write_text("of an earlier run")
    outputs = "--out-alignment aligned --out-dir chains --report report --plot tree.png --clade c,d --clade a,c"
    result = jaxalign("tree in --outgroup c --outgroup d --min-sweeps 100", QUICK, outputs)
    assert result.status == 0 and "they agree" in result.err and "warning" not in result.err, result.err
    found = clades(result.out)
    assert found.keys() == set(map(frozenset, [["a", "copy"], ["a", "copy", "b"], ["a", "copy", "b", "e"], "cd"]))
    assert min(map(float, found.values())) > 0.9
    assert ja.compare(family, ja.io.read_alignment("aligned")).f1 > 0.95

    report = json.loads(Path("report").read_text())
    low, high = report["estimates"]["tree_length"]["interval"]
    assert report["converged"] and low < TREE.lengths.sum() < high < 2 * low
    assert [(own["tips"], round(own["support"])) for own in report["clades"]] == [(["c", "d"], 1), (["a", "c"], 0)]
    assert all(len(own["by_chain"]) == 2 and own["monte_carlo_error"] <= 0.03 for own in report["splits"])
    assert max(report["r_hat"].values()) <= 1.03 and min(report["effective_size"].values()) >= 100
    assert report["version"] == ja.__version__ and report["command"].startswith("jaxalign tree in --outgroup c")
    assert {"rate", "ext", "tree_length"} <= report["priors"].keys() and report["seed"] == 0
    assert sorted(path.name for path in Path("chains").iterdir()) == [
        f"chain{number}.{kind}" for number in (1, 2) for kind in ("fastas", "log", "trees")
    ]
    log = np.genfromtxt("chains/chain2.log", names=True)
    trees = Path("chains/chain2.trees").read_text().splitlines()
    assert len(log) == len(trees) == report["sweeps"]
    assert parse_tree(trees[-1], "").lengths[:-1].sum() == pytest.approx(log["tree_length"][-1], rel=1e-5)


def test_a_run_that_is_cut_short_warns_and_goes_on_to_the_same_tree(jaxalign, family):
    whole = jaxalign("tree in --min-sweeps 60", QUICK)
    cut = jaxalign("tree in --max-sweeps 8 --checkpoint run --min-sweeps 0", QUICK)
    assert cut.status == 0 and "raise --max-sweeps" in cut.err
    extended = jaxalign("tree in --min-sweeps 60 --checkpoint run", QUICK)
    assert "after 8 sweeps" in extended.err and extended.out == whole.out != cut.out
    jaxalign("tree in --checkpoint run --seed 1", QUICK).assert_refused("--checkpoint", "other")
    assert "raise --max-seconds" in jaxalign("tree in --max-seconds 0", QUICK).err


def test_a_run_that_is_out_of_time_writes_its_tree_and_has_a_status_of_its_own(jaxalign, family, monkeypatch):
    monkeypatch.setattr(_stopping, "LONGEST_SECONDS", 0)
    result = jaxalign("tree in --report report", QUICK)
    assert result.status == 3 and "before the chains agreed on" in result.err and clades(result.out)
    assert not json.loads(Path("report").read_text())["converged"]


def test_one_chain_never_agrees(jaxalign, family):
    result = jaxalign("tree in --equal-rates --substitution jc69 --chains 1")
    assert result.status == 0 and "they agree" not in result.err and "raise --chains" in result.err


def test_a_long_run_keeps_evenly_spaced_sweeps_and_still_resumes(jaxalign, family, monkeypatch):
    monkeypatch.setattr(_stopping, "_MOST_RECORDS", 20)
    whole = jaxalign("tree in --min-sweeps 120 --max-sweeps 120 --out-dir chains", QUICK)
    assert np.genfromtxt("chains/chain1.log", skip_header=1)[:, 0].tolist() == [*range(8, 121, 8)]
    jaxalign("tree in --min-sweeps 48 --max-sweeps 48 --checkpoint run", QUICK)
    assert jaxalign("tree in --min-sweeps 120 --max-sweeps 120 --checkpoint run", QUICK).out == whole.out


def test_identical_sequences_that_share_no_change_are_no_sure_group(jaxalign, family):
    """They are the ancestor of the four others, each of which has changes of its own."""
    first = family.sequences[0]
    rows = {"same": first, "twin": first}
    for k, name in enumerate("abcd"):
        rows[name] = first[: 20 * k] + first[20 * k : 20 * k + 6].translate(str.maketrans("ACGT", "CATG"))
        rows[name] += first[20 * k + 6 :]
    Path("in").write_text("".join(f">{name}\n{row}\n" for name, row in rows.items()))
    jaxalign("tree in --clade same,twin --report report", QUICK)
    assert 0.03 < json.loads(Path("report").read_text())["clades"][0]["support"] < 0.35


def test_refusals_come_before_any_work(jaxalign, family, fasta):
    jaxalign("tree in --clade a,z").assert_refused("--clade", "'z'")
    jaxalign("tree in --max-residues 100").assert_refused("--max-residues", "IQ-TREE")
    jaxalign("tree in --outgroup z").assert_refused("--outgroup", "'z'")
    jaxalign("tree in --model pip").assert_refused("finite indel model")
    jaxalign("tree", fasta("same", "ACGT", "ACGT", "acgt")).assert_refused("the same")
    jaxalign("tree", fasta("one", "ACGT")).assert_refused("two sequences")


def test_a_stored_checkpoint_opens():
    run = load_run(FIXTURES / "tree_checkpoint_1.json", "tree")
    assert [walker.sweeps for walker in run.walkers] == [8, 8] and run.sweeps == 8
    last = run.records[0][-1]
    assert last.tree.tip_names == [*"abcd"] and sum(splits_of(last.tree).values()) == pytest.approx(
        run.walkers[0].draw.lengths.sum()
    )


def test_a_stored_checkpoint_resumes(jaxalign):
    Path("in").write_text(STORED)
    shutil.copy(FIXTURES / "tree_checkpoint_1.json", "run")
    result = jaxalign("tree in --checkpoint run", QUICK)
    assert result.status == 0 and "after 8 sweeps" in result.err


@pytest.mark.slow
def test_a_held_alignment_through_the_library(family):
    found = ja.phylo.sample_trees(jax.random.key(0), ja.Model(ja.RS07(0.05, 0.5), ja.JC69()), family, 6, min_sweeps=100)
    assert len(found) == 6 and all(ja.compare(family, draw).f1 == 1 for draw in found.alignments)
    assert splits_of(found.tree).keys() >= {0b001100, 0b011100} and found.support.min() > 0.9
    for model, history, tree in zip(found.models, found.histories, found.history_trees):
        assert np.isfinite(ja.phylo.log_likelihood(model, history, tree))


def test_a_folded_protein_is_summarised_with_its_pairs():
    """Its draws here are all one poor alignment, which the pairs outweigh. Random proteins keep that alignment."""
    globins = ja.io.read_sequences(Path(__file__).parents[2] / "examples/globins.fasta")
    # A few close sequences could not show that their sites have no preferences.
    tree = ja.Tree([*np.arange(16, 31).repeat(2), -1], [0.2] * 31, [*"abcdefghijklmnop", *[""] * 15])
    random = ja.sim.simulate(jax.random.key(0), ja.Model(ja.RS07(0.02, 0.6), ja.LG()), tree, 200)
    for data, is_folded in ((globins, True), (random, False)):
        family = ja.msa.align_by_default(dict(zip(data.names, data.sequences)))
        first, *others = family.alignment.rows
        poor = ja.Alignment([f"{first}--", *(f"--{row}" for row in others)], data.names)
        members, _ = members_of(poor, family.model.alphabet)
        found = decoded(members, [poor], family.tree, default_method(members.sequences, AlignmentOptions()))
        assert ja.compare(family.alignment if is_folded else poor, found).f1 > 0.95
        assert (found.residue_confidence[0].mean() < 0.1) == is_folded


def test_the_chains_do_not_start_with_groups_side_by_side():
    model = ja.Model(ja.RS07(0.05, 0.6), ja.JC69())
    apart = ja.Alignment([f"{row:-<24}" for row in ["ACGTTGCAACGG"] * 2] + [f"{'ACGTTGCTACGG':->24}"] * 2)
    assert with_groups_joined(model, members_of(apart, model.alphabet)[0], apart).num_columns == 12


def test_all_the_trees_of_a_run_have_the_same_names_and_one_note(jaxalign, family):
    names = ["strain (red) 2", "NC_1.1 some gene", "r-4", "u:6", "e", "f"]
    Path("in").write_text("".join(f">{name}\n{row}\n" for name, row in zip(names, family.sequences)))
    result = jaxalign("tree in --max-sweeps 20 --out-dir chains --out-alignment a.nex --report report", QUICK)
    assert result.status == 0 and result.err.count("names must be") == 1
    drawn = Path("chains/chain1.trees").read_text().splitlines()
    for newick in (result.out, json.loads(Path("report").read_text())["tree"], *drawn):
        assert {*parse_tree(newick, "").tip_names} == {"strain__red__2", "NC_1.1_some_gene", "r_4", "u_6", "e", "f"}

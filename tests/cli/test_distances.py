"""`distances` on families as they come, against the tree on which they were simulated."""

import json
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxalign as ja
from jaxalign.data._tips import matched
from jaxalign.msa.screen._strands import reverse_complement
from jaxalign.trees._tip_paths import design_effect, path_lengths

JC = ja.JC69()
MODEL = "--model rs07 --substitution jc69"
NAMES = [f"s{k}" for k in range(8)]
NEWICK = "(((s0:.1,s1:.1):.1,(s2:.1,s3:.1):.1):.05,((s4:.1,s5:.1):.1,(s6:.1,s7:.1):.1):.05);"


@pytest.fixture
def tree(tmp_path):
    (tmp_path / "true.nwk").write_text(NEWICK)
    return matched(ja.io.read_tree(tmp_path / "true.nwk"), NAMES)


def simulated(tree, seed, substitution=JC, length=600):
    model = ja.Model(ja.CumulativeIndel(0.05, 0.05, 0.6, 0.6), substitution)
    found = ja.sim.simulate(jax.random.key(seed), model, tree, length)
    return [dict(zip(found.names, found.sequences))[name] for name in NAMES]


@pytest.fixture
def distances(jaxalign):
    def run(sequences, flags=MODEL):
        Path("in.fa").write_text("".join(f">s{k}\n{text}\n" for k, text in enumerate(sequences)))
        result = jaxalign("distances in.fa --report report.json --out-tree out.nwk", flags)
        assert result.status == 0, result.err
        return json.loads(Path("report.json").read_text()) | {"tree": Path("out.nwk").read_text()}

    return run


def test_a_ragged_family_gives_the_whole_ones_answer(distances, tree):
    whole = simulated(tree, 0)
    spoiled = [whole[0][:280], whole[1][40:], whole[2][:200] + whole[2][300:], whole[3]]
    spoiled += [whole[4] + whole[0][:150][::-1], whole[5][:-30], "N" * 330 + whole[6][330:], whole[7]]
    clean, found = distances(whole), distances(spoiled)
    for name in ("rate", "ext"):
        own = found["estimates"][name]
        assert own["value"] == pytest.approx(clean["estimates"][name]["value"], abs=own["se"])
    # The shortest overlap leaves its distance an error of about 0.07.
    np.testing.assert_allclose(found["distances"], clean["distances"], atol=0.15)
    assert found["distances"][0][6] == pytest.approx(path_lengths(tree)[0, 6], abs=0.1)
    assert found["bridged"] == [["s0", "s6"]] and not found["uninformative"]


def test_a_member_on_the_other_strand_is_turned(distances, tree):
    family = simulated(tree, 0)
    clean, found = distances(family), distances([*family[:7], reverse_complement(family[7])])
    assert found["distances"] == clean["distances"] and found["screening"]["turned"] == ["s7"]


def test_two_sequences_need_no_family_to_show_a_fragment(distances, tree):
    x, y = simulated(tree, 0)[:2]
    found = distances([x, y[150:450]])
    assert found["distances"][0][1] == pytest.approx(0.2, abs=0.06) and found["estimates"]["ext"]["value"] < 0.85


@pytest.mark.parametrize("kind", ["unrelated", "rotated", "unknown"])
def test_an_odd_member_moves_nothing_else(distances, tree, kind):
    family = simulated(tree, 0)
    odd = {"unrelated": family[0][::-1], "rotated": family[0][300:] + family[0][:300], "unknown": "N" * 500}[kind]
    clean, found = distances(family), distances([*family, odd])
    assert found["estimates"] == clean["estimates"] and found["tree"] == clean["tree"]
    assert np.array(found["distances"])[:8, :8].tolist() == clean["distances"]
    assert found["screening"]["left_out"] == {"s8": kind} and len(found["uninformative"]) == 8


@pytest.mark.parametrize("other", ["", "N" * 100, "ACCA" * 40], ids=["empty", "unknown", "unrelated"])
def test_two_sequences_without_kinship_are_called_uninformative(distances, tree, other):
    assert distances([simulated(tree, 0)[0], other])["uninformative"] == [["s0", "s1"]]


def test_uneven_rates_do_not_shrink_the_distances(distances, tree):
    family, truth = simulated(tree, 1, ja.GammaRates(ja.JC69(), 0.4), 1200), path_lengths(tree)
    found, equal = distances(family), distances(family, f"{MODEL} --equal-rates")
    assert np.sum(found["distances"]) == pytest.approx(truth.sum(), rel=0.15)
    assert found["estimates"]["alpha"]["value"] == pytest.approx(0.4, abs=2 * found["estimates"]["alpha"]["se"])
    assert np.sum(equal["distances"]) < 0.75 * truth.sum() and "alpha" not in equal["estimates"]


def test_the_design_effect_is_that_of_poisson_changes_on_the_branches(tree):
    first, second = np.triu_indices(8, 1)
    rng, lengths = np.random.default_rng(0), path_lengths(tree)[first, second]
    totals = [
        path_lengths(ja.Tree(tree.parents, rng.poisson(50 * np.nan_to_num(tree.lengths)), tree.names))[
            first, second
        ].sum()
        for _ in range(4000)
    ]
    assert lengths[[0, 1, 3]] == pytest.approx([0.2, 0.4, 0.5])
    assert np.var(totals) / (50 * lengths.sum()) == pytest.approx(design_effect(tree, first, second), rel=0.07)
    assert design_effect(tree, np.arange(0, 8, 2), np.arange(1, 8, 2)) == pytest.approx(1)


@pytest.mark.slow
def test_the_errors_cover_the_truth(distances, tree):
    estimates = [distances(simulated(tree, seed, length=400), "--substitution jc69")["estimates"] for seed in range(30)]
    for name, truth in (("ins_rate", 0.05), ("ins_ext", 0.6)):
        assert sum(abs(own[name]["value"] - truth) < 1.96 * own[name]["se"] for own in estimates) >= 26

"""What the screening takes for an artefact and what for an indel, and how it puts back what it has set aside."""

import jax
import numpy as np
import pytest
import spoiling

import jaxalign as ja
from jaxalign.data._rooting import members_called, rooted_on
from jaxalign.data._set_aside import Role, SetAside
from jaxalign.io._newick import parse_tree
from jaxalign.msa.screen._artefacts import shortest_artefact
from jaxalign.msa.screen._screening import ScreenOptions, screened
from jaxalign.trees._splits import clades_of

MODEL = ja.Model(ja.RS07(0.05, 0.6), ja.JC69(), "observed")
EXON = "GATTACAGGCTTAACCGGTTAGCATGCAATCGGCTAAGCTTGCATCCGTAGGTACCATGG"


def rows_with(holders, place=200):
    """The clean family's true alignment, with an exon that only these tips have."""
    rows = spoiling.spoilt("dna", 0)
    return {
        name: row[:place] + (EXON if name in holders else "-" * len(EXON)) + row[place:] for name, row in rows.items()
    }


def stretches(rows, tree=None, model=MODEL):
    found = screened(ja.Alignment(rows.values(), rows), model, tree, ScreenOptions(keep_unrelated=True))
    return {(own.sequence, own.kind) for own in found.findings.stretches}


@pytest.mark.parametrize("tree", [None, spoiling.TREE])
@pytest.mark.parametrize("place", [0, 200, 10_000])
def test_only_what_no_clade_shares_is_an_artefact(tree, place):
    assert stretches(rows_with("a", place), tree) == {("a", "extra")}
    assert stretches(rows_with("af", place), tree) == {("a", "extra"), ("f", "extra")}
    assert stretches(rows_with("bcdeg", place), tree) == {("a", "missing"), ("f", "missing")}
    assert not stretches(rows_with("fg", place), tree)
    assert stretches(rows_with("abcde", place), tree) == (
        set() if place == 200 else {("f", "missing"), ("g", "missing")}
    )


def test_ends_that_are_named_stay_what_they_say():
    assert not any(stretches(rows_with("a"), model=MODEL._with_ends(ends)) for ends in ("free", "closed"))


@pytest.mark.parametrize("place", [200, 10_000])
def test_a_long_insertion_of_a_clade_counts(place):
    sequences = spoiling.sequences_of(rows_with("fg", place))
    samples = ja.phylo.sample_alignments(jax.random.key(0), MODEL, sequences, spoiling.TREE, 20, chains=2)
    found = ja.phylo.ancestors(samples)
    longest = max(found.indels, key=lambda indel: indel.length)
    assert longest[:2] == ("fg", "insertion") and longest.support > 0.9
    assert longest.length == pytest.approx(len(EXON), abs=4)


@pytest.mark.parametrize(("holders", "length"), [("efg", 18), ("abcd", 18), ("a", 12), ("abcde", 10)])
def test_a_true_indel_at_an_end_leaves_the_ancestors_their_lengths(holders, length):
    """A clade or most tips lack the first residues, or a few lack no more than an ordinary indel takes."""
    clean = spoiling.spoilt("dna", 0)
    rows = {name: (EXON[:length] if name in holders else "-" * length) + row for name, row in clean.items()}
    found = screened(ja.Alignment(rows.values(), rows), MODEL, spoiling.TREE, ScreenOptions(keep_unrelated=True))
    assert not found.findings.stretches and found.missing.max() < 1


def test_a_long_gap_is_evidence_where_the_letters_say_nothing():
    star = ja.Tree([7] * 7 + [-1], [0.05] * 7 + [0], [*spoiling.TIPS, ""])
    rows = ja.sim.simulate(jax.random.key(0), ja.Model(ja.RS07(0.0, 0.5), ja.JC69()), star, 400).rows
    for pair in ("ab", "cg", "ad", "ef"):
        gapped = [row[:100] + "-" * 60 + row[160:] if name in pair else row for name, row in zip(spoiling.TIPS, rows)]
        assert not stretches(dict(zip(spoiling.TIPS, gapped)))


def test_a_few_unknown_letters_in_an_alignment_are_no_insertion():
    rows = spoiling.spoilt("dna", 0)
    padded = {name: row[:200] + {"a": "ACG", "f": "NNN"}.get(name, "---") + row[200:] for name, row in rows.items()}
    found = screened(ja.Alignment(padded.values(), padded), MODEL, spoiling.TREE, ScreenOptions(keep_unrelated=True))
    assert found.held.sequences[5] == rows["f"].replace("-", "")
    assert found.set_aside.restored(found.held).rows[5].count("NNN") == 1


@pytest.mark.parametrize("ext", [0.3, 0.6, 0.9])
@pytest.mark.parametrize("count", [5, 30, 300])
def test_geometric_indels_are_seldom_taken_for_artefacts(ext, count):
    lengths = np.random.default_rng(0).geometric(1 - ext, (300, 2, count))
    alarms = [(of_tips >= shortest_artefact(of_tips, of_clades)).sum() for of_tips, of_clades in lengths]
    assert np.mean(alarms) < (0.2 if count == 5 and ext == 0.9 else 0.08)
    assert np.median([shortest_artefact(*both) for both in lengths]) < 14 / (1 - ext)


@pytest.mark.parametrize("is_held", [False, True])
def test_whatever_is_set_aside_comes_back(is_held):
    rng = np.random.default_rng(0)
    for _ in range(200):
        present = rng.random((4, 12)) < 0.7
        present[0] |= ~present.any(0)
        whole = ja.Alignment(["".join(np.where(row, rng.choice([*"ACGT"], 12), "-")) for row in present], "abcd")
        aside = SetAside.nothing(whole.names, whole.sequences, whole if is_held else None)
        aside = aside.with_roles(rng.choice([Role.KEPT, Role.KEPT, Role.APART, Role.UNKNOWN], present.sum()))
        aside = aside.without(rng.choice([*"abcd"], rng.integers(2)).tolist())
        kept = aside.kept_part(whole)
        with_an_ancestor = ja.Alignment(
            [f"{row}-" for row in kept.rows] + ["A" * (kept.num_columns + 1)], [*kept.names, "x"]
        )
        found, places = aside.restored_with_columns(with_an_ancestor)
        assert found.sequences[:4] == whole.sequences and (np.diff(places) > 0).all()
        assert aside.kept_part(ja.Alignment(found.rows[:4])) == kept
        assert np.array_equal(np.flatnonzero(found.present[4]), places)
        if is_held:
            assert aside.restored(kept) == whole
        else:
            is_apart = np.concatenate(aside.roles) == Role.APART
            assert (found.present.sum(0)[np.nonzero(found.present[:4])[1][is_apart]] == 1).all()


def test_unknown_runs_are_laid_where_the_others_have_residues():
    roles = np.repeat([Role.KEPT, Role.UNKNOWN, Role.KEPT, Role.UNKNOWN, Role.KEPT, Role.STOP], [10, 2, 2, 3, 3, 1])
    aside = SetAside.nothing("ab", ["ACDEFGHIKL", "XXDEXXXIKL*"]).with_roles(roles)
    assert aside.restored(ja.Alignment(["ACDEFGHIKL", "--DE---IKL"], "ab")).rows == ("ACDEFGHIKL-", "XXDEXXXIKL*")
    assert aside.in_whole_sequence("b", 1, 3) == (3, 8) and aside.in_whole_sequence("b", 2, 2) == (4, 4)


@pytest.mark.parametrize(
    "newick",
    ["(a:1,b:1,(c:1,(o:1,p:1):4):1);", "(o:1,p:1,((a:1,b:1):1,c:1):4);", "(a:1,(b:1,(c:1,((o:1,p:1):2,x:1):2):1):0);"],
)
def test_a_tree_is_rooted_on_its_outgroup(newick):
    names = ["a", "b", "c", "o", "p q"]
    outgroup = members_called(["o, p"], names)
    tree = ja.msa.match_tree(rooted_on(parse_tree(newick, ""), outgroup, names), names)
    below_the_root = np.flatnonzero(tree.parents == len(tree.parents) - 1)
    assert sorted(clades_of(tree)[node] for node in below_the_root) == [0b00111, 0b11000]
    assert tree.lengths[below_the_root].sum() == 4
    assert rooted_on(tree, outgroup) is tree


def test_the_librarys_verbs_screen_a_family():
    rows = spoiling.spoilt("dna", 1, spoiling.turned)
    sequences = spoiling.sequences_of(spoiling.unrelated(np.random.default_rng(0), "dna", rows))
    tree = parse_tree(spoiling.NEWICK.replace("e:0.08", "(e:0.04,stranger:0.1):0.04"), "")
    clean, model = spoiling.sequences_of(spoiling.spoilt("dna", 1)), MODEL._with_ends("native")
    found, right = (ja.fit.on_tree(model, *own, draws=60) for own in ((sequences, tree), (clean, spoiling.TREE)))
    assert found.estimates["rate"] == pytest.approx(right.estimates["rate"], abs=right.standard_errors["rate"] / 3)
    for samples in (
        ja.phylo.sample_alignments(jax.random.key(0), model, sequences, tree, 2, chains=2),
        ja.phylo.sample_trees(jax.random.key(0), model, sequences, 2, max_sweeps=8, chains=2),
    ):
        assert samples.tree.tip_names == [*spoiling.TIPS]
        assert samples.alignments[0].sequences == [*clean.values(), sequences["stranger"]]


@pytest.mark.parametrize(
    ("kind", "rate", "substitution", "branch", "seed"),
    [("dna", 0.05, ja.HKY85(2.0), 1.2, 7), ("protein", 0.08, ja.LG(), 3, 0)],
)
def test_a_tip_on_a_very_long_branch_stays_and_a_stranger_goes(caplog, kind, rate, substitution, branch, seed):
    """The aligner takes both for unrelated."""
    tree = parse_tree(spoiling.NEWICK.replace("e:0.08", f"e:{branch}"), "")
    model = ja.Model(ja.RS07(rate, 0.6), ja.GammaRates(substitution, 1.0))
    truth = ja.sim.simulate(jax.random.key(seed), model, tree, spoiling.KINDS[kind][1])
    sequences = dict(zip(truth.names, truth.sequences)) | {"stranger": spoiling.spoilt(kind, 9)["a"].replace("-", "")}
    assert screened(sequences, model, None, ScreenOptions()).findings.left_out == {"stranger": "unrelated"}
    assert "as far as can be told: 'e', 'stranger'" in caplog.text

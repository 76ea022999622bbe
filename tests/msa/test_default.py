"""The default for families, against simulated truth."""

import dataclasses
import itertools

import jax
import numpy as np
import oracles
import pytest

import jaxalign as ja
from jaxalign._runtime import _native
from jaxalign.data._alignment import without_empty_columns
from jaxalign.data._alphabet import guess_alphabet
from jaxalign.dp._chain import heaviest_chain
from jaxalign.msa._methods import default_method
from jaxalign.msa._options import AlignmentOptions
from jaxalign.msa._pipeline import align_family
from jaxalign.msa._tuning import CoreTuning, Tuning


def balanced(tips, branch):
    parents = [*np.arange(2 * tips - 2) // 2 + tips, -1]
    return ja.Tree(parents, np.full(len(parents), branch), [f"t{k}" for k in range(tips)] + [""] * (tips - 1))


def simulated(substitution, tips, branch, length, rate=0.04, seed=0):
    model = ja.Model(ja.GeneralIndel(rate, rate, ja.Geometric(0.6)), substitution)
    return ja.sim.simulate(jax.random.key(seed), model, balanced(tips, branch), length)


def test_the_heaviest_chain_is_the_best_of_all():
    rng = np.random.default_rng(0)
    for _ in range(10):
        i, j = np.divmod(rng.permutation(25)[:9], 5)
        gains = dict(zip(zip(i, j), rng.integers(-1, 5, 9) / 1))
        chains = (chain for size in range(6) for chain in itertools.combinations(sorted(gains), size))
        best = max(
            sum(map(gains.get, chain)) for chain in chains if len(chain) < 2 or (np.diff(chain, axis=0) > 0).all()
        )
        found = heaviest_chain(i, j, np.array(list(gains.values())))
        assert (np.diff(found) > 0).all() and sum(map(gains.get, zip(*found))) == best


@pytest.mark.parametrize("substitution", [ja.K80(3.0), ja.LG()], ids=["dna", "protein"])
@pytest.mark.parametrize("tips", [2, 8])
def test_cutting_a_family_without_indels_gives_no_inner_gap(substitution, tips):
    for seed in range(6):
        rng = np.random.default_rng(seed)
        whole = simulated(substitution, 8, 0.03, 240, rate=0.0, seed=seed).rows[:tips]
        spans = [(0, 240)]
        for _ in whole[1:]:
            start = rng.integers(180)
            spans.append(
                [(rng.integers(25), 240 - rng.integers(25)), (start, start + rng.integers(40, 60))][rng.integers(2)]
            )
        truth = tuple("-" * a + row[a:b] + "-" * (240 - b) for row, (a, b) in zip(whole, spans))
        assert ja.msa.align_by_default(truth).alignment.rows == truth, seed


def test_tiles_tiny_members_copies_and_empty_ones():
    gene = simulated(ja.JC69(), 2, 0.0, 400).rows[0]
    tiles = ["-" * a + gene[a : a + 130] + "-" * (270 - a) for a in (180, 0, 270, 90, 0)]
    family = ja.msa.align_by_default([*tiles, gene[:2], "g", ""])
    assert family.alignment.rows[:5] == tuple(tiles) and len(family.tree.tips) == 8
    assert [row.strip("-") for row in family.alignment.rows[5:]] == [gene[:2], "g", ""]
    assert ja.msa.align_by_default(["", "", ""]).alignment.rows == ("", "", "")


@pytest.mark.parametrize(
    ("substitution", "branch", "length"), [(ja.K80(3.0), 0.08, 700), (ja.LG(), 0.2, 400)], ids=["dna", "protein"]
)
def test_accuracy_and_calibration(substitution, branch, length):
    truth = simulated(substitution, 16, branch, length)
    found = ja.msa.align_by_default(truth.sequences).alignment
    assert ja.compare(truth, found).f1 > 0.92
    stated, right = np.concatenate(found.residue_confidence), oracles.true_shares(truth, found)
    assert (
        stated.mean() == pytest.approx(right.mean(), abs=0.03) and np.square(stated - right).mean() < 0.8 * right.var()
    )


def test_past_the_core_and_by_adding():
    truth = simulated(ja.LG(), 64, 0.08, 120)
    whole = ja.compare(truth, ja.msa.align_by_default(truth.sequences).alignment).f1
    kept = np.arange(64) % 8 > 0
    given = without_empty_columns(
        ja.Alignment(np.array(truth.rows)[kept].tolist(), np.array(truth.names)[kept].tolist())
    )
    added = ja.msa.add(given, {name: s for name, s in zip(truth.names, truth.sequences) if name not in given.names})
    assert without_empty_columns(ja.Alignment(added.alignment.rows[:56], given.names)) == given
    assert ja.compare(truth, added.alignment).f1 > 0.98

    sequences = ja.encode(truth.sequences, guess_alphabet(truth.rows))
    method = dataclasses.replace(default_method(sequences, AlignmentOptions()), tuning=Tuning(CoreTuning(largest=16)))
    family = align_family(sequences, truth.names, method, None)
    assert ja.compare(truth, family.alignment).f1 > whole - 0.04 > 0.93
    assert (
        family.tree.names[:64] == truth.names
        and np.mean(family.tree.parents[:64:2] == family.tree.parents[1:64:2]) > 0.6
    )


def test_core_scores():
    reference = ja.Alignment(["ACgt-", "AC-ga", "A-gt-"], "abc")
    test = ja.Alignment(["A-CGT", "AC-GA", "A--GT", "AAAAA"], "abcd")
    scores = ja.compare(reference, test, core=True)
    assert (scores.recall, scores.column_score) == (3 / 4, 1 / 2)


@pytest.mark.parametrize("substitution", [ja.JC69(), ja.LG()], ids=["dna", "protein"])
def test_the_defaults_pairs_take_a_lane_each(substitution):
    """The kernel knows their graph by its shape. A change of the model could lose that path, and no result show it."""
    star = ja.Tree([*[24] * 24, -1], [0.1] * 25, [*map(str, range(24)), ""])
    family = ja.sim.simulate(jax.random.key(0), ja.Model(ja.RS07(0.02, 0.6), substitution), star, 100)
    count = _native.library(_native.engine("cpu")).jaxalign_pairs_in_lanes
    before = count()
    ja.msa.align_by_default(family.sequences, rounds=1)
    assert count() - before >= 64


def test_a_fragment_of_a_few_bases_is_laid_where_it_matches():
    tree = ja.Tree([4, 4, 5, 5, 6, 6, -1], [0.03] * 7, [*"abcd", *[""] * 3])
    for seed in range(6):
        whole = ja.sim.simulate(jax.random.key(seed), ja.Model(ja.RS07(0.02, 0.6), ja.JC69()), tree, 150).sequences
        present = ja.msa.align_by_default([*whole, whole[0][60:67]], rounds=1).alignment.present
        assert np.flatnonzero(present[-1]).tolist() == np.flatnonzero(present[0])[60:67].tolist()

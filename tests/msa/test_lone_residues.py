"""A residue that is alone in its column is given the probability that it truly has no partner."""

import functools

import jax
import numpy as np
import pytest

import jaxalign as ja
from jaxalign.data._alignment import without_empty_columns
from jaxalign.msa._members import Members
from jaxalign.msa.finish._decoding import decoded

MODEL = ja.Model(ja.RS07(0.08, 0.65), ja.K80(3.0))
TREE = ja.Tree([4, 4, 5, 5, 6, 6, -1], [0.1, 0.15, 0.12, 0.1, 0.04, 0.04, 0], [*"abcd", "", "", ""])


@functools.cache
def families():
    return ja.sim.simulate(jax.random.key(0), MODEL, TREE, 330, 12)


def are_alone(alignment):
    present = alignment.present
    return (present.sum(0) == 1)[np.nonzero(present)[1]]


WAYS = {
    "pair": lambda texts: ja.msa.align_by_default(texts),
    "merged": lambda texts: ja.msa.align_by_default(texts),
    "by evidence": lambda texts: ja.msa.align_by_default(texts, rounds=1),
    "placed": lambda texts: ja.msa.add(ja.msa.align_by_default(texts[:3], rounds=1).alignment, texts[3:]),
    "named model": lambda texts: ja.msa.align(MODEL, texts, tree=TREE, names="abcd", rounds=1),
}


@pytest.mark.parametrize("way", WAYS)
def test_the_probability_is_calibrated(way):
    stated, right = [], []
    for truth in families():
        truth = without_empty_columns(ja.Alignment(truth.rows[:2])) if way == "pair" else truth
        found = WAYS[way](truth.sequences).alignment
        confidence = np.concatenate(found.residue_confidence)
        counts = are_alone(found) & ~np.isnan(confidence)
        stated += confidence[counts].tolist()
        right += are_alone(truth)[counts].tolist()
    stated, right = np.array(stated), np.array(right)
    assert len(right) > 100 and right.mean() < 0.85  # So a confidence of 1 would fail.
    assert stated.mean() == pytest.approx(right.mean(), abs=0.1)
    assert np.square(stated - right).mean() < 0.95 * right.var()


def test_in_a_gene_an_inserted_codon_is_sure_unless_it_repeats_its_neighbour():
    head, tail = "ATGGCTAAAGGTTGGCATGAACGTTTTGAC", "TGTAACATGCCGTATCAGATCTGGGAATAA"
    doubts = []
    for codon in ("CCC", "GAC"):
        found = ja.msa.align_by_default([head + codon + tail, head + tail, head + tail[:-3] + "TGA"], coding=True)
        doubts.append(found.alignment.residue_confidence[0][are_alone(found.alignment)[:63]])
    assert len(doubts[0]) == len(doubts[1]) == 3 and doubts[0].min() > 0.8 and 0.3 < doubts[1].max() < 0.7


def test_in_a_summary_it_is_the_share_of_the_draws_that_leave_it_alone():
    draws = [ja.Alignment(["ACGT", "AC-T"])] * 7 + [ja.Alignment(["ACGT", "A-CT"])] * 3
    members = Members(ja.encode(draws[0].sequences, ja.DNA), "ab")
    found = decoded(members, draws, ja.Tree([2, 2, -1], [0.1, 0.1, 0], ["a", "b", ""]))
    assert found.rows == draws[0].rows
    np.testing.assert_allclose(found.residue_confidence[0], [1, 0.7, 0.7, 1], atol=1e-6)

import jax
import numpy as np
import oracles
import pytest

import jaxalign as ja
from jaxalign.io._newick import parse_tree

MODEL = ja.Model(ja.RS07(0.05, 0.6), ja.JC69())
LADDER = parse_tree("(((a:.05,b:.05):.05,c:.1):.05,d:.15);", "")
LEFT, RIGHT = "ACGTTGCAACTGGATCCGTA", "CTAGGCTTAACGGATCGAGC"


def aligned(sequences, tree=LADDER, **options):
    return ja.msa.align(MODEL, ja.encode(sequences, ja.DNA), "abcd", tree, rounds=1, **options)


def test_an_insertion_is_paid_for_once_and_a_deletion_is_matched_again():
    inserted = aligned([LEFT + "TTTTAA" + RIGHT, *[LEFT + RIGHT] * 3])
    assert ja.msa.history(MODEL, inserted.alignment, LADDER).indels[0][:2] == ("a", "insertion")
    assert inserted.alignment.present.sum(0).tolist().count(1) == 6
    deleted = aligned([LEFT + RIGHT, *[LEFT + "TTTTAA" + RIGHT] * 3])
    history = ja.msa.history(MODEL, deleted.alignment, LADDER)
    assert [(e.node, e.kind, e.length) for e in history.indels] == [("a", "deletion", 6)]
    assert history.alignment.rows[-1] == LEFT + "TTTTAA" + RIGHT and history.alignment.names == history.tree.names


def test_permanent_insertions_are_never_matched_again():
    sequences = [LEFT + "TTTTGAGA" + RIGHT, LEFT + RIGHT, LEFT + RIGHT, LEFT + "TTTTGAGA" + RIGHT]
    assert [aligned(sequences, permanent_insertions=p).alignment.num_columns for p in (False, True)] == [48, 56]


def test_a_cap_on_distance_leaves_doubt_unaligned():
    far = parse_tree("((a:.01,b:.01):.3,(c:.01,d:.01):.3);", "")
    sequences = [LEFT + "ACACACACCACA" + RIGHT] * 2 + [LEFT + "GTGTAGTTGTGT" + RIGHT] * 2
    assert (
        aligned(sequences, far, max_distance=0.01).alignment.num_columns
        > aligned(sequences, far).alignment.num_columns + 5
    )


def test_simulated_families_are_recovered_with_calibrated_confidence():
    tree = ja.Tree([*np.arange(14) // 2 + 8, -1], np.full(15, 0.08), (*"abcdefgh", *[""] * 7))
    process, stated, right = ja.Model(ja.CumulativeIndel(0.06, 0.06, 0.6, 0.6), ja.JC69()), [], []
    for truth in ja.sim.simulate(jax.random.key(0), process, tree, 900, 2):
        family = ja.msa.align(MODEL, ja.encode(truth.sequences, ja.DNA), truth.names)
        assert family.alignment.sequences == truth.sequences and ja.compare(truth, family.alignment).f1 > 0.93
        assert family.tree.parents[0] == family.tree.parents[1] and family.fit.estimates["ext"] == pytest.approx(
            0.6, abs=0.2
        )
        stated += np.concatenate(family.alignment.residue_confidence).tolist()
        right += oracles.true_shares(truth, family.alignment).tolist()
    assert np.mean(stated) == pytest.approx(np.mean(right), abs=0.03)


@pytest.mark.parametrize("model", [MODEL, ja.Model(ja.PIP(1.0, 0.1), ja.JC69())], ids=["aware", "pip"])
def test_odd_families(model):
    for sequences in (["", "", ""], ["", "A", "acgun" * 9], [LEFT] * 3):
        family = ja.msa.align(model, ja.encode(sequences, ja.DNA), tree=parse_tree("(1,2,3);", ""))
        assert family.alignment.sequences == sequences and np.isfinite(family.tree.lengths).all()
        assert ja.plot.family(family.alignment, family.tree).axes

"""Rotated and shuffled members of a family too diverse to share many words."""

import jax
import numpy as np
import pytest

import jaxalign as ja

TREE = ja.Tree([5, 5, 6, 6, 8, 7, 7, 8, -1], [1, 1, 1, 1, 1.2, 0.3, 0.3, 0.2, 0], [*"abcde", *[""] * 4])


@pytest.mark.parametrize(("substitution", "scale"), [(ja.K80(3.0), 0.15), (ja.LG(), 0.5)], ids=["dna", "protein"])
def test_a_distant_member_is_called_rotated_only_if_it_is(substitution, scale):
    tree = ja.Tree(TREE.parents, scale * TREE.lengths, TREE.names)
    for truth in ja.sim.simulate(jax.random.key(0), ja.Model(ja.RS07(0.02, 0.5), substitution), tree, 330, 3):
        *others, last = truth.sequences
        rotated = last[130:] + last[:130]
        found = ja.msa.align_by_default([*others, rotated], rounds=1)
        assert found.odd == {"5": "rotated"}
        without = ja.msa.align_by_default(others, rounds=1).alignment
        assert ja.compare(without, ja.Alignment(found.alignment.rows[:4])).f1 > 0.99
        assert ja.msa.add(without, [rotated]).odd == {"5": "rotated"}
        # This one hangs over at opposite ends too, but the overhangs are not homologous.
        assert not ja.msa.align_by_default([*others, last[::-1][:100] + last[:200]], rounds=1).odd


def test_a_long_protein_is_not_kin_by_its_composition_alone():
    rng = np.random.default_rng(0)
    letters = list("ARNDCQEGHILKMFPSTWYV" + "AGVIEK" * 3)
    root = rng.choice(letters, 700)
    family = ["".join(np.where(rng.random(700) < 0.2, rng.choice(letters, 700), root)) for _ in range(4)]
    shuffled = "".join(rng.permutation(root))
    assert ja.msa.align_by_default([*family, shuffled], rounds=1).odd == {"5": "unrelated"}


def test_a_member_with_an_inversion_is_out_of_order():
    tree = ja.Tree([5, 5, 6, 6, 7, 7, 8, 8, -1], [0.04] * 9, [*"abcde", *[""] * 4])
    *others, last = ja.sim.simulate(jax.random.key(0), ja.Model(ja.RS07(0.05, 0.6), ja.JC69()), tree, 900).sequences
    inverted = last[:270] + last[270:630][::-1].translate(str.maketrans("ACGT", "TGCA")) + last[630:]
    assert ja.msa.align_by_default([*others, inverted], rounds=1).odd == {"5": "rotated"}
    assert ja.msa.add(ja.msa.align_by_default(others, rounds=1).alignment, [inverted]).odd == {"5": "rotated"}

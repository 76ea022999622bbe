import jax
import numpy as np
import pytest

import jaxalign as ja

KEY = jax.random.key(0)


def runs(mask):
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return edges[1::2] - edges[::2]


@pytest.mark.slow
def test_each_class_has_its_own_length_letters_speed_and_gaps():
    fast = ja.StructureClass("fast", ja.JC69(), 0.1, 0.5, speed=2.0, long_rate=0.05, long_ext=0.8, to={"slow": 0.002})
    slow = ja.StructureClass("slow", ja.F81([0.7, 0.1, 0.1, 0.1]), match_ext=0.5, speed=0.5, to={"fast": 0.008})
    pair = ja.sim.simulate(KEY, ja.StructureModel([fast, slow]), 0.02, 300_000)
    x, y = (np.frombuffer(row.encode(), "S1") for row in pair.rows)
    is_slow = pair.classes["slow"] == 1
    assert len(pair.sequences[0]) == 300_000 and pair.present[:, is_slow].all()
    assert runs(is_slow).mean() == pytest.approx(250, rel=0.15)
    assert (x[is_slow] == b"A").mean() == pytest.approx(0.7, abs=0.01)
    assert (x != y)[is_slow].mean() == pytest.approx(0.01, rel=0.15)
    assert (x != y)[~is_slow & pair.present.all(0)].mean() == pytest.approx(0.75 * -np.expm1(-0.04 / 0.75), rel=0.05)
    inserted = runs(x == b"-")
    assert len(inserted) == pytest.approx(0.15 * 0.02 * (~is_slow).sum(), rel=0.16)
    assert inserted.mean() == pytest.approx((0.1 * 2 + 0.05 * 5) / 0.15, rel=0.15)


@pytest.mark.slow
def test_codons_stay_whole_along_a_tree_and_their_third_position_is_fastest():
    model = ja.StructureModel([ja.StructureClass("coding", ja.Codon(omega=0.1), 0.1, 0.3)])
    tree = ja.Tree([3, 3, 4, 4, -1], [0.2, 0.2, 0.3, 0.1, 0], [*"abc", "", ""])
    family = ja.sim.simulate(KEY, model, tree, 3000)
    codons = family.present.reshape(3, -1, 3)
    assert (codons == codons[..., :1]).all() and not codons.all()
    a, _, c = (np.frombuffer(row.encode(), "S1").reshape(-1, 3)[codons.all((0, 2))] for row in family.rows)
    first, second, third = (a != c).mean(0)
    assert third > 2 * max(first, second)
    assert 0 < ja.fit.adequacy(model, ja.Alignment(family.rows[:2]), 0.4, simulations=20).p_values.gap_ratio < 1

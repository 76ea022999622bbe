import numpy as np
import pytest

import jaxalign as ja
from jaxalign.plot import _family
from jaxalign.plot._page import Heading, alignment_page

pytest.importorskip("matplotlib")

TREE = ja.Tree([3, 3, 4, 4, -1], [0.1] * 5, [*"abc", "", ""])
ALIGNMENT = ja.Alignment(["AAAA", "A-AA", "A--A"], "abc", np.array([0.9, 1, 0.4, 0.9]))


def test_a_residue_alone_in_its_column_is_shown_as_unaligned():
    _, letters, _, panel = ja.plot.family(ALIGNMENT, TREE).axes
    colours = np.asarray(letters.images[0].get_array())
    key = letters.get_legend()
    assert key.texts[-1].get_text() == "Unaligned"
    assert np.isclose(colours, key.get_patches()[-1].get_facecolor()[:3]).all(-1).sum(0).tolist() == [0, 1, 0, 0]
    assert [bars.get_data().values.tolist() for bars in panel.patches] == [
        pytest.approx([0.9, 0, 0.4, 0.9]),
        [0, 0.1, 0, 0],
    ]
    assert '"unaligned": [1]' in alignment_page(ALIGNMENT, TREE, Heading("a"))


def test_a_bar_of_several_columns_weighs_them_by_their_aligned_residues(monkeypatch):
    monkeypatch.setattr(_family, "_MOST_BARS", 2)
    bars = ja.plot.family(ALIGNMENT, TREE).axes[-1].patches[0]
    assert bars.get_data().values == pytest.approx([0.9, (2 * 0.4 + 3 * 0.9) / 5])

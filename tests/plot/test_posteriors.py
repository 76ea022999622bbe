import sys

import numpy as np
import pytest

from jaxalign._runtime._errors import InputError
from jaxalign.data._alignment import Alignment
from jaxalign.plot import posteriors
from jaxalign.plot._style import check_format, render, short_name

pytest.importorskip("matplotlib")
pytestmark = pytest.mark.filterwarnings("error")

MATRIX = np.random.default_rng(0).random((3, 4))
PAIR = Alignment(["AC--G", "A-TTG"], [r"$\bad{$ 名前" + "x" * 200, "b\x01<&>"], np.linspace(0.2, 1, 5))


def test_what_is_drawn():
    axes, _, panel, _ = posteriors(MATRIX, PAIR).axes
    np.testing.assert_array_equal(axes.images[0].get_array(), MATRIX)
    assert (axes.lines[0].get_xydata() - 0.5).tolist() == [[0, 0], [1, 1], [1, 2], [2, 2], [3, 2], [4, 3]]
    assert axes.yaxis_inverted()
    np.testing.assert_allclose(sum(patch.get_data().values for patch in panel.patches), PAIR.confidence)
    assert len(short_name(PAIR.names[0])) < 40


@pytest.mark.parametrize(("suffix", "start"), [(".png", b"\x89PNG"), (".PDF", b"%PDF"), ("svg", b"<?xml")])
def test_odd_names_render_to_the_same_bytes_each_time(suffix, start):
    first, second = (render(posteriors(MATRIX, PAIR), suffix) for _ in range(2))
    assert first.startswith(start) and first == second


@pytest.mark.parametrize(
    ("rows", "confidence"), [(("", ""), np.ones(0)), (("--", "AC"), np.ones(2)), (("A", "A"), None)]
)
def test_empty_and_tiny_pairs(rows, confidence):
    alignment = Alignment(rows, confidence=confidence)
    assert render(posteriors(np.ones([len(s) for s in alignment.sequences]), alignment), ".svg")


def test_pooling_keeps_a_lone_peak():
    matrix = np.zeros((3001, 2000), np.float32)
    matrix[-1, 7] = 0.75
    alignment = Alignment(["A" * 3001, "A" * 2000 + "-" * 1001], confidence=np.ones(3001))
    drawn = posteriors(matrix, alignment).axes[0].images[0].get_array()
    assert max(drawn.shape) <= 400 and drawn[-1].max() == drawn.sum() == 0.75


def test_refusals(monkeypatch):
    check_format("a.b.svg")
    with pytest.raises(InputError, match="shape"):
        posteriors(MATRIX.T, PAIR)
    with pytest.raises(InputError, match=r"a\.gif.*\.png"):
        check_format("a.gif")
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    for call in (lambda: check_format("a.png"), lambda: posteriors(MATRIX, PAIR)):
        with pytest.raises(InputError, match="`plot` extra"):
            call()

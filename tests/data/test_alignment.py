import re

import numpy as np
import pytest

from jaxalign._runtime._errors import InputError
from jaxalign.data._alignment import (
    DELETE,
    INSERT,
    MATCH,
    Alignment,
    deletions_first,
    from_present,
    present_in,
    without_empty_columns,
)


def test_rows_names_and_moves():
    alignment = Alignment(["Ac.~G", "A-T-g"])
    assert str(alignment) == "Ac--G\nA-T-g" and alignment.names == ("1", "2")
    assert alignment.sequences == ["AcG", "ATg"]
    assert alignment.moves.tolist() == [MATCH, DELETE, INSERT, MATCH]


def test_empty_columns_go_with_their_confidence():
    kept = without_empty_columns(Alignment(["A--", "--c"], "xy", np.array([0.1, 0.2, 0.3])))
    assert kept == Alignment(["A-", "-c"], "xy") and kept.confidence.tolist() == [0.1, 0.3]


@pytest.mark.parametrize("size", range(0, 30, 3))
def test_random_moves(size):
    rng = np.random.default_rng(size)
    moves = rng.integers(0, 3, size)
    x, y = ("".join(rng.choice(list("ACgt"), (moves != gap).sum())) for gap in (INSERT, DELETE))
    alignment = from_present((x, y), present_in(moves))
    assert alignment.sequences == [x, y] and alignment.moves.tolist() == moves.tolist()
    before, after = ("".join("MID"[move] for move in m) for m in (moves, moves[deletions_first(moves)]))
    assert after == re.sub("[ID]+", lambda run: "".join(sorted(run[0])), before)


def test_refusals():
    with pytest.raises(InputError, match="'2' has 1 columns"):
        Alignment(["AC", "A"])
    with pytest.raises(InputError, match="a name for each"):
        Alignment(["A"], "xy")
    with pytest.raises(InputError, match="two sequences"):
        _ = Alignment(["A"] * 3).moves

"""The usual lattice for scores with affine gaps: Needleman-Wunsch or Smith-Waterman, to be summed or maximised."""

from typing import Literal, get_args

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxalign.dp._emissions import Scores
from jaxalign.dp._lattice import Lattice, Move

Ends = Literal["global", "free", "local"]
GapScores = ArrayLike | tuple[ArrayLike, ArrayLike]

# A gap's first residue and its further ones have states of their own, since their scores may vary by position.
_MATCH, _OPEN_Y, _EXTEND_Y, _OPEN_X, _EXTEND_X, _HEAD_Y, _HEAD_X, _TAIL_Y, _TAIL_X = range(9)
_MOVES = (Move.MATCH, *[Move.INSERT] * 2, *[Move.DELETE] * 2, *[Move.INSERT, Move.DELETE] * 2)
_GAP_IN_X, _GAP_IN_Y = [_OPEN_Y, _EXTEND_Y], [_OPEN_X, _EXTEND_X]
_START, _END = 9, 9

# For each state, those that it may follow. Each alignment has exactly one path.
_INNER = {
    _MATCH: [_MATCH, *_GAP_IN_X, *_GAP_IN_Y],
    _OPEN_Y: [_MATCH, *_GAP_IN_Y],
    _EXTEND_Y: _GAP_IN_X,
    _OPEN_X: [_MATCH, *_GAP_IN_X],
    _EXTEND_X: _GAP_IN_Y,
}
_AT_THE_ENDS = {
    "global": {_MATCH: [_START], _OPEN_Y: [_START], _OPEN_X: [_START], _END: [*_INNER]},
    "free": {
        _HEAD_Y: [_START, _HEAD_Y],
        _HEAD_X: [_START, _HEAD_X],
        _MATCH: [_START, _HEAD_Y, _HEAD_X],
        _OPEN_Y: [_HEAD_X],
        _OPEN_X: [_HEAD_Y],
        _TAIL_Y: [_MATCH, *_GAP_IN_Y, _TAIL_Y],
        _TAIL_X: [_MATCH, *_GAP_IN_X, _TAIL_X],
        _END: [_MATCH, _HEAD_Y, _HEAD_X, _TAIL_Y, _TAIL_X],
    },
    "local": {
        _HEAD_X: [_START, _HEAD_X],
        _HEAD_Y: [_START, _HEAD_X, _HEAD_Y],
        _MATCH: [_START, _HEAD_Y, _HEAD_X],
        _TAIL_X: [_MATCH, _TAIL_X],
        _TAIL_Y: [_MATCH, _TAIL_X, _TAIL_Y],
        _END: [_MATCH, _HEAD_Y, _HEAD_X, _TAIL_Y, _TAIL_X],
    },
}


def _of_gaps(name: str, given: GapScores, scores: Float[Array, "n m"]) -> tuple[Scores, Scores]:
    """For the residues of y that stand in a gap, and for those of x."""
    if isinstance(given, int | float) and given > 0:
        raise ValueError(f"{name} is added to the score, so a penalty is negative; give {-given}, not {given}")
    n, m = scores.shape
    if isinstance(given, tuple):
        of_x, of_y = (jnp.asarray(own, scores.dtype) for own in given)
        if of_x.shape in ((), (n,)) and of_y.shape in ((), (m,)):
            return Scores(of_y.reshape(1, -1)), Scores(of_x.reshape(-1, 1))
    elif (array := jnp.asarray(given, scores.dtype)).shape == ():
        return Scores(array[None, None]), Scores(array[None, None])
    elif array.shape == (n, m):
        return Scores(jnp.pad(array, [(1, 0), (0, 0)], "edge")), Scores(jnp.pad(array, [(0, 0), (1, 0)], "edge"))
    raise ValueError(f"{name} must be a number, a tuple of arrays of the shapes ({n},) and ({m},), or an array {n, m}")


def affine(
    scores: Float[ArrayLike, "n m"] | Scores,
    gap_open: GapScores,
    gap_extend: GapScores,
    ends: Ends = "global",
    *,
    lengths: tuple[ArrayLike, ArrayLike] | None = None,
) -> Lattice:
    """The lattice in which a path's log weight is its alignment's score, with affine gaps. Differentiable.

    `viterbi` of it is Needleman-Wunsch or Smith-Waterman, `log_partition` their smooth form, and `match_posteriors` a
    soft alignment. For a temperature, divide all the scores by it.

    Args:
        scores: (n, m), for matching x[i] with y[j]. They may have any size and sign.
        gap_open, gap_extend: the scores of a gap's first residue and of each further one. They are added, so a penalty
            is negative. Each is a number; or a tuple of arrays (n,) and (m,), with a score for each residue of x and of
            y that stands in a gap; or an array (n, m), whose entry (i, j) scores x[i] in a gap after y[j], and y[j] in
            a gap after x[i]. A gap before the first residue is then scored as one after it.
        ends: "global" scores every gap. Under "free", a gap at the start or at the end of the alignment costs nothing.
            Under "local", nothing counts before the first match or after the last, and no match at all scores 0.
        lengths: the real lengths of x and y, if `scores` is padded. They may be traced.

    Returns:
        A `Lattice`. Its states are the match, the first and further residues of y in a gap, and the same for x. Unless
        the ends are global, four more follow, for the residues of y and of x in the head, and then in the tail.

    Example:
        >>> scores = 3 * jax.numpy.eye(4)[:, 1:] - 1
        >>> path, score = ja.dp.viterbi(ja.dp.affine(scores, -4, -1))
        >>> path.moves.tolist(), float(score)
        ([2, 0, 0, 0, -1, -1, -1], 2.0)
    """
    if ends not in get_args(Ends):
        raise ValueError(f"ends must be one of {', '.join(get_args(Ends))}, not {ends!r}")
    match = scores if isinstance(scores, Scores) else Scores(jnp.asarray(scores))
    matrix = match.log_weights.astype(jnp.float64 if match.log_weights.dtype == jnp.float64 else jnp.float32)
    open_y, open_x = _of_gaps("gap_open", gap_open, matrix)
    extend_y, extend_x = _of_gaps("gap_extend", gap_extend, matrix)

    follows = np.zeros((_START + 1, _END + 1), matrix.dtype)
    for state, before in (*_INNER.items(), *_AT_THE_ENDS[ends].items()):
        follows[before, state] = 1
    count = len(_INNER) if ends == "global" else len(_MOVES)
    return Lattice(
        _MOVES[:count],
        follows[:count, :count],
        [match, open_y, extend_y, open_x, extend_x, *[None] * 4][:count],
        start=follows[_START, :count],
        end=follows[:count, _END],
        lengths=lengths,
        links=follows[:count, :count] > 0,
    )

"""`Scores` and `affine`, and the derivative of the posteriors. All three use the sweep in logarithms."""

import itertools

import jax
import numpy as np
import pytest
from Bio import Align
from Bio.Align import substitution_matrices
from scipy.special import logsumexp

from jaxalign import dp
from jaxalign.dp._emissions import all_weights
from jaxalign.dp._multiplied import _swept
from jaxalign.dp._regions import Region
from jaxalign.dp.scan import _scan_sums

MATCH, INSERT, DELETE = dp.Move
ENDS = ("global", "free", "local")


def alignments(n, m):
    if n == m == 0:
        yield ()
    for move, (i, j) in zip(dp.Move, ((n - 1, m - 1), (n, m - 1), (n - 1, m))):
        if min(i, j) >= 0:
            yield from ((*before, move) for before in alignments(i, j))


def score_of(moves, scores, opens, extends, ends):
    """None if `affine` has no such alignment. `opens` and `extends` are for the residues of x and of y."""
    runs = [(move, len(list(run))) for move, run in itertools.groupby(moves)]
    kinds = [move for move, _ in runs]
    is_free = [False] * len(runs)
    if ends == "free":
        if len(runs) == 2 and MATCH not in kinds:
            return None
        is_free = [place in (0, len(runs) - 1) for place in range(len(runs))]
    if ends == "local":
        is_free = [MATCH not in kinds[:place] or MATCH not in kinds[place:] for place in range(len(runs))]
        if any(is_free[k] and kinds[k : k + 2] == [INSERT, DELETE] for k in range(len(runs))):
            return None
    total, passed = 0.0, np.zeros(2, int)
    for (move, length), free in zip(runs, is_free):
        for k in range(length):
            side = int(move == INSERT)
            if move == MATCH:
                total += scores[*passed]
            elif not free:
                total += (extends if k else opens)[side][passed[side]]
            passed += move != INSERT, move != DELETE
    return total


@pytest.mark.parametrize("ends", ENDS)
def test_affine_against_all_alignments(ends):
    rng = np.random.default_rng(0)
    for lengths, size in itertools.product([(4, 3), (2, 3), (1, 1), (0, 2), (3, 0), (0, 0)], [1, 3000]):
        scores = size * rng.normal(size=(4, 3))
        opens, extends = ((size * rng.normal(-1, size=4), size * rng.normal(-1, size=3)) for _ in range(2))
        scores[lengths[0] :] = np.nan  # The padding plays no part.
        listed = {moves: score_of(moves, scores, opens, extends, ends) for moves in alignments(*lengths)}
        listed = {moves: score for moves, score in listed.items() if score is not None}
        total, lattice = logsumexp([*listed.values()]), dp.affine(scores, opens, extends, ends, lengths=lengths)
        assert dp.log_partition(lattice) == pytest.approx(total, rel=1e-12)

        path, best = dp.viterbi(lattice)
        moves = tuple(move for move in path.moves.tolist() if move >= 0)
        assert best == pytest.approx(max(listed.values())) == listed[moves]
        assert dp.path_log_weight(lattice, path.moves) == pytest.approx(best)

        expected = np.zeros((4, 3))
        for moves, score in listed.items():
            i, j = (np.cumsum(np.array(moves) != gap) - 1 for gap in (INSERT, DELETE))
            expected[i[np.array(moves) == MATCH], j[np.array(moves) == MATCH]] += np.exp(score - total)
        np.testing.assert_allclose(dp.match_posteriors(lattice), expected, atol=1e-10)


@pytest.mark.parametrize("ends", ENDS)
def test_the_best_score_is_biopythons(ends):
    blosum, rng = substitution_matrices.load("BLOSUM62"), np.random.default_rng(1)
    aligner = Align.PairwiseAligner(substitution_matrix=blosum, open_gap_score=-11, extend_gap_score=-1)
    aligner.mode = "local" if ends == "local" else "global"
    if ends == "free":
        aligner.end_gap_score = 0
    for _ in range(5):
        x = rng.integers(20, size=70)
        y = np.where(rng.random(45) < 0.6, np.delete(x, np.r_[:12, 30:36, 63:70]), rng.integers(20, size=45))
        expected = aligner.score(*("".join(blosum.alphabet[letter] for letter in own) for own in (x, y)))
        assert dp.viterbi(dp.affine(np.array(blosum, np.float32)[x][:, y], -11, -1, ends))[1] == expected


def test_the_gradients_of_affine_are_its_finite_differences():
    rng = np.random.default_rng(2)
    weights = rng.normal(size=(20, 9))

    @jax.jit
    def loss(scores, gap_open, gap_extend):
        lattice = dp.affine(scores, gap_open, gap_extend, "local")
        return dp.log_partition(lattice) + dp.viterbi(lattice)[1] + (weights * dp.match_posteriors(lattice)).sum()

    point = rng.normal(size=(20, 9)), rng.normal(-2, size=(20, 9)), (rng.normal(-1, size=20), np.float64(-0.5))
    direction = jax.tree.map(lambda own: rng.normal(size=own.shape), point)
    after, before = (loss(*jax.tree.map(lambda a, d, h=h: a + h * d, point, direction)) for h in (1e-6, -1e-6))
    slopes = jax.grad(loss, (0, 1, 2))(*point)
    assert sum(jax.tree.leaves(jax.tree.map(np.vdot, slopes, direction))) == pytest.approx(
        float(after - before) / 2e-6, rel=1e-6
    )


def test_float32_keeps_its_digits_on_a_long_path_and_under_a_mask():
    scores = np.random.default_rng(3).normal(size=(300, 280)) + 40 * np.eye(300, 280, -5)
    scores[:100, 150:] = -1e9
    scores[200:, :50] = -np.inf
    single, double = (dp.posteriors(dp.affine(scores.astype(dtype), -30, -2)) for dtype in (np.float32, np.float64))
    assert single.log_partition.dtype == np.float32
    assert (
        float(single.log_partition) == pytest.approx(float(double.log_partition), rel=1e-6)
        and double.log_partition > 1e4
    )
    np.testing.assert_allclose(single.x_states, double.x_states, atol=1e-4)


def mixed_lattice(band=None):
    rng = np.random.default_rng(4)
    links = np.ones((5, 5), bool)
    links[1, 2] = links[4, 0] = False
    emissions = (
        dp.Table(rng.gamma(1, size=(4, 3)), rng.integers(4, size=40), rng.integers(3, size=21)),
        None,
        dp.Vectors(rng.random((40, 1)), rng.random((22, 1))),
        dp.Vectors(rng.random((40, 3)), rng.random((21, 3))),
        dp.Table(rng.random((2, 2)), rng.integers(2, size=41), rng.integers(2, size=21)),
    )
    start, end, *transitions = rng.random((7, 5))
    return dp.Lattice(
        (0, 1, 2, 0, 1),
        np.array(transitions),
        emissions,
        start=start,
        end=end,
        lengths=(37, 19),
        links=links,
        band=band,
    )


def with_scores(lattice):
    first, *others = lattice.emissions
    emissions = dp.Scores(np.log(all_weights(first))), *others
    options = {name: getattr(lattice, name) for name in ("start", "end", "lengths", "links", "band")}
    return dp.Lattice(lattice.moves, lattice.transitions, emissions, **options)


@pytest.mark.parametrize("is_banded", [False, True])
def test_scores_give_what_their_weights_give(is_banded):
    corners = np.array([0, 20, 37]), np.array([0, 5, 19])
    plain = mixed_lattice(Region.along(*corners, 0).widened(2).band() if is_banded else None)

    def results(lattice):
        found, path = dp.posteriors(lattice), dp.viterbi(lattice)
        sums = found.log_partition, found.x_states, found.y_states, dp.match_posteriors(lattice)
        counts, drawn = dp.expected_counts(lattice), dp.sample_paths(jax.random.key(0), lattice, 5)
        return *sums, path, drawn, counts.transitions, counts.emissions[1:], dp.path_log_weight(lattice, drawn.moves[0])

    for found, expected in zip(*(jax.tree.leaves(results(own)) for own in (with_scores(plain), plain)), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-12)


def test_the_tables_and_the_counts_of_scores():
    lattice = dp.affine(np.random.default_rng(5).normal(size=(5, 4)), -1.0, -0.2)
    through = np.exp(dp.forward(lattice) + dp.backward(lattice) - dp.log_partition(lattice))
    np.testing.assert_allclose(through[1:, 1:, 0], dp.expected_counts(lattice).emissions[0].log_weights)


def test_the_posteriors_derivative_is_the_scans_in_both_modes():
    lattice, rng = mixed_lattice(), np.random.default_rng(6)
    lattice = jax.tree.map(lambda a: a.at[0, 1].set(0) if a.shape == (5, 5) else a, lattice)
    slots = 3 * 22

    def random_like(array):
        return rng.normal(size=array.shape) if array.dtype == float else np.zeros(array.shape, jax.dtypes.float0)

    direction = jax.tree.map(random_like, lattice)
    expected = jax.jvp(
        jax.jit(lambda own: _scan_sums.posteriors(slots, own, _scan_sums.smooth_log)), (lattice,), (direction,)
    )[1]
    swept = jax.jit(lambda own: _swept(slots, own))
    forward = jax.jit(lambda own, change: jax.jvp(swept, (own,), (change,))[1])
    assert "while" not in forward.lower(lattice, direction).as_text()
    for found, other in zip(forward(lattice, direction), expected):
        np.testing.assert_allclose(found, other, atol=1e-9)

    weights = jax.tree.map(random_like, expected)
    (slopes,) = jax.vjp(swept, lattice)[1](weights)
    products = [np.vdot(*both) for both in zip(*map(jax.tree.leaves, (slopes, direction))) if both[0].dtype == float]
    assert sum(products) == pytest.approx(sum(map(np.vdot, weights, expected)))


def test_batches_and_second_derivatives_of_the_posteriors():
    scores = np.random.default_rng(7).normal(size=(3, 6, 5))

    def loss(scores, gap):
        return (dp.match_posteriors(dp.affine(scores, gap, gap / 4)) ** 2).sum()

    slope = jax.jit(jax.grad(loss, 1))
    singly = [float(slope(own, -2.0)) for own in scores]
    np.testing.assert_allclose(jax.vmap(slope, (0, None))(scores, -2.0), singly)
    assert jax.grad(lambda gap: jax.vmap(loss, (0, None))(scores, gap).sum())(-2.0) == pytest.approx(sum(singly))
    curvature = float(slope(scores[0], -2 + 1e-6) - slope(scores[0], -2 - 1e-6)) / 2e-6
    assert jax.grad(slope, 1)(scores[0], -2.0) == pytest.approx(curvature, rel=1e-6)


@pytest.mark.parametrize("invalid", [np.nan, np.inf])
def test_an_invalid_score_gives_nan_and_no_path(invalid):
    scores = np.zeros((4, 3))
    scores[3, 0] = invalid
    lattice = dp.affine(scores, -1, -1)
    path, best = dp.viterbi(lattice)
    numbers = (
        best,
        dp.log_partition(lattice),
        dp.match_posteriors(lattice),
        dp.path_log_weight(lattice, np.array([0, 0, 0, 2])),
    )
    assert all(np.isnan(own).all() for own in numbers) and (path.moves == -1).all()


def test_mistakes_name_their_remedy():
    with pytest.raises(TypeError, match=r"dp\.Scores"):
        dp.Lattice(tuple(dp.Move), np.ones((3, 3)), (np.zeros((4, 3)), None, None))
    with pytest.raises(TypeError, match=r"dp\.affine"):
        dp.log_partition(np.zeros((4, 3)))
    with pytest.raises(ValueError, match="give -11, not 11"):
        dp.affine(np.zeros((4, 3)), 11, 1)
    with pytest.raises(ValueError, match="a tuple of arrays"):
        dp.affine(np.zeros((4, 3)), np.zeros(4), -1)

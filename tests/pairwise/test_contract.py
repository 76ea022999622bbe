"""What every model must do under every verb, against a list of all alignments."""

import functools
import itertools

import jax
import numpy as np
import oracles
import pytest
from oracles import D, I, M

import jaxalign as ja
from jaxalign.pairwise._lattice import log_probability, weights_of
from jaxalign.pairwise._pairs import map_pairs

HKY = ja.HKY85(3.0, np.array([0.1, 0.2, 0.3, 0.4]))
INDELS = {
    "cumulative": ja.CumulativeIndel(0.3, 0.4, 0.4, 0.5),
    "h20": ja.H20(0.3, 0.4, 0.4, 0.5),
    "tkf91": ja.TKF91(0.3, 0.4),
    "tkf92": ja.TKF92(0.3, 0.4, 0.35),
    "rs07": ja.RS07(0.3, 0.4),
    "prank": ja.Prank(0.3, 0.4, 0.2),
}
CASES = [(name, "native") for name in INDELS] + [("rs07", ends) for ends in ("stationary", "closed", "free")]
OBSERVED = [(name, "observed") for name in ("cumulative", "tkf92")]
X, Y, T = "ACR", "GcN", 0.6
SETS = {"R": "AG", "N": "ACGT"}


def stationary(matrix):
    return np.linalg.matrix_power(matrix, 1000)[0]


def chain_of(name, ends):
    """Start, transitions and end, each as its paper states it."""
    indel = INDELS[name]
    matrix = np.asarray(indel.transitions(T))
    if ends == "closed":
        return matrix[M], matrix, 1 - matrix[:, I]
    if ends == "stationary" or name in ("cumulative", "h20"):
        return stationary(matrix), matrix, np.ones(3)
    if name == "rs07":
        opening = matrix[M, I] / (1 - indel.ext)
        return matrix[M], matrix, np.full(3, (1 - indel.ext) * (1 - opening))
    if name == "prank":
        opening = -np.expm1(-indel.rate * T)
        return np.array([1 - 2 * opening, opening, opening]), matrix, 1 - np.array([0.2, 0.4, 0.4])
    links, ext, more = np.asarray(INDELS["tkf91"].transitions(T)), getattr(indel, "ext", 0), 0.3 / 0.4
    fresh = links * [more, 1, more]
    return fresh[M], ext * np.eye(3) + (1 - ext) * fresh, (1 - ext) * (1 - links[:, I]) * (1 - more)


def observed_weight(name, moves):
    """Any of the runs of gaps may be artefacts. Between them the chain starts afresh, and only the last part ends."""
    start, matrix, end = chain_of(name, "native")
    # TKF's papers pay for each residue of x in the chain, and an artefact's residues must be paid for in the same way.
    more, ext = 0.3 / 0.4, getattr(INDELS[name], "ext", 0)
    of_x = np.array([1, 0, 1]) * np.log(ext + (1 - ext) * more) * name.startswith("tkf")
    runs = [(move, len(list(run))) for move, run in itertools.groupby(moves)]
    total = 0.0
    for are_artefacts in itertools.product(*([False, True][: 1 + (move != M)] for move, _ in runs)):
        weight, before = 1.0, None
        for k, ((move, size), is_artefact) in enumerate(zip(runs, are_artefacts)):
            if is_artefact:
                weight *= (1e-3 if not k else 1e-4 if before is None else 1e-7) * np.exp(size * of_x[move])
            else:
                weight *= (start if before is None else matrix[before])[move] * matrix[move, move] ** (size - 1)
            before = None if is_artefact else move
        total += weight * (1e-3 / 1e-7 * start * np.exp(-of_x) @ end if before is None else end[before])
    return total


def path_weight(name, ends, moves):
    if ends == "observed":
        return observed_weight(name, moves)
    if ends != "free":
        start, matrix, end = chain_of(name, ends)
        return start[moves[0]] * matrix[moves[:-1], moves[1:]].prod() * end[moves[-1]]
    runs = [(move, len(list(run))) for move, run in itertools.groupby(moves)]
    inner = [move for k, (move, size) in enumerate(runs) if move == M or 0 < k < len(runs) - 1 for _ in range(size)]
    start, matrix, _ = chain_of(name, "stationary")
    return start[inner[0]] * matrix[inner[:-1], inner[1:]].prod() if inner else 1.0


@functools.cache
def enumerated(name, ends):
    def states(letter):
        return np.array([a in SETS.get(letter, letter.upper()) for a in "ACGT"]) * 1.0

    joint = HKY.freqs[:, None] * np.asarray(HKY.probabilities(T))

    def emitted(i, j):
        return (np.ones(4) if i is None else states(X[i])) @ joint @ (np.ones(4) if j is None else states(Y[j]))

    return {
        moves: path_weight(name, ends, moves) * np.prod([emitted(*column) for column in oracles.columns(moves)])
        for moves in oracles.alignments(len(X), len(Y))
    }


@pytest.fixture(params=CASES, ids="-".join)
def case(request):
    name, ends = request.param
    return (ja.Model(INDELS[name], HKY, ends), ja.encode(X, ja.DNA), ja.encode(Y, ja.DNA), T), enumerated(name, ends)


# No engine has a part in this. It comes first, since the engine stays as a test sets it until the module ends.
def test_the_likelihood_of_each_alignment(case):
    arguments, weights = case
    moves = np.array([[*moves, *[-1] * (6 - len(moves))] for moves in weights])
    np.testing.assert_allclose(np.exp(ja.alignment_log_likelihood(*arguments, moves)), list(weights.values()), 1e-9)


@jax.jit(static_argnums=(0, 1))
def for_each_pair(layout, conditional, weights, x, y):
    one_pair = functools.partial(log_probability, layout, conditional)
    return map_pairs(one_pair, (weights, x, y), [(), x.batch_shape, y.batch_shape])


def log_likelihood(engine, model, x, y, t, conditional=False):
    """The public verb compiles anew for each model, and the scan is slow to compile. So it is handed the weights."""
    if engine == "native":
        return ja.log_likelihood(model, x, y, t, conditional=conditional)
    weights = jax.jit(weights_of, static_argnums=2)(model, np.array(t), conditional)
    return for_each_pair(model._layout(), conditional, weights, x, y)


def test_the_likelihood(case, engine):
    arguments, weights = case
    assert log_likelihood(engine, *arguments) == pytest.approx(np.log(sum(weights.values())), abs=1e-9)


@pytest.mark.parametrize(("name", "ends"), OBSERVED)
def test_observed_ends_sum_over_every_choice_of_artefacts(name, ends, engine):
    arguments = ja.Model(INDELS[name], HKY, ends), ja.encode(X, ja.DNA), ja.encode(Y, ja.DNA), T
    weights = enumerated(name, ends)
    assert log_likelihood(engine, *arguments) == pytest.approx(np.log(sum(weights.values())), abs=1e-9)
    if engine == "native":  # No engine has a part in the rest.
        test_the_likelihood_of_each_alignment((arguments, weights))


@pytest.mark.usefixtures("engine")
def test_alignments_and_confidences(case):
    arguments, weights = case
    posterior = oracles.column_posteriors(weights)

    def accuracy(moves):
        return sum(posterior[c] * (0.5 if None in c else 1) for c in oracles.columns(moves))

    best = ja.align(*arguments)
    assert best.sequences == [X, Y]
    assert accuracy(best.moves) == pytest.approx(max(map(accuracy, weights)))
    np.testing.assert_allclose(best.confidence, [posterior[c] for c in oracles.columns(best.moves)], atol=1e-9)
    likeliest = ja.align(*arguments, decode="viterbi")
    assert weights[tuple(likeliest.moves)] == pytest.approx(max(weights.values()), rel=1e-9)


@pytest.mark.usefixtures("engine")
def test_sample_frequencies(case):
    arguments, weights = case
    oracles.assert_frequencies(
        [tuple(a.moves) for a in ja.sample_alignments(jax.random.key(0), *arguments, 4000)], weights
    )


@pytest.mark.parametrize("name", ["tkf92", pytest.param("cumulative", marks=pytest.mark.slow)])
@pytest.mark.usefixtures("engine")
def test_posteriors_and_counts(name):
    arguments = (ja.Model(INDELS[name], HKY), ja.encode(X, ja.DNA), ja.encode(Y, ja.DNA), T)
    weights, expected = enumerated(name, "native"), np.zeros((3, 3))
    matrix = oracles.match_matrix(weights, (32, 32))
    np.testing.assert_allclose(ja.match_posteriors(*arguments), matrix, atol=1e-9)
    for moves, weight in weights.items():
        np.add.at(expected, (moves[:-1], moves[1:]), weight / sum(weights.values()))
    counts = ja.expected_counts(*arguments)
    np.testing.assert_allclose(counts.transitions, expected, atol=1e-9)
    assert counts.matches.sum() == pytest.approx(matrix.sum())
    assert counts.transitions[I, D] == 0 or name != "cumulative"


@pytest.mark.parametrize("indel", [*INDELS.values(), ja.TKF92(0.4, 0.3, 0.35)], ids=lambda indel: type(indel).__name__)
def test_closed_conditional_likelihoods_sum_to_one(indel, engine):
    """A run of k letters N stands for all sequences of length k."""
    x, y = ja.encode(["", "A", "ACG"], ja.DNA)[:, None], ja.encode(["N" * k for k in range(90)], ja.DNA)
    values = log_likelihood(engine, ja.Model(indel, HKY, "closed"), x, y, T, conditional=True)
    np.testing.assert_allclose(np.exp(values).sum(1), 1, atol=1e-9)


@pytest.mark.parametrize("name", ["tkf91", "tkf92"])
def test_tkf_joint_likelihoods_are_reversible_and_sum_to_one(name, engine):
    indel = jax.tree.map(lambda value: 0.1 if value == 0.3 else value, INDELS[name])
    runs = ja.encode(["N" * k for k in range(32)], ja.DNA)
    joint = np.exp(log_likelihood(engine, ja.Model(indel, HKY), runs[:, None], runs, T))
    np.testing.assert_allclose(joint, joint.T, rtol=1e-9)
    assert joint.sum() == pytest.approx(1, abs=1e-7)

"""Histories of three tips, against a list of them all."""

import collections
import functools
import itertools

import jax
import numpy as np
import oracles
import pytest

import jaxalign as ja
from jaxalign.mcmc._mixing import r_hat_and_effective_size

INDELS = {"tkf91": ja.TKF91(0.5, 1.0), "cumulative": ja.CumulativeIndel(0.4, 0.5, 0.3, 0.4)}
SUBSTITUTION = ja.K80(3.0)

TREE = ja.Tree([3, 3, 4, 4, -1], [0.2, 0.4, 0.15, 0.25, 0], ["a", "b", "c", "x", "root"])
STAR = ja.Tree([3, 3, 3, -1], [0.02, 0.04, 0.03, 0], ["a", "b", "c", "root"])


def star_history(paths, columns):
    """Its rows as states, from the path of each branch."""
    rows, after = [], []
    for path in paths:
        runs = "".join(map(str, path)).replace("2", "0").split("0")
        after.append(list(map(len, runs)))
    kept = [[move == oracles.M for move in path if move != oracles.I] for path in paths]
    for place in range(len(after[0])):
        for tip in range(3):
            rows += [[0 if k == tip else -1 for k in range(4)]] * after[tip][place]
        if place < len(kept[0]):
            rows.append([*(0 if own[place] else -1 for own in kept), 0])
    return np.array(rows + [[-1] * 4] * (columns - len(rows))).T


@pytest.mark.parametrize("name", INDELS)
def test_histories_sum_to_one(name):
    """Over roots of up to two residues, and up to three insertions. Unknown letters stand for all data."""
    indel = {"tkf91": ja.TKF91(0.02, 1.0), "cumulative": ja.CumulativeIndel(0.1, 0.5, 0.02, 0.4)}[name]
    histories = []
    for root in range(3):
        paths = [path for length in range(root + 3) for path in oracles.alignments(root, length) if path.count(1) <= 2]
        if name == "cumulative":  # to which both orders of an insertion and a deletion are one history
            paths = [path for path in paths if (oracles.I, oracles.D) not in itertools.pairwise(path)]
        histories += [
            star_history(three, 8)
            for three in itertools.product(paths, repeat=3)
            if sum(p.count(1) for p in three) <= 3
        ]
    tree = ja.phylo.TreeArrays(STAR.parents, STAR.lengths)
    unknown = len(ja.DNA._membership) - 1

    def probability(states):
        data = ja.phylo.AlignmentArrays(
            jax.numpy.where(states[:3] < 0, -1, unknown), np.ones(8, int), states >= 0, ja.DNA
        )
        return jax.numpy.exp(ja.phylo.log_likelihood(ja.Model(indel, ja.JC69()), data, tree, root_length=1 / 49))

    assert ja.DNA._membership[unknown].all()
    # Longer roots have the probability 0.02**3.
    assert jax.vmap(probability)(np.array(histories)).sum() == pytest.approx(1 - 0.02**3, abs=3e-5)


def homologies(rows):
    """An alignment without the order of its columns."""
    present = np.array([[letter != "-" for letter in row] for row in rows])
    return frozenset(column for column in zip(*(present.cumsum(1) * present).tolist()) if any(column))


def without_missing_ends(path):
    """Also how many ends were missing."""
    text = "".join(map(str, path))
    kept = text.strip(str(oracles.D))
    return tuple(map(int, kept)), text.startswith("2") + bool(kept and text.endswith("2"))


def posterior_by_enumeration(model, sequences, longest=5, root_length=2):
    """Of the tips' homologies on TREE, with inner nodes of up to `longest` residues.

    For each pair of lengths, a branch's paths are summed by the residues that they match.
    """
    closed = ja.Model(model.indel, model.substitution, "closed")

    @functools.cache
    def log_weights(n, m, t):
        paths = oracles.alignments(n, m)
        moves = np.full((2048, 2 * longest), -1)
        for row, path in zip(moves, paths):
            row[: len(path)] = path
        x, y = (ja.encode("N" * size, ja.DNA) for size in (n, m))
        return dict(
            zip(map(tuple, paths), np.asarray(ja.alignment_log_likelihood(closed, x, y, t, moves, conditional=True)))
        )

    @functools.cache
    def matchings(n, m, t, has_free_ends):
        found = collections.Counter()
        for path, log in log_weights(n, m, t).items():
            if has_free_ends and np.isfinite(log):
                kept, ends = without_missing_ends(path)
                log = log_weights(n - len(path) + len(kept), m, t)[kept] + ends * np.log(0.001)
            found[tuple(pair for pair in oracles.columns(path) if None not in pair)] += np.exp(log)
        return found

    def above(parent, child, t, patterns, has_free_ends=False):
        """From what the child's residues hold to what the parent's do, with the columns that were inserted."""
        found = collections.Counter()
        for matched, weight in matchings(parent, child, t, has_free_ends).items():
            source = dict(matched)
            for own, p in patterns.items():
                found[tuple(own[source[k]] if k in source else () for k in range(parent))] += weight * p
        return found

    def joined(first, second):
        found = collections.Counter()
        for (a, p), (b, q) in itertools.product(first.items(), second.items()):
            found[tuple(map(tuple.__add__, a, b))] += p * q
        return found

    def from_tip(parent, tip):
        size = len(sequences[tip])
        return above(
            parent, size, TREE.lengths[tip], {tuple(((tip, k),) for k in range(size)): 1}, model.ends != "native"
        )

    @functools.cache
    def letters(column):
        rows = [sequences[tip][k - 1] if k else "-" for tip, k in enumerate(column)]
        return float(np.exp(ja.phylo.log_likelihood(model.substitution, ja.Alignment(rows, "abc"), TREE)))

    inner = [joined(from_tip(size, 0), from_tip(size, 1)) for size in range(longest + 1)]
    ratio = (
        model.indel.ins_rate / model.indel.del_rate
        if isinstance(model.indel, ja.TKF91)
        else root_length / (1 + root_length)
    )
    weights = collections.Counter()
    for size, patterns in enumerate(inner):
        by_partners = collections.Counter()  # which of the inner node's residues are matched with which of tip c's
        for root in range(longest + 1):
            numbered = above(root, size, TREE.lengths[3], {tuple(((3, k),) for k in range(size)): 1})
            for links, p in joined(numbered, from_tip(root, 2)).items():
                by_partners[tuple(link for link in links if len(link) == 2)] += ratio**root * p
        for links, p in by_partners.items():
            partners = {link[0][1]: link[1:] for link in links}
            for own, q in patterns.items():
                groups = (dict(group + partners.get(k, ())) for k, group in enumerate(own))
                shared = [tuple(group.get(tip, -1) + 1 for tip in range(3)) for group in groups if len(group) > 1]
                weights[frozenset(shared)] += p * q
    posterior = {}
    for shared, weight in weights.items():
        alone = [
            tuple(k * (other == tip) for other in range(3))
            for tip, sequence in enumerate(sequences)
            for k in range(1, len(sequence) + 1)
            if all(column[tip] != k for column in shared)
        ]
        posterior[shared.union(alone)] = weight * np.prod([letters(column) for column in (*shared, *alone)])
    return posterior


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("tkf91", 1000),
        pytest.param("cumulative", 3000, marks=pytest.mark.slow),
        pytest.param("tkf91", 3000, marks=pytest.mark.slow),
    ],
)
def test_the_samplers_frequencies_are_the_posteriors(name, count):
    model, sequences = ja.Model(INDELS[name], SUBSTITUTION), ["AC", "G", "ACT"]
    key = jax.random.key(0)
    found = ja.phylo.sample_alignments(key, model, sequences, TREE, count, thin=2, chains=2, root_length=2)
    oracles.assert_frequencies([homologies(a.rows) for a in found], posterior_by_enumeration(model, sequences))
    assert max(found.r_hat.values()) < 1.02


@pytest.mark.parametrize("ends", ["observed", pytest.param("free", marks=pytest.mark.slow)])
def test_the_frequencies_with_missing_ends(ends):
    """So short a family has no artefact, and then both kinds of ends are the same."""
    model, sequences = ja.Model(INDELS["cumulative"], SUBSTITUTION, ends), ["AC", "T", "ACT"]
    found = ja.phylo.sample_alignments(jax.random.key(0), model, sequences, TREE, 3000, chains=2, root_length=0.5)
    posterior = posterior_by_enumeration(model, sequences, root_length=0.5)
    oracles.assert_frequencies([homologies(a.rows) for a in found], posterior)


def test_the_librarys_own_histories_are_possible():
    tree = ja.Tree([4, 4, 5, 5, 6, 6, -1], [0.3] * 6 + [0], [*"abcd", "ab", "cd", "root"])
    model = ja.Model(INDELS["cumulative"], SUBSTITUTION)
    values = []
    for rows in (["AAC-TT", *["AA-GTT"] * 3], ["AA-CTT", *["AAG-TT"] * 3]):
        history = ja.msa.history(model, ja.Alignment(rows, "abcd"), tree)
        values.append(ja.phylo.log_likelihood(model, history.alignment, history.tree))
    assert np.isfinite(values[0]) and values[0] == pytest.approx(values[1])


def test_a_key_gives_the_same_draws_and_each_history_is_possible():
    model = ja.Model(INDELS["tkf91"], SUBSTITUTION)
    sequences = {"c": "ACGTTGCA", "a": "ACGTGCA", "b": ""}
    first, again, other = (ja.phylo.sample_alignments(jax.random.key(k), model, sequences, TREE, 6) for k in (0, 0, 1))
    assert list(first) == list(again) != list(other)
    for alignment, history in zip(first, first.histories):
        assert dict(zip(alignment.names, alignment.sequences)) == sequences
        assert np.isfinite(ja.phylo.log_likelihood(model, history, first.tree))
    with pytest.raises(ja.InputError, match="max_residues"):
        ja.phylo.sample_alignments(jax.random.key(0), model, sequences, TREE, 6, max_residues=10)


def test_the_effective_size_of_an_autoregression():
    from scipy.signal import lfilter

    traces = lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=(4, 20_000)))
    r_hat, size = r_hat_and_effective_size(traces)
    assert r_hat < 1.01 and size == pytest.approx(traces.size * 0.2 / 1.8, rel=0.1)
    assert r_hat_and_effective_size(traces + np.array([[0], [0], [0], [3]]))[0] > 1.2

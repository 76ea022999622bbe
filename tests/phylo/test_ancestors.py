"""Ancestors, against a sum over every string at the root of a pair and at the inner nodes of three tips."""

import collections

import jax
import numpy as np
import oracles
import pytest
import strings as exact

import jaxalign as ja
from jaxalign.io._newick import parse_tree
from jaxalign.phylo.ancestry._draws import _rerooted
from jaxalign.phylo.ancestry._sites import BETWEEN, in_order
from jaxalign.phylo.ancestry._summary import _Ancestor, node_called
from jaxalign.trees._histories import first_paths
from jaxalign.trees._observation import at_the_ends

MODEL = ja.Model(ja.RS07(exact.RATE, exact.EXT), ja.JC69())
TREE = parse_tree("((a:0.4,b:0.4)x:0.4,c:0.4)root;", "")
LENGTHS = (0.4,), (1.0,)
SEQUENCES = dict(zip("abc", exact.SEQUENCES))


@pytest.fixture(scope="module")
def samples():
    return ja.phylo.sample_alignments(jax.random.key(0), MODEL, SEQUENCES, TREE, 600, root_length=exact.ROOT_LENGTH)


def is_string(sequence):
    return np.array([own == tuple(map("RY".index, sequence)) for own in exact.STRINGS], float)


def in_two_letters(sequence):
    return tuple(int(letter in "CTY") for letter in sequence)


def joint_of_the_strings(to_b=None):
    """At the root and at x. `to_b` replaces the matrix of b's branch."""
    branch = exact.by_any_path(*LENGTHS)
    a, b, c = map(is_string, SEQUENCES.values())
    below_x = (branch @ a) * ((branch if to_b is None else to_b) @ b)
    return (exact.AT_THE_ROOT * (branch @ c))[:, None] * branch * below_x[None]


def test_the_draws_strings_are_the_posteriors(samples):
    joint = joint_of_the_strings()
    found = ja.phylo.ancestors(samples, alternatives=len(samples))
    for name, weights in (("root", joint.sum(1)), ("x", joint.sum(0))):
        by_string = collections.Counter(dict(zip(exact.STRINGS, weights)))
        in_histories = [history.sequences[history.names.index(name)] for history in samples.histories]
        for drawn in (in_histories, found.alternatives[name]):
            assert set("".join(drawn)) == set("ACGT")
            oracles.assert_frequencies(list(map(in_two_letters, drawn)), by_string)
        assert found.lengths[name].mean() == pytest.approx(weights @ exact.SIZES / weights.sum(), abs=0.06)
    assert found.alignment.sequences[found.alignment.names.index("x_alt7")] == found.alternatives["x"][6]


def test_the_sites_and_the_indels_are_the_posteriors(samples):
    found, joint = ja.phylo.ancestors(samples, alternatives=len(samples)), joint_of_the_strings()
    # The alternatives give a column to every site that any draw has, so the sites add up to the whole ancestor.
    purines = [own.count(0) for own in exact.STRINGS]
    probabilities = found.probabilities["x"]
    assert probabilities[:, :-1].sum() == pytest.approx(joint.sum(0) @ exact.SIZES / joint.sum(), abs=0.08)
    assert probabilities[:, [0, 2]].sum() == pytest.approx(joint.sum(0) @ purines / joint.sum(), abs=0.08)
    np.testing.assert_allclose(probabilities.sum(1), 1, atol=1e-5)

    # Events on b's branch that insert its last residue, and nothing else.
    paths = [path for n in range(exact.LONGEST + 1) for path in oracles.alignments(n, 2)]
    paths = [path for path in paths if [move for move in path if move != exact.D] == [exact.M, exact.I]]
    expected = joint_of_the_strings(sum(exact.by_path(path, *LENGTHS) for path in paths)).sum() / joint.sum()
    tally = [indel for indel in found.indels if indel[:2] == ("b", "insertion") and indel.start == 1]
    assert sum(indel.exact_support for indel in tally) == pytest.approx(expected, abs=0.04)


def test_a_chain_does_not_start_with_a_rare_tail_in_every_ancestor():
    rows = ja.Alignment(["ACGTAC------", "ACGTAC------", "ACGTACTTTTTT"], "abc")
    sequences = ja.encode(rows.sequences, ja.DNA)
    paths = first_paths(rows, sequences, ja.msa.match_tree(TREE, "abc"), at_the_ends(sequences.lengths))
    assert list(map(len, paths)) == [6, 6, 12, 6, 6]


def test_a_gap_of_uncertain_place_costs_no_residue():
    ancestor = _Ancestor(1)
    for missing in (1, 2, 3):
        ancestor.add(np.delete(np.arange(6), [missing, missing % 3 + 1]), np.ones((4, 1), np.float32))
    assert ancestor.chosen().sum() == 4


def test_sites_out_of_order_fall_between_the_columns():
    assert in_order(BETWEEN * np.array([1, 4, 2, 5])).tolist() == [BETWEEN, 4 * BETWEEN, 4 * BETWEEN + 1, 5 * BETWEEN]


def test_a_new_root_takes_each_indel_of_its_branch_from_one_side():
    tree = ja.msa.match_tree(TREE, "abc")
    present = np.array([[1, 1, 1, 1], *[[1, 0, 0, 1]] * 4], bool)
    rng = np.random.default_rng(0)
    draws = [_rerooted(rng, tree, present, 0b001, 0.25) for _ in range(400)]
    assert draws[0][0].parents[0] == 4 and draws[0][0].lengths[0] == pytest.approx(0.1)
    assert all((own[:3] == present[:3]).all() for _, own in draws)
    lengths = np.array([own[-1].sum() for _, own in draws])
    assert set(lengths) == {2, 4} and (lengths == 4).mean() == pytest.approx(0.75, abs=0.07)


def test_a_node_by_its_name_or_its_tips():
    tree = ja.msa.match_tree(TREE, ["a one", "b", "c"])
    assert [node_called(tree, own) for own in ("x", "a,b", ["a one", "c"])] == [3, 3, 4]
    for wrong in ("a", "a,z"):
        with pytest.raises(ja.InputError):
            node_called(tree, wrong)

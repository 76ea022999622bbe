import itertools
import random

import pytest

from jaxalign._runtime._errors import InputError
from jaxalign.data._alignment import Alignment
from jaxalign.data._scores import compare


def scattered(rng, lengths):
    width = max(lengths.values()) + rng.randrange(3)
    names = rng.sample(list(lengths), len(lengths))
    return Alignment(["".join(rng.sample("A" * lengths[n] + "-" * (width - lengths[n]), width)) for n in names], names)


def columns_and_pairs(alignment):
    columns = {
        frozenset((name, row[:k].count("A")) for name, row in zip(alignment.names, alignment.rows) if row[k] != "-")
        for k in range(alignment.num_columns)
    } - {frozenset()}
    return columns, {pair for column in columns for pair in itertools.combinations(sorted(column), 2)}


def share(part, whole):
    return part / whole if whole else 1


def test_scores_match_counting_with_sets():
    rng = random.Random(0)
    for _ in range(300):
        lengths = {name: rng.randrange(6) for name in "abcd"[: rng.randint(1, 4)]}
        reference, test = scattered(rng, lengths), scattered(rng, lengths)
        (wanted, true), (found, called) = columns_and_pairs(reference), columns_and_pairs(test)
        both = len(true & called)
        assert compare(reference, test) == pytest.approx(
            (
                share(len(wanted & found), len(wanted)),
                share(both, len(called)),
                share(both, len(true)),
                share(2 * both, len(true) + len(called)),
            )
        )


def test_rows_pair_by_position_if_names_differ_and_case_is_ignored():
    assert compare(Alignment(["AT", "-T"], "ab"), Alignment(["au", "-u"], "xy")) == (1, 1, 1, 1)


def test_other_sequences_are_refused():
    with pytest.raises(InputError, match="different residues"):
        compare(Alignment(["A", "C"]), Alignment(["A", "G"]))
    with pytest.raises(InputError, match="2 rows"):
        compare(Alignment(["A", "C"]), Alignment(["A"]))

"""Families of known truth, damaged as real ones are. What is called sure must be right."""

import collections

import jax
import numpy as np
import pytest

import jaxalign as ja

ROWS = 12
KINDS = {ja.DNA: ("ACGT", "N", 500), ja.PROTEIN: ("ARNDCQEGHILKMFPSTWYV", "X", 300)}


def evolved(rng, letters, length, change, indels=0.004):
    """Each residue is its site, which all its homologues share, and its letter."""

    def fresh(count):
        return list(zip(rng.random(count), rng.choice(list(letters), count)))

    def child(parent):
        own = [(site, rng.choice(list(letters)) if rng.random() < change else letter) for site, letter in parent]
        for _ in range(rng.poisson(indels * length)):
            place, size = rng.integers(len(own)), rng.geometric(0.4)
            own[place : place + size] = [] if rng.random() < 0.5 else fresh(size) + own[place : place + size]
        return own

    members = [fresh(length)]
    for _ in range(4):
        members = [child(parent) for parent in members * 2]
    return [members[k] for k in rng.permutation(16)[:ROWS]]


def fragments(rng, family, alphabet):
    """Two whole members, and pieces of either end or of the middle."""
    cuts = [(0, 1), (0, 1), *([(0, 0.4), (0.6, 1), (0.3, 0.6)][k % 3] for k in range(ROWS - 2))]
    return [row[int(a * len(row)) : int(b * len(row))] for row, (a, b) in zip(family, cuts)]


def unknown_runs(rng, family, alphabet):
    """Some rows share no known letter."""
    cuts = [(0, 0), (0, 0), (0, 0.55), (0.45, 1), (0.1, 0.6), (0.5, 0.9)] * 2
    unknown = (None, KINDS[alphabet][1])
    return [
        [unknown if a <= k / len(row) < b else own for k, own in enumerate(row)] for row, (a, b) in zip(family, cuts)
    ]


def both_strands(rng, family, alphabet):
    return fragments(rng, family, alphabet)


def disjoint_groups(rng, family, alphabet):
    return [row[: len(row) * 2 // 5] if k % 2 else row[-len(row) * 2 // 5 :] for k, row in enumerate(family)]


def shares_and_confidences(found, rows):
    """For each known residue that shares its column and has a confidence. Unknown letters do not count."""
    columns = collections.defaultdict(list)
    for present, row, confidences in zip(found.present, rows, found.residue_confidence):
        for column, (site, _), confidence in zip(np.flatnonzero(present), row, confidences, strict=True):
            if site is not None:
                columns[column].append((site, confidence))
    scored = [
        ((sum(site == other for other, _ in column) - 1) / (len(column) - 1), confidence)
        for column in columns.values()
        for site, confidence in column
        if len(column) > 1 and not np.isnan(confidence)
    ]
    return np.array(scored).T


def texts_of(rows):
    return ["".join(letter for _, letter in row) for row in rows]


CASES = [(kind, alphabet) for kind in (fragments, unknown_runs, disjoint_groups) for alphabet in KINDS]


@pytest.mark.parametrize("adding", [False, True], ids=["align", "add"])
@pytest.mark.parametrize(
    ("damage", "alphabet"), [*CASES, (both_strands, ja.DNA)], ids=lambda value: getattr(value, "name", None)
)
def test_sure_residues_are_right(damage, alphabet, adding):
    letters, _, length = KINDS[alphabet]
    for seed, change in enumerate([0.01, 0.03, 0.05]):
        rng = np.random.default_rng(seed)
        rows = damage(rng, evolved(rng, letters, length, change), alphabet)
        texts = texts_of(rows)
        given = list(texts)
        if damage is both_strands:
            given[3::2] = [text[::-1].translate(str.maketrans("ACGT", "TGCA")) for text in texts[3::2]]
        if adding:
            first = ja.msa.align_by_default(texts[:1] if damage is disjoint_groups else texts[:3]).alignment
            found = ja.msa.add(first, given[len(first.rows) :]).alignment
        else:
            found = ja.msa.align_by_default(given).alignment
        assert found.sequences == texts
        shares, confidences = shares_and_confidences(found, rows)
        assert shares[confidences > 0.9].mean() > 0.9, seed
        # Doubting everything is no way to pass. Unrelated groups of proteins stay matched, and so are doubted.
        if (damage, alphabet) != (disjoint_groups, ja.PROTEIN):
            assert (confidences > 0.9).mean() > 0.5 and shares.mean() > 0.9, seed
        assert confidences.mean() == pytest.approx(shares.mean(), abs=0.12), seed


def test_distant_groups_of_dna_are_aligned_and_unrelated_ones_are_not(caplog):
    """No single pair between the two groups is significant."""
    tree = ja.Tree([4, 4, 5, 5, 6, 6, -1], [0.15, 0.25, 0.2, 0.3, 0.1, 0.1, 0], [*"abcd", "", "", ""])
    model = ja.Model(ja.RS07(0.08, 0.6), ja.JC69())
    for seed, length in ((0, 400), (0, 150), (2, 150)):
        truth, other = (ja.sim.simulate(jax.random.key(own), model, tree, length) for own in (seed, seed + 99))
        caplog.clear()
        found = ja.msa.align_by_default(dict(zip(truth.names, truth.sequences))).alignment
        assert ja.compare(truth, found).f1 > 0.55 and "only weak signs" in caplog.text
        assert found.confidence[found.present.all(0)].max() < 0.5
        apart = ja.msa.align_by_default([*truth.sequences[:2], *other.sequences[:2]]).alignment.present
        assert not (apart[:2].any(0) & apart[2:].any(0)).any()


@pytest.mark.parametrize(("alphabet", "period"), [(ja.DNA, 30), (ja.DNA, 12), (ja.PROTEIN, 20)])
def test_a_repeat_whose_copies_come_and_go_is_doubted(alphabet, period):
    letters = list(KINDS[alphabet][0])
    gaps = []
    for seed in range(3):
        rng = np.random.default_rng(seed)

        def changed(residues, share, rng=rng):
            return [(site, rng.choice(letters) if rng.random() < share else letter) for site, letter in residues]

        flanks, unit = list(enumerate(rng.choice(letters, 200))), rng.choice(letters, period)
        copies = [changed([((k, i), letter) for i, letter in enumerate(unit)], 0.04) for k in range(8)]
        kept = [[residue for copy in copies if rng.random() < 0.75 for residue in copy] for _ in range(10)]
        rows = [changed(flanks[:100] + repeat + flanks[100:], 0.05) for repeat in kept]
        found = ja.msa.align_by_default(texts_of(rows)).alignment
        inside = [[(site if isinstance(site, tuple) else None, letter) for site, letter in row] for row in rows]
        shares, confidences = shares_and_confidences(found, inside)
        gaps.append(confidences.mean() - shares.mean())
        assert np.mean([row[:60] for row in found.residue_confidence]) > 0.9
    assert abs(np.mean(gaps)) < 0.15

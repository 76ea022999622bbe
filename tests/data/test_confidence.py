import numpy as np

from jaxalign.cli._summaries import describe_alignment
from jaxalign.data._alignment import from_present
from jaxalign.data._confidence import masked, with_confidence


def family(rows, columns):
    """Each column is given as the number of its residues, and their confidence."""
    depths, confidence = np.array(columns).T
    present = np.arange(rows)[:, None] < depths[None]
    alignment = from_present(["A" * length for length in present.sum(1)], present)
    return with_confidence(alignment, confidence[np.nonzero(present)[1]])


def test_sparse_doubtful_columns_do_not_outweigh_a_sure_core():
    assert not family(100, [(100, 0.95), (2, 0.1), (2, 0.1), (3, 0.2)] * 50).unsure


def test_a_doubtful_stretch_is_found_without_its_sure_flanks():
    for rows, depth in ((100, 100), (100, 2), (2, 2)):
        sure = [(rows, 0.95)] * 80
        assert family(rows, sure + [(depth, 0.2)] * 60 + sure).unsure == ((80, 140),)


def test_unaligned_residues_neither_hide_a_doubtful_stretch_nor_make_one():
    sure, alone = [(2, 0.95)] * 80, [(1, 1.0)]
    found = family(2, sure + [(2, 0.2), *alone * 2] * 60 + sure)
    assert found.unsure == ((80, 258),) and found.residue_confidence[0][81] == 1
    assert not family(2, sure + alone * 100 + [(2, 0.2)] + alone * 100 + sure).unsure
    assert family(2, [(2, 0.2)] * 60 + alone * 200 + [(2, 0.2)] * 60).unsure == ((0, 60), (260, 320))


def test_a_stretch_that_is_left_unaligned_for_doubt_is_unsure():
    sure = [(2, 0.95)] * 80
    assert family(2, sure + [(1, 0.2)] * 60 + sure).unsure == ((80, 140),)


def test_only_doubtful_lone_residues_are_masked():
    found, count = masked(family(2, [(2, 0.95), (1, 0.9), (1, 0.2)]), 0.5)
    assert found.rows == ("AAN", "A--") and count == 1


def test_the_notes_tell_of_unaligned_residues(caplog):
    with caplog.at_level("INFO", "jaxalign"):
        describe_alignment(family(3, [(3, 0.8)] * 20 + [(1, 1.0)] * 40), "dna", left_its_band=False)
    assert "mean confidence 0.80" in caplog.text and "40% of the residues are unaligned" in caplog.text
    assert "mostly unaligned sequences: '1'" in caplog.text

"""A real family against its known structures.

A place in the globin fold is named by its helix and its number there: F8 is the eighth residue of helix F. The helices
are matched as in Bashford, Chothia and Lesk (1987), J. Mol. Biol. 196, 199-216. Residues are numbered from 1.
"""

from pathlib import Path

import numpy as np
import pytest

import jaxalign as ja

GLOBINS = Path(__file__).parents[2] / "examples/globins.fasta"
CHAINS = ("HBA_HUMAN", "HBB_HUMAN", "MYG_HUMAN", "LGB1_LUPLU")
# Each helix's length, and its first residue in each of those chains. The alpha chain has no helix D.
HELICES = {
    "A": (16, (3, 4, 3, 4)),
    "B": (16, (20, 19, 20, 21)),
    "C": (7, (36, 35, 36, 37)),
    "E": (19, (52, 57, 58, 57)),
    "F": (9, (80, 85, 86, 90)),
    "G": (19, (94, 99, 100, 103)),
    "H": (21, (118, 123, 124, 127)),
}
# The conserved letter, and its residue in each of the chains.
LANDMARKS = {
    "the proline at C2": ("P", (37, 36, 37, 38)),
    "the phenylalanine at CD1": ("F", (43, 42, 43, 44)),
    "the distal histidine at E7": ("H", (58, 63, 64, 63)),
    "the proximal histidine at F8": ("H", (87, 92, 93, 97)),
}


@pytest.fixture(scope="module")
def alignment():
    return ja.msa.align_by_default(ja.io.read_sequences(GLOBINS)).alignment


def columns_of(alignment, residues):
    """The columns that hold these residues, of which there is one for each of the chains."""
    rows = [alignment.names.index(chain) for chain in CHAINS]
    return {int(np.flatnonzero(alignment.present[row])[residue - 1]) for row, residue in zip(rows, residues)}


@pytest.mark.parametrize("landmark", LANDMARKS)
def test_a_conserved_residue_has_one_sure_column_in_all_ten(alignment, landmark):
    letter, residues = LANDMARKS[landmark]
    columns = columns_of(alignment, residues)
    assert len(columns) == 1
    column = columns.pop()
    assert [row[column] for row in alignment.rows] == [letter] * 10
    assert alignment.confidence[column] > 0.9


def test_the_helices_are_in_register(alignment):
    """The lupin's chain shares under a quarter of its letters with the others."""
    shares = {}
    for helix, (length, starts) in HELICES.items():
        is_right = [len(columns_of(alignment, np.add(starts, step))) == 1 for step in range(length)]
        shares[helix] = np.mean(is_right)
    assert min(shares.values()) > 0.75 and np.mean(list(shares.values())) > 0.95, shares

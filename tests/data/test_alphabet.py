import random

import pytest
from Bio.Data import IUPACData

from jaxalign.data._alphabet import DNA, FOREIGN, PROTEIN, as_bytes, guess_alphabet, without_gaps


@pytest.mark.parametrize(
    ("alphabet", "codes"),
    [
        (DNA, IUPACData.ambiguous_dna_values | {"U": "T", "?": "ACGT"}),
        (PROTEIN, IUPACData.extended_protein_values | {"U": "C", "O": "K"} | dict.fromkeys("?*", PROTEIN.letters)),
    ],
)
def test_codes_are_those_of_iupac(alphabet, codes):
    for byte, symbol in enumerate(alphabet._symbols):
        if byte < 128 and chr(byte).upper() in codes:
            states = {letter for letter, held in zip(alphabet.letters, alphabet._membership[symbol]) if held}
            assert symbol != FOREIGN and states == set(codes[chr(byte).upper()])
        else:
            assert symbol == FOREIGN


def test_one_byte_for_each_character():
    assert as_bytes("AéŁ😀").tolist() == [65, 233, 255, 255]
    assert without_gaps("-A.c~") == "Ac"


@pytest.mark.parametrize(
    ("sequences", "alphabet"),
    [
        (["acgu", "ACGTNNNNNNNNRY"], DNA),
        (["ACGT" * 500 + "E"], DNA),
        (["", ""], DNA),
        (["GATTACA", "GATTACAL"], PROTEIN),
        (["MKV"], PROTEIN),
    ],
)
def test_guesses(sequences, alphabet):
    assert guess_alphabet(sequences) is alphabet


@pytest.mark.parametrize("alphabet", [DNA, PROTEIN])
def test_guesses_on_random_sequences(alphabet):
    rng = random.Random(0)
    assert all(guess_alphabet(["".join(rng.choices(alphabet.letters, k=20))]) is alphabet for _ in range(100))

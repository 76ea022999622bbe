"""A substitution model whose letters are codons, for aligning genes."""

import functools
import itertools
from typing import final

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Float

from jaxalign._runtime._errors import InputError
from jaxalign.data._alphabet import PROTEIN, Alphabet
from jaxalign.models._parameters import Number, parameter
from jaxalign.models.substitution._empirical import LG
from jaxalign.models.substitution._substitution import TRANSITIONS, Frequencies, SubstitutionModel

_BASES = np.array(list(itertools.product(range(4), repeat=3)))
_CODONS = ["".join("ACGT"[base] for base in codon) for codon in _BASES]
CODONS = Alphabet("codons", _CODONS, (("NNN", _CODONS),))
_FURTHER_CHANGE = 0.03  # the factor for each base that changes beyond the first


@functools.cache
def amino_acids(code: int) -> str:
    """Of each codon under one of NCBI's genetic codes, with * for a stop."""
    from Bio.Data import CodonTable

    if code not in CodonTable.unambiguous_dna_by_id:
        known = ", ".join(map(str, sorted(CodonTable.unambiguous_dna_by_id)))
        raise InputError(f"`genetic_code` {code} is not one of NCBI's; choose from {known}")
    return "".join(CodonTable.unambiguous_dna_by_id[code].forward_table.get(codon, "*") for codon in _CODONS)


def is_of_codons(alphabet: Alphabet | None) -> bool:
    """Whether it is `CODONS`, or the sense codons of some genetic code."""
    return alphabet is not None and alphabet.name == CODONS.name and "NNN" in alphabet._codes


def amino_acid_of_codon(code: int) -> np.ndarray:
    """Indices into the letters of `PROTEIN`, and 20 for a stop."""
    return np.array([f"{PROTEIN.letters}*".index(letter) for letter in amino_acids(code)])


@final
class WholeCodons(SubstitutionModel):
    """Like `GY94`, but several bases may change at once, and stop codons are rare letters. Distant genes align better.

    A change of amino acid has the rate `replacement`, times the square root of its exchangeability under LG. So that is
    no dN/dS. Time is in substitutions for each codon.
    """

    kappa: Number = parameter("positive", default=2.5)
    replacement: Number = parameter("positive", default=0.25)
    freqs: Frequencies = parameter("frequencies", default=(1 / 64,) * 64)
    code: int = eqx.field(static=True, default=1)

    alphabet = CODONS

    def exchangeabilities(self) -> Float[ArrayLike, "64 64"]:
        acids = amino_acid_of_codon(self.code)
        changes = (_BASES[:, None] != _BASES[None]).sum(2)
        has_transition = TRANSITIONS[_BASES[:, None], _BASES[None]].any(2) & (changes == 1)
        likeness = np.pad(np.sqrt(LG().exchangeabilities()), (0, 1), constant_values=0.1)[acids][:, acids]
        by_bases = jnp.where(has_transition, self.kappa, _FURTHER_CHANGE ** (changes - 1.0))
        return by_bases * jnp.where(acids[:, None] == acids[None], 1, self.replacement * likeness)

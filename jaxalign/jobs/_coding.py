"""Whether a command reads its DNA as genes, and with which letters."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from jaxalign._runtime._errors import InputError
from jaxalign._runtime._messages import log, warn_unused
from jaxalign.data._alphabet import DNA, PROTEIN
from jaxalign.data._conversion import Data
from jaxalign.estimation._choice import ModelChoice
from jaxalign.jobs._family_model import alphabet_of
from jaxalign.mcmc._sampler import LONGEST_SHARE, MAX_RESIDUES
from jaxalign.models.substitution._whole_codons import is_of_codons
from jaxalign.msa.genes._reading import look_like_genes
from jaxalign.msa.screen._screening import Screened, ScreenOptions

# Of the amino acids, by which a gene differs from its nearest relative. Below this a tree needs the silent changes.
_FEWEST_DIFFERENCES = 0.04


def are_read_as_genes(
    choice: ModelChoice, screening: ScreenOptions, families: Sequence[Data], *, may_translate: bool = False
) -> bool:
    """As the user says; or else if the model asks for it, or leaves it open and most families look like genes."""
    if screening.coding is not None:
        return screening.coding
    if not any(alphabet_of(choice, data) == DNA for data in families):
        return False
    if is_of_codons(choice.implied_alphabet) or ("omega" in choice.values and not choice.implied_alphabet):
        return True
    is_open = choice.leaves_the_letters_open or (may_translate and choice.implied_alphabet == PROTEIN)

    def are_genes(data: Data) -> bool:
        """Codons are read on a tree, so a pair that is too long for the chain stays a pair of bases."""
        is_long_pair = len(data.names) == 2 and max(map(len, data.sequences)) > MAX_RESIDUES / LONGEST_SHARE
        code, turns = screening.genetic_code or 1, screening.adjust_direction
        return not is_long_pair and look_like_genes(data, code, on_either_strand=turns)

    return is_open and 2 * sum(map(are_genes, families)) > len(families)


def for_reading(
    choice: ModelChoice, screening: ScreenOptions, families: Sequence[Data], *, may_translate: bool = False
) -> tuple[ModelChoice, ScreenOptions]:
    """With `coding` settled. For genes the model is one of codons, unless one of proteins is named and allowed."""
    if not are_read_as_genes(choice, screening, families, may_translate=may_translate):
        if is_of_codons(choice.implied_alphabet):
            raise InputError("a model of codons needs coding DNA; choose another `substitution` model")
        warn_unused(["genetic_code"] * bool(screening.genetic_code), "since the sequences are not read as genes")
        return choice, dataclasses.replace(screening, coding=False)
    if families and not any(alphabet_of(choice, data) == DNA for data in families):
        raise InputError("`coding=True` is for DNA, but these sequences are protein")
    if screening.coding is None:
        log.info("the sequences are whole genes, so they are read as codons; `coding=False` reads them as bases")
    code = screening.genetic_code or choice.implied_genetic_code
    screening = dataclasses.replace(screening, coding=True, genetic_code=code)
    if may_translate and choice.implied_alphabet == PROTEIN:
        return dataclasses.replace(choice, alphabet=PROTEIN), screening
    return choice.for_genes_on_a_tree(code), screening


def are_distant(translations: Screened) -> bool:
    """Whether the amino acids alone can tell most of the tree. The silent sites are then mostly saturated."""
    symbols = translations.symbols
    is_known = (symbols >= 0) & (symbols < len(PROTEIN.letters))
    nearest = []
    for row, own in enumerate(symbols):
        is_shared = is_known & is_known[row]
        differences = (is_shared & (symbols != own)).sum(1) / np.maximum(is_shared.sum(1), 1)
        nearest.append(np.delete(np.where(is_shared.any(1), differences, 1), row).min())
    return bool(np.median(nearest) >= _FEWEST_DIFFERENCES)

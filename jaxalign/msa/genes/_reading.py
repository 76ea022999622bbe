"""Recognising a family of whole genes, and reading it as proteins, in which form it is screened."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from jaxalign._runtime._errors import InputError
from jaxalign.data._alignment import Alignment, from_present
from jaxalign.data._alphabet import DNA, PROTEIN, guess_alphabet
from jaxalign.data._conversion import Records
from jaxalign.data._reading_frames import UNKNOWN_CODON, ReadingFrames, codons_at
from jaxalign.models.substitution._whole_codons import amino_acids
from jaxalign.msa._members import Members
from jaxalign.msa._methods import pair_evidence
from jaxalign.msa.genes._frames import SHORTEST_GENE, are_genes, codon_starts, report_frames
from jaxalign.msa.screen._strands import are_antisense, with_turned
from jaxalign.pairwise._banding import MAX_CELLS

_OPEN_SHARE = 2 / 3  # of the members. The others may be fragments, or have a frameshift or a stray stop.
_AGAINST_CHANCE = 4.5  # nats. Related sequences are open together, so the family counts as one.
_START = 14  # ATG


def _openness(bases: Int[np.ndarray, " length"], code: int) -> float:
    """How unlikely it is, in nats, that chance has made this a whole reading frame. 0 if it is none."""
    is_stop = np.array([acid == "*" for acid in amino_acids(code) + "X"])
    codons = codons_at(bases)[::3]
    if len(bases) % 3 or len(bases) < SHORTEST_GENE or is_stop[codons[:-1]].any():
        return 0.0
    shares = np.bincount(bases, minlength=4)[:4] / len(bases)
    chances = np.einsum("a,b,c->abc", shares, shares, shares).ravel()
    of_a_stop = chances[is_stop[:-1]].sum()
    of_ends = -math.log(chances[_START]) if codons[0] == _START else 0
    of_ends -= math.log(of_a_stop) if is_stop[codons[-1]] else 0
    return of_ends - (codons < UNKNOWN_CODON).sum() * math.log1p(-of_a_stop)


def look_like_genes(data: Alignment | Records, code: int, *, on_either_strand: bool) -> bool:
    """Whether most members are whole reading frames. In an alignment their gaps must lie between codons."""
    is_aligned = isinstance(data, Alignment)
    if (guess_alphabet(data.rows) if isinstance(data, Alignment) else data.alphabet) != DNA:
        return False
    members = [DNA._symbols_in(text) for text in data.sequences]
    if any((bases < 0).any() for bases in members) or not any(map(len, members)):
        return False
    openness = np.array([_openness(bases, code) for bases in members])
    if on_either_strand and not is_aligned:
        turned = (np.where(bases < 4, 3 - bases, bases)[::-1] for bases in members)
        openness = np.maximum(openness, [_openness(bases, code) for bases in turned])
    if isinstance(data, Alignment):
        openness *= _keep_codons_whole(data)
    openness = openness[[len(bases) > 0 for bases in members]]
    return bool((openness > 0).mean() >= _OPEN_SHARE and np.median(openness[openness > 0]) > _AGAINST_CHANCE)


def _keep_codons_whole(alignment: Alignment) -> np.ndarray:
    """For each row."""
    if alignment.num_columns % 3:
        return np.zeros(len(alignment.rows), bool)
    return (alignment.present.reshape(len(alignment.rows), -1, 3).sum(2) % 3 == 0).all(1)


class Translated(NamedTuple):
    """A family of genes. In `proteins`, a codon that is short, ambiguous or a stray stop is an X."""

    proteins: Alignment | Records
    frames: ReadingFrames
    turned: tuple[str, ...]


def _protein(frames: ReadingFrames, row: int, code: int) -> str:
    acids = amino_acids(code) + "X"
    protein = "".join(acids[codon] for codon in frames.codons(row).tolist())
    return protein[:-1].replace("*", "X") + protein[-1:]


def translated(genes: Members, held: Alignment | None, code: int, *, adjust_direction: bool) -> Translated:
    turned: tuple[str, ...] = ()
    if held:
        if _keep_codons_whole(held).mean() < _OPEN_SHARE:
            raise InputError("the alignment's gaps split codons; align the genes with `coding=True`, or leave that out")
        frames = ReadingFrames.in_columns(held)
    else:
        if adjust_direction:
            sequences, turned = with_turned(genes.sequences, genes.names, are_antisense(genes.sequences))
            genes = Members(sequences, genes.names)
        if are_genes(genes.sequences, code):
            starts = [np.arange(0, length, 3) for length in genes.lengths]
        else:
            starts = codon_starts(genes, pair_evidence(genes, MAX_CELLS), code)
        frames = ReadingFrames.of(genes.sequences.strings(), starts)
    report_frames(frames, genes.names, code)
    proteins = tuple(_protein(frames, row, code) for row in range(len(genes)))
    if not held:
        return Translated(Records(genes.names, proteins, PROTEIN), frames, turned)
    present = held.present.reshape(len(genes), -1, 3).sum(2) > 0
    return Translated(from_present(proteins, present, genes.names), frames, turned)

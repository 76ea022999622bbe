"""Members on the other strand are turned, and no others. Genes are judged by their translation."""

import jax
import numpy as np
import pytest
from Bio.Data import CodonTable
from Bio.Seq import reverse_complement

import jaxalign as ja
from jaxalign.estimation._choice import ModelChoice
from jaxalign.msa._align import align_as_chosen
from jaxalign.msa._options import AlignmentOptions
from jaxalign.msa.screen._strands import are_reversed, on_one_strand

MODEL = ja.Model(ja.RS07(0.05, 0.5), ja.JC69())
CODE = CodonTable.standard_dna_table.forward_table
AMINO_ACIDS = "ARNDCQEGHILKMFPSTWYV"
RICH_IN_AT = [0.42, 0.08, 0.08, 0.42]


def drawn(rng, length, letters="ACGT", freqs=None):
    return "".join(rng.choice(list(letters), length, p=freqs))


def changed(rng, text, share, letters="ACGT"):
    return "".join(new if rng.random() < share else old for old, new in zip(text, drawn(rng, len(text), letters)))


def family_of(rng, root, rows=4, share=0.1):
    return [changed(rng, root, share) for _ in range(rows)]


def with_reversed(texts, *rows):
    return [reverse_complement(text) if row in rows else text for row, text in enumerate(texts)]


def reversed_rows(texts):
    return np.flatnonzero(are_reversed(ja.encode(texts, ja.DNA))).tolist()


def gene_of(rng, protein, liked):
    """Each species has its own favourite codons."""

    def codon(acid):
        return max(
            rng.permutation([own for own in CODE if CODE[own] == acid]), key=lambda own: sum(map(own.count, liked))
        )

    return "ATG" + "".join(map(codon, protein)) + "TAA"


def genes_with_a_distant_one(seed):
    """The last has a third of the others' amino acids, and other codons for them."""
    rng = np.random.default_rng(seed)
    root = drawn(rng, 250, AMINO_ACIDS)
    near = [gene_of(rng, changed(rng, root, 0.1, AMINO_ACIDS), "GC") for _ in range(4)]
    return rng, [*near, gene_of(rng, changed(rng, root, 0.68, AMINO_ACIDS), "AT")]


@pytest.mark.parametrize("rows", [2, 4])
def test_every_verb_turns_a_member_unless_told_not_to(rows, caplog):
    rng = np.random.default_rng(0)
    texts = family_of(rng, drawn(rng, 120), rows)
    given = with_reversed(texts, 1)
    verbs = [
        lambda **options: ja.msa.align(MODEL, given, rounds=1, **options),
        lambda **options: ja.msa.align_by_default(given, **options),
        lambda **options: ja.msa.add(ja.Alignment(given[:1]), given[1:], **options),
    ]
    for verb in verbs:
        caplog.clear()
        found = verb()
        assert list(found.alignment.rows) == texts and found.turned == ("2",) and not found.odd
        assert "WARNING" not in caplog.text
        kept = verb(adjust_direction=False)
        assert kept.alignment.sequences == given and not kept.turned and "`adjust_direction=True`" in caplog.text


def test_proteins_get_no_word_of_strands(caplog):
    texts = ["MKVLAAGIWDEFHH", "MKVLAGIWDEFHH", "MKILAAGIWDEYHH"]
    ja.msa.add(ja.msa.align_by_default(texts).alignment, ["MKVLAAGIWEF"])
    assert "adjust_direction" not in caplog.text


def test_a_start_may_hold_a_member_as_it_was_typed_or_as_it_was_turned():
    rng = np.random.default_rng(0)
    texts = family_of(rng, drawn(rng, 120))
    given = with_reversed(texts, 2)
    for start in (texts, given):
        assert list(ja.msa.align_by_default(given, start=ja.Alignment(start)).alignment.rows) == texts


def test_labels_weights_and_regions_turn_with_their_residues():
    rng = np.random.default_rng(0)
    texts = family_of(rng, drawn(rng, 120), 2)
    texts[1] = texts[1][:110]
    given = ja.encode(with_reversed(texts, 1), ja.DNA)
    right = ja.encode(texts, ja.DNA)

    def soft(sequences):
        return ja.Sequences.from_weights(0.9 * jax.nn.one_hot(sequences.states(), 4) + 0.02, sequences.lengths, ja.DNA)

    np.testing.assert_array_equal(on_one_strand(soft(given), "ab")[0].weights, soft(right).weights)

    model = ja.fast_slow_structure()
    found = on_one_strand(ja.annotate(model, given, [[], [(0, 30, "fast")]]), "ab")[0]
    np.testing.assert_array_equal(found.labels, ja.annotate(model, right, [[], [(80, 110, "fast")]]).labels)

    options = AlignmentOptions(regions=[[], [(0, 30, "fast"), (30, 110, "slow")]])
    with jax.enable_x64(True):
        pair = align_as_chosen(ModelChoice(structure=model), given, "ab", options).alignment
    is_fast = pair.classes["fast"][pair.present[1]] > 0.5
    assert is_fast.tolist() == [False] * 80 + [True] * 30


def palindrome(rng, length):
    half = drawn(rng, length // 2)
    return half + reverse_complement(half)


INNOCENT = {
    "unrelated": lambda rng: [*family_of(rng, drawn(rng, 400)), drawn(rng, 400), drawn(rng, 20)],
    "rich in AT": lambda rng: [drawn(rng, length, freqs=RICH_IN_AT) for length in (600, 600, 300, 30)],
    "simple repeats": lambda rng: [
        *family_of(rng, drawn(rng, 400) + "A" * 40 + "CA" * 20),
        drawn(rng, 100) + "T" * 40 + "TG" * 20,
    ],
    "very distant": lambda rng: family_of(rng, drawn(rng, 300), share=0.5),
    "short": lambda rng: family_of(rng, drawn(rng, 12), share=0.3),
    "palindromic": lambda rng: family_of(rng, palindrome(rng, 200), share=0.15),
}


@pytest.mark.parametrize("kind", INNOCENT)
def test_no_member_is_turned_without_cause(kind):
    rng = np.random.default_rng(0)
    assert not any(reversed_rows(INNOCENT[kind](rng)) for _ in range(25))


def test_a_stranger_stays_as_it_is_whoever_is_turned():
    rng = np.random.default_rng(0)
    texts = [drawn(rng, 500), *family_of(rng, drawn(rng, 400))]
    for row in range(1, 5):
        assert reversed_rows(with_reversed(texts, row)) == [row]


def test_of_two_close_members_the_one_turns_that_their_distant_kin_contradict():
    rng = np.random.default_rng(0)
    root = drawn(rng, 600)
    texts = [
        *family_of(rng, drawn(rng, 600)),
        *family_of(rng, root, 2, 0.22),
        *family_of(rng, changed(rng, root, 0.22), 2, 0.03),
    ]
    for row in (6, 7):
        assert reversed_rows(with_reversed(texts, row)) == [row]


def test_distant_members_are_turned_to_the_strand_of_most():
    rng = np.random.default_rng(0)
    texts = family_of(rng, drawn(rng, 500), share=0.22)
    assert reversed_rows(with_reversed(texts[:2], 0)) == [1]
    for row in range(4):
        assert reversed_rows(with_reversed(texts, row)) == [row]


@pytest.mark.parametrize("seed", range(3))
def test_a_distant_gene_is_kin_by_its_translation_and_a_strange_one_is_not(seed, caplog):
    rng, genes = genes_with_a_distant_one(seed)
    found = ja.msa.align_by_default(with_reversed(genes, 4), rounds=1)
    assert found.turned == ("5",) and not found.odd and "WARNING" not in caplog.text
    assert not ja.msa.add(ja.Alignment(genes[:4]), genes[4:]).odd

    stranger = gene_of(rng, drawn(rng, 250, AMINO_ACIDS), "AT")
    assert ja.msa.align_by_default([*genes, stranger], rounds=1).odd == {"6": "unrelated"}
    assert not reversed_rows([*genes, reverse_complement(stranger)])


def test_genes_are_turned_to_the_strand_that_codes():
    genes = genes_with_a_distant_one(0)[1][:3]
    found = ja.msa.align_by_default(with_reversed(genes, 0, 1), coding=True, rounds=1)
    assert found.alignment.sequences == genes and found.turned == ("1", "2")

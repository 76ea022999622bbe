"""`jaxalign train` and `align --embeddings`. The letters are random, so only the vectors can tell the alignment."""

import io
from pathlib import Path

import numpy as np
import pytest

import jaxalign as ja
from jaxalign.models._language_models import LANGUAGE_MODELS
from jaxalign.nn._head_files import shipped_head
from jaxalign.nn._references import Example

FIXTURES = Path(__file__).parents[1] / "fixtures"
GAD = Path(__file__).parents[2] / "examples/gad.fasta"


def family(seed, rows=3):
    """Half of a vector's numbers belong to its column, and the other half are loud noise."""
    rng = np.random.default_rng(seed)
    present = np.repeat(rng.random((rows, 30)) > 0.12, 2, 1)
    present = present[:, present.any(0)]
    letters = np.where(present, rng.choice(list(ja.PROTEIN.letters), present.shape), "-")
    truth = ja.Alignment(map("".join, letters), [f"f{seed}_{row} a description" for row in range(rows)])
    of_columns = rng.normal(size=(present.shape[1], 8))
    vectors = [np.hstack([of_columns[own], 5 * rng.normal(size=(own.sum(), 8))]) + 100 for own in present]
    return truth, {name.split()[0]: own for name, own in zip(truth.names, vectors)}


@pytest.fixture
def files(jaxalign):
    vectors = {}
    for seed in range(9):
        truth, own = family(seed)
        ja.io.write_alignment(f"{seed}.fasta", truth)
        vectors |= own
    np.savez("vectors.npz", **vectors)
    return vectors


def f1(result, truth):
    assert result.status == 0, result.err
    lines = result.out.splitlines()
    return ja.compare(truth, ja.Alignment(lines[1::2], [line[1:] for line in lines[::2]])).f1


def test_a_trained_head_aligns_by_the_vectors(jaxalign, files):
    Path("bad.fasta").write_text(">a\nMKV--\n>b\n---LA\n")
    result = jaxalign(
        "train bad.fasta", *(f"{seed}.fasta" for seed in range(8)), "--embeddings vectors.npz --passes 8 -o head"
    )
    assert result.status == 2 and "bad.fasta: a reference must align" in result.err and "the head finds" in result.err
    assert ja.io.load_head("head").held_out_score > 0.8
    truth = family(8)[0]
    assert f1(jaxalign("align 8.fasta --embeddings vectors.npz --head head"), truth) > 0.8
    assert f1(jaxalign("align 8.fasta"), truth) < 0.6


def test_a_stored_head_opens_and_aligns_a_pair_with_unknown_ends():
    head = ja.io.load_head(FIXTURES / "head_1.npz")
    assert (head.language_model, head.layers, head.width) == (None, (), 16)
    truth, vectors = family(20, 2)
    sequences = {name: "X" * 12 + own for name, own in zip(vectors, truth.sequences)}
    vectors = {name: np.pad(own, [(12, 0), (0, 0)], "mean") for name, own in vectors.items()}
    found = ja.msa.align_by_default(sequences, embeddings=vectors, head=head).alignment
    assert ja.compare(truth, ja.Alignment(row.replace("X", "-") for row in found.rows)).f1 > 0.75


@pytest.mark.parametrize("name", LANGUAGE_MODELS)
def test_each_named_model_has_its_head(name):
    assert shipped_head(name).language_model == name


def test_faulty_vectors_and_heads_are_refused(jaxalign, files, fasta):
    head = FIXTURES / "head_1.npz"
    own = files["f8_0"]
    for faulty, words in (
        ({"f8_0": np.vstack([own, own[:2]])}, "start and end tokens"),
        ({"f8_0": own[:, :5]}, "takes 16"),
        ({"f8_0": own * np.nan}, "finite"),
        ({"f8_0": np.array([{}], object)}, "no array of numbers"),
    ):
        np.savez("faulty.npz", **files | faulty)
        jaxalign("align 8.fasta -q --embeddings faulty.npz --head", head).assert_refused("f8_0", words)
    jaxalign("align", GAD, "--embeddings vectors.npz --head", head).assert_refused("no array named")
    jaxalign("align 8.fasta -q --embeddings vectors.npz").assert_refused("--head")
    jaxalign("align 8.fasta -q --embeddings 8.fasta --head", head).assert_refused("numpy.savez")
    jaxalign("align 8.fasta -q --embeddings vectors.npz --head vectors.npz").assert_refused("jaxalign train")
    jaxalign("align 8.fasta -q --model rs07 --embeddings vectors.npz --head", head).assert_refused("default")
    jaxalign("align", fasta("dna", "ACGTACGT", "ACGTTCGT"), "--embeddings vectors.npz --head", head).assert_refused(
        "--coding"
    )
    jaxalign("align 8.fasta -q --weights nowhere").assert_refused("no folder")
    jaxalign("train 0.fasta --embeddings vectors.npz -o head").assert_refused("two references")
    jaxalign("train 0.fasta 1.fasta -o head").assert_refused("--language-model")

    later = io.BytesIO()
    np.savez(later, **dict(np.load(head)) | {"format": 2})
    Path("later").write_bytes(later.getvalue())
    jaxalign("align 8.fasta -q --embeddings vectors.npz --head later").assert_refused("upgrade")


def test_an_unsure_protein_alignment_names_the_flag(jaxalign, files):
    assert "--language-model esm2-35m" in jaxalign("align 8.fasta").err
    assert "--language-model" not in jaxalign("align", GAD.with_name("globins.fasta")).err


def test_a_window_of_a_reference_keeps_its_matches():
    """Each residue's vector is its column."""
    rng = np.random.default_rng(0)
    truth, _ = family(0, 6)
    example = Example.of(truth, list(range(6)), [np.flatnonzero(own)[:, None] for own in truth.present])
    for length in (1, 2, 7, 30, 100):
        part = example.part(rng, 3, length)
        assert max(map(len, part.letters)) == min(length, part.present.sum(1).max()) and len(part.letters) == 3
        for first, second, (of_x, of_y) in part.pairs():
            np.testing.assert_array_equal(part.vectors[first][of_x], part.vectors[second][of_y])

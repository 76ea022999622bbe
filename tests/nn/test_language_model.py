"""The smallest ESM-2, which is downloaded the first time. Without a network these are skipped, except in CI."""

import json
import os
import shutil
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from msa.test_globins import CHAINS, HELICES, columns_of

import jaxalign as ja
from jaxalign.nn import _weights
from jaxalign.nn._head_files import shipped_head

ROOT = Path(__file__).parents[2]
GLOBINS = ja.io.read_sequences(ROOT / "examples/globins.fasta")
PROTEIN = GLOBINS.sequences[0]


@pytest.fixture(scope="module")
def model():
    try:
        return ja.nn.load_language_model("esm2-8m")
    except ja.InputError as error:
        if os.environ.get("CI"):
            raise
        pytest.skip(str(error))


def test_the_embeddings_are_those_of_transformers(model):
    """The fixture is from benchmarks/embeddings.py."""
    stored = json.loads((ROOT / "tests/fixtures/esm2_8m.json").read_text())
    (found,) = model.embed([stored["sequence"]], stored["layers"])
    np.testing.assert_allclose(
        found[:: stored["every_residue"], :: stored["every_number"]], stored["values"], atol=1e-4
    )
    np.testing.assert_array_equal(model.embed(stored["sequence"].lower())[0], found[:, -model.width :])


def test_a_long_sequence_is_embedded_in_windows(model):
    """Two of 632 residues overlap by 200, and each gives the half that is nearer to its middle."""
    protein = "".join(GLOBINS.sequences)[:1064]
    whole, first, second, empty = model.embed([protein, protein[:632], protein[432:], ""], [1])
    np.testing.assert_array_equal(whole, np.vstack([first[:532], second[100:]]))
    assert empty.shape == (0, model.width)


def test_it_keeps_the_helices_of_globins_in_register(model):
    plain, learned = (ja.msa.align_by_default(GLOBINS, **own).alignment for own in ({}, {"language_model": model}))
    assert learned.sequences == plain.sequences and learned.rows != plain.rows
    places = [np.add(starts, step) for length, starts in HELICES.values() for step in range(length)]
    assert np.mean([len(columns_of(learned, residues)) == 1 for residues in places]) > 0.95


def test_it_mends_the_helices_of_a_distant_pair(model):
    """Myoglobin and leghaemoglobin share the fold, and hardly any letters."""
    pair = [GLOBINS.sequences[GLOBINS.names.index(name)] for name in CHAINS[2:]]

    def in_register(**options):
        x, y = map(np.flatnonzero, ja.msa.align_by_default(pair, **options).alignment.present)
        return np.mean([x[a + k - 1] == y[b + k - 1] for length, (*_, a, b) in HELICES.values() for k in range(length)])

    assert in_register(language_model=model) > 0.9 > 0.85 > in_register()


def test_genes_and_added_rows_go_by_their_translation(model):
    from Bio.Data import CodonTable

    codon_of = {acid: codon for codon, acid in CodonTable.standard_dna_table.forward_table.items()}
    genes = ["".join(map(codon_of.get, protein)) for protein in GLOBINS.sequences[::2]]
    proteins = ja.msa.align_by_default(GLOBINS.sequences[::2], language_model=model).alignment
    codons = ja.msa.align_by_default(genes, coding=True, language_model=model).alignment
    translated = ["".join(row) for row in np.where(codons.present[:, ::3], "A", "-")]
    assert (
        ja.compare(
            ja.Alignment("".join("-A"[own != "-"] for own in row) for row in proteins.rows), ja.Alignment(translated)
        ).f1
        > 0.9
    )

    whole = ja.msa.align_by_default(GLOBINS, language_model=model).alignment
    old = ja.Alignment(whole.rows[:-2], whole.names[:-2])
    new = dict(zip(GLOBINS.names[-2:], GLOBINS.sequences[-2:]))
    learned, plain = (ja.msa.add(old, new, **own).alignment for own in ({"language_model": model}, {}))
    assert ja.compare(whole, learned).f1 > 0.95 and not np.allclose(
        learned.residue_confidence[-1], plain.residue_confidence[-1]
    )


def test_it_does_no_harm_to_simulated_proteins(model):
    tree = ja.Tree([6, 6, 7, 7, 8, 8, 9, 9, 10, 10, -1], [0.25] * 11, [*"abcdef", *[""] * 5])
    truth = ja.sim.simulate(jax.random.key(0), ja.Model(ja.RS07(0.02, 0.6), ja.LG()), tree, 250)
    sequences = dict(zip(truth.names, truth.sequences))
    plain, learned = (ja.msa.align_by_default(sequences, **own).alignment for own in ({}, {"language_model": model}))
    assert ja.compare(truth, learned).f1 > ja.compare(truth, plain).f1 - 0.01


def test_weights_from_a_folder_and_damaged_ones(model, tmp_path):
    folder = shutil.copytree(_weights.downloaded("esm2-8m"), tmp_path / "model")
    assert ja.nn.load_language_model(folder).name == "esm2-8m"
    weights = folder / "model.safetensors"
    whole = weights.read_bytes()
    weights.write_bytes(whole[:-1] + bytes([whole[-1] ^ 1]))
    with pytest.raises(ja.InputError, match="damaged"):
        ja.msa.align_by_default(GLOBINS, language_model=folder)
    weights.write_bytes(whole[: len(whole) // 2])
    with pytest.raises(ja.InputError, match=r"damaged.*download it again"):
        ja.nn.load_language_model(folder)
    with pytest.raises(ja.InputError, match="trained on esm2-35m"):
        ja.msa.align_by_default(GLOBINS, language_model=model, head=shipped_head("esm2-35m"))


def test_no_network_and_no_extra_name_their_remedies(monkeypatch):
    import huggingface_hub

    def unreachable(*_, **__):
        raise ConnectionError

    monkeypatch.setattr(huggingface_hub, "try_to_load_from_cache", lambda *_, **__: None)
    monkeypatch.setattr(huggingface_hub, "hf_hub_download", unreachable)
    with pytest.raises(ja.InputError, match=r"is there a network.*`weights`"):
        ja.nn.load_language_model("esm2-150m")
    monkeypatch.setitem(sys.modules, "safetensors", None)
    with pytest.raises(ja.InputError, match=r"pip install '\.\[lm\]'"):
        ja.nn.load_language_model("esm2-150m")

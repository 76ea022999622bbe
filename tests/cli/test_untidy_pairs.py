"""`fit` on pairs as they come, against the same pairs before they were spoiled."""

import json
from pathlib import Path

import numpy as np
import oracles
import pytest

import jaxalign as ja
from jaxalign.msa.screen._strands import reverse_complement

JC = ja.JC69()
MODEL = "--model rs07 --substitution jc69"
NAMES = ("t", "rate", "ext")


def drawn(seed, columns=1200, t=0.25, ext=0.6, substitution=JC):
    transitions = ja.RS07(0.08, ext).transitions(t)
    return oracles.draw_pair(np.random.default_rng(seed), transitions, substitution, t, columns)


def bare(rows):
    return [row.replace("-", "") for row in rows]


def junk(length, seed=9):
    return "".join(np.random.default_rng(seed).choice(list("ACGT"), length))


def assert_alike(found, clean, share=0.5):
    for name in NAMES:
        value, error = (clean["estimates"][name][key] for key in ("value", "se"))
        assert found["estimates"][name]["value"] == pytest.approx(value, abs=share * error), name


def stretches(found, kind):
    return [(s["sequence"][:2], s["first"], s["last"]) for s in found["screening"]["stretches"] if s["kind"] == kind]


@pytest.mark.parametrize("setting", [{}, {"ext": 0.9}, {"ext": 0.95, "t": 0.1}, {"t": 0.9}, {"columns": 80}], ids=str)
def test_a_clean_pair_gives_what_native_ends_give(jaxalign, fasta, setting):
    file = fasta("in.fa", *bare(drawn(0, **setting)))
    found, native = (jaxalign("fit", file, MODEL, flag).json for flag in ("", "--ends native"))
    assert_alike(found, native, 1e-6)
    assert not found["screening"]["stretches"]
    assert (found["model"]["ends"], native["model"]["ends"]) == ("observed", "native")
    assert 0 < found["log_likelihood"] - native["log_likelihood"] < np.log(2)


def test_many_clean_pairs_with_long_gaps_give_what_native_ends_give(jaxalign, fasta):
    file = fasta("in.fa", *(text for seed in range(60) for text in bare(drawn(seed, 600, 0.1, 0.95))))
    assert_alike(*(jaxalign("fit --paired", file, MODEL, flag).json for flag in ("", "--ends native")), 0.2)


# The columns that each row loses.
LOSSES = {
    "ragged": (np.s_[:70], np.s_[-90:]),
    "fragment": (np.s_[:0], np.r_[:300, 900:1200]),
    "overlap": (np.s_[800:], np.s_[:400]),
    "exon": (np.s_[500:620], np.s_[:0]),
}


def spoiled(rows, loss, fill="-"):
    """The rows after their losses, and the columns that both have kept."""
    cells = np.array(list(map(list, rows)))
    is_kept = np.ones(cells.shape[1], bool)
    for row, lost in zip(cells, LOSSES[loss]):
        row[lost], is_kept[lost] = fill, False
    return list(map("".join, cells)), list(map("".join, cells[:, is_kept]))


@pytest.mark.parametrize(
    ("loss", "flags"),
    [
        *((loss, "") for loss in LOSSES),
        ("fragment", "--conditional"),
        ("exon", "--band on"),
        ("ragged", "--search em"),
        pytest.param("fragment", "--search nelder-mead", marks=pytest.mark.slow),
    ],
)
def test_what_one_sequence_lacks_counts_in_no_rate(jaxalign, fasta, loss, flags):
    rows, shared = spoiled(drawn(1), loss)
    clean = jaxalign("fit", fasta("clean.fa", *bare(shared)), MODEL, "--ends native").json
    result = jaxalign("fit", fasta("in.fa", *bare(rows)), MODEL, flags)
    assert_alike(result.json, clean)
    assert "lacks about" in result.err and result.json["converged"]


@pytest.mark.parametrize("fill", ["-", "N"])
@pytest.mark.parametrize("loss", ["fragment", "exon"])
def test_in_an_alignment_neither_a_missing_stretch_nor_padding_counts(jaxalign, fasta, loss, fill):
    rows, shared = spoiled(drawn(1), loss, fill)
    clean = jaxalign("fit --aligned --ends native", fasta("clean.fa", *shared), MODEL).json
    found = jaxalign("fit --aligned", fasta("in.fa", *rows), MODEL).json
    assert_alike(found, clean, 0.3)
    if loss == "exon":
        before = len(bare(rows)[0]) - len(rows[0][500:].replace("-", ""))
        kind, size = ("missing", 0) if fill == "-" else ("unknown", 120)
        assert stretches(found, kind) == [("s0", before + 1, before + size)]


def test_a_fusion_on_the_other_strand_is_named_in_its_own_coordinates(jaxalign, fasta):
    x, y = bare(drawn(2))
    clean = jaxalign("fit --ends native", fasta("clean.fa", x, y), MODEL).json
    file = fasta("in.fa", x, reverse_complement(y + junk(300)))
    result = jaxalign("fit", file, MODEL)
    assert_alike(result.json, clean, 0.2)
    ((name, first, last),) = stretches(result.json, "extra")
    assert (name, first) == ("s1", 1) and abs(last - 300) < 5
    assert stretches(result.json, "missing") == [("s0", len(x) + 1, len(x))]
    assert result.json["screening"]["turned"] == ["s1 of in.fa"] and "turned to the other strand" in result.err
    assert jaxalign("fit --no-adjust-direction", file, MODEL).json["screening"]["turned"] == []


def test_distant_pairs_are_turned_only_if_they_need_it(jaxalign, fasta):
    pairs = [bare(drawn(seed, 600, t=0.6)) for seed in range(6)]
    given = [(x, reverse_complement(y) if k % 2 else y) for k, (x, y) in enumerate(pairs)]
    turned = jaxalign("fit --paired", fasta("in.fa", *np.ravel(given)), MODEL).json["screening"]["turned"]
    assert [name.split()[0] for name in turned] == ["s3", "s7", "s11"]


def test_many_pairs_get_one_short_note(jaxalign, fasta):
    pairs = [bare(drawn(seed, 400)) for seed in range(12)]
    clean = jaxalign("fit --paired --ends native", fasta("clean.fa", *np.ravel(pairs)), MODEL).json
    fused = [(x, y[:200] + junk(80 * (k % 2), k) + y[200:]) for k, (x, y) in enumerate(pairs)]
    result = jaxalign("fit --paired", fasta("in.fa", *np.ravel(fused)), MODEL)
    assert_alike(result.json, clean)
    assert len(stretches(result.json, "extra")) == 6 and "and 3 more" in result.err


def test_a_closing_stop_is_no_residue(jaxalign, fasta):
    x, y = bare(drawn(3, 200, substitution=ja.LG()))
    plain, stopped = (jaxalign("fit --model rs07", fasta("in.fa", x, y + stop)).json for stop in ("", "*"))
    assert stopped == plain


def test_saved_fits_keep_their_ends_and_an_older_checkpoint_resumes(jaxalign, fasta):
    file = fasta("in.fa", *bare(spoiled(drawn(1), "fragment")[0]))
    native = jaxalign("fit --ends native --checkpoint saved.json", file, MODEL).json
    held = jaxalign("fit --params saved.json", file).json
    assert native["estimates"]["ext"]["value"] > 0.9 and held["model"] == native["model"]
    resumed = jaxalign("fit --checkpoint saved.json", file, MODEL)
    assert "resuming" in resumed.err
    assert_alike(resumed.json, jaxalign("fit", file, MODEL).json, 0.05)

    fit = ja.io.load_fit("saved.json")
    x, y = (ja.encode(text, ja.DNA) for text in ja.io.read_sequences(file).sequences)
    assert fit.log_likelihood == pytest.approx(float(ja.log_likelihood(fit.model, x, y, fit.t)))
    assert jaxalign("simulate --params saved.json").status == 0
    assert jaxalign("align --params saved.json --report report.json", file).status == 0
    assert json.loads(Path("report.json").read_text())["model"]["ends"] == "observed"


@pytest.mark.parametrize("model", ["pip", "long-indel"])
def test_a_model_without_states_refuses_observed_ends(jaxalign, fasta, model):
    jaxalign("fit --ends observed --model", model, fasta("in.fa", "ACGTAC", "ACTAC")).assert_refused("ends")


@pytest.mark.parametrize("loss", ["fragment", "exon"])
def test_sample_fits_a_pair_as_fit_does_and_gives_back_its_letters(jaxalign, fasta, loss):
    (x, y), kept = map(bare, spoiled(drawn(0), loss))
    clean = jaxalign("sample", fasta("clean.fa", *kept), "--out-dir clean --count 1").json
    found = jaxalign("sample", fasta("in.fa", x, reverse_complement(y)), "--out-dir draws --count 1").json
    for name in ("t", "ins_rate", "ins_ext"):
        value, error = (clean["estimates"][name][key] for key in ("value", "se"))
        assert found["estimates"][name]["value"] == pytest.approx(value, abs=error / 2), name
    assert found["screening"]["turned"] == ["s1 of in.fa"] and stretches(found, "missing")
    assert list(ja.io.read_alignment("draws/1.fasta").sequences) == [x, y]

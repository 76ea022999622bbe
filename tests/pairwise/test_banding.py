import logging

import jax
import numpy as np
import oracles
import pytest

import jaxalign as ja
from jaxalign.dp._regions import Region

MODEL = ja.Model(ja.RS07(0.1, 0.75), ja.JC69())
COMPLEMENT = str.maketrans("ACGT", "TGCA")


def random_dna(length, seed):
    return "".join(np.random.default_rng(seed).choice(list("ACGT"), length))


def simulated(t, columns=3500, model=MODEL):
    rows = oracles.draw_pair(np.random.default_rng(0), model.indel.transitions(t), model.substitution, t, columns)
    return ja.Alignment(rows)


def encoded(*sequences):
    """Padded alike, so that they share compiled code."""
    batch = ja.encode([*sequences, "A" * 4000], ja.DNA)
    return [batch[k] for k in range(len(sequences))]


EDITS = {
    "whole": lambda y: y,
    "start": lambda y: y[1000:],
    "middle": lambda y: y[:1200] + y[2200:],
    "end": lambda y: y[:-250],
    "tandem": lambda y: y[:1500] + y[1100:],
    "unknown": lambda y: y[:800] + "N" * 1400 + y[2000:],
}


@pytest.mark.parametrize("edit", EDITS)
@pytest.mark.parametrize(("t", "rate"), [(0.02, 0.1), pytest.param(0.4, 0.5, marks=pytest.mark.slow)])
def test_the_band_holds_the_likelihood(edit, t, rate):
    model = ja.Model(ja.RS07(rate, 0.75), ja.JC69())
    x, y = simulated(t, model=model).sequences
    x, y = encoded(x, EDITS[edit](y))
    band = ja.find_band(model, x, y, t)
    assert 0 <= ja.log_likelihood(model, x, y, t) + 1e-9 - ja.log_likelihood(model, x, y, t, band=band) < 1e-3
    assert not band.touched.any() and (t > 0.1 or band.cells < x.lengths * y.lengths / 3)


def test_a_band_is_data():
    x, y = simulated(0.1, 900).sequences
    x, y = ja.encode([x, x[:700], ""], ja.DNA), ja.encode([y, y[200:], "AC"], ja.DNA)

    def slope(x, y, band):
        return jax.value_and_grad(lambda t: ja.log_likelihood(MODEL, x, y, t, band=band))(0.1)

    band = ja.find_band(MODEL, x, y, 0.1)
    slopes = jax.jit(jax.vmap(slope))
    np.testing.assert_allclose(slopes(x, y, band), slopes(x, y, None), rtol=1e-6, equal_nan=False)
    assert np.isnan(slopes(x, y, band[::-1])[0][0])
    with pytest.raises(ja.InputError, match="other lengths"):
        ja.log_likelihood(MODEL, x, y, 0.1, band=band[::-1])


@pytest.mark.slow
def test_free_ends():
    x, y = simulated(0.1, 1000).sequences
    arguments = (ja.Model(MODEL.indel, ja.JC69(), "free"), ja.encode(x[:800], ja.DNA), ja.encode(y[300:], ja.DNA), 0.1)
    assert abs(ja.log_likelihood(*arguments) - ja.log_likelihood(*arguments, band=ja.find_band(*arguments))) < 1e-4


@pytest.mark.slow
def test_a_fit_finds_its_band_again():
    x, y = encoded(*simulated(0.3).sequences)
    banded, full = (ja.fit.maximize(ja.Model(ja.RS07(0.01, 0.3), ja.JC69()), x, y, 0.01, band=b) for b in (True, None))
    assert banded.converged and banded.log_likelihood == pytest.approx(full.log_likelihood, abs=1e-3)
    assert banded.standard_errors == pytest.approx(full.standard_errors, rel=0.01)


def test_a_band_that_cannot_grow_says_so(monkeypatch):
    for limit, value in (("_MARGINS", ()), ("_LARGEST_BOX", 0), ("_REACH", 1)):
        monkeypatch.setattr(f"jaxalign.pairwise._banding.{limit}", value)
    x, y = encoded("N" * 3500, random_dna(2200, 0))
    band = ja.find_band(ja.Model(ja.RS07(0.1, 0.999), ja.JC69()), x, y, 0.1, threshold=1e-3)
    assert band.touched.any() and ja.align(MODEL, x, y, 0.1, band=band).unsure


@pytest.mark.parametrize(
    ("edit", "word"),
    [
        (lambda x: x[1000:] + x[:1000], "out of order"),
        (lambda x: x[:1000] + x[1000:1800][::-1].translate(COMPLEMENT) + x[1800:], "inverted"),
    ],
)
def test_rearrangements_are_named(edit, word, caplog):
    x = random_dna(3500, 1)
    with caplog.at_level(logging.WARNING):
        found = ja.align(MODEL, *encoded(x, edit(x)), 0.02, band=True)
    assert "not colinear" in caplog.text and word in caplog.text
    assert sum(stop - start for start, stop in found.unsure) > 700


def test_refusals():
    x = random_dna(60_000, 2)
    for y, word in ((x[::-1].translate(COMPLEMENT), "reverse complement"), (random_dna(60_000, 3), "unrelated")):
        with pytest.raises(ja.InputError, match=word):
            ja.find_band(MODEL, ja.encode(x, ja.DNA), ja.encode(y, ja.DNA), 0.1)
    with pytest.raises(ja.InputError, match="`max_cells`"):
        ja.find_band(MODEL, *encoded(x[:4000], x[4000:8000]), 0.1, threshold=1e4, max_cells=0)


def test_regions_hold_their_paths_from_either_end():
    rng = np.random.default_rng(0)
    for _ in range(100):
        steps = np.repeat(rng.choice([(1, 1), (1, 0), (0, 1)], 8), rng.integers(0, 150, 8), 0)
        i, j = np.cumsum([(0, 0), *steps], 0).T
        corners = np.r_[0, np.flatnonzero(np.diff(steps, axis=0).any(1)) + 1, len(steps)]
        region = Region.along(i[corners], j[corners], rng.choice([0, 1e6]))
        rounds = Region.from_rounds(i[-1], j[-1], *region.by_round((i[-1], j[-1])))
        for part, rows, columns in ((region, i, j), (rounds, i, j), (region.turned(), i[-1] - i, j[-1] - j)):
            assert ((part.first[rows // 16] <= columns) & (columns < part.stop[rows // 16])).all()


# These come last, since the engine stays as they set it until the module ends.
@pytest.mark.usefixtures("engine")
@pytest.mark.slow
def test_every_verb_agrees_with_the_full_matrix():
    x, y = (ja.encode(sequence, ja.DNA) for sequence in simulated(0.1, 350).sequences)
    arguments, band = (MODEL, x, y, 0.1), ja.find_band(MODEL, x, y, 0.1)
    for banded, full in zip(ja.expected_counts(*arguments, band=band), ja.expected_counts(*arguments)):
        np.testing.assert_allclose(banded, full, atol=1e-4, equal_nan=False)
    np.testing.assert_allclose(ja.match_posteriors(*arguments, band=band), ja.match_posteriors(*arguments), atol=1e-5)
    assert ja.compare(ja.align(*arguments), ja.align(*arguments, band=True)).column_score > 0.99
    likeliest = [ja.align(*arguments, decode="viterbi", band=b) for b in (None, band)]
    assert np.ptp(ja.alignment_log_likelihood(*arguments, likeliest)) < 1e-8
    assert len({tuple(ja.sample_alignments(jax.random.key(0), *arguments, 3, band=b)) for b in (None, band)}) == 1


@pytest.mark.usefixtures("engine")
def test_the_threshold_finds_a_gap_that_no_anchor_shows(monkeypatch):
    """With no boxes and no widening, only adaptive banding can lead the band off the straight line."""
    monkeypatch.setattr("jaxalign.pairwise._banding._MARGINS", ())
    monkeypatch.setattr("jaxalign.pairwise._banding._LARGEST_BOX", 0)
    monkeypatch.setattr("jaxalign.pairwise._anchors._clusters", lambda *_: [])
    x = random_dna(1000, 4)
    arguments = (MODEL, ja.encode(x, ja.DNA), ja.encode(x[:300] + x[500:], ja.DNA), 0.05)
    band = ja.find_band(*arguments)
    assert ja.log_likelihood(*arguments, band=band) == pytest.approx(float(ja.log_likelihood(*arguments)), abs=1e-6)
    assert band.cells < 800 * 1000 / 8 and not band.touched.any()

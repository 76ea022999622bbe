"""Models and alphabets that users write."""

import itertools
import string

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxalign as ja

INDEL = ja.RS07(0.05, 0.5)
CODONS = ja.Alphabet(
    "codon", [c for c in map("".join, itertools.product("ACGT", repeat=3)) if c not in ("TAA", "TAG", "TGA")]
)
CASES = ja.Alphabet("cases", (string.ascii_letters + string.digits)[:61])
BINARY = ja.Alphabet("binary", "01", [("?", "01")])
X, Y = ja.encode("ACGTTGCAACGGATTACA", ja.DNA), ja.encode("ACGTTGCAGCGATGAGA", ja.DNA)


class Equal(ja.SubstitutionModel):
    alphabet: ja.Alphabet = eqx.field(static=True, default=ja.DNA)

    def exchangeabilities(self):
        return np.ones((len(self.alphabet.letters),) * 2)


class Indexed(ja.SubstitutionModel):
    """K80, by way of an integer array."""

    rates: jax.Array = ja.parameter("ratios")
    kinds: np.ndarray = eqx.field(default_factory=lambda: 1 - np.add.outer(range(4), range(4)) % 2)
    alphabet = ja.DNA

    def exchangeabilities(self):
        return self.rates[self.kinds]


class Neural(ja.IndelModel):
    network: eqx.nn.MLP

    def transitions(self, t):
        return jax.nn.softmax(self.network(t[None]).reshape(3, 3) + 3 * jnp.eye(3, 1), 1)


def test_integer_arrays_are_constants(tmp_path):
    model = ja.Model(INDEL, Indexed([1.0, 3.0]))
    expected = ja.fit.maximize(ja.Model(INDEL, ja.K80(3.0)), X, Y, 0.3, fixed=["rate", "ext"])
    fit = ja.fit.maximize(model, X, Y, 0.3, fixed=["rate", "ext"])
    assert fit.log_likelihood == pytest.approx(expected.log_likelihood, abs=1e-5) and fit.num_parameters == 2
    ja.io.save_fit(tmp_path / "fit", fit)
    loaded = ja.io.load_fit(tmp_path / "fit", types=[Indexed])
    assert ja.log_likelihood(loaded.model, X, Y, loaded.t) == pytest.approx(fit.log_likelihood)
    assert len(ja.sim.simulate(jax.random.key(0), model, 0.1, 20).sequences[0]) == 20


def test_a_network_is_a_part_like_any_other():
    model = ja.Model(Neural(eqx.nn.MLP(1, 9, 2, 1, jnp.tanh, key=jax.random.key(0))), ja.JC69())
    free, constrain = ja.unconstrain(model)
    direction = jax.tree.map(jnp.ones_like, free)

    def moved(step):
        return ja.log_likelihood(constrain(jax.tree.map(lambda z, d: z + step * d * z, free, direction)), X, Y, 0.3)

    gradient = eqx.filter_grad(lambda model: ja.log_likelihood(model, X, Y, 0.3))(model)
    slope = sum((a * b).sum() for a, b in zip(*map(jax.tree.leaves, (gradient, model)), strict=True))
    assert slope == pytest.approx(float(moved(1e-6) - moved(-1e-6)) / 2e-6, rel=1e-5)
    assert ja.align(model, X, Y, 0.3).sequences == X.strings() + Y.strings()
    assert len(ja.sim.simulate(jax.random.key(0), model, 0.1, 20).sequences[0]) == 20


@pytest.mark.parametrize(
    "letters, ambiguous",
    [
        ("A", ()),
        ("ACA", ()),
        ("AC-", ()),
        ("A C", ()),
        ("AΩ", ()),
        (["AA", "C"], ()),
        ("AC", [("A", "C")]),
        ("AC", [("N", "AG")]),
    ],
)
def test_a_wrong_alphabet_is_refused(letters, ambiguous):
    with pytest.raises(ja.InputError, match="the alphabet 'mine'"):
        ja.Alphabet("mine", letters, ambiguous)


@pytest.mark.parametrize("alphabet", [CODONS, CASES], ids=lambda alphabet: alphabet.name)
def test_all_61_states_are_distinct(alphabet):
    """With no indels, P(y | x) is the product of Jukes and Cantor's probabilities for 61 states."""
    model = ja.Model(ja.RS07(0.0, 0.0), Equal(alphabet))
    x = ja.encode(alphabet.letters[0], alphabet)
    values = np.exp(ja.log_likelihood(model, x, ja.encode(list(alphabet.letters), alphabet), 0.3, conditional=True))
    other = -np.expm1(-0.3 * 61 / 60) / 61
    np.testing.assert_allclose(values, [1 - 60 * other, *[other] * 60], rtol=1e-9)


@pytest.mark.slow
def test_words_take_whole_columns_in_every_verb():
    model = ja.Model(INDEL, Equal(CODONS))
    texts = ["ATGGCCAAATTTGGGCAT", "atgGCCTTTGGGCAT", "ATGGCCAAATTTGGGCAC"]
    sequences = ja.encode(texts, CODONS)
    pair = ja.align(model, sequences[0], sequences[1], 0.1)
    assert pair.rows == (texts[0], "ATGGCC---TTTGGGCAT") and len(pair.confidence) == 18
    given = ja.alignment_log_likelihood(model, sequences[0], sequences[1], 0.1, pair)
    assert np.exp(given - ja.log_likelihood(model, sequences[0], sequences[1], 0.1)) > 0.8
    family = ja.msa.align(model, texts, rounds=1)
    assert family.alignment.rows == (*pair.rows, texts[2])
    history = ja.msa.history(model, family.alignment, family.tree)
    assert [event[2:] for event in history.indels] == [(6, 9, 1)]
    simulated = ja.sim.simulate(jax.random.key(0), model, 0.5, 30)
    assert ja.encode(simulated.sequences, CODONS).lengths[0] == 30
    for text, words in (("ATGTAA", "'TAA' at residue 2"), ("ATGG", "'G' at residue 2")):
        with pytest.raises(ja.InputError, match=words):
            ja.encode([text, "CC"], CODONS)
    with pytest.raises(ja.InputError, match="splits a letter"):
        ja.alignment_log_likelihood(
            model, sequences[0], sequences[1], 0.1, ja.Alignment([texts[0], "ATGGC---CTTTGGGCAT"])
        )


@pytest.mark.parametrize("alphabet", [CODONS, CASES, BINARY, ja.Alphabet("marks", "a;>")], ids=lambda a: a.name)
@pytest.mark.parametrize("format", ["fasta", "clustal", "phylip", "stockholm", "nexus"])
def test_an_alphabet_survives_a_file_or_is_refused(alphabet, format, tmp_path):
    letters = list(alphabet.letters)
    gap = "-" * len(letters[0])
    alignment = ja.Alignment(["".join([*letters, gap]), "".join([gap, *letters[::-1]])], ["x", "y"])
    is_refused = alphabet.name == "marks" or (format == "nexus" and alphabet != CODONS)
    try:
        ja.io.write_alignment(tmp_path / "file", alignment, format)
    except ja.InputError:
        assert is_refused
    else:
        assert not is_refused and ja.io.read_alignment(tmp_path / "file", alphabet=alphabet) == alignment


@pytest.mark.parametrize("name", ["frequencies", "rate_matrix", "probabilities"])
def test_an_override_that_would_be_ignored_is_refused(name):
    own = {name: lambda self: None}
    for bases, members in [((ja.SubstitutionModel,), own), ((type("Mixin", (), own), ja.SubstitutionModel), {})]:
        with pytest.raises(TypeError, match=f"overrides {name}"):
            type(ja.SubstitutionModel)("Own", bases, {"__module__": __name__, **members})

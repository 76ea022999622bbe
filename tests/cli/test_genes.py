"""Coding DNA in the commands on trees, several genes on one tree, and the choice of a substitution model."""

import csv
import json
import re
from pathlib import Path

import jax
import numpy as np
import pytest
from Bio.Seq import Seq

import jaxalign as ja
from jaxalign.estimation._choice import ModelChoice
from jaxalign.io._newick import parse_tree
from jaxalign.jobs._coding import for_reading
from jaxalign.models.substitution._gy94 import OmegaClasses, code_of
from jaxalign.models.substitution._whole_codons import WholeCodons
from jaxalign.msa.screen._screening import ScreenOptions

NEWICK = "((a:0.3,b:0.3):0.3,(c:0.3,(d:0.2,e:0.2):0.2):0.3);"
QUICK = "--chains 2 --max-sweeps 12"
STORED_GENES = {
    "first": {"a": "MKVLAEFGH", "b": "MKVLEFGH", "c": "MRILAEYGH", "d": "MRILAEYH"},
    "second": {"a": "PQEWLKD", "c": "PEEWIKD", "d": "PEEWIRDF"},
}


def simulated(substitution, length=100, seed=0, scale=1.0):
    tree = parse_tree(NEWICK, "")
    tree = ja.Tree(tree.parents, scale * tree.lengths, tree.names)
    rows = ja.sim.simulate(jax.random.key(seed), ja.Model(ja.RS07(0.02, 0.4), substitution), tree, length)
    return dict(zip(rows.names, rows.sequences))


def written(name, genes):
    Path(name).write_text("".join(f">{tip}\n{gene}\n" for tip, gene in genes.items()))
    Path("in.nwk").write_text(NEWICK)


@pytest.fixture(scope="module")
def genes():
    return {tip: f"ATG{gene}TAA" for tip, gene in simulated(ja.GY94(2.5, 0.3)).items()}


def assert_in_codons(alignment, genes, shifted=()):
    rows = dict(zip(alignment.names, alignment.rows))
    assert {tip: rows[tip].replace("-", "") for tip in genes} == genes
    for name in rows.keys() - {*shifted}:
        assert all(codon.count("-") in (0, 3) for codon in re.findall(".{1,3}", rows[name])), name


def test_ancestors_of_untidy_genes_have_no_stop(jaxalign, genes):
    """One is on the other strand, one has a frameshift, and all are RNA in lower case."""
    given = genes | {"b": genes["b"][:150] + genes["b"][151:]}
    given = {tip: gene.lower().replace("t", "u") for tip, gene in given.items()}
    written("in.fasta", given | {"c": str(Seq(given["c"]).reverse_complement_rna())})
    result = jaxalign("ancestors in.fasta --tree in.nwk -o out.fasta --alternatives 3 --out-states states", QUICK)
    assert result.status == 0 and "read as codons" in result.err and "frameshift in 'b near base 1" in result.err
    alignment = ja.io.read_alignment("out.fasta")
    assert_in_codons(alignment, given, shifted="b")
    assert len(alignment.rows) == 5 + 4 * 4
    for ancestor in alignment.sequences[5:]:
        assert ancestor.startswith("AUG") and "*" not in Seq(ancestor).translate() and len(ancestor) > 250
    assert "p_AUG" in Path("states").read_text().partition("\n")[0]


def test_omega_whatever_a_tips_stray_stop_and_the_trees_unit(jaxalign, genes):
    written("in.fasta", genes | {"a": f"{genes['a'][:90]}TGA{genes['a'][93:]}"})
    Path("in.nwk").write_text(re.sub(r"0\.\d", lambda found: f"{float(found[0]) / 3:.3f}", NEWICK))
    result = jaxalign("fit in.fasta --tree in.nwk --model rs07 --draws 40 -o fit.json")
    assert result.status == 0 and "stop codon within 'a'" in result.err
    fit = ja.io.load_fit("fit.json")
    assert abs(fit.estimates["omega"] - 0.3) < 3 * fit.standard_errors["omega"] < 0.25
    assert fit.t.sum() == pytest.approx(2.1, rel=0.25)
    assert jaxalign("sample in.fasta --tree in.nwk --params fit.json --count 2 --out-dir drawn").status == 0
    given = ja.io.read_sequences("in.fasta")
    assert_in_codons(ja.io.read_alignment("drawn/2.fasta"), dict(zip(given.names, given.sequences)))


@pytest.mark.parametrize(("scale", "kind"), [(1, "LG"), (0.05, "GY94")])
def test_a_tree_translates_distant_genes_only(jaxalign, scale, kind):
    genes = {tip: f"ATG{gene}" for tip, gene in simulated(ja.GY94(2.5, 0.3), scale=scale).items()}
    written("in.fasta", genes)
    assert jaxalign("tree in.fasta --out-alignment out.fasta --report report", QUICK).status == 0
    assert f'"{kind}"' in json.dumps(json.loads(Path("report").read_text())["model"])
    assert_in_codons(ja.io.read_alignment("out.fasta"), genes)


def test_what_is_recognised_as_genes(genes):
    from jaxalign.data._conversion import Records
    from jaxalign.msa.genes._reading import look_like_genes

    def are_genes(sequences, code=1):
        return look_like_genes(Records(tuple("abcde"), tuple(sequences), ja.DNA), code, on_either_strand=True)

    assert are_genes(genes.values()) and are_genes(str(Seq(gene).reverse_complement()) for gene in genes.values())
    of_mitochondria = simulated(ja.GY94(2.5, 0.3, None, 2), 300).values()
    assert are_genes(of_mitochondria, 2) and not are_genes(of_mitochondria)
    rng = np.random.default_rng(0)
    chance = ["".join(rng.choice(list("ACGT"), rng.integers(60, 400))) for _ in range(500)]
    assert sum(are_genes([own] * 5) for own in chance) <= 5


@pytest.mark.slow
def test_positive_selection_is_found_at_its_sites(jaxalign):
    freqs = np.full(61, 1 / 61)
    classes = OmegaClasses(2.5, 0.05, 9.0, np.array([0.85, 0.01, 0.14]), freqs)
    genes = simulated(classes, 200)
    written("in.fasta", genes)
    report = jaxalign("fit in.fasta --tree in.nwk --out-sites sites --sites-along d --model rs07 --draws 60").json
    assert report["selection_test"]["p_value"] < 1e-4 and report["selection_test"]["m2a"]["omegas"][2] > 4
    sites = list(csv.DictReader(Path("sites").read_text().splitlines(), delimiter="\t"))
    assert "".join(site["letters"] for site in sites) == genes["d"]
    assert np.mean([float(site["p_positive"]) for site in sites]) == pytest.approx(0.14, abs=0.07)


def test_no_selection_is_found_where_there_is_none(jaxalign, genes):
    written("in.fasta", genes)
    report = jaxalign("fit in.fasta --tree in.nwk --out-sites sites --model rs07 --draws 40").json
    assert report["selection_test"]["p_value"] > 0.05
    sites = list(csv.DictReader(Path("sites").read_text().splitlines(), delimiter="\t"))
    assert [site["amino_acid"] for site in sites] == list(Seq(genes["a"]).translate()) and not sites[-1]["p_positive"]


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("fit proteins --coding", "is for DNA"),
        ("fit in.fasta --test-selection --gamma-rates 4", "plain codon model"),
        ("fit in.fasta --test-selection --no-coding", "--no-coding"),
        ("fit in.fasta --out-sites x --sites-along z", "'z' is not among"),
        ("tree in.fasta --genetic-code 99", "NCBI"),
        ("tree in.fasta --coding --substitution hky85", "of its own"),
        ("tree in.fasta proteins --out-alignment x", "--out-dir"),
        ("tree in.fasta proteins --max-residues 100", "their limit is 1,000"),
        ("tree in.fasta proteins --out-dir .", "in.fasta"),
        ("distances in.fasta --substitution gy94", "--coding"),
        ("align in.fasta --substitution auto", "name a model"),
    ],
)
def test_refusals(jaxalign, genes, command, words):
    written("in.fasta", genes)
    written("proteins", {tip: Seq(gene).translate() for tip, gene in genes.items()})
    jaxalign(command, "-q").assert_refused(words)


def test_several_genes_and_their_checkpoint(jaxalign, genes):
    proteins = simulated(ja.LG(), seed=1)
    del proteins["a"]
    written("first.fasta", genes)
    written("second.fasta", proteins)
    command = "tree first.fasta second.fasta --chains 2 --outgroup a,b --out-dir run --report report --max-sweeps"
    whole = jaxalign(command, "20")
    assert whole.status == jaxalign(command, "10 --checkpoint saved").status == 0
    assert jaxalign(command, "20 --checkpoint saved").out == whole.out
    assert_in_codons(ja.io.read_alignment("run/first.fasta"), genes)
    assert ja.io.read_alignment("run/second.fasta").sequences == list(proteins.values())
    report = json.loads(Path("report").read_text())
    assert [gene["lacks"] for gene in report["genes"]] == [[], ["a"]]
    split = next(split for split in report["splits"] if split["tips"] == ["d", "e"])
    assert (split["genes_for"], split["genes_against"]) == (2, 0)
    jaxalign("tree first.fasta --chains 2 -q --checkpoint saved").assert_refused("other data")


@pytest.mark.parametrize(
    ("truth", "name"), [(ja.K80(8.0), "k80"), pytest.param(ja.WAG(), "wag", marks=pytest.mark.slow)]
)
def test_the_substitution_model_is_chosen_by_bic(jaxalign, truth, name):
    written("in.fasta", simulated(truth, 400, scale=0.5))
    assert jaxalign("tree in.fasta --substitution auto --equal-rates --report report", QUICK).status == 0
    report = json.loads(Path("report").read_text())
    assert report["screening"]["substitution_models"][0]["name"] == name
    assert report["model"]["substitution"]["type"] == type(truth).__name__


def test_a_stored_run_of_several_genes_goes_on(jaxalign):
    Path("saved").write_text((Path(__file__).parents[1] / "fixtures/genes_checkpoint_1.json").read_text())
    for name, genes in STORED_GENES.items():
        written(name, genes)
    result = jaxalign("tree first second --chains 2 --max-sweeps 10 --checkpoint saved")
    assert result.status == 0 and "after 8 sweeps" in result.err


@pytest.mark.parametrize("flags", ["--model tkf92 --ends stationary", "--conditional", "--substitution k80"])
def test_a_pair_of_genes_stays_bases_under_a_flag_for_those(jaxalign, genes, flags):
    written("in.fasta", {tip: genes[tip] for tip in "de"})
    assert jaxalign("fit in.fasta", flags).json["alphabet"] == "dna"


@pytest.mark.parametrize("code", [1, 2, 4, 5, 11])
def test_genes_are_read_under_the_genetic_code_of_their_model(code):
    """Codes 3, 4 and 5 have the same stops, so the sense codons cannot tell them apart."""
    codons = ja.GY94(genetic_code=code)
    for substitution in (codons, codons._with_omega_classes(), ja.GammaRates(codons), WholeCodons(code=code)):
        assert code_of(ja.Model(ja.TKF91(0.05, 0.06), substitution)) == code
    choice, screening = for_reading(ModelChoice(substitution=codons), ScreenOptions(coding=True), [])
    assert screening.genetic_code == choice.substitution.genetic_code == code

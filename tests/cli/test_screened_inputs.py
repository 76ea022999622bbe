"""Small families that once gave a wrong answer under the defaults. Each was simulated, so its truth is known."""

import io
import json
import shutil
from pathlib import Path

import pytest

import jaxalign as ja
from jaxalign.io._newick import parse_tree
from jaxalign.io.stored._runs import cigars_of, load_run
from jaxalign.phylo._released_runs import tree_of_its_histories
from jaxalign.trees._splits import as_split, clades_of, is_inner, splits_of

FIXTURES = Path(__file__).parents[1] / "fixtures"
QUICK = "--min-sweeps 80 --chains 2"


@pytest.fixture
def case(jaxalign):
    return lambda name: shutil.copytree(FIXTURES / "inputs" / name, ".", dirs_exist_ok=True)


def sure_splits(newick):
    """Those with a support of 0.9 or more, and those of them that true.nwk lacks."""
    truth = ja.io.read_tree("true.nwk")
    names = truth.tip_names
    tree = ja.msa.match_tree(parse_tree(newick.replace(")", ")p"), ""), names)
    labels = zip((as_split(clade, len(names)) for clade in clades_of(tree)), tree.names)
    sure = {split for split, label in labels if is_inner(split, len(names)) and float(label[1:]) >= 0.9}
    return sure, sure - splits_of(ja.msa.match_tree(truth, names)).keys()


def values(result, *names):
    return [result.json["estimates"][name]["value"] for name in names]


def by_name(path):
    alignment = ja.io.read_alignment(path)
    return dict(zip(alignment.names, alignment.sequences))


@pytest.mark.parametrize(
    ("name", "flags", "fewest", "note"),
    [
        ("padding-joins-tips", "--aligned", 5, "'s1' has unknown residues at 122 to 633"),
        ("uncovered-stretches-join-tips", "--aligned", 2, "'a2' lacks about 50 residues after its residue 450"),
        ("uncovered-stretches-join-tips", "", 2, "'b4' lacks about 50 residues"),
        ("tree-cannot-turn-strands", "", 5, "turned to the other strand: 'a1', 'b3'"),
    ],
)
def test_no_artefact_joins_tips(jaxalign, case, name, flags, fewest, note):
    case(name)
    result = jaxalign(
        "tree in.fasta", flags, QUICK, "--out-alignment out.maf" if "turned" in note else "--out-alignment out"
    )
    sure, false = sure_splits(result.out)
    assert len(sure) >= fewest and not false and note in result.err
    if flags:
        assert ja.io.read_alignment("out") == ja.io.read_alignment("in.fasta")
    if "turned" in note:
        rows = [line.split() for line in Path("out.maf").read_text().splitlines() if line.startswith("s ")]
        assert [row[1] for row in rows if row[4] == "-"] == ["a1", "b3"]


def test_members_stay_on_their_strand_if_asked(jaxalign, case):
    case("tree-cannot-turn-strands")
    result = jaxalign("tree in.fasta --no-adjust-direction --max-sweeps 8 --out-alignment out")
    assert "on the other strand" in result.err and by_name("out") == by_name_of_sequences("in.fasta")


def by_name_of_sequences(path):
    records = ja.io.read_sequences(path)
    return dict(zip(records.names, records.sequences))


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("ragged-family-fit", "in.fasta --tree in.nwk"),
        ("reversed-member", "in.fasta --tree in.nwk"),
        ("one-family-three-answers", "aligned.fasta --aligned --tree in.nwk"),
        ("one-family-three-answers", "in.fasta"),
    ],
)
def test_one_family_gets_one_answer(jaxalign, case, name, data):
    case(name)
    result = jaxalign("fit", data, "--draws 100")
    rate, ext = values(result, "ins_rate", "ins_ext")
    assert rate == pytest.approx(0.044, abs=0.005) and ext == pytest.approx(0.56, abs=0.04)
    assert "warning" not in result.err and "alpha" not in result.json["estimates"]


def test_a_fit_has_gamma_rates_if_the_sites_show_them(jaxalign, case):
    case("uneven-rates-shrink-distances")
    kappa, alpha = values(jaxalign("fit in.fasta --tree true.nwk --draws 60"), "kappa", "alpha")
    assert kappa == pytest.approx(4.77, abs=0.15) and alpha == pytest.approx(0.4, abs=0.08)


def test_a_ragged_family_has_no_likelihood_to_compare(jaxalign, case):
    case("ragged-family-fit")
    jaxalign("fit in.fasta --tree in.nwk --log-likelihood -q").assert_refused("whole sequences", "--ends closed")


def test_an_unrooted_tree_is_rooted_on_the_outgroup(jaxalign, case):
    case("outgroup-ignored-on-unrooted-tree")
    result = jaxalign("ancestors in.fasta --tree unrooted.nwk --outgroup o1,o2 --node a1,b1 -o out")
    found, truth = [*by_name("out").values()][-1], by_name_of_sequences("true.fasta")["IN"]
    assert sum(a != b for a, b in zip(found, truth, strict=True)) <= 3 and "midpoint" not in result.err


def test_the_ancestors_of_rna_have_u(jaxalign, case):
    case("rna-ancestors-have-t")
    assert jaxalign("ancestors in.fasta --tree in.nwk -o out.nex --out-states states").status == 0
    assert "datatype=rna" in Path("out.nex").read_text().lower() and "p_U" in Path("states").read_text()
    assert jaxalign("align in.fasta --out-ancestors quick").status == 0
    assert all({*text} == {*"ACGU"} for path in ("out.nex", "quick") for text in by_name(path).values())


def test_a_closing_stop_is_no_residue(jaxalign, case):
    case("stop-sign-becomes-residue")
    assert jaxalign("ancestors in.fasta --tree in.nwk -o out").status == 0
    assert jaxalign("align in.fasta --tree in.nwk --out-ancestors quick").status == 0
    assert len(by_name("out")["R"]) == 150
    for found in map(by_name, ("out", "quick")):
        assert found["R"].endswith("AKRN") and found["a1"].endswith("*")


def test_a_tree_in_another_unit_gives_the_same_indels(jaxalign, case):
    case("short-tree-doubles-indels")
    assert "multiplied by" in jaxalign("ancestors in.fasta --tree short.nwk -o out --report report").err
    estimates = json.loads(Path("report").read_text())["estimates"]
    assert estimates["indels"]["value"] == pytest.approx(37, abs=3)
    assert estimates["rate"]["value"] == pytest.approx(0.043, abs=0.008)


def test_one_tips_fused_domain_enters_no_ancestor(jaxalign):
    globins = ja.io.read_sequences(Path(__file__).parents[2] / "examples/globins.fasta")
    four = {name: text for name, text in zip(globins.names, globins.sequences) if name.startswith("HB")}
    four = dict([*four.items()][:4])
    first = next(iter(four))
    domain = ja.io.read_sequences(Path(__file__).parents[2] / "examples/gad.fasta").sequences[0]
    four[first] += domain
    Path("in").write_text("".join(f">{name}\n{text}\n" for name, text in four.items()))
    assert jaxalign("ancestors in --report report -o out", QUICK).status == 0
    report = json.loads(Path("report").read_text())
    assert all(135 < own["length_interval"][1] < 155 for own in report["ancestors"].values())
    (stretch,) = report["screening"]["stretches"]
    assert (stretch["sequence"], stretch["kind"], stretch["last"]) == (first, "extra", len(four[first]))
    assert stretch["length"] == pytest.approx(len(domain), abs=3)


def test_a_checkpoint_from_before_the_screening_keeps_its_draws_and_goes_on(jaxalign):
    """Its last member is on the other strand, and its second is a fragment."""
    shutil.copy(FIXTURES / "checkpoint_2.json", "run")
    before = load_run("run", "sample")
    for count in (6, 8):
        result = jaxalign("sample", FIXTURES / "checkpoint_2.fasta", f"--count {count} --out-dir out --checkpoint run")
        assert result.json["count"] == count and "resuming" in result.err
    after = load_run("run", "sample")
    assert after.sweeps > before.sweeps
    for old, new in zip(before.draws(), after.draws(), strict=True):
        assert len(new) == 4 and [cigars_of(draw.paths) for draw in new[:2]] == [cigars_of(draw.paths) for draw in old]


@pytest.mark.parametrize("parents", [[4, 4, 5, 5, 6, 6, -1], [5, 5, 4, 4, 6, 6, -1], [4, 5, 4, 6, 5, 6, -1]])
def test_a_released_checkpoint_tells_its_own_tree(parents):
    """A guide tree that is estimated again may have its nodes in another order, or another topology."""
    sequences = ja.encode(ja.io.read_sequences(FIXTURES / "checkpoint_2.fasta").sequences, ja.DNA)
    guess = ja.Tree(parents, [0.1] * 7, [*"abcd", "", "", ""])
    tree = tree_of_its_histories(load_run(FIXTURES / "checkpoint_2.json", "sample"), (0, 0), sequences, guess)
    assert tree.parents.tolist() == [4, 4, 5, 5, 6, 6, -1]


@pytest.mark.parametrize(
    ("stored", "command"),
    [("checkpoint_3.json", "sample --count 6 --out-dir out"), ("tree_checkpoint_2.json", "tree --max-sweeps 16")],
)
def test_a_screened_checkpoint_resumes(jaxalign, stored, command):
    shutil.copy(FIXTURES / stored, "run")
    result = jaxalign(command, FIXTURES / "checkpoint_2.fasta", "--chains 2 --checkpoint run")
    assert result.status == 0 and "resuming" in result.err and "turned to the other strand" in result.err
    assert json.loads(Path("run").read_text())["screened"]


def test_the_librarys_distances_turn_strands():
    records = ja.io.read_sequences(FIXTURES / "checkpoint_2.fasta")
    *others, last = records.sequences
    turned = last[::-1].translate(str.maketrans("ACGT", "TGCA"))
    model = ja.Model(ja.RS07(0.05, 0.5), ja.JC69(), "free")
    expected = ja.fit.distances(model, [*others, turned], adjust_direction=False)
    assert ja.fit.distances(model, records) == pytest.approx(expected) and expected.max() < 1


def test_a_family_from_a_pipe_is_fitted_without_a_tree(jaxalign, monkeypatch):
    text = (FIXTURES / "checkpoint_2.fasta").read_text()
    monkeypatch.setattr("sys.stdin", io.StringIO(text))
    found = jaxalign("fit - --draws 50").json
    assert len(found["estimates"]["t"]["value"]) == 2 * text.count(">") - 1 and found["screening"]["turned"]

"""With no flag, a spoilt family must give the clean family's answer, within that answer's error."""

import json
from pathlib import Path

import numpy as np
import pytest
import spoiling
from Bio import Align
from spoiling import NEWICK, TIPS

import jaxalign as ja
from jaxalign.io._newick import parse_tree
from jaxalign.trees._splits import as_split, clades_of, is_inner, splits_of

CASES = [(kind, way) for kind in spoiling.KINDS for way in spoiling.ways_for(kind)]
cases = pytest.mark.parametrize(("kind", "way"), CASES, ids=[f"{kind}-{way.__name__}" for kind, way in CASES])
TRUE_SPLITS = splits_of(ja.msa.match_tree(spoiling.TREE, TIPS))
_of_clean_families = {}


def written(kind, seed, way):
    """Returns the file, with the flag that says whether it is an alignment."""
    rows = spoiling.spoilt(kind, seed, way)
    is_aligned = way is spoiling.shared_padding
    texts = rows if is_aligned else spoiling.sequences_of(rows)
    Path("in").write_text("".join(f">{name}\n{text}\n" for name, text in texts.items()))
    Path("true.nwk").write_text(NEWICK)
    return "in --aligned" if is_aligned else "in"


def both(answer, jaxalign, kind, way):
    """The answers for the clean family and for the spoilt one."""
    if (answer, kind) not in _of_clean_families:
        _of_clean_families[answer, kind] = answer(jaxalign, written(kind, 0, None))
    return _of_clean_families[answer, kind], answer(jaxalign, written(kind, 0, way))


def assert_within_their_errors(clean, found, names, error="se"):
    for name in names:
        assert found[name]["value"] == pytest.approx(clean[name]["value"], abs=found[name][error]), name
        assert found[name][error] < 1.5 * clean[name][error], name


def rates(jaxalign, data):
    return jaxalign("fit", data, "--draws 100").json["estimates"]


@cases
def test_fit(jaxalign, kind, way):
    assert_within_their_errors(*both(rates, jaxalign, kind, way), ["ins_rate", "ins_ext"])


def distances(jaxalign, data):
    assert jaxalign("distances in -o matrix --report report").status == 0
    report = json.loads(Path("report").read_text())
    return np.array(report["distances"])[: len(TIPS), : len(TIPS)], report["estimates"]


@cases
def test_distances(jaxalign, kind, way):
    (clean, of_clean), (found, estimates) = both(distances, jaxalign, kind, way)
    # A spoilt pair may share only 40% of its sites, and their changes are about Poisson.
    errors = np.sqrt(1.5 * clean / spoiling.KINDS[kind][1])
    assert (abs(found - clean) <= 2.5 * errors).all() and np.median(abs(found - clean) / (errors + 1e-9)) < 0.5
    assert_within_their_errors(of_clean, estimates, ["ins_rate", "ins_ext"])


def tree(jaxalign, data):
    result = jaxalign("tree", data, "--max-sweeps 110 --chains 2 --report report --out-alignment aligned")
    found = ja.msa.match_tree(parse_tree(result.out.replace(")", ")p"), ""), TIPS)
    assert "stranger" not in result.out
    labels = zip((as_split(clade, len(TIPS)) for clade in clades_of(found)), found.names)
    supports = {split: float(label[1:]) for split, label in labels if is_inner(split, len(TIPS))}
    return supports, json.loads(Path("report").read_text())


def assert_gives_back_the_input(path, turned):
    given, found = ja.io.read_sequences("in"), ja.io.read_alignment(path)
    for name, text in zip(given.names, given.sequences):
        as_written = text[::-1].translate(str.maketrans("ACGT", "TGCA")) if name in turned else text
        assert found.sequences[found.names.index(name)] == as_written


@cases
def test_tree(jaxalign, kind, way):
    (clean, of_clean), (found, report) = both(tree, jaxalign, kind, way)
    assert found.keys() == clean.keys() <= TRUE_SPLITS.keys() and min(found.values()) > 0.9
    names = ["rate", "ext", "tree_length"]
    assert_within_their_errors(of_clean["estimates"], report["estimates"], names, "standard_error")
    assert any(report["screening"].values()) and not any(of_clean["screening"].values())
    assert_gives_back_the_input("aligned", report["screening"]["turned"])


def ancestors(jaxalign, data):
    with_a_stranger = NEWICK.replace("e:0.08", "(e:0.04,stranger:0.1):0.04")
    Path("given.nwk").write_text(with_a_stranger if "stranger" in Path("in").read_text() else NEWICK)
    assert jaxalign("ancestors", data, "--tree given.nwk --chains 2 -o out --report report").status == 0
    found, report = ja.io.read_alignment("out"), json.loads(Path("report").read_text())
    assert_gives_back_the_input("out", report["screening"]["turned"])
    return {name: found.sequences[found.names.index(name)] for name in report["ancestors"]}, report["ancestors"]


@cases
def test_ancestors(jaxalign, kind, way):
    (clean, of_clean), (found, report) = both(ancestors, jaxalign, kind, way)
    edits = Align.PairwiseAligner(match_score=0, mismatch_score=-1, gap_score=-1)
    assert found.keys() == clean.keys()
    for name, sequence in found.items():
        if way is spoiling.cut_ends:  # What no tip has kept cannot be known.
            edits.end_deletion_score = 0
            assert len(sequence) > 0.8 * len(clean[name])
        else:
            (low, high), (clean_low, clean_high) = (own[name]["length_interval"] for own in (report, of_clean))
            assert low <= clean_high and clean_low <= high and high - low < 0.1 * len(sequence), name
        expected_errors = sum(own[name]["length"] * (1 - own[name]["mean_probability"]) for own in (report, of_clean))
        assert -edits.score(clean[name], sequence) <= expected_errors + 3, name


@pytest.mark.slow
@pytest.mark.parametrize("kind", spoiling.KINDS)
def test_the_intervals_of_the_rate_cover_the_truth(jaxalign, kind):
    ways, covered = spoiling.ways_for(kind), 0
    for seed in range(50):
        low, high = rates(jaxalign, written(kind, 100 + seed, ways[seed % len(ways)]))["ins_rate"]["interval"]
        covered += low <= spoiling.RATE <= high
    print(f"{kind}: {covered} of 50")
    assert covered >= 44

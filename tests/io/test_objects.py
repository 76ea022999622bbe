import io
import json

import jax
import numpy as np
import pytest
from Bio import Align, AlignIO, Phylo

import jaxalign as ja
from jaxalign.io._tracks import read_regions

FASTA, NEWICK = ">a\nAC-GT\n>b\nACCGT\n>c\nA--GA\n", "((a:0.1,b:0.2):0.05,c:0.3);"


def test_biopython_objects_go_in_and_come_back():
    alignment, tree = AlignIO.read(io.StringIO(FASTA), "fasta"), Phylo.read(io.StringIO(NEWICK), "newick")
    ours, model = ja.io.from_biopython(alignment), ja.Model(ja.PIP(1.0, 0.2), ja.JC69())
    assert (
        ours
        == ja.Alignment(FASTA.split()[1::2], "abc")
        == ja.io.from_biopython(Align.read(io.StringIO(FASTA), "fasta"))
    )
    assert ja.io.from_biopython(ja.io.to_biopython(ours)) == ours and ja.compare(alignment, ours).f1 == 1
    assert ja.io.to_biopython(ja.io.from_biopython(tree)).distance("a", "c") == pytest.approx(0.45)
    assert ja.msa.log_likelihood(model, alignment, tree) == ja.msa.log_likelihood(
        model, ours, ja.io.from_biopython(tree)
    )
    records = ja.io.to_biopython(ja.io.from_biopython(list(alignment)))
    assert ja.encode(records, ja.DNA).strings() == ours.sequences and records[2].id == "c"


def test_msa_and_fit_take_biopython_objects(tmp_path):
    alignment, tree = AlignIO.read(io.StringIO(FASTA), "fasta"), Phylo.read(io.StringIO(NEWICK), "newick")
    ours = ja.io.from_biopython(alignment)
    records = ja.io.to_biopython(ja.io.from_biopython(list(alignment)))
    sequences = ja.encode(ours.sequences, ja.DNA)
    model = ja.Model(ja.RS07(0.1, 0.5), ja.JC69())
    np.testing.assert_array_equal(ja.fit.distances(model, records), ja.fit.distances(model, sequences))
    fits = [
        ja.fit.maximize(model, x[0], x[1], 0.3, alignment=pair)
        for x, pair in ((records, alignment[:2]), (sequences, [0, 0, 1, 0, 0]))
    ]
    assert fits[0].log_likelihood == fits[1].log_likelihood
    family = ja.msa.align(model, records, tree=tree, start=alignment)
    assert family.alignment == ja.msa.align(model, sequences, "abc", ja.io.from_biopython(tree), start=ours).alignment
    assert ja.msa.history(model, alignment, tree).indels == ja.msa.history(model, ours, family.tree).indels
    assert ja.sim.simulate(jax.random.key(0), model, tree, 5).names == ("a", "b", "c")
    ja.io.write_tree(tmp_path / "tree", tree)
    assert (tmp_path / "tree").read_text().strip() == NEWICK


STRUCTURE = {
    "format": 1,
    "classes": [{"name": "a", "substitution": {"type": "K80"}, "rate": 0.1, "gap_ext": 0.5, "to": {}}],
}


@pytest.mark.parametrize(
    ("read", "text"),
    [
        (ja.io.load_structure, json.dumps(STRUCTURE)),
        (ja.io.load_chop_table, "type\ti\tj\nN\t0\t0\t9\t10\t0.9\nN\t1\t0\t1\t10\t0.1\n"),
        (ja.io.load_chop_table, '{"format": 1, "time": 0.5, "chops": 9, "N": [[0, 0, 1]], "L": [], "R": [], "B": []}'),
        (read_regions, "a\t0\t5\tslow\n"),
    ],
)
def test_any_text_gives_a_result_or_our_error(read, text, tmp_path):
    rng, pieces, results = np.random.default_rng(0), [*'{}[]",:-.\t\n09', "", "null", "1e999", "true", "[1]", "{}"], 0
    for _ in range(600):
        changed, at = list(text), rng.integers(len(text))
        changed[at : at + rng.integers(4)] = [rng.choice(pieces)]
        (tmp_path / "file").write_text("".join(changed))
        try:
            results += read(tmp_path / "file") is not None
        except ja.InputError as error:
            assert "file" in str(error) and "\n" not in str(error)
    assert 0 < results < 600


def test_json_as_people_edit_it(tmp_path):
    text = """// two lines
    {"format": 1.0, "classes": [{"name": " a ", "rate": 0.1, "gap_ext": 0.5,  # the gaps
      "substitution": {"type": "gammarates", "base": {"type": "JC69"}, "categories": 2.0},},]}"""
    (tmp_path / "file").write_text(text, "utf-16")
    (found,) = ja.io.load_structure(tmp_path / "file").classes
    assert (found.name, found.gap_ext, repr(found.substitution.categories)) == ("a", 0.5, "2")
    (tmp_path / "file").write_text(text.replace("0.1", "[0.1, 0.2]"))
    with pytest.raises(ja.InputError, match="rate must be a number"):
        ja.io.load_structure(tmp_path / "file")

import json
from pathlib import Path

import pytest

import jaxalign as ja

FLAGS = "--model rs07 --substitution jc69"


@pytest.fixture
def family(jaxalign):
    Path("tree").write_text("((a:0.1,b:0.1):0.05,'c+':0.1,d:0.2);")
    jaxalign("simulate --tree tree --model pip -o true --out-sequences plain")
    return ja.io.read_alignment("true")


def test_pip(jaxalign, family):
    result = jaxalign(
        "align plain --model pip --substitution jc69 --band on -o found.nex --report report --out-tree guide",
        "--plot p.png",
    )
    assert result.status == 0 and "proven" in result.err and "plays no part" in result.err
    found, report = ja.io.read_alignment("found.nex"), ja.io.load_fit("report")
    assert found.names == family.names and ja.compare(family, found).f1 > 0.9
    assert report.log_likelihood == pytest.approx(ja.msa.log_likelihood(report.model, found, ja.io.read_tree("guide")))
    kept, fitted = (
        jaxalign("fit true --aligned --tree tree --model pip --substitution jc69", more).json
        for more in ("", "--fit-branches")
    )
    assert (
        sum(kept["estimates"]["t"]["value"]) == pytest.approx(0.55)
        and fitted["log_likelihood"] > kept["log_likelihood"]
    )
    assert jaxalign("simulate --params report").out.count(">") == 4
    jaxalign("fit true -q --tree tree --model pip").assert_refused("finite indel model")


def test_outputs_are_labelled_as_the_tree(jaxalign, family):
    outputs = "--out-tree out --out-ancestors all --out-indels indels --out-columns columns --report report"
    assert jaxalign(f"align plain {FLAGS} --tree tree -o found {outputs}").status == 0
    names = set(ja.io.read_tree("out").names)
    assert set(ja.io.read_alignment("all").names) == names and len(names) == 7
    for table in ("indels", "columns"):
        assert set() < {line.split("\t")[0] for line in Path(table).read_text().splitlines()[1:]} <= {*names, "*"}
    assert len(json.loads(Path("report").read_text())["confidence"]) == ja.io.read_alignment("found").num_columns


def test_a_structure_with_an_annotation(jaxalign, fasta):
    Path("bed").write_text("track name=known\ns0\t0\t5\tslow\n")
    pair = fasta("pair", "ACGTTGCAACTGGATCCGTA", "ACGTTGCACTGGATCCGTA")
    assert (
        jaxalign("align --structure fast-slow --set t=0.1 --annotation bed --out-columns c.bedgraph", pair).status == 0
    )
    assert 'name="slow"\ns0\t0\t5\t1.000\n' in Path("c.bedgraph").read_text()
    jaxalign("align --annotation bed", FLAGS, pair).assert_refused("--structure")


@pytest.mark.parametrize("format", ["fasta", "clustal", "phylip", "stockholm", "nexus"])
def test_formats_read_back(format, tmp_path):
    alignment = ja.Alignment(
        ["MKV-LE" * 15, "mk-aLX" * 15], ["a-very-long-name|" * 3, "e" if format == "phylip" else "é"]
    )
    ja.io.write_alignment(tmp_path / "out", alignment, format)
    ja.io.write_alignment(tmp_path / f"out.{format}", alignment)
    assert (tmp_path / "out").read_bytes() == (tmp_path / f"out.{format}").read_bytes()
    assert ja.io.read_alignment(tmp_path / "out") == alignment

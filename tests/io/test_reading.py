import io
import logging
import random
import subprocess
import sys
from importlib import resources

import pytest
from Bio import SeqIO
from Bio.Seq import Seq
from Bio.SeqRecord import SeqRecord

from jaxalign._runtime._errors import InputError
from jaxalign.data._alphabet import DNA, PROTEIN
from jaxalign.io import read_alignment, read_paml, read_sequences
from jaxalign.models.substitution._empirical import LG

FORMATS = ["fasta", "clustal", "phylip", "phylip-relaxed", "phylip-sequential", "stockholm", "nexus", "pir", "genbank"]


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "in.txt").write_bytes(text.encode())
        return tmp_path / "in.txt"

    return save


def by_biopython(names, rows, format, kind="DNA"):
    records = [SeqRecord(Seq(r), n, n, "", annotations={"molecule_type": kind}) for n, r in zip(names, rows)]
    SeqIO.write(records, stream := io.StringIO(), format)
    return stream.getvalue()


@pytest.mark.parametrize("format", FORMATS)
def test_reads_what_biopython_writes(saved, format):
    rng = random.Random(0)
    for _ in range(20):
        kind, alphabet = rng.choice([("DNA", DNA), ("protein", PROTEIN)])
        width, names = rng.choice([1, 9, 50, 61, 130]), tuple(f"taxon_{k:04}" for k in range(rng.randint(2, 5)))
        rows = tuple("".join(rng.choices(alphabet.letters + "-" * (k > 0), k=width)) for k in range(len(names)))
        text = by_biopython(names, rows, format, kind)
        for variant in (text, "My title\n\n" + text.replace("\n", "\r\n").rstrip()):
            alignment = read_alignment(saved(variant), alphabet=alphabet)
            assert (alignment.names, alignment.rows) == (names, rows)


@pytest.mark.parametrize("format", FORMATS)
def test_damaged_files_are_read_or_refused_in_one_line(saved, format):
    rng = random.Random(1)
    text = by_biopython(["a", "b"], ["ACGT" * 20, "AC-T" * 20], format)
    for cut in range(0, len(text), 3):
        for damaged in (text[:cut], text[:cut] + rng.choice("\n >;1[") + text[cut + 2 :]):
            try:
                read_alignment(saved(damaged))
            except InputError as error:
                assert "in.txt: " in str(error) and "\n" not in str(error)


@pytest.mark.parametrize(
    "text",
    [
        ">a x>y\nACgu\nNN\n>b\nRY?",
        "Title\n\n; note\n> a x>y \n\nACgu\n;c 1\nNN ; more\n\n  >b\nRY?\n\n",
        "MUSCLE genes\n2 6\n>a x>y\n  1 AC gu 4\n5NN\n>b\nR\tY\xa0?\n",
        "\ufeff>a x>y\nA-C.g~uNN\n\ufeff>b\nRY?\n\x1a",
    ],
)
def test_fasta_as_people_type_it(saved, text):
    assert read_sequences(saved(text)) == (("a x>y", "b"), ("ACguNN", "RY?"), DNA)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("2 8\nHomo sap  ACGTACGT\nPan       ACGT ACGA\n", ("Homo sap", "Pan")),
        ("2 8\na_very_long_name ACGT\nACGT\nb ACGT\n\nACGA\n", ("a_very_long_name", "b")),
        ("2 8 I\na ACGT\nb ACGT\nACGT\nACGA\n", ("a", "b")),
        ("CLUSTALW\n\na  ACGT 4\nb  ACGT 4\n   ****\n\na  ACGT 8\nb  ACGA 8\n   ***\n", ("a", "b")),
        (">P1;size=2\nACGT\nACGT\n>P1;size=3\nACGT\nACGA\n", ("P1;size=2", "P1;size=3")),
    ],
)
def test_layouts(saved, text, names):
    assert read_sequences(saved(text)) == (names, ("ACGTACGT", "ACGTACGA"), DNA)


def test_sequential_phylip_whose_lines_also_fit_interleaved(saved):
    text = "2 14\nHomosapienAC\nACGTACGTACGT\nPantrogloyAC\nACGTACGTACGA\n"
    assert read_sequences(saved(text)).names == ("Homosapien", "Pantrogloy")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (">a\nAC\n>b\nAC\n>a\nAC\n", "records 1 and 3 .* 'a'"),
        (">a\nAC\n>b\nA%\n", "record 'b' has '%' at residue 2"),
        (">a\nA1C\n", "'1' at residue 2"),
        (">a\nAC>b\nAC\n", "'>' at residue 3"),
        (">a\nAC\n>\nAC\n", "line 3 has no name"),
        ("a\nACGT\n>b\nACGT\n", "line 2 looks like a sequence"),
        (">a\nAC\n>b\nACG\n", "'b' has 3 columns"),
        ("ACGT\n", "not FASTA"),
        ("@read\nACGT\n+\n>II\n", "FASTQ"),
        ("CLUSTAL W\n\n", "no sequences"),
        ("2 4\na ACGT\nb ACGT\nc ACGT\n", "promises 2 rows of 4"),
        ("99999999999 4\na ACGT\n", "promises"),
        ("2 14\nHUMANHBBAAMK\nMKVLEEFFMKVL\nCHIMPHBBAAMK\nMKVLEEFFMKVL\n", "both as interleaved"),
        ("# STOCKHOLM 1.0\na AC\nb AC\n", "cut short"),
        ("# STOCKHOLM 1.0\na AC\nb AC\n//\n" * 2, "2 alignments"),
        (by_biopython("aa", ["AC", "AC"], "clustal"), "duplicate"),
        (by_biopython("a", ["ACGT" * 40], "genbank")[:-30], "cut short"),
    ],
)
def test_errors_name_the_file_and_the_cause(saved, text, message):
    with pytest.raises(InputError, match=rf"in\.txt: .*{message}"):
        read_alignment(saved(text))


def test_the_alphabet_is_guessed_from_the_whole_file_unless_given(saved):
    path = saved(">a one\nGATTACA\n>a two\nMEEPQLF*\n")
    assert read_sequences(path).alphabet is PROTEIN
    with pytest.raises(InputError, match="'a two' has 'E'"):
        read_sequences(path, alphabet=DNA)


def test_notes_and_warnings(saved, caplog):
    path = saved(">a\nA-.C\n>b\n----\n")
    with caplog.at_level(logging.INFO, "jaxalign"):
        assert read_sequences(path).sequences == ("AC", "")
        assert read_alignment(path).rows == ("AC", "--")
    empty = ("WARNING", f"{path}: empty sequence for 'b'")
    notes = [empty, ("INFO", f"{path}: removed 6 gaps"), empty, ("INFO", f"{path}: dropped 2 all-gap columns")]
    assert [(record.levelname, record.getMessage()) for record in caplog.records] == notes


def test_fasta_does_not_import_biopython(saved):
    code = "import sys, jaxalign.io; jaxalign.io.read_sequences(sys.argv[1]); assert 'Bio' not in sys.modules"
    subprocess.run([sys.executable, "-c", code, saved(">a\nAC\n")], check=True)


def test_paml(saved):
    text = (resources.files("jaxalign.models") / "matrices/lg.dat").read_text()
    assert read_paml(saved(text)).numbers == LG.numbers
    with pytest.raises(InputError, match=r"in\.txt: found 3 numbers"):
        read_paml(saved("1 2 3"))

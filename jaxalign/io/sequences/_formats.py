"""Telling the formats of sequence files apart by their content."""

import re

from jaxalign._runtime._errors import InputError
from jaxalign.data._alphabet import Alphabet
from jaxalign.io.sequences import _biopython, _flat_files, _phylip
from jaxalign.io.sequences._fasta import HEADER, MARKS, Entry, parse_fasta
from jaxalign.io.sequences._nexus import parse_nexus
from jaxalign.io.sequences._stockholm import parse_stockholm

_NEXUS = re.compile(r"(?mi)^[ \t]*#NEXUS\b")
# These may hold a line that begins with `>`, so they are looked for above the first such line.
_MARKED = (
    (_NEXUS, parse_nexus),
    (re.compile(r"(?m)^[ \t]*#[ \t]*STOCKHOLM[ \t]+\d"), parse_stockholm),
    (re.compile(r"(?m)^LOCUS(?: {2,}\S| .*\bbp\b)"), _flat_files.parse_genbank),
    (re.compile(r"(?m)^ID {3}\S"), _flat_files.parse_embl),
    (re.compile(r"(?m)^#{30,}\n# Program:"), _biopython.parse_emboss),
)
# The first lines of these could be the title of a FASTA file, so they count only where there is no `>` line.
_TITLED = (
    (re.compile(r"(?m)^(?:##maf\b|a(?: score=.*)?\ns )"), _flat_files.parse_maf),
    (re.compile(r"\bMSF: *\d"), _flat_files.parse_msf),
    (re.compile(r"(?m)^(?:CLUSTAL|MUSCLE|PROBCONS|MSAPROBS|Kalign|Biopython)"), _biopython.parse_clustal),
    (re.compile(r"(?m)\A(?:.*\n){0,9}?(?P<start>)" + _phylip.HEADER), _phylip.parse_phylip),
)
_FASTQ = re.compile(r"\s*@.*\n(?:[A-Za-z.*-]*+\n)++\+")
# By how they begin.
_NOT_READ = {
    "SAM": r"@(?:HD|SQ|PG)\t",
    "GFF": r"##gff-version",
    "VCF": r"##fileformat=VCF",
    "GFA": r"H\tVN:Z:",
    "PAF": r"\S+(?:\t\d+){3}\t[+-]\t",
    "a PDB structure": r"HEADER {4}|ATOM {2}",
    "an mmCIF structure": r"data_\w+\s+#",
    "a profile HMM": r"HMMER\d|HHsearch",
    "MEGA": r"(?i:#mega)\b",
    "XMFA": r"#FormatVersion Mauve",
    "a BLAST report": r"T?BLAST[NPX] \d",
    "XML": r"<\?xml",
    "a tree": r"\([^\n]*,",
}
# A3M files may hold these beside the sequences.
_ANNOTATIONS = re.compile(r"(?:ss|sa|aa)_(?:pred|conf|dssp)\b")
_PIR_HEADER = re.compile("(?:P1|F1|D1|DL|DC|RL|RC|N1|N3|XX);")
# A header, a description, and then lines up to a `*`.
_PIR_RECORD = re.compile(r">.*\n.*\n[^>*]*+\*")

_TREE_START = re.compile(r"(?m)^[ \t]*+(?:\[&[RUru]\][ \t]*+)?\(")
_TREE_COUNTS = re.compile(r"\s*\d+(?:[ \t]+\d+)?")


def without_last_tree(text: str) -> str:
    """HyPhy, PAML and PHYLIP take a tree below the sequences. The last two put a line of counts above it."""
    if "(" not in text or _NEXUS.search(text) or _FASTQ.match(text):
        return text
    last_header = max((header.end() for header in HEADER.finditer(text)), default=0)
    if not (start := _TREE_START.search(text, last_header)):
        return text
    records, tree = text[: start.start()].rstrip(), text[start.start() :].strip()
    is_ended = tree.endswith(";") or ")" in tree.rsplit(maxsplit=1)[-1]
    if "," not in tree or not is_ended or tree.count("(") != tree.count(")"):
        return text
    above, _, last_line = records.rpartition("\n")
    records = above if not last_header and _TREE_COUNTS.fullmatch(last_line) else records
    return records + "\n" if records.strip() else text


def parse_entries(text: str, alphabet: Alphabet | None = None) -> list[Entry]:
    """The names and rows of a file in any format that is read."""
    characters = {*"".join(alphabet._codes)} if alphabet else set()
    if marks := characters & {*MARKS}:
        raise InputError(f"files give {marks.pop()!r} another meaning, so it cannot be read as a letter")
    if _FASTQ.match(text):
        return _biopython.parse_fastq(text)
    header = HEADER.search(text)
    for name, beginning in _NOT_READ.items():
        if re.match(rf"\s*+(?:{beginning})", text) and (header is None or name not in ("a tree", "a PDB structure")):
            raise InputError(f"this is {name}, which is not read as sequences; convert it to FASTA")
    above = text[: header.start()] if header else text
    for pattern, parse in _MARKED if header else _MARKED + _TITLED:
        if found := pattern.search(above):
            if (
                parse in (_flat_files.parse_genbank, _flat_files.parse_embl)
                and alphabet
                and alphabet._is_case_sensitive
            ):
                raise InputError(
                    f"this format does not keep the case of letters, which {alphabet.name} needs; use FASTA"
                )
            text = text[found.start("start" if "start" in pattern.groupindex else 0) :]
            return parse_stockholm(text, characters) if parse is parse_stockholm else parse(text)
    if header is None:
        raise InputError(
            "this is not FASTA, nor any other format of sequences that is read;"
            " if it holds bare sequences, put a '>name' line above each"
        )
    if _PIR_RECORD.match(text, header.start()) and all(_PIR_HEADER.match(h[1]) for h in HEADER.finditer(text)):
        return _biopython.parse_pir(text[header.start() :])
    return [entry for entry in parse_fasta(text, characters) if not _ANNOTATIONS.match(entry[0])]

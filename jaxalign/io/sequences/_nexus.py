"""The matrix of a NEXUS file, after Maddison, Swofford and Maddison (1997)."""

import dataclasses
import itertools
import re
from collections.abc import Iterator

from jaxalign._runtime._errors import InputError
from jaxalign.data._alphabet import DNA, PROTEIN, Alphabet
from jaxalign.io._names import whole_names_in
from jaxalign.io._newick import tokens_of, unquoted
from jaxalign.io.sequences._fasta import Entry

_SET = re.compile(r"[{(]([-A-Za-z?,/\s]*)[})]")
_EQUATE = re.compile(r"(\S)\s*=\s*([{(][^{}()]*[})]|\S)")
_NUMBER = re.compile("[0-9]{1,12}")
_NUCLEOTIDES = {"dna", "rna", "nucleotide"}
_REMEDY = "correct it, or save it as FASTA"


@dataclasses.dataclass
class _Matrix:
    """With what the file has said of it."""

    block: str
    settings: dict[str, str]
    taxa: list[str]
    tokens: list[str]

    def says(self, option: str) -> bool:
        return self.settings.get(option, "no").lower() not in ("no", "false")

    @property
    def datatypes(self) -> set[str]:
        """Several, for MrBayes's `mixed(DNA:1-9,protein:10-20)`."""
        words = re.findall("[a-z]+", self.settings.get("datatype", "").lower())
        return {"dna" if word in _NUCLEOTIDES else word for word in words} - {"mixed"}

    @property
    def alphabet(self) -> Alphabet:
        return PROTEIN if "protein" in self.datatypes else DNA


def _words(tokens: list[str]) -> Iterator[str]:
    """Words and line ends. Only white space and quotes end a word, and a set such as `(A G)` stays whole."""
    pieces: list[str] = []
    in_set = False
    for token in [*tokens, "\n"]:
        in_set = token == "(" or (in_set and token not in (")", "\n"))
        if in_set or not (token.isspace() or token[0] in "'\""):
            pieces.append(token)
            continue
        if pieces:
            yield "".join(pieces)
            pieces = []
        if token != " ":
            yield token


def _settings(tokens: list[str]) -> dict[str, str]:
    """Of a DIMENSIONS or FORMAT command. An option with no value gets an empty one."""
    words = [*(unquoted(token) for token in tokens if not token.isspace()), "", ""]
    settings = {word.lower(): words[k + 2] if words[k + 1] == "=" else "" for k, word in enumerate(words[:-2])}
    if mixed := re.search(r"(?i)mixed\([^()]*\)", "".join(words)):
        settings["datatype"] = mixed[0]
    return settings


def _commands(text: str) -> Iterator[tuple[str, list[str]]]:
    """The name of each that is ended by `;`, and its other tokens."""
    name = ""
    tokens: list[str] = []
    for token in tokens_of(text, with_spaces=True):
        if token == ";":
            yield name, tokens
            name, tokens = "", []
        elif name:
            tokens.append(token)
        elif not token.isspace() and token.upper() != "#NEXUS":
            name = token.lower()


def _matrices(text: str) -> Iterator[_Matrix]:
    """Each block has its own settings, but the taxa are shared."""
    block = ""
    settings: dict[str, str] = {}
    taxa: list[str] = []
    for command, tokens in _commands(text):
        # Some programs write a remark without brackets above a block.
        last_words = [command, *"".join(tokens[-6:]).lower().split()][-2:]
        if command == "begin" or (last_words[0] == "begin" and command not in ("matrix", "taxlabels")):
            block = last_words[-1]
            settings = {}
        elif command in ("dimensions", "format"):
            settings = settings | _settings(tokens)
        elif command == "taxlabels":
            taxa = [unquoted(word) for word in _words(tokens) if word != "\n"]
        elif command == "matrix" and block in ("", "data", "characters", "unaligned"):
            yield _Matrix(block, settings, taxa, tokens)


def _the_matrix(text: str) -> _Matrix:
    """Mesquite keeps other characters, such as morphology, beside the sequences."""
    matrices = list(_matrices(text))
    matrices = [matrix for matrix in matrices if matrix.datatypes & {"dna", "protein"}] or matrices
    if not matrices:
        raise InputError(f"this is not valid NEXUS (it has no whole matrix of characters); {_REMEDY}")
    if len(matrices) > 1:
        raise InputError(f"it holds {len(matrices)} alignments; put each in a file of its own")
    if len(datatypes := matrices[0].datatypes) > 1 or "continuous" in datatypes:
        kinds = " and ".join(sorted(datatypes))
        raise InputError(f"this NEXUS matrix holds {kinds} characters; give one of DNA alone, or of proteins alone")
    return matrices[0]


def _code_for(letters: str, alphabet: Alphabet) -> str:
    """The narrowest that stands for them all."""
    wanted = {letter for letter in letters.upper() if letter.isalpha()}
    wanted = {"T" if letter == "U" and alphabet == DNA else letter for letter in wanted}
    codes = [(len(meaning), k) for k, meaning in enumerate(alphabet._meanings) if wanted <= meaning]
    return alphabet._codes[min(codes)[1]] if wanted and codes else "?"


def _letters(text: str, alphabet: Alphabet) -> str:
    """One for each column."""
    return _SET.sub(lambda found: _code_for(found[1], alphabet), text)


def _sequential(words: list[str], width: int, has_labels: bool, alphabet: Alphabet) -> list[Entry]:
    """Line ends mean nothing: a row ends when it is full."""
    rows: list[tuple[str, list[str]]] = []
    missing = 0
    for word in words:
        if word == "\n":
            continue
        if missing <= 0:
            rows.append((unquoted(word) if has_labels else "", []))
            missing = width
            if has_labels:
                continue
        letters = _letters(word, alphabet)
        rows[-1][1].append(letters)
        missing -= len(letters)
    return [(name, "".join(pieces)) for name, pieces in rows]


def _interleaved(words: list[str], count: int, has_labels: bool, alphabet: Alphabet) -> list[Entry]:
    lines = [list(line) for is_end, line in itertools.groupby(words, lambda word: word == "\n") if not is_end]
    if not has_labels:
        lines = [[str(number % max(count, 1)), *line] for number, line in enumerate(lines)]
    rows: dict[str, list[str]] = {}
    for label, *pieces in lines:
        rows.setdefault(unquoted(label), []).extend(pieces)
    return [(name, _letters("".join(pieces), alphabet)) for name, pieces in rows.items()]


def _unaligned(matrix: _Matrix) -> list[Entry]:
    """Commas part the rows."""
    rows: list[list[str]] = [[]]
    for token in matrix.tokens:
        if token == ",":
            rows.append([])
        else:
            rows[-1].append(token)
    lines = [[word for word in _words(row) if word != "\n"] for row in rows]
    return [(unquoted(name), _letters("".join(pieces), matrix.alphabet)) for name, *pieces in filter(None, lines)]


def _aligned(matrix: _Matrix) -> list[Entry]:
    taxa, characters = matrix.settings.get("ntax", ""), matrix.settings.get("nchar", "")
    is_transposed = matrix.says("transpose")
    has_labels = "nolabels" not in matrix.settings and matrix.settings.get("labels", "").lower() != "no"
    if not _NUMBER.fullmatch(characters):
        raise InputError(f"this NEXUS matrix has no NCHAR; {_REMEDY}")
    num_taxa = int(taxa) if _NUMBER.fullmatch(taxa) else len(matrix.taxa)
    count, width = (int(characters), num_taxa) if is_transposed else (num_taxa, int(characters))
    words = list(_words(matrix.tokens))
    if matrix.says("interleave"):
        entries = _interleaved(words, count, has_labels, matrix.alphabet)
    else:
        entries = _sequential(words, width, has_labels, matrix.alphabet)
    if count not in (0, len(entries)) or any(len(row) != width for _, row in entries):
        shape = f"{count or 'made of'} rows of {width} columns"
        raise InputError(f"this is not valid NEXUS (its matrix is not {shape}); {_REMEDY}")
    names, rows = [name for name, _ in entries], [row for _, row in entries]
    if is_transposed:
        rows = ["".join(column) for column in zip(*rows)]
    if is_transposed or not has_labels:
        if len(matrix.taxa) != len(rows):
            raise InputError(f"this NEXUS matrix needs TAXLABELS to name its {len(rows)} sequences; {_REMEDY}")
        names = matrix.taxa
    elif matrix.taxa and names == [str(k + 1) for k in range(len(matrix.taxa))] and not {*names} & {*matrix.taxa}:
        names = matrix.taxa  # a taxon may be called by its number
    return list(zip(names, rows))


def _own_symbols(matrix: _Matrix) -> dict[int, str]:
    """Our letter for each that the file defines. Standard codes keep their meaning."""
    symbols: dict[str, str] = {}
    for symbol, meaning in _EQUATE.findall(matrix.settings.get("equate", "")):
        letter = _letters(meaning, matrix.alphabet)
        if symbol.upper() not in matrix.alphabet._codes and len(letter) == 1:
            symbols |= {spelling: letter for spelling in (symbol.upper(), symbol.lower()) if len(spelling) == 1}
    symbols[matrix.settings.get("gap", "")[:1] or "-"] = "-"
    missing = matrix.settings.get("missing", "")[:1]
    if missing not in ("", "-") and not missing.isalpha():
        symbols[missing] = "?"
    return {ord(symbol): letter for symbol, letter in symbols.items()}


def parse_nexus(text: str) -> list[Entry]:
    matrix = _the_matrix(text)
    symbols = _own_symbols(matrix)
    if matrix.block == "unaligned":
        return [(name, row.translate(symbols)) for name, row in _unaligned(matrix)]
    entries, same = _aligned(matrix), matrix.settings.get("matchchar", "")[:1]
    whole = whole_names_in(text)
    return [(whole.get(name, name), as_in_first(row, entries[0][1], same).translate(symbols)) for name, row in entries]


def as_in_first(row: str, first: str, mark: str) -> str:
    """With the first row's letter wherever a row has this mark."""
    return "".join(b if a == mark else a for a, b in zip(row, first)) if mark and mark in row else row

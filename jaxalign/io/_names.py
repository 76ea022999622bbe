"""Names for formats that cannot hold them whole."""

import re
from collections.abc import Sequence

from jaxalign._runtime._errors import InputError
from jaxalign._runtime._messages import log
from jaxalign.data._tips import IQTREE_MOST_WORDS, PAML_LONGEST_NAME, as_in_iqtree, first_words

# All but visible ASCII, what has a meaning in a tree, and a first `>`, which PAML takes for FASTA's.
_NOT_IN_TREES = re.compile(r"""[^!-~]|[()\[\]{}'":;,=#$]|^>""")
_NEEDS_QUOTES = re.compile(r"""[\s()\[\]{}'":;,=]|[#$][\d.]+$""")
_NEXUS_PUNCTUATION = "-+*/\\<>`"


def _are_distinct(words: Sequence[str]) -> bool:
    return len(set(words)) == len(words)


def _fewest_words(names: Sequence[str]) -> Sequence[str]:
    """As IQ-TREE names the rows of a FASTA file: all are lengthened, a word at a time, until they differ."""
    for count in range(1, IQTREE_MOST_WORDS + 1):
        if _are_distinct(words := [first_words(name, count) for name in names]):
            return words
    return names


def _plain(name: str) -> str:
    """With an underscore for each byte, as in IQ-TREE."""
    return _NOT_IN_TREES.sub(lambda found: "_" * len(found[0].encode(errors="replace")), name)


def _without_spaces(names: Sequence[str]) -> list[str]:
    return [re.sub(r"\s", "_", name) for name in names]


def _check_distinct(names: Sequence[str], words: Sequence[str], format: str, verb: str) -> None:
    owners: dict[str, str] = {}
    for name, word in zip(names, words):
        if not word:
            raise InputError(f"{format} cannot hold an empty name; give each sequence one")
        if word in owners:
            raise InputError(f"{format} would {verb} both {owners[word]!r} and {name!r} as {word!r}; rename one")
        owners[word] = name


def _renamed(names: Sequence[str], words: list[str], format: str) -> list[str]:
    """The words, after a check and a note."""
    _check_distinct(names, words, format, "write")
    if changed := [(name, word) for name, word in zip(names, words) if name != word]:
        log.info(
            "%s names must be single, plain words: changed %d of them, such as %r to %r",
            format,
            len(changed),
            *changed[0],
        )
    return words


def one_word_names(names: Sequence[str], format: str) -> list[str]:
    """The first words if they all differ, and otherwise the whole names."""
    words = ["".join(name.split()[:1]) for name in names]
    return _renamed(names, words if _are_distinct(words) else _without_spaces(names), format)


def row_names(names: Sequence[str], format: str) -> list[str]:
    """For an alignment that may go with a tree, and whose format allows punctuation."""
    return _renamed(names, _without_spaces(_fewest_words(names)), format)


def plain_names(names: Sequence[str], format: str, *, shorten: bool = True, for_paml: bool = False) -> list[str]:
    """For the formats that tree programs read, which give punctuation a meaning."""
    words = [_plain(name) for name in _fewest_words(names)]
    if not shorten or not _are_distinct(words):
        words = [_plain(name) for name in names]
    return _renamed(names, [word[:PAML_LONGEST_NAME] for word in words] if for_paml else words, format)


def nexus_names(names: Sequence[str]) -> list[str]:
    """Whole, and in quotes where they need them."""
    _check_distinct(names, [as_in_iqtree(name) for name in names], "NEXUS", "have IQ-TREE read")
    return [quoted(name, _NEXUS_PUNCTUATION) for name in names]


def quoted(name: str, also: str = "") -> str:
    """For Newick and NEXUS."""
    return "'" + name.replace("'", "''") + "'" if _NEEDS_QUOTES.search(name) or {*name} & {*also} else name

"""Names for formats that cannot hold them whole."""

import re
import urllib.parse
from collections.abc import Sequence

from jaxalign._runtime._errors import InputError
from jaxalign._runtime._messages import log
from jaxalign.data._tips import IQTREE_MOST_WORDS, PAML_LONGEST_NAME, as_in_nexus, first_words

# All but visible ASCII, what has a meaning in a tree, and a first `>`, which PAML takes for FASTA's.
_NOT_IN_TREES = re.compile(r"""[^!-~]|[()\[\]{}'":;,=#$]|^>""")
_NEEDS_QUOTES = re.compile(r"""[\s()\[\]{}'":;,=]|[#$][\d.]+$""")
_WHOLE_NAMES = re.compile(r"\[&names ([\w.%~=&+-]*)\]")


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


def plain_names(names: Sequence[str], format: str, *, for_paml: bool = False) -> list[str]:
    """For the formats that tree programs read, which give punctuation a meaning."""
    words = [_plain(name) for name in _fewest_words(names)]
    if not _are_distinct(words):
        words = [_plain(name) for name in names]
    return _renamed(names, [word[:PAML_LONGEST_NAME] for word in words] if for_paml else words, format)


def nexus_names(names: Sequence[str]) -> list[str]:
    return _renamed(names, [as_in_nexus(name) for name in names], "NEXUS")


def comment_with_whole_names(words: Sequence[str], names: Sequence[str]) -> str:
    """For Newick and NEXUS. It is empty if no name was changed."""
    changed = urllib.parse.urlencode([(word, name) for word, name in zip(words, names) if word != name])
    return changed and f"[&names {changed}]"


def whole_names_in(text: str) -> dict[str, str]:
    """What each changed name stands for, by the text's comments."""
    return {word: name for changed in _WHOLE_NAMES.findall(text) for word, name in urllib.parse.parse_qsl(changed)}


def quoted(name: str) -> str:
    """For Newick."""
    return "'" + name.replace("'", "''") + "'" if _NEEDS_QUOTES.search(name) else name

"""Names for formats that cannot hold them whole."""

import re
from collections.abc import Sequence

from jaxalign._runtime._errors import InputError
from jaxalign._runtime._messages import log

_NOT_IN_TREES = r"""[\s()\[\]{}'":;,=#$]"""
_NEEDS_QUOTES = re.compile(r"""[\s()\[\]{}'":;,=]|[#$][\d.]+$""")


def plain_names(names: Sequence[str], format: str) -> list[str]:
    """For the formats that tree programs read, which give punctuation a meaning."""
    return one_word_names(names, format, _NOT_IN_TREES)


def one_word_names(names: Sequence[str], format: str, barred: str = r"\s") -> list[str]:
    words = [re.sub(barred, "_", "".join(name.split()[:1])) for name in names]
    if len(set(words)) < len(names):
        words = [re.sub(barred, "_", name) for name in names]
    owners: dict[str, str] = {}
    for name, word in zip(names, words):
        if not word:
            raise InputError(f"{format} cannot hold an empty name; give each sequence one")
        if word in owners:
            raise InputError(f"{format} would write both {owners[word]!r} and {name!r} as {word!r}; rename one")
        owners[word] = name
    if changed := [(name, word) for name, word in zip(names, words) if name != word]:
        log.info("%s names are plain words: changed %d of them, such as %r to %r", format, len(changed), *changed[0])
    return words


def quoted(name: str, also: str = "") -> str:
    """For Newick and NEXUS."""
    return "'" + name.replace("'", "''") + "'" if _NEEDS_QUOTES.search(name) or {*name} & {*also} else name

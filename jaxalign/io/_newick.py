"""Trees as Newick or NEXUS text. Nothing recurses, so depth is no limit."""

import math
import re
from collections.abc import Iterator, Mapping

import numpy as np

from jaxalign._runtime._errors import InputError
from jaxalign._runtime._messages import log
from jaxalign.data._conversion import TreeLike, own_tree
from jaxalign.data._tree import NO_PARENT, Tree, children_of
from jaxalign.io._names import comment_with_whole_names, nexus_names, plain_names, quoted, whole_names_in
from jaxalign.io._outputs import write_text
from jaxalign.io._text import DEFAULT_MAX_BYTES, FilePath, label_of, naming, read_text

_TOKEN = re.compile(
    r"""
    \s++
    | '(?:[^']|'')*+' | "[^"]*+"                    # a label in quotes
    | [(),:;=\[\]'"]
    | (?: \{[^{}()\[\]:;\n]*+\} | [^\s(),:;=\[\]] )++  # a word, which may have spaces and commas inside braces
    """,
    re.VERBOSE,
)
_BRACKET = re.compile(r"[\[\]]")
_SUPPORT = re.compile(r"[-+.\deE/]*\d")
_PAML_COUNTS = re.compile(r"\s*\d+(?:[ \t]+\d+)?[ \t]*\n\s*(?=\()")
# HyPhy's {Label} and PAML's #1 give the class of a branch, and PAML's $1 that of a clade.
_CLASS = re.compile(r"\{[^{}]*+\}|[#$] ?\d++(?:\.\d++)?")
_LAST_CLASS = re.compile(f"(?:{_CLASS.pattern})$")
_PUNCTUATION = frozenset("(),:;")


def tokens_of(text: str, *, with_spaces: bool = False) -> Iterator[str]:
    """Quoted labels keep their quotes. White space and comments are dropped, or become one space or line end."""
    at = 0
    while found := _TOKEN.match(text, at):
        token, at = found[0], found.end()
        depth = int(token == "[")
        while depth and (bracket := _BRACKET.search(text, at)):
            depth, at = depth + (1 if bracket[0] == "[" else -1), bracket.end()
        if depth or token in ("'", '"', "]"):
            line = text.count("\n", 0, found.start()) + 1
            raise InputError(f"the {token} on line {line} has no partner; correct the file")
        if token != "[" and not token.isspace():
            yield token
        elif with_spaces:
            yield "\n" if "\n" in token else " "


def unquoted(token: str) -> str:
    return token[1:-1].replace("''", "'") if token[0] == "'" else token[1:-1] if token[0] == '"' else token


def _statements(text: str) -> list[list[str]]:
    statements: list[list[str]] = [[]]
    for token in tokens_of(text):
        if token == ";":
            statements.append([])
        else:
            statements[-1].append(token)
    return [statement for statement in statements if statement]


def _nexus_trees(statements: list[list[str]]) -> tuple[list[list[str]], dict[str, str]]:
    trees, translation = [], {}
    for first, *rest in statements:
        if first.lower() == "translate":
            words = [unquoted(word) for word in rest if word != ","]
            translation = dict(zip(words[::2], words[1::2]))
        elif first.lower() == "taxlabels":
            # Without a table, a tip may be called by its taxon's number.
            taxa = [unquoted(word) for word in rest]
            translation = {str(number): name for number, name in enumerate(taxa, 1)} | {name: name for name in taxa}
        elif first.lower() in ("tree", "utree") and "=" in rest:
            trees.append(rest[rest.index("=") + 1 :])
    return trees, translation


def _length(word: str) -> float:
    try:
        if math.isfinite(length := float(word)):
            return length
    except ValueError:
        pass
    raise InputError(f"{word[:40]!r} follows a ':' but is not a branch length; correct it, or quote the name")


def _without_class(tokens: list[str], may_be_empty: bool) -> tuple[str, str]:
    """The text of a label or a length, and the mark of a class at its end, with any space before it."""
    text = " ".join(map(unquoted, tokens)).replace(" = ", "=")
    mark = _LAST_CLASS.search(text)
    if not mark or not (mark.start() or may_be_empty):
        return text, ""
    # Quotes protect a name, but tree editors also put them round a mark alone.
    if tokens[-1][0] in "'\"" and unquoted(tokens[-1]) != mark[0]:
        return text, ""
    rest = text[: mark.start()].rstrip()
    return rest, text[len(rest) :]


def _up_to_punctuation(tokens: list[str], start: int) -> list[str]:
    stop = start
    while tokens[stop] not in _PUNCTUATION:
        stop += 1
    return tokens[start:stop]


def _nodes(tokens: list[str]) -> tuple[list[int], list[float], list[str], list[str]]:
    """The parents, lengths, labels and marks of classes, in post-order."""
    parents: list[int] = []
    lengths, labels, marks, open_groups, children, at = [], [], [], [], [], 0  # type: ignore[var-annotated]
    tokens = [*tokens, ";"]
    while True:
        while tokens[at] == "(" and not children:
            open_groups.append([])
            at += 1
        words = _up_to_punctuation(tokens, at)
        at += len(words)
        label, mark = _without_class(words, may_be_empty=bool(children))
        length = math.nan
        if tokens[at] == ":":
            words = _up_to_punctuation(tokens, at + 1)
            at += 1 + len(words)
            number, later_mark = _without_class(words, may_be_empty=False)
            length = _length(number)
            if later_mark and not children and not mark.startswith(" "):
                label, mark = label + mark, ""
            mark += later_mark and f" {later_mark}"
        labels.append("" if children and _SUPPORT.fullmatch(label) else label)
        lengths.append(length)
        marks.append(mark)
        for child in children:
            parents[child] = len(parents)
        parents.append(NO_PARENT)
        if tokens[at] == ";" and not open_groups:
            return parents, lengths, labels, marks
        if tokens[at] not in (",", ")") or not open_groups:
            where = f"after {label[:40]!r}" if label else f"at node {len(parents)}"
            raise InputError(f"its brackets and commas do not fit together {where}; it may be cut short")
        open_groups[-1].append(len(parents) - 1)
        children, at = open_groups.pop() if tokens[at] == ")" else [], at + 1


def _names_with_marks(parents: list[int], labels: list[str], marks: list[str]) -> list[int]:
    """The tips whose marks are parts of their names, as in the sequencing lanes `6925_1#49` and `6925_1#50`.

    The signs are that all tips have numbers, of several values, or that two tips differ in nothing else.
    """
    tips = sorted({*range(len(parents))} - {*parents})
    joined = [tip for tip in tips if marks[tip].startswith(("#", "$", "{"))]
    are_numbered = all(marks[tip].startswith("#") for tip in tips) and len({marks[tip] for tip in tips}) > 2
    return joined if are_numbered or len({labels[tip] for tip in tips}) < len(tips) else []


def _classes(parents: list[int], marks: list[str]) -> tuple[str, ...]:
    classes, of_clade = [""] * len(parents), {NO_PARENT: ""}
    for node in reversed(range(len(parents))):
        classes[node] = of_clade[node] = of_clade[parents[node]]
        # A branch's own mark outranks that of its clade.
        for mark in sorted(_CLASS.findall(marks[node]), key=lambda mark: mark[0] != "$"):
            classes[node] = mark[1:].removesuffix("}").strip()
            if mark[0] == "$":
                of_clade[node] = classes[node]
    return tuple(classes)


def parse_tree(text: str, label: str) -> Tree:
    return parse_tree_and_classes(text, label)[0]


def parse_tree_and_classes(text: str, label: str) -> tuple[Tree, tuple[str, ...]]:
    """With the class of the branch above each node: "1" for `#1`, "Test" for `{Test}`, and "" if it has none."""
    if text.lstrip().startswith(">") or "(" not in text:
        raise InputError("this is not a Newick or NEXUS tree; give one such as ((a:0.1,b:0.1):0.1,c:0.2);")
    if counts := _PAML_COUNTS.match(text):
        text = re.split(r"(?m)^//", text[counts.end() :])[0]
    trees = _statements(text)
    translation = whole_names_in(text)
    if trees and trees[0][0].upper() == "#NEXUS":
        trees, translation = _nexus_trees(trees)
    if len(trees) != 1:
        raise InputError(f"it holds {len(trees)} trees; give a file that holds one")
    parents, lengths, labels, marks = _nodes(trees[0])
    for tip in _names_with_marks(parents, labels, marks):
        labels[tip], marks[tip] = labels[tip] + marks[tip], ""
    if negative := sum(length < 0 for length in lengths[:-1]):
        log.warning("%s: negative branch lengths were set to 0 (%d of them)", label, negative)
    tree = Tree(np.array(parents), np.clip([*lengths[:-1], 0], 0, None), tuple(translation.get(n, n) for n in labels))
    seen: set[str] = set()
    for name in tree.tip_names:
        if not name or name in seen:
            raise InputError(f"two tips have the duplicate name {name!r}; rename one" if name else "a tip has no name")
        seen.add(name)
    return tree, _classes(parents, marks)


def read_tree(source: FilePath, *, max_bytes: int = DEFAULT_MAX_BYTES) -> Tree:
    """Read Newick or NEXUS, as it is written. Missing lengths are NaN, and support values are dropped.

    PAML's `#1` and HyPhy's `{Label}`, which give a branch's class, are not part of a name.

    Args:
        source: a path, or "-" for standard input.
        max_bytes: the most that it may hold, once decompressed.

    Returns:
        A `Tree`.

    Raises:
        InputError: if the file cannot be used. Its one line names the cause and the remedy.
    """
    return read_tree_and_classes(source, max_bytes)[0]


def read_branch_classes(source: FilePath, *, max_bytes: int = DEFAULT_MAX_BYTES) -> tuple[str, ...]:
    """The class of the branch above each node of the tree that `read_tree` reads, for `fit.on_tree`.

    Args:
        source, max_bytes: as for `read_tree`.

    Returns:
        "1" for PAML's `#1`, or for a branch in a clade marked `$1`; "Test" for HyPhy's `{Test}`; and otherwise "".

    Raises:
        InputError: if the file cannot be used.
    """
    return read_tree_and_classes(source, max_bytes)[1]


def read_tree_and_classes(source: FilePath, max_bytes: int) -> tuple[Tree, tuple[str, ...]]:
    text = read_text(source, max_bytes=max_bytes)
    with naming(source):
        return parse_tree_and_classes(text, label_of(source))


def format_tree(tree: Tree, labels: Mapping[int, str] | None = None) -> str:
    """Newick, with ten significant digits. Unknown lengths are left out. `labels` replace some nodes' names."""
    children, root = children_of(tree), len(tree.parents) - 1
    pieces: list[str] = []
    # Nodes still to be written, and the text that goes between and after them.
    stack: list[int | str] = [root]
    while stack:
        if isinstance(item := stack.pop(), str):
            pieces.append(item)
            continue
        length = tree.lengths[item]
        stack.append(
            ((labels or {}).get(item) or quoted(tree.names[item]))
            + ("" if item == root or math.isnan(length) else f":{length:.10g}")
        )
        if children[item]:
            first, *others = children[item]
            stack.append(")")
            for child in reversed(others):
                stack += [child, ","]
            stack += [first, "("]
    return "".join(pieces) + ";\n"


def for_other_programs(tree: Tree, *, keeps_names: bool, beside: str = "fasta") -> str:
    """The tree's tips are named as tree programs name the rows of an alignment in the format `beside`.

    `keeps_names` adds a comment with the whole names.
    """
    names = tree.tip_names
    try:
        words = nexus_names(names) if beside == "nexus" else plain_names(names, "Newick", for_paml=beside == "phylip")
    except InputError:
        return format_tree(tree)
    comment = comment_with_whole_names(words, names) if keeps_names else ""
    return comment + format_tree(tree, dict(zip(tree.tips.tolist(), words)))


def write_tree(path: FilePath, tree: TreeLike) -> None:
    """Write a tree in Newick format, whole or not at all.

    Tree programs know a sequence by the first word of its name, and IQ-TREE matches no name in quotes. So a tip that
    would need quotes gets a plain word. Its whole name stands in a comment at the start, and `read_tree` restores it.

    Args:
        path: or "-" for standard output.
        tree: lengths that are not known are left out.

    Raises:
        InputError: if the file cannot be written.
    """
    write_text(path, for_other_programs(own_tree(tree), keeps_names=True))

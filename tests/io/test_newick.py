import logging

import numpy as np
import pytest

import jaxalign as ja
from jaxalign.data._tips import matched, tips_of
from jaxalign.io._newick import format_tree, parse_tree

CLEAN = "((a:0.1,b:0.2):0.05,c:0.3);\n"


def read(text):
    return parse_tree(text, "tree")


@pytest.mark.parametrize(
    "text",
    [
        "[&U] (('a':1e-1, \"b\"[x[y];]:2.0E-1)95/100:.05 ,\n c : 0.3):0.0",
        "((a:0.1[&&NHX:S=1],b:0.2)0.98:0.05,c:0.3);;",
        "#nexus\nbegin trees; Translate 1 a, 2 'b', 3 c;\n TREE * one = [&R] ((1:0.1,2:0.2):0.05,3:0.3); end;",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_dialects(text, encoding, tmp_path):
    (tmp_path / "t").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert format_tree(ja.io.read_tree(tmp_path / "t")) == CLEAN


def test_names_read_back():
    names = ("it's (odd):1", "é [x]", "a=b", "'", "95")
    assert read(format_tree(ja.Tree([5] * 5 + [-1], np.ones(6), (*names, "")))).tip_names == list(names)


@pytest.mark.parametrize(
    "text", ["((a,b),c", "(a,b));", "(a:x,b);", "(a,a);", "(a,);", "(a,b);(a,b);", ">a\nAC", "('a,b);", "(a:nan,b);"]
)
def test_refusals(text):
    with pytest.raises(ja.InputError):
        read(text)


def test_any_text_gives_a_tree_or_our_error():
    rng, trees = np.random.default_rng(0), 0
    for _ in range(3000):
        text = list(CLEAN)
        for at in rng.integers(len(text), size=rng.integers(1, 4)):
            text[at] = rng.choice([*"(),:;[]'\"= -e", "", "#NEXUS tree"])
        try:
            trees += len(read("".join(text)).tips) > 0
        except ja.InputError as error:
            assert "\n" not in str(error)
    assert 100 < trees < 2900


def test_matching_prunes_roots_and_resolves(caplog):
    with caplog.at_level(logging.INFO):
        tree = matched(read("(b_x:1,(a:1,z:1,c:-1,e:1):1,d:6);"), ["a one", "b x", "c", "d", "e"])
    assert tree.names[:5] == ("a one", "b x", "c", "d", "e") and set(np.bincount(tree.parents[:-1])[5:]) == {2}
    assert tree.lengths.sum() == 10 and tree.lengths[3] == 4
    assert all(word in caplog.text for word in ("negative", "pruned", "midpoint", "polytomies"))
    with pytest.raises(ja.InputError, match=r"no tip for 'Human'.*no sequence for 'humans'.*like 'humans'"):
        matched(read("(humans,b);"), ["Human", "b"])


def test_a_mark_may_belong_to_a_name():
    assert tips_of(read("('a{Test}',b#1,c#2,d);"), ["d", "c#2 x", "b#1", "a"]).tolist() == [3, 2, 1, 0]
    with pytest.raises(ja.InputError, match="no tip for 'x#3'"):
        tips_of(read("(x#1,x#2,y);"), ["x#1", "x#3", "y"])


def test_a_ladder():
    names = [f"t{k}" for k in range(10_000)]
    text = "(" * 9999 + "t0:1" + "".join(f",{name}:1):1" for name in names[1:])
    assert format_tree(matched(read(text), names)).count("(") == 9999

"""The page in a real browser. What it draws on its canvas is noted by wrapping the canvas's own functions.

Run as a script, this takes the manual's picture of the page.
"""

import dataclasses
import io
import re
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread
from playwright.sync_api import expect, sync_playwright

import jaxalign as ja
from jaxalign import cli
from jaxalign.cli import _startup
from jaxalign.data._confidence import with_confidence
from jaxalign.phylo.ancestry._summary import Ancestors
from jaxalign.plot._page import Heading, alignment_page, ancestors_page

ROWS, COLUMNS = 300, 1500
HOSTILE = "</script><b id=injected>"
NAMES = [
    HOSTILE,
    *(
        f"Influenza A virus (A/{host}/Hong Kong/{k}/1997(H5N1)) segment 4"
        for k in range(1, 150)
        for host in ("duck", "hen")
    ),
    "lone",
]
DOUBTFUL_ROW, UNKNOWN_ROW, UNSURE = 250, 2, range(1200, 1300)
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
FLAGS = "--disable-gpu --disable-quic --disable-background-networking --disable-component-update --disable-sync"
NOTING = """
const canvasPen = CanvasRenderingContext2D.prototype;
const note = (name, action) => {
  const own = canvasPen[name];
  canvasPen[name] = function (...values) { action(this, ...values); own.apply(this, values); };
};
note("scale", () => { window.texts = []; window.outlines = []; });
note("fillText", (pen, text, x, y) => texts.push(
  {text: String(text), x, y, width: pen.measureText(text).width, align: pen.textAlign}));
note("strokeRect", (pen, x, y, width, height) => outlines.push({x, y, width, height}));
"""


def ladder(names):
    """The rows are shown in the order of the names."""
    tips = len(names)
    parents = [*range(2 * tips - 2, tips - 1, -1), tips, *range(tips + 1, 2 * tips - 1), -1]
    return ja.Tree(parents, np.full(2 * tips - 1, 0.01), [*names, *[""] * (tips - 1)])


@pytest.fixture(scope="module")
def family():
    letters = np.random.default_rng(0).choice(list("ACGT"), (ROWS, COLUMNS))
    letters[1, 2] = letters[1:, 5] = "-"
    confidence = np.full((ROWS, COLUMNS), 0.93)
    confidence[:, UNSURE] = confidence[DOUBTFUL_ROW] = 0.2
    confidence[0, 5] = 0.41
    confidence[0, 1], confidence[UNKNOWN_ROW], confidence[3] = 0.37, np.nan, 0.6
    return with_confidence(ja.Alignment(map("".join, letters), NAMES), confidence[letters != "-"])


@pytest.fixture(scope="module")
def browser():
    if not CHROMIUM:
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=FLAGS.split())


@pytest.fixture(params=[390, 1280])
def opened(request, browser, tmp_path):
    """Opens a page in a window of each width. No script may fail, and nothing else may be fetched."""
    viewport = {"width": request.param, "height": 760}
    context = browser.new_context(viewport=viewport, permissions=["clipboard-read", "clipboard-write"])
    page, errors, requests = context.new_page(), [], []
    page.add_init_script(NOTING)
    page.on("pageerror", lambda error: errors.append(error))
    page.on("request", lambda fetched: requests.append(fetched.url))

    def open_page(text):
        (tmp_path / "page.html").write_text(text, "utf-8")
        page.goto((tmp_path / "page.html").as_uri())
        expect(page.locator("#status")).to_contain_text("Point at")
        return page

    yield open_page
    context.close()
    assert not errors and len(requests) == 1


@pytest.fixture
def page(opened, family):
    return opened(alignment_page(family, ladder(NAMES), Heading("flu.fasta", "t = 1", [f"odd: {HOSTILE}"])))


def drawn(page, pattern):
    return [entry for entry in page.evaluate("texts") if re.fullmatch(pattern, entry["text"])]


def cells(page):
    """Those that are in view, by row."""
    letters = drawn(page, "[A-Z-]")
    return [[entry for entry in letters if entry["y"] == y] for y in sorted({entry["y"] for entry in letters})]


def on_screen(page, entry):
    box = page.locator("#scroller").bounding_box()
    return box["x"] + entry["x"], box["y"] + entry["y"]


def pixels(page):
    """What the reader sees, as [y, x, colour] from the corner of the canvas."""
    return np.rint(255 * imread(io.BytesIO(page.locator("#canvas").screenshot()))[..., :3]).astype(int)


def shade_of(picture, cell):
    return picture[int(cell["y"]), int(cell["x"] - 5.5)].tolist()


def key_of(page, text):
    shade = page.locator("#shades").get_by_text(text).evaluate("key => key.style.background")
    return [int(part) for part in re.findall(r"\d+", shade)]


def listed(page):
    """The entries of the list of doubts, by their group."""
    script = "all => all.map(group => [group.label, [...group.children].map(entry => entry.text)])"
    return dict(page.eval_on_selector_all("#doubts optgroup", script))


def assert_says(page, text):
    expect(page.locator("#status")).to_contain_text(text)


def test_it_names_its_input_and_explains_itself(page):
    assert page.title() == "flu.fasta: 300 sequences, 1,500 columns"
    assert "truly homologous" in page.inner_text("header")
    assert page.inner_text("#warnings") == f"odd: {HOSTILE}" and not page.locator("#injected").count()
    assert drawn(page, r"[\d.]+ substitutions? per site")
    expect(page.get_by_role("application", name="Alignment of flu.fasta")).to_be_visible()


def test_most_of_the_window_is_for_residues_and_names_can_be_told_apart(page):
    width = page.viewport_size["width"]
    assert page.evaluate("document.documentElement.scrollWidth") == width
    rows = cells(page)
    assert rows[0][0]["x"] < width / 2 and len(rows[0]) >= 19 and len(rows) >= 15
    names = [entry["text"] for entry in drawn(page, ".*\u2026.*")]
    assert len(set(names)) == len(names) >= len(rows) - 1


def test_short_names_take_little_room(opened):
    page = opened(alignment_page(ja.Alignment(["ACGT" * 50] * 3, list("abc")), ladder("abc"), Heading("a")))
    assert cells(page)[0][0]["x"] < min(240, 0.3 * page.viewport_size["width"])


def test_a_name_is_found_and_copied(page, family):
    page.get_by_role("searchbox").fill("HONG KONG/120/")
    assert_says(page, NAMES[239])
    page.keyboard.press("Enter")
    assert_says(page, NAMES[240])
    assert page.inner_text("#found") == "2 of 2"
    for button, said, text in (("name", "name", NAMES[240]), ("row", "row of", f">{NAMES[240]}\n{family.rows[240]}\n")):
        page.get_by_role("button", name=f"Copy the {button}").click()
        assert_says(page, f"Copied the {said} {NAMES[240]}")
        assert page.evaluate("navigator.clipboard.readText()") == text
    page.get_by_role("searchbox").fill("whale")
    assert page.inner_text("#found") == "No such name"


def test_a_jump_to_a_column_and_to_each_doubt(page):
    page.get_by_label("Go to a column").fill("1240")
    assert_says(page, "Column 1,240 has a confidence of 0.20")
    assert drawn(page, "1240")
    doubts = page.get_by_label("Go to a doubtful part")
    doubts.select_option(f"0.20 {NAMES[DOUBTFUL_ROW]}")
    assert_says(page, f"{NAMES[DOUBTFUL_ROW]}: 1,499 residues, mean confidence 0.20")
    page.get_by_label("Go to a column").fill("1")
    doubts.select_option("Columns 1,201 to 1,300")
    assert_says(page, "Column 1,201")


def test_the_keyboard_reads_residues_gaps_and_columns(page, family):
    page.locator("#scroller").focus()
    for keys, text in (
        ("Right Right", f"{family.rows[0][1]}, residue 2, confidence 0.37. Column 2 has a confidence of 0.92."),
        ("Down Right", "A gap after residue 2. Column 3"),
        ("Down", "residue 3, confidence not known"),
        ("Up Up Right Right Right", "residue 6, unaligned, with a probability of 0.41 that it truly has no partner"),
        ("Up Right", "Column 7 has a confidence of 0.93."),
    ):
        for key in keys.split():
            page.keyboard.press(f"Arrow{key}")
        assert_says(page, text)
    page.keyboard.press("ArrowDown")
    page.keyboard.press("End")
    assert_says(page, "residue 1,500")
    last, outline = cells(page)[0][-1], page.evaluate("outlines")[0]
    assert outline["x"] < last["x"] < outline["x"] + outline["width"] <= page.viewport_size["width"]


def test_the_footer_follows_what_is_under_the_pointer(page):
    cell = cells(page)[4][1]
    page.mouse.move(*on_screen(page, cell))
    assert_says(page, f"{cell['text']}, residue 2, confidence 0.93")
    outline = page.evaluate("outlines")[0]
    assert abs(outline["x"] + outline["width"] / 2 - cell["x"]) < 1 and outline["y"] < cell["y"] < outline["y"] + 16
    page.mouse.wheel(1100, 160)
    assert_says(page, "residue 101, confidence 0.93. Column 102")
    assert_says(page, NAMES[14])


def test_no_number_on_the_ruler_is_cut_short(page):
    edge = cells(page)[0][0]["x"] - 5.5
    seen = set()
    for left in range(13_600, 13_640, 4):
        page.evaluate(f"scroller.scrollLeft = {left}; update()")
        for entry in drawn(page, r"\d{4}"):
            assert (
                edge <= entry["x"] - entry["width"] / 2
                and entry["x"] + entry["width"] / 2 <= page.viewport_size["width"]
            )
        seen.add(bool(drawn(page, "1240")))
    assert seen == {True, False}


def test_what_is_not_known_has_a_colour_and_a_key_of_its_own(page):
    def colour(cell):
        return page.evaluate(f"[...pen.getImageData({cell['x'] - 5}, {cell['y'] - 8}, 1, 1).data.slice(0, 3)]")

    unknown = colour(cells(page)[UNKNOWN_ROW][0])
    keys = page.eval_on_selector_all(
        "#legend span[style]", "all => all.map(key => [key.textContent, key.style.background])"
    )
    keys = {text: [int(part) for part in re.findall(r"\d+", shade)[:3]] for text, shade in keys}
    assert keys.pop("not known") == unknown and keys["0.6"] == colour(cells(page)[3][0])
    assert min(np.linalg.norm(np.subtract(unknown, other)) for other in keys.values()) > 40


def test_ten_thousand_rows(opened):
    rng, names = np.random.default_rng(0), [f"protein {k}" for k in range(10_000)]
    letters = np.frombuffer(b"ACDEFGHIKL-", np.uint8)[rng.integers(11, size=(10_000, 300))]
    alignment = ja.Alignment([row.tobytes().decode() for row in letters], names)
    page = opened(
        alignment_page(with_confidence(alignment, rng.random(alignment.present.sum())), ladder(names), Heading("a"))
    )
    page.get_by_role("searchbox").fill("protein 9999")
    assert_says(page, "protein 9999:")
    assert len(cells(page)) < 50


@pytest.fixture(scope="module")
def pages_of_commands(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pages")
    rows = ["ACGTTGCAACGGATTACAGGCT", "ACGTTGCAACGGATTACAGGCA", "ACGTAGCACGGTTTACAGCCA", "ACCTAGCACGGTTTACAGCCA"]
    (folder / "in.fasta").write_text("".join(f">{name}\n{row}\n" for name, row in zip("abcd", rows)))
    (folder / "in.nwk").write_text("((a:0.1,b:0.1)apes:0.1,(c:0.1,d:0.1)birds:0.1)amniotes;")
    short = "--min-sweeps 20 --max-sweeps 20 --equal-rates --quiet"
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setattr(_startup, "start", lambda: None)
        assert cli._run(f"tree in.fasta -o out.nwk --plot tree.html {short}".split()) == 0
        assert cli._run(f"ancestors in.fasta --tree in.nwk -o out.fasta --plot ancestors.html {short}".split()) == 0
    return Path(folder)


def test_the_supports_of_a_tree(opened, pages_of_commands):
    page = opened((pages_of_commands / "tree.html").read_text("utf-8"))
    tree = ja.io.read_tree(pages_of_commands / "out.nwk")
    support = float(re.search(r"\)([\d.]+):", (pages_of_commands / "out.nwk").read_text())[1])
    assert len(tree.tips) == len(cells(page)) == 4 and page.title().startswith("in.fasta")
    page.get_by_role("searchbox").fill("a")
    assert_says(page, f"in a clade with a support of {support:.2f}")
    assert drawn(page, f"{support:.2f}") or page.viewport_size["width"] < 600


def test_ancestors_lie_between_their_descendants_under_the_users_names(opened, pages_of_commands):
    page = opened((pages_of_commands / "ancestors.html").read_text("utf-8"))
    names = [entry["text"] for entry in drawn(page, r"[a-z\u2026]+( \(root\))?")]
    root = "amniotes (root)" if page.viewport_size["width"] > 600 else "amni\u2026 (root)"
    assert names == ["a", "apes", "b", root, "c", "birds", "d"]
    found = ja.io.read_alignment(pages_of_commands / "out.fasta")
    page.mouse.click(*on_screen(page, cells(page)[1][0]))
    expect(page.locator("#status")).to_contain_text(
        re.compile(r"A, residue 1, probability (1\.00|0\.9\d)\. Otherwise: .*gap 0\.0\d\. Column 1\. Sequence: apes")
    )
    assert "".join(cell["text"] for cell in cells(page)[1]) == found.rows[found.names.index("apes")]


@pytest.mark.parametrize("command", ["tree", "ancestors"])
def test_the_pages_of_chains_give_their_model(opened, pages_of_commands, command):
    page = opened((pages_of_commands / f"{command}.html").read_text("utf-8"))
    page.get_by_text("The model").click()
    expect(page.locator("#estimates")).to_be_in_viewport(ratio=1)
    assert "rate = " in page.inner_text("#estimates") and "`" not in page.inner_text("#warnings")


def test_the_model_can_be_read_under_many_warnings(opened, family):
    estimates = ", ".join(f"parameter_{k} = 0.01234 +/- 0.0012" for k in range(10))
    page = opened(alignment_page(family, ladder(NAMES), Heading("flu.fasta", estimates, NAMES[1:9])))
    expect(page.get_by_text("The model")).to_be_in_viewport(ratio=1)
    page.get_by_text("The model").click()
    expect(page.locator("#estimates")).to_be_in_viewport(ratio=1)
    expect(page.locator("#status")).to_be_in_viewport(ratio=1)


def test_control_with_end_and_home_reaches_the_corners(page):
    page.locator("#scroller").focus()
    page.keyboard.press("Control+End")
    assert_says(page, "Column 1,500 has a confidence of 0.93. Sequence: lone")
    outline = page.evaluate("outlines")[0]
    assert outline["y"] + outline["height"] <= page.locator("#scroller").bounding_box()["height"] + 1
    page.keyboard.press("Control+Home")
    assert_says(page, f"Column 1 has a confidence of 0.93. Sequence: {HOSTILE}")


def test_the_worst_columns_and_residues_are_listed(opened):
    rows = ["ACGT" * 25, *["ACGT" * 24 + "ACG-"] * 2]
    confidence = np.full((3, 100), 0.97)
    confidence[1, 70], confidence[2, 70], confidence[2, 9], confidence[0, 99] = 0.36, 0.5, 0.7, 0.25
    confidence[0, 20], confidence[0, 30] = 0.799, np.nan
    alignment = ja.Alignment(rows, ["a", HOSTILE, "c"])
    alignment = with_confidence(alignment, confidence[alignment.present])
    page = opened(alignment_page(alignment, ladder(alignment.names), Heading("a")))
    assert listed(page) == {
        "Columns below 0.8": ["0.61 column 71"],
        "Residues below 0.8": [f"0.36 G in column 71 of {HOSTILE}", "0.70 C in column 10 of c"],
        "Unaligned residues below 0.8": ["0.25 T in column 100 of a"],
    }
    page.locator("#doubts").select_option(index=2)
    assert_says(page, "G, residue 71, confidence 0.36")
    page.locator("#doubts").select_option(index=4)
    assert_says(page, "T, residue 100, unaligned, with a probability of 0.25 that it truly has no partner")
    lone = cells(page)[0][-1]  # The cursor covers its very edge.
    assert shade_of(pixels(page), lone | {"x": lone["x"] + 1.5}) == key_of(page, "0.2")


@pytest.mark.parametrize(("value", "text"), [(0.9, "No confidence is below 0.8"), (np.nan, "No confidence is known")])
def test_an_empty_list_says_what_it_means(opened, value, text):
    alignment = with_confidence(ja.Alignment(["ACGT"] * 3, list("abc")), np.full(12, value))
    assert opened(alignment_page(alignment, ladder("abc"), Heading("a"))).inner_text("#doubts") == text


def test_a_doubt_can_be_visited_twice(page):
    """By real keys, since `select_option` tells the page of a choice even when a browser would not."""
    doubts = page.locator("#doubts")
    for leave in (lambda: page.mouse.wheel(0, -2000), lambda: page.get_by_role("searchbox").fill("lone"), None):
        doubts.press("ArrowDown")
        assert_says(page, f"{NAMES[DOUBTFUL_ROW]}: 1,499 residues")
        if leave:
            page.mouse.move(*on_screen(page, cells(page)[3][3]))
            leave()
            expect(doubts).to_have_value(re.compile("Go to a doubtful part"))
    doubts.press("ArrowDown")
    assert_says(page, f"{NAMES[3]}: 1,499 residues")


def crowded_page():
    """Short doubtful branches lie beside sure ones, and the nodes are named by their supports, as `tree` names them."""
    parents = [8, 8, 9, 10, 10, 11, 13, 13, 9, 12, 11, 12, 14, 14, -1]
    lengths = [*[0.3] * 8, 0.004, 0.004, 0, 0.1, 0.2, 0.2, 0]
    supports = np.array([*[1] * 8, 0.751, 1, 1, 0.42, 0.6, 0.6, 1])
    tree = ja.Tree(parents, lengths, [*"bcaefdgh", *(f"{share:.3f}" for share in supports[8:-1]), ""])
    alignment = with_confidence(ja.Alignment(["ACGT"] * 8, list("abcdefgh")), np.ones(32))
    return alignment_page(alignment, tree, Heading("a"), supports)


CLADES = {
    "0.75": "b and c",
    "0.42": "d, e and f",
    "0.60": "(g and h|the 6 sequences from a to f)",
    "1.00": "(a, b and c|e and f)",
}


def test_a_label_gives_its_own_support(opened):
    page = opened(crowded_page())
    labels = [label for label in drawn(page, r"\d\.\d\d") if label["align"] == "left"]
    assert {"0.75", "0.42", "0.60"} <= {label["text"] for label in labels}
    for label in labels:
        for share, down in ((0.1, -3), (0.5, 0), (0.9, 3)):
            page.mouse.move(*on_screen(page, {"x": label["x"] + share * label["width"], "y": label["y"] + down}))
            assert_says(
                page, re.compile(rf"^Support {label['text']}, length [\d.]+: the branch to {CLADES[label['text']]}\.$")
            )


def test_every_red_pixel_of_the_tree_gives_a_doubtful_support(opened):
    page = opened(crowded_page())
    red = np.argwhere((pixels(page) == [0xC2, 0x45, 0x2D]).all(2))
    said = set()
    for y in np.unique(red[:, 0]):
        along = red[red[:, 0] == y, 1]
        for x in along[[0, len(along) // 2, -1]]:
            page.mouse.move(*on_screen(page, {"x": x + 0.5, "y": y + 0.5}))
            page.evaluate("new Promise(requestAnimationFrame)")
            said.add(page.inner_text("#status")[:12])
    assert said == {"Support 0.75", "Support 0.42", "Support 0.60"}


def test_splits_are_listed_once_by_their_tips_and_the_root_is_found(opened):
    page = opened(crowded_page())
    splits = listed(page)["Doubtful splits"]
    assert splits == ["0.42 d, e and f", "0.60 the 6 sequences from a to f", "0.75 b and c"]
    assert drawn(page, "root")
    page.get_by_role("searchbox").fill("Root")
    assert_says(page, "The root, above the 8 sequences from a to h.")


def known_ancestors(letters="ACGT", width=1):
    """Column 5 is one tip's own, and "stray" is not in the tree. `letters` are the spelling of A, C, G and T."""
    tree = ja.Tree([3, 3, 4, 4, -1], np.full(5, 0.1), ["a", "b", "c", HOSTILE, "node2"])
    rows = {
        "a": "ACGT--",
        "b": "AC-TA-",
        "c": "ACGT--",
        "stray": "-----T",
        HOSTILE: "ACGT--",
        "node2": "AC-T--",
        "node2_alt1": "ACGT--",
    }
    rows = {
        name: "".join(letter * width for letter in row).translate(str.maketrans("ACGT", letters))
        for name, row in rows.items()
    }
    sure = np.eye(5)[[0, 1, 2, 3, 4, 4]]
    root, inner = sure.copy(), sure.copy()
    root[1], root[2], inner[3] = [0.03, 0.55, 0, 0.3, 0.12], [0, 0, 0.35, 0, 0.65], np.nan
    return Ancestors(
        tree=tree,
        alignment=ja.Alignment(rows.values(), rows),
        alphabet=ja.Alphabet("words", [letter * width for letter in letters]),
        sequences={name: rows[name].replace("-", "") for name in (HOSTILE, "node2")},
        probabilities={HOSTILE: inner, "node2": root},
        lengths={},
        alternatives={"node2": [rows["node2_alt1"].replace("-", "")]},
        indels=[],
        _sites=np.arange(6),
        _sites_of_indels=[],
    )


@pytest.mark.parametrize(("letters", "width"), [("ACGT", 1), ("ACGU", 1), ("ACGU", 3)])
def test_a_site_gives_its_other_letters_and_its_gap(opened, letters, width):
    page = opened(ancestors_page(known_ancestors(letters, width), Heading("a")))
    a, _, g, t = (letter * width for letter in letters)
    for site, text in (
        (0, "probability 1.00. Otherwise: gap 0.00."),
        (1, f"probability 0.55. Otherwise: {t} 0.30, {a} 0.03, gap 0.12."),
        (2, f"probability 0.65. Otherwise: {g} 0.35."),
        (4, f"probability 1.00. Column {5 * width}. Sequence: node2 (root)"),
    ):
        page.mouse.move(*on_screen(page, cells(page)[1][(site + 1) * width - 1]))
        assert_says(page, text)
        assert page.evaluate("element('status').scrollHeight <= element('status').clientHeight + 1")


def test_unsure_gaps_are_shaded_and_listed(opened):
    page = opened(ancestors_page(known_ancestors(), Heading("a")))
    picture, rows = pixels(page), cells(page)
    assert shade_of(picture, rows[1][2]) == key_of(page, "0.6")
    assert shade_of(picture, rows[1][5]) == shade_of(picture, rows[4][2]) == [255] * 3
    assert listed(page) == {
        "Residues below 0.8": ["0.55 C in column 2 of node2 (root)"],
        "Gaps below 0.8": ["0.65 gap in column 3 of node2 (root)"],
    }


def test_the_root_and_rows_beside_the_tree_say_what_they_are(opened):
    page = opened(ancestors_page(known_ancestors(), Heading("a")))
    assert drawn(page, r"node2 \(root\)") and "not known" in page.inner_text("#legend")
    page.mouse.move(*on_screen(page, cells(page)[3][3]))
    assert_says(page, "T, residue 4, probability not known. Column 4.")
    for words, text in (
        ("root", "node2 (root): 3 residues, mean probability 0.85. The ancestor of c, a and b."),
        ("injected", f"{HOSTILE}: 4 residues, mean probability 1.00. The ancestor of a and b."),
        ("stray", "stray: 1 residue, not in the tree."),
        ("alt1", "node2_alt1: 4 residues, drawn from an ancestor's posterior."),
    ):
        page.get_by_role("searchbox").fill(words)
        assert_says(page, text)
    assert not page.locator("#injected").count()


def test_a_root_that_has_no_row_is_still_labelled_and_found(opened):
    found = known_ancestors()
    alignment = ja.Alignment(found.alignment.rows[:5], found.alignment.names[:5])
    found = dataclasses.replace(found, alignment=alignment, probabilities={HOSTILE: found.probabilities[HOSTILE]})
    page = opened(ancestors_page(found, Heading("a")))
    assert drawn(page, "root")
    page.get_by_role("searchbox").fill("root")
    assert_says(page, "The root (node2), above c, a and b.")


@pytest.mark.parametrize("rows", [["ACGT"], ["", ""]])
def test_one_sequence_or_no_column(opened, rows):
    names = list("ab"[: len(rows)])
    tree = ja.Tree([2, 2, -1], np.zeros(3), [*names, ""]) if len(rows) > 1 else ja.Tree([-1], [0], names)
    page = opened(alignment_page(ja.Alignment(rows, names), tree, Heading("a")))
    page.get_by_role("searchbox").fill("a")
    assert_says(page, f"a: {len(rows[0])} residues")


def test_a_sequence_with_no_tip_comes_last_whatever_its_name(opened):
    tree = ja.Tree([2, 2, -1], np.full(3, 0.1), ["a", "b", "stray"])
    alignment = with_confidence(ja.Alignment(["TT", "AC", "AC"], ["stray", "a", "b"]), np.repeat([np.nan, 1, 1], 2))
    page = opened(alignment_page(alignment, tree, Heading("a")))
    assert [row[0]["text"] for row in cells(page)] == ["A", "A", "T"]
    page.get_by_role("searchbox").fill("stray")
    assert_says(page, "stray: 2 residues, not in the tree.")


def contrast(patch):
    """WCAG's ratio, between the lightest pixel and the darkest."""
    shares = patch / 255
    light = np.where(shares <= 0.04045, shares / 12.92, ((shares + 0.055) / 1.055) ** 2.4) @ [0.2126, 0.7152, 0.0722]
    return (light.max() + 0.05) / (light.min() + 0.05)


@pytest.mark.parametrize("scheme", ["dark", "light"])
def test_forced_colours_are_legible(opened, scheme):
    page = opened(ancestors_page(known_ancestors(), Heading("a"), np.array([1, 1, 1, 0.5, 1])))
    page.get_by_role("searchbox").fill("stray")
    page.emulate_media(forced_colors="active", color_scheme=scheme)
    page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
    picture = pixels(page)
    assert picture[-1, -1].tolist() == [0 if scheme == "dark" else 255] * 3
    for text in page.evaluate("texts"):
        left = text["x"] - text["width"] * {"left": 0, "center": 0.5, "right": 1}[text["align"]]
        patch = picture[int(text["y"]) - 4 : int(text["y"]) + 5, int(left) : int(left + text["width"]) + 1]
        assert contrast(patch) >= 4.5, text
    key = np.rint(255 * imread(io.BytesIO(page.locator("#shades").get_by_text("0.5").screenshot()))[..., :3])
    assert key[2, 2].tolist() == shade_of(picture, cells(page)[1][1]) and contrast(key[2:-2, 2:-2]) >= 4.5


def take_the_manuals_picture(folder):
    root = Path(__file__).parents[2]
    assert (
        cli._run(["align", f"{root}/examples/globins.fasta", "-o", f"{folder}/out", "--plot", f"{folder}/a.html"]) == 0
    )
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=FLAGS.split())
        page = browser.new_page(viewport={"width": 1000, "height": 450})
        page.goto(Path(folder, "a.html").as_uri())
        page.get_by_role("searchbox").fill("LGB1")
        page.get_by_label("Go to a column").fill("54")
        page.screenshot(path=root / "docs/page.png")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        take_the_manuals_picture(scratch)

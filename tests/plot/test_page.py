"""The page in a real browser. What it draws on its canvas is noted by wrapping the canvas's own functions.

Run as a script, this takes the manual's picture of the page.
"""

import re
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

import jaxalign as ja
from jaxalign import cli
from jaxalign.cli import _startup
from jaxalign.data._confidence import with_confidence
from jaxalign.plot._page import Heading, alignment_page

pytestmark = pytest.mark.slow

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
note("fillText", (pen, text, x, y) => texts.push({text: String(text), x, y, width: pen.measureText(text).width}));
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
    for button, text in (("name", NAMES[240]), ("row", f">{NAMES[240]}\n{family.rows[240]}\n")):
        page.get_by_role("button", name=f"Copy the {button}").click()
        assert_says(page, f"Copied the {button}")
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
        ("Up Up Right Right Right", "residue 6, unaligned"),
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
    keys = {text: [int(part) for part in re.findall(r"\d+", shade)] for text, shade in keys}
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
    names = [entry["text"] for entry in drawn(page, "[a-z]+")]
    assert names == ["a", "apes", "b", "amniotes", "c", "birds", "d"]
    found = ja.io.read_alignment(pages_of_commands / "out.fasta")
    page.mouse.click(*on_screen(page, cells(page)[1][0]))
    expect(page.locator("#status")).to_contain_text(
        re.compile(r"A, residue 1, probability (1\.00|0\.9\d)\. Column 1\. Sequence: apes")
    )
    assert "".join(cell["text"] for cell in cells(page)[1]) == found.rows[found.names.index("apes")]


def take_the_manuals_picture(folder):
    root = Path(__file__).parents[2]
    assert (
        cli._run(["align", f"{root}/examples/globins.fasta", "-o", f"{folder}/out", "--plot", f"{folder}/a.html"]) == 0
    )
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=FLAGS.split())
        page = browser.new_page(viewport={"width": 1000, "height": 430})
        page.goto(Path(folder, "a.html").as_uri())
        page.get_by_role("searchbox").fill("LGB1")
        page.get_by_label("Go to a column").fill("54")
        page.screenshot(path=root / "docs/page.png")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        take_the_manuals_picture(scratch)

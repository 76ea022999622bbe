"""The tutorials run as written, and the reference of the commands is today's.

Run as a script, this writes that reference, the output below each tutorial's blocks, and their pictures.
"""

import contextlib
import decimal
import glob
import io
import logging
import re
import shlex
import shutil
import subprocess
import tempfile
from pathlib import Path
from unittest import mock

import jax
import pytest
import typer.main

from jaxalign import cli
from jaxalign.cli import _startup

ROOT = Path(__file__).parents[1]
TUTORIALS = sorted(ROOT.glob("docs/tutorial-*.md"))
BLOCK = re.compile(r"```(sh|python)\n(.*?)```\n(\n```text\n.*?```\n)?", re.DOTALL)
NUMBER = re.compile(r"(?<![\w.])-?\d+\.?\d*(?:e[-+]?\d+)?")
DRAWS_AT_RANDOM = re.compile(r"jaxalign sample|--draws|jax\.random|\.tsv|ancestor|examples/genes|genes_for")
# What follows these words measures the noise of a run, and is itself noisy.
MEASURES_OF_NOISE = ("Monte Carlo error ", "effective sample size at least ")


def commands_page():
    top = typer.main.get_command(cli._app)
    parts = [
        "# Commands\n\nThis is what `--help` prints. [The command line](cli.md) says how the flags work together.\n"
    ]
    for name, command in top.commands.items():
        context = command.context_class(
            command, info_name=f"jaxalign {name}", terminal_width=110, max_content_width=110
        )
        parts.append(f"## {name}\n\n```text\n{command.get_help(context)}\n```\n")
    return "\n".join(parts)


def missing_programs(page):
    commands = [code for language, code, _ in BLOCK.findall(page.read_text("utf-8")) if language == "sh"]
    programs = {line.split()[0] for code in commands for line in code.splitlines()} - {"jaxalign"}
    return sorted(program for program in programs if not shutil.which(program))


def printed_by(language, code, variables):
    """It passes over the lines that need a program that is not installed."""
    out = io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True)
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(out):
        if language == "python":
            exec(code, variables)
        for words in map(shlex.split, code.splitlines()) if language == "sh" else ():
            if words[0] == "jaxalign":
                expanded = [own for word in words[1:] for own in sorted(glob.glob(word)) or [word]]
                assert cli._run(expanded) == 0, out.buffer.getvalue()
            elif shutil.which(words[0]):
                print(subprocess.run(words, capture_output=True, text=True, check=True).stdout, end="")
    return out.buffer.getvalue().decode()


def with_output(page, folder):
    """Its text, with what each block prints now."""
    shutil.copytree(ROOT / "examples", folder / "examples")
    variables = {}

    def run(block):
        printed = printed_by(block[1], block[2], variables)
        return f"```{block[1]}\n{block[2]}```\n" + (f"\n```text\n{printed}```\n" if printed else "")

    with contextlib.chdir(folder), mock.patch.object(_startup, "start", lambda: None):
        return BLOCK.sub(run, page.read_text("utf-8"))


def assert_same_output(printed, shown, is_random):
    """The words must be the same. Rounding, and the number of cores that draw at random, may change the numbers."""
    assert NUMBER.sub("#", printed).split() == NUMBER.sub("#", shown).split()
    for found, expected in zip(NUMBER.finditer(printed), NUMBER.finditer(shown)):
        value, wanted = float(found[0]), float(expected[0])
        if shown[: expected.start()].endswith(MEASURES_OF_NOISE):
            assert wanted / 4 < value < 4 * wanted, printed
        else:
            last_digit = 10.0 ** decimal.Decimal(expected[0]).as_tuple().exponent
            assert value == pytest.approx(wanted, rel=0.2 if is_random else 1e-3, abs=1.5 * last_digit), printed


def test_a_wrong_number_is_noticed():
    shown = "rate = 0.0064 (Monte Carlo error 5e-05)"
    assert_same_output("rate = 0.0065 (Monte Carlo error 0.0001)", shown, is_random=False)
    assert_same_output("rate = 0.007 (Monte Carlo error 5e-05)", shown, is_random=True)
    for rate, is_random in (("0.007", False), ("0.009", True), ("-0.0064", True), ("nan", True)):
        with pytest.raises(AssertionError):
            assert_same_output(shown.replace("0.0064", rate), shown, is_random)


@pytest.mark.slow
@pytest.mark.parametrize("page", TUTORIALS, ids=lambda page: page.stem)
def test_a_tutorial_prints_what_it_shows(page, tmp_path, monkeypatch):
    monkeypatch.setattr(logging.getLogger("jaxalign"), "propagate", False)
    with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
        today = with_output(page, tmp_path)
    stored = page.read_text("utf-8")
    for (_, code, printed), (_, _, shown) in zip(BLOCK.findall(today), BLOCK.findall(stored), strict=True):
        assert_same_output(printed, shown, is_random=bool(DRAWS_AT_RANDOM.search(code)))
    for picture in re.findall(r"\]\((\w+\.png)\)", stored):
        assert (tmp_path / picture).exists()
    if missing := missing_programs(page):
        pytest.skip(f"the lines that need {', '.join(missing)} were not run; the others print what they should")


def test_the_reference_of_the_commands_is_up_to_date():
    """Each release of Typer words the types in its own way, so the flags are compared."""
    stored = (ROOT / "docs/commands.md").read_text("utf-8")
    assert re.findall(r"--[a-z-]+", stored) == re.findall(r"--[a-z-]+", commands_page())


if __name__ == "__main__":
    _startup.start()
    (ROOT / "docs/commands.md").write_text(commands_page(), "utf-8")
    for tutorial in TUTORIALS:
        if missing := missing_programs(tutorial):
            print(f"{tutorial.name}: the lines that need {', '.join(missing)} are not run")
        with tempfile.TemporaryDirectory() as scratch:
            tutorial.write_text(with_output(tutorial, Path(scratch)), "utf-8")
            for picture in Path(scratch).glob("*.png"):
                shutil.copy(picture, ROOT / "docs")

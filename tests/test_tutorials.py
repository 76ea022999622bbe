"""The tutorials run as written, and the reference of the commands is today's.

Run as a script, this writes that reference, the output below each tutorial's blocks, and their pictures.
"""

import contextlib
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


def printed_by(language, code, variables):
    """None if it needs a program that is not installed."""
    out = io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True)
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(out):
        if language == "python":
            exec(code, variables)
        for words in map(shlex.split, code.splitlines()) if language == "sh" else ():
            if words[0] == "jaxalign":
                assert cli._run(words[1:]) == 0, out.buffer.getvalue()
            elif shutil.which(words[0]):
                print(subprocess.run(words, capture_output=True, text=True, check=True).stdout, end="")
            else:
                return None
    return out.buffer.getvalue().decode()


def with_output(page, folder):
    """Its text, with what each block prints now."""
    shutil.copytree(ROOT / "examples", folder / "examples")
    variables = {}

    def run(block):
        printed = printed_by(block[1], block[2], variables)
        if printed is None:
            return block[0]
        return f"```{block[1]}\n{block[2]}```\n" + (f"\n```text\n{printed}```\n" if printed else "")

    with contextlib.chdir(folder), mock.patch.object(_startup, "start", lambda: None):
        return BLOCK.sub(run, page.read_text("utf-8"))


@pytest.mark.parametrize("page", TUTORIALS, ids=lambda page: page.stem)
def test_a_tutorial_prints_what_it_shows(page, tmp_path, monkeypatch):
    """But for the numbers, which rounding and random draws change from machine to machine."""

    def words(text):
        return re.findall(r"[A-Za-z_]{3,}", text)

    monkeypatch.setattr(logging.getLogger("jaxalign"), "propagate", False)
    with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
        assert words(with_output(page, tmp_path)) == words(page.read_text("utf-8"))
    for picture in re.findall(r"\]\((\w+\.png)\)", page.read_text("utf-8")):
        assert (tmp_path / picture).exists()


def test_the_reference_of_the_commands_is_up_to_date():
    """Each release of Typer words the types in its own way, so the flags are compared."""
    stored = (ROOT / "docs/commands.md").read_text("utf-8")
    assert re.findall(r"--[a-z-]+", stored) == re.findall(r"--[a-z-]+", commands_page())


if __name__ == "__main__":
    _startup.start()
    (ROOT / "docs/commands.md").write_text(commands_page(), "utf-8")
    for tutorial in TUTORIALS:
        with tempfile.TemporaryDirectory() as scratch:
            tutorial.write_text(with_output(tutorial, Path(scratch)), "utf-8")
            for picture in Path(scratch).glob("*.png"):
                shutil.copy(picture, ROOT / "docs")

"""The manual names all that is public, and nothing that does not exist."""

import dataclasses
import doctest
import functools
import inspect
import re
from pathlib import Path

import jax
import pytest
import typer.main

import jaxalign as ja
from jaxalign import cli

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
MODULES = {name: getattr(ja, name) for name in ja.__all__ if hasattr(getattr(ja, name), "__all__")}
COMMANDS = typer.main.get_command(cli._app).commands
FLAGS = {
    name: {flag for p in command.params for flag in (*p.opts, *p.secondary_opts)} for name, command in COMMANDS.items()
}


def code_in(page):
    """Its blocks and its spans."""
    return [
        block or span for block, span in re.findall(r"```\w*\n(.*?)```|`([^`]+)`", page.read_text("utf-8"), re.DOTALL)
    ]


def test_the_reference_covers_every_module():
    included = re.findall(r"(?m)^::: jaxalign\.(\w+)", (ROOT / "docs/reference.md").read_text("utf-8"))
    assert set(included) == {"_api", *MODULES}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_names_flags_and_files_exist(page):
    for code in code_in(page):
        for dotted in re.findall(rf"(?:\bja\.|^(?=(?:{'|'.join(MODULES)})\.))([\w.]+)", code):
            if dotted.rpartition(".")[2] not in ("json", "py", "html", "fasta", "nwk"):
                functools.reduce(getattr, dotted.split("."), ja)
        for command, rest in re.findall(r"(?<!import )(?<!from )\bjaxalign ([a-z]+)\b(.*)", code):
            assert set(re.findall(r"--[a-z-]+", rest)) <= FLAGS[command], code
        if re.match(r"--[a-z]", code) and page.name != "benchmarks.md":
            assert code.split()[0] in set().union(*FLAGS.values(), ["--help", "--version"]), code
        if re.fullmatch(r"[\w/]+\.py", code):
            assert any((ROOT / folder / code).exists() for folder in (".", "jaxalign", "benchmarks", "examples")), code


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        headings = re.findall(r"(?m)^#+ (.*)", path.read_text("utf-8")) if anchor else []
        assert not anchor or anchor in [re.sub(r"[^\w-]", "", h.lower().replace(" ", "-")) for h in headings], anchor


PUBLIC = {
    f"{module.__name__}.{name}": value
    for module in (ja, *MODULES.values())
    for name in module.__all__
    if callable(value := getattr(module, name))
}


def test_every_argument_and_result_is_described():
    for name, value in PUBLIC.items():
        if inspect.isclass(value) and not (dataclasses.is_dataclass(value) or hasattr(value, "_fields")):
            continue
        text, signature = inspect.getdoc(value), inspect.signature(value)
        described = {word for line in re.findall(r"(?m)^    \**([\w, ]+):", text) for word in line.split(", ")}
        assert {argument for argument in signature.parameters if argument[0] != "_"} <= described, name
        assert inspect.isclass(value) or signature.return_annotation is None or "Returns:" in text, name


@pytest.mark.parametrize("name", [name for name, value in PUBLIC.items() if ">>>" in value.__doc__])
def test_the_example_of(name):
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {"ja": ja, "jax": jax}, name, None, 0)
    assert not doctest.DocTestRunner().run(example).failed

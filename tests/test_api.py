"""What has been released must stay. After adding to it, run this file as a script to bring the list up to date."""

import dataclasses
import inspect
import typing
from pathlib import Path

import typer.main

import jaxalign as ja
from jaxalign import cli

PINNED = Path(__file__).parent / "fixtures/api.txt"


def arguments(name, function):
    for k, p in enumerate(inspect.signature(function).parameters.values()):
        simple = isinstance(p.default, int | float | str | tuple | None)
        default = "" if p.default is p.empty else f"={p.default!r}" if simple else "=..."
        yield f"{name}({'*' if p.kind == p.KEYWORD_ONLY else k}: {p.name}{default})"


def described(name, value):
    yield name
    if inspect.ismodule(value):
        for member in value.__all__:
            yield from described(f"{name}.{member}", getattr(value, member))
    elif inspect.isclass(value):
        own = [vars(kind) for kind in value.__mro__ if kind.__module__.startswith("jaxalign")]
        fields = [field.name for field in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else []
        members = {member for member in (*fields, *(m for members in own for m in members)) if member[0] != "_"}
        yield from (f"{name}.{member}" for member in members)
        if fields or hasattr(value, "_fields"):
            yield from (line for line in arguments(name, value) if ": _" not in line)
    elif callable(value):
        yield from arguments(name, value)


def choices(annotation):
    parts = typing.get_args(annotation)
    return parts if typing.get_origin(annotation) is typing.Literal else [c for part in parts for c in choices(part)]


def surface():
    lines = set(described("ja", ja))
    for name, command in typer.main.get_command(cli._app).commands.items():
        for p in command.params:
            flags = [flag for flag in (*p.opts, *p.secondary_opts) if flag.startswith("-")]
            lines |= {
                f"jaxalign {name} {flag} {choice}".strip()
                for flag in flags
                for choice in ("", *choices(command.callback.__annotations__[p.name]))
            }
    return lines


def test_the_public_surface_is_the_pinned_one():
    assert surface() == set(PINNED.read_text().splitlines())


def functions():
    for module in (ja, *(value for name in ja.__all__ if inspect.ismodule(value := getattr(ja, name)))):
        for value in (getattr(module, name) for name in module.__all__):
            if inspect.isclass(value):
                yield from (f for name, f in inspect.getmembers(value, inspect.isroutine) if name[0] != "_")
            elif callable(value):
                yield value


def test_public_functions_have_real_types():
    """A field's declaration must pass for any value."""
    for function in functions():
        if (getattr(function, "__module__", None) or "").startswith("jaxalign") and function is not ja.parameter:
            signature = inspect.signature(function)
            types = [p.annotation for p in signature.parameters.values() if p.name != "self"]
            assert not any(t in (typing.Any, signature.empty) for t in (*types, signature.return_annotation)), function


if __name__ == "__main__":
    PINNED.write_text("".join(f"{line}\n" for line in sorted(surface())))

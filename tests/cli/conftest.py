import json
from typing import NamedTuple

import pytest

from jaxalign import cli
from jaxalign.cli import _startup


class Result(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=pytest.fail)

    def assert_refused(self, *words):
        assert (self.status, self.out, self.err.count("\n")) == (2, "", 1), self.err
        assert all(word in self.err for word in words), self.err


@pytest.fixture
def jaxalign(capfd, monkeypatch, tmp_path):
    """Runs a command in this process, in an empty folder, with the tests' JAX settings."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(_startup, "start", lambda: None)

    def run(*arguments):
        status = cli._run(
            [
                word
                for argument in arguments
                for word in (argument.split() if isinstance(argument, str) else [str(argument)])
            ]
        )
        return Result(status, *capfd.readouterr())

    return run


@pytest.fixture
def fasta(tmp_path):
    def write(name, *sequences):
        (tmp_path / name).write_text("".join(f">s{k} of {name}\n{s}\n" for k, s in enumerate(sequences)))
        return tmp_path / name

    return write

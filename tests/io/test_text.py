import bz2
import gzip
import io
import lzma
import os
import stat
import subprocess
import sys

import numpy as np
import pytest

from jaxalign._runtime._errors import InputError
from jaxalign.io._outputs import check_writable, write_text, write_together
from jaxalign.io._text import read_text

TEXT = ">Müller\nACGT\n>b\nAC\n"


@pytest.mark.parametrize("pack", [bytes, gzip.compress, lambda b: gzip.compress(b[:7]) + gzip.compress(b[7:])])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "latin-1"])
def test_encodings_line_ends_and_gzip(tmp_path, monkeypatch, encoding, pack):
    for end in ("\n", "\r\n", "\r"):
        data = pack(TEXT.replace("\n", end).encode(encoding))
        (tmp_path / "a").write_bytes(data)
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
        assert read_text(tmp_path / "a") == read_text("-") == TEXT
        assert not sys.stdin.closed


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "empty"),
        (b"\xef\xbb\xbf \r\n", "empty"),
        (gzip.compress(b""), "empty"),
        (bytes(100), "binary"),
        (np.random.default_rng(0).bytes(1000), "binary"),
        (gzip.compress(TEXT.encode())[:-6], "truncated"),
        (TEXT.encode("utf-16")[:-1], "truncated"),
    ],
    ids=range(7),
)
def test_unusable_content(tmp_path, data, cause):
    (tmp_path / "a.fa").write_bytes(data)
    with pytest.raises(InputError, match=rf"a\.fa: .*{cause}"):
        read_text(tmp_path / "a.fa")


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress])
@pytest.mark.parametrize("name", ["a.gz", "a.xz", "a.fasta"])
def test_the_content_decides_and_not_the_name(tmp_path, pack, name):
    (tmp_path / name).write_bytes(pack(TEXT.encode()))
    assert read_text(tmp_path / name) == TEXT


def test_missing_file_and_folder(tmp_path):
    with pytest.raises(InputError, match=r"a\\nb': no such file"):
        read_text(tmp_path / "a\nb")
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("size", [5, 3_000_000])
def test_the_limit_is_on_the_decompressed_size(tmp_path, pack, size):
    (tmp_path / "a").write_bytes(pack(b"A" * size))
    assert len(read_text(tmp_path / "a", max_bytes=size)) == size
    with pytest.raises(InputError, match="`max_bytes`"):
        read_text(tmp_path / "a", max_bytes=size - 1)


def test_writing_respects_umask_mode_and_links(tmp_path):
    target, link = tmp_path / "a", tmp_path / "link"
    link.symlink_to(target)
    umask = os.umask(0o027)
    try:
        write_text(link, "old")
    finally:
        os.umask(umask)
    assert stat.S_IMODE(target.stat().st_mode) == 0o640
    target.chmod(0o604)
    write_text(link, TEXT)
    assert link.is_symlink() and target.read_bytes() == TEXT.encode()
    assert stat.S_IMODE(target.stat().st_mode) == 0o604


@pytest.mark.parametrize(
    ("fault", "raised"), [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(28, "full"), InputError)]
)
def test_a_failed_write_leaves_the_earlier_file(tmp_path, monkeypatch, fault, raised):
    def fail(_):
        raise fault

    (tmp_path / "a").write_text("old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(raised):
        write_text(tmp_path / "a", "new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("has_links", [True, False])
@pytest.mark.parametrize("fault", [KeyboardInterrupt(), OSError(28, "full")])
def test_a_fault_at_any_step_leaves_every_file_as_it_was(tmp_path, monkeypatch, fault, has_links):
    def failing(call):
        def counted(*arguments):
            steps.append(call)
            is_due = len(steps) == fatal_step
            if is_due and isinstance(fault, OSError):
                raise fault
            call(*arguments)
            if is_due:
                raise fault

        return counted

    def no_link(*_):
        raise PermissionError

    def contents():
        return {path.name: path.read_text() for path in tmp_path.iterdir()}

    monkeypatch.chdir(tmp_path)
    before = {"a": "old a", "c": "old c", "stale": "old draw"}
    write_together(before.items())
    for name in ("fsync", "replace", "rename"):
        monkeypatch.setattr(os, name, failing(getattr(os, name)))
    if not has_links:
        monkeypatch.setattr(os, "link", no_link)
    after = dict.fromkeys("abc", "new")
    for fatal_step in range(1, 20):  # noqa: B007
        steps = []
        try:
            write_together(after.items(), ["stale"])
            break
        except (KeyboardInterrupt, InputError):
            assert contents() == before
    assert fatal_step > 7 and contents() == after


def test_a_fifo_is_written_in_place(tmp_path):
    os.mkfifo(fifo := tmp_path / "fifo")
    with open(os.open(fifo, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        write_together([(fifo, b"data")])
        assert reader.read() == b"data"
    assert fifo.is_fifo()


def test_standard_output_keeps_what_else_goes_there(tmp_path):
    code = (
        "from jaxalign.io._outputs import *; print(1); write_text('/dev/stdout', '2'); write_text('-', '3'); print(4)"
    )
    with open(tmp_path / "log", "w") as log:
        subprocess.run([sys.executable, "-c", code], stdout=log, check=True)
    assert (tmp_path / "log").read_text() == "1\n234\n"


def test_check_writable(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_text("in", "x")
    os.link("in", "hard")
    os.symlink("in", "soft")
    check_writable(["new", "other", os.devnull, os.devnull, "-"], ["in", "absent", "-"])
    for outputs, cause in [
        (["hard"], "also an input"),
        (["soft"], "also an input"),
        (["new", "./new"], "another output"),
        (["."], "a folder"),
        (["new/"], "a folder"),
        (["absent/new"], "does not exist"),
    ]:
        with pytest.raises(InputError, match=cause):
            check_writable(outputs, ["in"])
    # Permissions do not bind root, which may be who runs the tests.
    monkeypatch.setattr(os, "access", lambda *_: False)
    with pytest.raises(InputError, match="read-only"):
        check_writable(["new"], [])

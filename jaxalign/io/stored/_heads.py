"""Trained heads, and the user's own embeddings. Both are NumPy's .npz, and nothing in them is unpickled."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from jaxalign._runtime._errors import InputError
from jaxalign.io._outputs import write_together
from jaxalign.io._text import FilePath, label_of, naming
from jaxalign.nn._head import Head
from jaxalign.nn._head_files import NPZ_ERRORS, head_bytes, parse_head


def save_head(path: FilePath, head: Head) -> None:
    """Write a head, whole or not at all.

    Args:
        path: where to write.
        head: from `nn.train`.

    Raises:
        InputError: if the file cannot be written.
    """
    write_together([(path, head_bytes(head))])


def load_head(path: FilePath) -> Head:
    """Read what `save_head` or `jaxalign train` wrote.

    Args:
        path: of the file.

    Returns:
        An `nn.Head`.

    Raises:
        InputError: if the file cannot be used. Its one line names the cause and the remedy.
    """
    with naming(path):
        try:
            data = Path(path).read_bytes()
        except OSError as error:
            raise InputError(f"cannot be read ({error.strerror}); check the path") from None
        return parse_head(data)


class EmbeddingsFile(Mapping[str, np.ndarray]):
    """An array for each name. Each is read when it is asked for, so the file may be larger than the memory."""

    def __init__(self, path: FilePath) -> None:
        self._label = label_of(path)
        try:
            self._arrays = np.lib.npyio.NpzFile(os.fspath(path))  # type: ignore[arg-type]
        except NPZ_ERRORS as error:
            cause = getattr(error, "strerror", None) or "it is no .npz file"
            raise InputError(
                f"{self._label}: cannot be read ({cause}); write the embeddings with numpy.savez"
            ) from None
        self._names = dict.fromkeys(self._arrays.files)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self:
            raise KeyError(name)
        try:
            return np.asarray(self._arrays[name])
        except NPZ_ERRORS:
            raise InputError(f"{self._label}: {name!r} is damaged, or no array of numbers; write it again") from None

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

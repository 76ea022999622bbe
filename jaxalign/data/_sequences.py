"""Sequences as arrays."""

from collections.abc import Iterable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Int, Shaped

from jaxalign._errors import InputError
from jaxalign.data._alphabet import FOREIGN, GAPS, Alphabet, as_bytes

_SMALLEST_BUCKET = 32


def bucket(size: int) -> int:
    """The next of 32, 48, 64, 96, 128, ...: padding to these keeps the number of compilations small."""
    power = max(_SMALLEST_BUCKET, 1 << max(size - 1, 0).bit_length())
    return power * 3 // 4 if _SMALLEST_BUCKET < power * 3 // 4 >= size else power


class Sequences(eqx.Module):
    """One sequence or a batch of them, padded to one width. A pytree: it can be traced, mapped and sharded.

    Made by `encode` or `Sequences.from_states`. Indexing selects from the batch.

    Attributes:
        letters: (*batch, width), the ASCII codes of the letters as they were typed.
        lengths: (*batch,), the real lengths.
        labels: (*batch, width), from `annotate`: 0, or 1 more than the index of each residue's known class.
    """

    letters: Shaped[Any, "*batch width"]
    lengths: Shaped[Any, "*batch"]
    alphabet: Alphabet = eqx.field(static=True)
    labels: Shaped[Any, "*batch width"] | None = None

    @classmethod
    def from_states(
        cls, states: Int[ArrayLike, "*batch width"], lengths: Int[ArrayLike, "*batch"], alphabet: Alphabet
    ) -> "Sequences":
        """From indices into `alphabet.letters`, which may be traced."""
        return cls(jnp.asarray(as_bytes(alphabet.letters))[states], jnp.asarray(lengths, jnp.int32), alphabet)

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return self.lengths.shape

    def __getitem__(self, index: Any) -> "Sequences":
        index = np.asarray(index) if isinstance(index, list) else index
        return jax.tree.map(lambda a: a[index], self)

    def strings(self) -> list[str]:
        """The sequences as they were typed, with the batch flattened. Runs on the host."""
        lengths = np.ravel(self.lengths)
        letters = np.reshape(np.asarray(self.letters), (len(lengths), self.letters.shape[-1]))
        return [row[:length].tobytes().decode() for row, length in zip(letters, lengths)]


def symbols_of(sequences: Sequences) -> Int[Array, "*batch width"]:
    """Rows of the alphabet's membership table. Padding holds any of them."""
    return jnp.asarray(sequences.alphabet._symbols.clip(0))[sequences.letters]


def with_width(sequences: Sequences, width: int) -> Sequences:
    """Padded anew, on the host."""

    def padded(array: Any) -> np.ndarray:
        array = np.asarray(array)[..., :width]
        return np.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, width - array.shape[-1])])

    labels = None if sequences.labels is None else padded(sequences.labels)
    return Sequences(padded(sequences.letters), np.asarray(sequences.lengths), sequences.alphabet, labels)


def check_letters(text: str, alphabet: Alphabet, what: str) -> None:
    foreign = np.flatnonzero(alphabet._symbols[as_bytes(text)] == FOREIGN)
    if len(foreign):
        letter, position = text[foreign[0]], foreign[0] + 1
        remedy = "remove the gaps" if letter in GAPS else "correct it, or choose another alphabet"
        raise InputError(f"{what} has {letter!r} at residue {position}, which is not {alphabet.name}; {remedy}")


def text_of(sequence: Any) -> str | None:
    """The letters of a str, or of a Biopython `Seq` or `SeqRecord`; None for anything else."""
    sequence = getattr(sequence, "seq", sequence)
    return str(sequence) if isinstance(sequence, str) or hasattr(sequence, "reverse_complement") else None


def encode(sequences: str | Iterable[str] | Any, alphabet: Alphabet) -> Sequences:
    """A str gives one sequence, and a list a padded batch. Biopython's `Seq` and `SeqRecord` count as a str.

    Runs on the host. Raises `InputError` for a letter that is not in the alphabet, a gap included.
    """
    if (single := text_of(sequences)) is not None:
        check_letters(single, alphabet, "the sequence")
        return encode([single], alphabet)[0]
    texts = []
    for k, sequence in enumerate(sequences):
        if (text := text_of(sequence)) is None:
            raise TypeError(f"sequence {k} is a {type(sequence).__name__}, not a str")
        texts.append(text)
    lengths, joined = np.array([len(text) for text in texts], np.int32), as_bytes("".join(texts))
    if (alphabet._symbols == FOREIGN)[joined].any():
        for k, text in enumerate(texts):
            check_letters(text, alphabet, f"sequence {k}")
    letters = np.zeros((len(texts), bucket(int(lengths.max(initial=0)))), np.uint8)
    letters[np.arange(letters.shape[1], dtype=np.int32)[None] < lengths[:, None]] = joined
    return Sequences(letters, lengths, alphabet)

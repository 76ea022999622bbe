"""Sequences as arrays."""

import dataclasses
from collections.abc import Iterable
from types import EllipsisType
from typing import Protocol, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, ArrayLike, Bool, Float, Int, UInt8

from jaxalign._runtime._errors import InputError
from jaxalign._runtime._tracing import is_concrete, is_traced
from jaxalign.data._alphabet import FOREIGN, GAPS, Alphabet


class BiopythonSequence(Protocol):
    """A `Seq` or a `SeqRecord`."""

    def __len__(self) -> int: ...

    def reverse_complement(self) -> object: ...


Text = str | BiopythonSequence
AnyArray = np.ndarray | Array
Selection = int | slice | EllipsisType | list[int] | np.integer | AnyArray | None

_SMALLEST_BUCKET = 32


def bucket(size: int) -> int:
    """The next of 32, 48, 64, 96, 128, ...: padding to these keeps the number of compilations small."""
    power = max(_SMALLEST_BUCKET, 1 << max(size - 1, 0).bit_length())
    return power * 3 // 4 if _SMALLEST_BUCKET < power * 3 // 4 >= size else power


class Sequences(eqx.Module):
    """One sequence or a batch of them, padded to one width. A pytree: it can be traced, mapped and sharded.

    Made by `encode`, `Sequences.from_states` or `Sequences.from_weights`. Indexing selects from the batch.

    Attributes:
        letters: (*batch, width), a byte for each letter: its character as it was typed, or the number of a word.
        lengths: (*batch,), the real lengths.
        alphabet: of the letters.
        labels: (*batch, width), from `annotate`: 0, or 1 more than the index of each residue's known class.
        weights: (*batch, width, letters), from `from_weights`.
    """

    letters: UInt8[AnyArray, "*batch width"]
    lengths: Int[AnyArray, "*batch"]
    alphabet: Alphabet = eqx.field(static=True)
    labels: UInt8[AnyArray, "*batch width"] | None = None
    weights: Float[AnyArray, "*batch width letters"] | None = None

    @classmethod
    def from_states(
        cls, states: Int[ArrayLike, "*batch width"], lengths: Int[ArrayLike, "*batch"], alphabet: Alphabet
    ) -> "Sequences":
        """From indices into `alphabet.letters`. They may be traced, and one out of range then gives NaN."""
        states = jnp.asarray(states)
        if not states.ndim or not jnp.issubdtype(states.dtype, jnp.integer):
            raise InputError("`states` must be an array of integers, with the positions along its last axis")
        states = states.astype(int)
        lengths, is_real = _real_positions(lengths, states.shape)
        is_known = (states >= 0) & (states < len(alphabet.letters))
        if is_concrete(is_wrong := is_real & ~is_known) and is_wrong.any():
            raise InputError(
                f"`states` holds {states[is_wrong][0]}, but those of {alphabet.name} are 0 to"
                f" {len(alphabet.letters) - 1}; leave out gaps, and use from_weights for an unknown letter"
            )
        return cls(jnp.where(is_known, jnp.asarray(alphabet._symbol_bytes)[states], 0), lengths, alphabet)

    @classmethod
    def from_weights(
        cls, weights: Float[ArrayLike, "*batch width letters"], lengths: Int[ArrayLike, "*batch"], alphabet: Alphabet
    ) -> "Sequences":
        """From a likelihood for each letter at each position: a profile, base qualities or a network's output.

        A plain letter is a row with a single 1, and an ambiguity code has a 1 for each letter that it stands for.
        Rows need not sum to 1. The verbs are differentiable in them, and whatever lies in the padding is ignored.
        An `Alignment` shows the letter or code that is nearest to each row.
        """
        weights = jnp.asarray(weights)
        weights = weights if jnp.issubdtype(weights.dtype, jnp.floating) else weights.astype(float)
        if weights.ndim < 2 or weights.shape[-1] != len(alphabet.letters):
            raise InputError(f"`weights` needs the shape (..., width, {len(alphabet.letters)}), not {weights.shape}")
        lengths, is_real = _real_positions(lengths, weights.shape[:-1])
        if is_concrete(is_wrong := is_real & ~_are_likelihoods(weights)) and is_wrong.any():
            raise InputError("`weights` must be finite and not negative; give likelihoods, not their logarithms")
        members = alphabet._membership / np.linalg.norm(alphabet._membership, axis=1, keepdims=True)
        nearest = jnp.matmul(jax.lax.stop_gradient(weights), members.T.astype(weights.dtype)).argmax(-1)
        return cls(jnp.asarray(alphabet._symbol_bytes)[nearest], lengths, alphabet, None, weights)

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return self.lengths.shape

    def states(self) -> Int[Array, "*batch width"]:
        """The index of each letter in `alphabet.letters`, and -1 for an ambiguity code or the padding. Pure.

        `jax.nn.one_hot` gives zeros for -1.
        """
        symbols = jnp.asarray(self.alphabet._symbols)[self.letters]
        is_plain = (symbols >= 0) & (symbols < len(self.alphabet.letters))
        return jnp.where(is_plain & _real_positions(self.lengths, self.letters.shape)[1], symbols, -1)

    def __getitem__(self, index: Selection | tuple[Selection, ...]) -> "Sequences":
        index = np.asarray(index) if isinstance(index, list) else index
        whole = jax.tree.map(jnp.asarray, self) if is_traced(index) else self
        return jax.tree.map(lambda a: a[index], whole)

    def strings(self) -> list[str]:
        """The sequences as they were typed, with the batch flattened. Runs on the host."""
        lengths = np.ravel(self.lengths)
        letters = np.reshape(np.asarray(self.letters), (len(lengths), self.letters.shape[-1]))
        return [self.alphabet._text_of(row[:length]) for row, length in zip(letters, lengths)]


def _real_positions(
    lengths: ArrayLike, shape: tuple[int, ...]
) -> tuple[Int[Array, "*batch"], Bool[Array, "*batch width"]]:
    """The lengths in the shape of the batch, and which positions are within them."""
    *batch, width = shape
    if is_concrete(lengths) and not np.isin(np.asarray(lengths), np.arange(width + 1)).all():
        raise InputError(f"`lengths` must be whole numbers from 0 to the width, {width}")
    try:
        lengths = jnp.broadcast_to(jnp.asarray(lengths, jnp.int32), batch)
    except ValueError:
        raise InputError(f"`lengths` has the shape {np.shape(lengths)}, but the batch has {tuple(batch)}") from None
    return lengths, jnp.broadcast_to(jnp.arange(width, dtype=jnp.int32), shape) < lengths[..., None]


def _are_likelihoods(weights: Float[AnyArray, "*positions letters"]) -> Bool[Array, "*positions"]:
    return jnp.all((weights >= 0) & (weights < jnp.inf), -1)


def real_positions(sequence: Sequences) -> Bool[Array, " width"]:
    return jnp.arange(len(sequence.letters), dtype=sequence.lengths.dtype) < sequence.lengths


def is_valid(sequence: Sequences) -> Bool[Array, ""]:
    """For one sequence, which may have been made from traced values."""
    if sequence.weights is None:
        are_valid = jnp.asarray(sequence.alphabet._symbols != FOREIGN)[sequence.letters]
    else:
        are_valid = _are_likelihoods(sequence.weights)
    fits = (sequence.lengths >= 0) & (sequence.lengths <= len(sequence.letters))
    return (are_valid | ~real_positions(sequence)).all() & fits


def symbols_of(sequences: Sequences) -> Int[Array, "*batch width"]:
    """Rows of the alphabet's membership table. Padding holds any of them."""
    return jnp.asarray(sequences.alphabet._symbols.clip(0))[sequences.letters]


def likelihoods_of(sequence: Sequences, dtype: DTypeLike) -> Float[Array, "width letters"]:
    """Of each letter at each position of one sequence."""
    if sequence.weights is None:
        return jnp.asarray(sequence.alphabet._membership, dtype)[symbols_of(sequence)]
    return jnp.where(real_positions(sequence)[:, None], jnp.asarray(sequence.weights, dtype), 1)


def host_symbols(sequence: Sequences) -> Int[np.ndarray, " length"]:
    """Of one sequence, without its padding."""
    return sequence.alphabet._symbols[np.asarray(sequence.letters)[: int(sequence.lengths)]]


def host_likelihoods(sequence: Sequences) -> Float[np.ndarray, "length letters"]:
    """Of one sequence, without its padding."""
    if sequence.weights is None:
        return sequence.alphabet._membership[host_symbols(sequence)].astype(float)
    return np.asarray(sequence.weights, float)[: int(sequence.lengths)]


def without_labels(sequences: Sequences) -> Sequences:
    return dataclasses.replace(sequences, labels=None)


def with_width(sequences: Sequences, width: int) -> Sequences:
    """Padded anew, on the host."""
    axis = len(sequences.batch_shape)

    def padded(array: AnyArray) -> np.ndarray:
        if array.ndim == axis:
            return np.asarray(array)
        kept = np.asarray(array)[(slice(None),) * axis + (slice(width),)]
        return np.pad(kept, [(0, width - size if k == axis else 0) for k, size in enumerate(kept.shape)])

    return jax.tree.map(padded, sequences)


def check_letters(text: str, alphabet: Alphabet, what: str) -> None:
    foreign = np.flatnonzero(alphabet._symbols_in(text) == FOREIGN)
    if len(foreign):
        start = foreign[0] * alphabet._width
        letter = text[start : start + alphabet._width]
        remedy = "remove the gaps" if {*letter} & {*GAPS} else "correct it, or choose another alphabet"
        raise InputError(f"{what} has {letter!r} at residue {foreign[0] + 1}, which is not {alphabet.name}; {remedy}")


def text_of(sequence: object) -> str | None:
    """The letters of a str, or of a Biopython `Seq` or `SeqRecord`; None for anything else."""
    sequence = getattr(sequence, "seq", sequence)
    return str(sequence) if isinstance(sequence, str) or hasattr(sequence, "reverse_complement") else None


def texts_of(sequences: Iterable[object]) -> list[str]:
    texts = []
    for k, sequence in enumerate(sequences):
        if (text := text_of(sequence)) is None:
            raise TypeError(f"sequence {k} is a {type(sequence).__name__}, not a str")
        texts.append(text)
    return texts


def encode(sequences: Text | Iterable[Text], alphabet: Alphabet) -> Sequences:
    """A str gives one sequence, and a list a padded batch. Biopython's `Seq` and `SeqRecord` count as a str.

    Runs on the host. Raises `InputError` for a letter that is not in the alphabet, a gap included.

    Args:
        sequences: one or many.
        alphabet: `DNA`, `PROTEIN` or your own.

    Returns:
        `Sequences`, padded to a width of 32, 48, 64, 96, ...

    Example:
        >>> ja.encode(["ACGT", "ACG"], ja.DNA).lengths.tolist()
        [4, 3]
    """
    if (single := text_of(sequences)) is not None:
        check_letters(single, alphabet, "the sequence")
        return encode([single], alphabet)[0]
    texts = texts_of(cast(Iterable[Text], sequences))
    lengths, left_over = np.divmod(np.array([len(text) for text in texts], np.int32), alphabet._width)
    joined = alphabet._bytes_in("".join(texts))
    if left_over.any() or (alphabet._symbols == FOREIGN)[joined].any():
        for k, text in enumerate(texts):
            check_letters(text, alphabet, f"sequence {k}")
    letters = np.zeros((len(texts), bucket(int(lengths.max(initial=0)))), np.uint8)
    letters[np.arange(letters.shape[1], dtype=np.int32)[None] < lengths[:, None]] = joined
    return Sequences(letters, lengths, alphabet)

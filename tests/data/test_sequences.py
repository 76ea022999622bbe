import random

import jax
import numpy as np
import pytest
from Bio.Seq import Seq
from Bio.SeqRecord import SeqRecord

from jaxalign._runtime._errors import InputError
from jaxalign.data._alphabet import DNA
from jaxalign.data._sequences import Sequences, bucket, encode, symbols_of, with_width


def test_bucket_is_the_next_size():
    sizes = sorted(base << k for base in (32, 48) for k in range(8))
    assert all(bucket(n) == next(size for size in sizes if size >= n) for n in range(3000))


def test_strings_come_back_as_typed():
    rng = random.Random(0)
    for count in range(8):
        texts = ["".join(rng.choices("ACGTacguNRy?", k=rng.choice([0, 1, 32, 33, 70]))) for _ in range(count)]
        batch = encode(texts, DNA)
        assert batch.batch_shape == (count,)
        assert batch.strings() == with_width(batch, 70).strings() == with_width(batch, 200).strings() == texts


def test_single_sequences_and_indexing():
    for sequence in ("ACG", Seq("ACG"), SeqRecord(Seq("ACG"))):
        single = encode(sequence, DNA)
        assert single.batch_shape == () and single.strings() == ["ACG"]
    assert encode(["A", Seq("CC"), "G"], DNA)[[2, 1]].strings() == ["G", "CC"]


def test_states_and_symbols_under_jit():
    states = np.array([3, 0, 2, 1])
    made = jax.jit(lambda s: Sequences.from_states(s, 3, DNA))(states)
    assert made.strings() == ["TAG"]
    np.testing.assert_array_equal(jax.jit(symbols_of)(encode("uAgC", DNA))[:4], states)


def test_refusals():
    with pytest.raises(InputError, match="sequence 1 has 'é' at residue 2"):
        encode(["A", "Aé"], DNA)
    with pytest.raises(InputError, match="remove the gaps"):
        encode("A-C", DNA)
    with pytest.raises(TypeError, match="not a str"):
        encode([1], DNA)

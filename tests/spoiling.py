"""Families of known truth, and the ways in which real data spoil them."""

import functools

import jax
import numpy as np

import jaxalign as ja
from jaxalign.io._newick import parse_tree

RATE, EXT = 0.05, 0.6
NEWICK = "(((a:0.07,b:0.06)ab:0.06,(c:0.05,d:0.08)cd:0.07)abcd:0.05,(e:0.08,(f:0.06,g:0.07)fg:0.06)efg:0.05)root;"
TREE = parse_tree(NEWICK, "")
TIPS = "abcdefg"
KINDS = {"dna": (ja.HKY85(3.0, [0.3, 0.2, 0.2, 0.3]), 400), "protein": (ja.LG(), 240)}


@functools.cache
def history(kind, seed):
    """The true row of every node."""
    substitution, length = KINDS[kind]
    model = ja.Model(ja.CumulativeIndel(RATE, RATE, EXT, EXT), substitution)
    found = ja.sim.simulate(jax.random.key(seed), model, TREE, length, ancestors=True)
    return dict(zip(found.names, found.rows))


def _random(rng, kind, size):
    return "".join(rng.choice(list(KINDS[kind][0].alphabet.letters), size))


def _replaced(row, start, stop, letter="-"):
    """Both places are shares of the row's length."""
    start, stop = int(start * len(row)), int(stop * len(row))
    return row[:start] + letter * (stop - start) + row[stop:]


def _not_sisters(rng):
    return rng.choice(list("ab")), rng.choice(list("cdfg"))


def cut_ends(rng, kind, rows):
    return {
        name: _replaced(_replaced(row, 0, rng.uniform(0, 0.12)), rng.uniform(0.88, 1), 1) for name, row in rows.items()
    }


def fragment(rng, kind, rows):
    name, start = rng.choice(list(TIPS)), rng.uniform(0.1, 0.45)
    return rows | {name: _replaced(_replaced(rows[name], 0, start), start + 0.45, 1)}


def turned(rng, kind, rows):
    name = rng.choice(list(TIPS))
    return rows | {name: rows[name][::-1].translate(str.maketrans("ACGT", "TGCA"))}


def lost_exon(rng, kind, rows):
    name, start = rng.choice(list(TIPS)), rng.uniform(0.15, 0.65)
    return rows | {name: _replaced(rows[name], start, start + rng.uniform(0.12, 0.2))}


def shared_lost_exon(rng, kind, rows):
    start = rng.uniform(0.15, 0.65)
    return rows | {name: _replaced(rows[name], start, start + 0.15) for name in _not_sisters(rng)}


def fusion(rng, kind, rows):
    name = rng.choice(list(TIPS))
    domain = _random(rng, kind, len(rows[name]) // 2)
    return rows | {name: domain + rows[name] if rng.random() < 0.5 else rows[name] + domain}


def shared_isoform(rng, kind, rows):
    place, exon = int(rng.uniform(0.2, 0.8) * len(rows["a"])), _random(rng, kind, 50)
    return rows | {name: rows[name][:place] + exon + rows[name][place:] for name in _not_sisters(rng)}


def shared_padding(rng, kind, rows):
    """The rows stay aligned."""
    start = rng.choice([0, 0.35, 0.7])
    unknown = "N" if kind == "dna" else "X"
    return rows | {name: _replaced(rows[name], start, min(start + 0.31, 1), unknown) for name in _not_sisters(rng)}


def unrelated(rng, kind, rows):
    return rows | {"stranger": _random(rng, kind, len(rows["a"]))}


def rotated(rng, kind, rows):
    half = len(rows["a"]) // 2
    return rows | {"stranger": rows["a"][half:] + rows["a"][:half]}


WAYS = [
    cut_ends,
    fragment,
    turned,
    lost_exon,
    shared_lost_exon,
    fusion,
    shared_isoform,
    shared_padding,
    unrelated,
    rotated,
]


def ways_for(kind):
    return [way for way in WAYS if kind == "dna" or way is not turned]


def spoilt(kind, seed, way=None):
    """The tips' rows, with any gaps."""
    rows = {name: history(kind, seed)[name] for name in TIPS}
    return way(np.random.default_rng(seed), kind, rows) if way else rows


def sequences_of(rows):
    return {str(name): row.replace("-", "") for name, row in rows.items()}

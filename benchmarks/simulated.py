"""The simulated sets of benchmark data, from INDELible (Fletcher and Yang 2009). Each function writes one folder."""

import itertools

import common
import numpy as np


def zipf(rate, exponent=1.7):
    return f"[indelmodel] POW {exponent} 50 [indelrate] {rate}"


def write(folder, name, rows):
    folder.mkdir(parents=True, exist_ok=True)
    common.write_fasta(folder / f"{name}.fasta", rows, rows.values())


def indelible_pairs(folder, seed):
    for k, (a, rate, t) in enumerate(itertools.product((1.1, 1.4, 1.7), (0.01, 0.02, 0.04), (0.25, 0.5, 0.75))):
        pairs = common.indelible(
            f"[submodel] JTT {zipf(rate, a)}", f"(x:0,y:{t});", 200, 4, 100 * seed + k, "AMINOACID"
        )
        for number, rows in enumerate(pairs):
            write(folder, f"a{a}_ir{rate}_t{t}_{number:03}", rows)


def indelible_families(folder, seed):
    for name, kind, model, branch, length in (
        ("protein", "AMINOACID", f"[submodel] LG {zipf(0.03)}", 0.2, 300),
        ("dna", "NUCLEOTIDE", f"[submodel] HKY 4.5 {zipf(0.05)}", 0.07, 1000),
    ):
        for number, rows in enumerate(
            common.indelible(model, common.balanced_newick(16, branch), length, 10, seed, kind)
        ):
            write(folder, f"{name}_{number:03}", rows)


def varied(seed, count):
    """On random trees, with gamma rates."""
    rng = np.random.default_rng(seed)
    for number in range(count):
        for name, kind, model, branch, length in (
            ("protein", "AMINOACID", f"[submodel] LG {zipf(0.02)}", 0.2, 300),
            ("dna", "NUCLEOTIDE", f"[submodel] HKY 4.5 {zipf(0.04)}", 0.06, 800),
        ):
            tree = common.random_newick(rng, 24, branch)
            rows = common.indelible(f"{model} [rates] 0 0.8 0", tree, length, 1, 100 * seed + number, kind)[0]
            yield f"{name}_{number:03}", rows


def indelible_varied(folder, seed):
    for name, rows in varied(seed, 8):
        write(folder, name, rows)


def indelible_ragged(folder, seed):
    """Up to a tenth is cut from each end, and every fourth row is cut to a third."""
    rng = np.random.default_rng(seed)

    def cut(row, is_fragment):
        places = [k for k, letter in enumerate(row) if letter != "-"]
        first, last = rng.integers(len(places) // 10 + 1, size=2)
        if is_fragment:
            first = rng.integers(2 * len(places) // 3)
            last = len(places) - first - len(places) // 3
        start, stop = places[first], places[-1 - last] + 1
        return "-" * start + row[start:stop] + "-" * (len(row) - stop)

    for name, rows in varied(seed, 4):
        write(folder, name, {tip: cut(row, k % 4 == 3) for k, (tip, row) in enumerate(rows.items())})


def indelible_coding(folder, seed):
    rng = np.random.default_rng(seed)
    for number in range(8):
        tree = common.random_newick(rng, 12, 0.4)
        rows = common.indelible(f"[submodel] 2.5 0.25 {zipf(0.015)}", tree, 250, 1, 100 * seed + number, "CODON")[0]
        write(folder, f"gene_{number:03}", rows)


SETS = (indelible_pairs, indelible_families, indelible_varied, indelible_ragged, indelible_coding)

"""Banded alignment: `real` pairs beside minimap2, De Maio's 530 kb `block`, `scaling`, and `exactness` of the band."""

import json
import re

import common
import numpy as np

import jaxalign as ja

TRUTH = {"t": 0.0118, "ins_rate": 0.0657, "ins_ext": 0.759}


def chimp_like(length):
    pair = common.indelible_pairs("HKY 4.5", *TRUTH.values(), length, 1)[0]
    return ja.Alignment(pair.values(), pair)


def align(scratch, source, *flags, check=True):
    return common.run(*common.JAXALIGN, "align", source, *flags, cache=scratch / "cache", check=check)


def coverage(paf, x, y):
    """The positions of x at which a plain base is aligned with one, and the share of those that differ."""
    x, y = (np.frombuffer(s.upper().encode(), np.uint8) for s in (x, y))
    partner = np.zeros(len(x), np.uint8)
    for fields in (line.split("\t") for line in paf.splitlines() if "tp:A:S" not in line and "\t+\t" in line):
        i, j = int(fields[7]), int(fields[2])
        for size, move in re.findall(r"(\d+)([MID])", next(f for f in fields if f.startswith("cg:Z"))):
            if move == "M":
                partner[i : i + int(size)] = y[j : j + int(size)]
            i, j = i + int(size) * (move != "I"), j + int(size) * (move != "D")
    plain = np.isin(x, list(b"ACGT")) & np.isin(partner, list(b"ACGT"))
    return f"{plain.sum():,} bases, {(x != partner)[plain].mean():.2%} mismatches"


def real(scratch):
    for path in sorted((OPTIONS.data / "long_dna").iterdir(), key=lambda path: path.stat().st_size):
        sequences = ja.io.read_sequences(path).sequences
        halves = [common.write_fasta(scratch / name, name, [s]) for name, s in zip("xy", sequences)]
        cache = scratch / path.stem
        first, later = (common.run(*common.JAXALIGN, "align", path, "--format", "paf", cache=cache) for _ in range(2))
        peer = common.run("minimap2", "-cx", "asm20", *halves)
        print(f"{path.name}, minimap2: {coverage(peer.stdout, *sequences)}, {peer.seconds:.2f} s")
        print(
            f"  jaxalign: {coverage(first.stdout, *sequences)}, {first.megabytes:.0f} MB;"
            f" cold {first.seconds:.1f} s, or {first.seconds / peer.seconds:.1f} x;"
            f" later {later.seconds:.1f} s, or {later.seconds / peer.seconds:.1f} x"
        )


def block(scratch):
    truth = chimp_like(530_000)
    source = common.write_fasta(scratch / "in", truth.names, truth.sequences)
    first, later = (align(scratch, source, "-o", scratch / "out", "--report", scratch / "report") for _ in range(2))
    f1 = ja.compare(truth, ja.io.read_alignment(scratch / "out")).f1
    print(
        f"530 kb: {first.seconds:.1f} s and {first.megabytes:.0f} MB; {later.seconds:.1f} s once compiled; F1 {f1:.5f}"
    )
    for name, wanted in (TRUTH | {"kappa": 4.5}).items():
        value, error = json.loads((scratch / "report").read_text())["estimates"][name].values()
        print(f"  {name}: {value:.5f}, {(value - wanted) / error:+.1f} standard errors from {wanted}")


def scaling(scratch):
    """The longer pairs are joined from simulated pieces, since INDELible is slow on them."""
    pieces = common.indelible_pairs("HKY 4.5", *TRUTH.values(), 100_000, 50)
    for count in (1, 10, 50):
        rows = ["".join(piece[name] for piece in pieces[:count]) for name in "xy"]
        run = align(scratch, common.write_fasta(scratch / "in", "xy", rows))
        print(f"{count / 10} Mb: {run.seconds:.1f} s, {run.megabytes:.0f} MB, compiling included")
    unrelated = ["".join(piece["x"] for piece in pieces[k : k + 10]) for k in (0, 10)]
    run = align(scratch, common.write_fasta(scratch / "in", "xy", unrelated), "-q", check=False)
    print(f"unrelated, 1 Mb: {run.seconds:.1f} s, {run.megabytes:.0f} MB: {run.stderr.split(': ')[-1].strip()}")


def exactness(*_):
    import jax

    jax.config.update("jax_enable_x64", True)
    losses = []
    for t, rate in ((0.05, 0.05), (0.1, 0.5), (0.4, 0.1), (0.4, 0.5)):
        model = ja.Model(ja.CumulativeIndel(rate, rate, 0.75, 0.75), ja.HKY85(4.5))
        for pair in common.indelible_pairs("HKY 4.5", t, rate, 0.75, 5000, 3):
            x, y = ja.Alignment(pair.values()).sequences
            cuts = [y[:start] + y[start + size :] for size in (250, 1000) for start in (0, 2000, len(y) - size)]
            arguments = (model, ja.encode(x, ja.DNA), ja.encode([y, *cuts], ja.DNA), t)
            losses += list(ja.log_likelihood(*arguments) - ja.log_likelihood(*arguments, band=ja.find_band(*arguments)))
    print(f"{len(losses)} pairs of 5 kb: the band loses at most {max(losses):.1e} nats")


if __name__ == "__main__":
    OPTIONS = common.arguments(__doc__, parts="exactness block real scaling")
    common.run_parts(OPTIONS.parts, globals())

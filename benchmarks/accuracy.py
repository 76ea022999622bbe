"""Mean accuracy and time of `jaxalign align` over a folder of reference alignments, beside installed peers."""

import shutil
import tempfile
from pathlib import Path

import common
import numpy as np

import jaxalign as ja


def needle(source, target):
    names, sequences, _ = ja.io.read_sequences(source)
    first, second = (common.write_fasta(f"{target}.{k}", names[k : k + 1], sequences[k : k + 1]) for k in (0, 1))
    common.run("needle", "-auto", "-aformat", "fasta", first, second, target)


def mafft(source, target):
    target.write_text(common.run("mafft", "--retree", 2, source).stdout)


def muscle(source, target):
    common.run("muscle", "-align", source, "-output", target, "-threads", 1)


def prank(source, target):
    common.run("prank", f"-d={source}", f"-o={target}", "-F", "-once", "-seed=1", cwd=target.parent)
    shutil.move(f"{target}.best.fas", target)


PEERS = {peer.__name__: peer for peer in (needle, mafft, muscle, prank)}

if __name__ == "__main__":
    options = common.arguments(__doc__, files="homstrad_pairs/*", flags="", peers="")
    references = {path.name: ja.io.read_alignment(path) for path in sorted(options.data.glob(options.files))}
    with tempfile.TemporaryDirectory() as scratch:
        inputs = [common.write_fasta(Path(scratch, name), a.names, a.sequences) for name, a in references.items()]

        def report(program, elapsed):
            scores = [
                ja.compare(a, ja.io.read_alignment(Path(scratch, program, name))) for name, a in references.items()
            ]
            column_score, _, _, f1 = np.mean(scores, 0)
            print(f"{program}: column score {column_score:.4f}, F1 {f1:.4f}, {len(scores)} files in {elapsed}")

        command = (*common.JAXALIGN, "align", *options.flags.split(), "--out-dir", Path(scratch, "jaxalign"), *inputs)
        first, later = (common.run(*command, cache=Path(scratch, "cache")) for _ in range(2))
        report("jaxalign", f"{first.seconds:.1f} s, or {later.seconds:.1f} s once compiled")
        for peer in options.peers.split():
            Path(scratch, peer).mkdir()
            times = [common.seconds(lambda p=p, q=peer: PEERS[q](p, Path(scratch, q, p.name))) for p in inputs]
            report(peer, f"{sum(times):.1f} s")

"""Lays out the benchmarks' data in a folder. Whatever is already there is kept.

With --copy, the sets are taken from a local folder of the same layout. Of those that are still missing, the simulated
ones are made from --seed, and HOMSTRAD and balifam are fetched from GitHub. docs/benchmarks.md credits each source.
"""

import gzip
import io
import re
import shutil
import tarfile
import urllib.request
from pathlib import Path, PurePosixPath

import common
import simulated

ARCHIVES = {
    "homstrad": "https://github.com/maxhansen98/GOR-Algorithm/archive/cf1482a.tar.gz",
    "balifam": "https://github.com/rcedgar/balifam/archive/f2a46ac.tar.gz",
}
ONLY_BY_COPY = ("balibase", "long_dna", "capza2", "gp120", "msa_with_tree", "pip_rust_phylo_cases.json")


def cases():
    """The files of each set of real data."""
    sets = re.findall(r"(?m)^(\w+): (.*(?:\n .*)*)", Path(__file__).with_name("cases.txt").read_text())
    return {name: files.split() for name, files in sets}


def fetched(url):
    """Each file's content, by the last three parts of its path."""
    with (
        urllib.request.urlopen(url, timeout=60) as response,
        tarfile.open(fileobj=io.BytesIO(response.read())) as archive,
    ):
        return {PurePosixPath(m.name).parts[-3:]: archive.extractfile(m).read() for m in archive if m.isfile()}


def homstrad(files, name, case):
    """Its files are PIR. A chain break, /, becomes a gap."""
    text = files["HOMSTRAD", case, f"{case}.ali"].decode("latin-1")
    records = re.findall(r"(?m)^>P1;(\S+).*\n.*\n([^*]*)\*", text)
    return {
        f"{case}.fasta": "".join(f">{key}\n{''.join(row.split()).replace('/', '-')}\n" for key, row in records).encode()
    }


def balifam(files, name, case):
    source = f"{case}.{name.removeprefix('balifam')}"
    return {
        f"{case}.in.fasta.gz": gzip.compress(files[name, "in", source]),
        f"{case}.ref.fasta": files[name, "ref", source],
    }


def lay_out(folder, copy, seed):
    """Returns the names of what is missing."""
    folder.mkdir(parents=True, exist_ok=True)
    for source in Path(copy).iterdir() if copy else ():
        if not (folder / source.name).exists():
            (shutil.copytree if source.is_dir() else shutil.copy)(source, folder / source.name)
    for make in simulated.SETS:
        if not (folder / make.__name__).exists():
            make(folder / make.__name__, seed)
    for source in (homstrad, balifam):
        wanted = {
            name: own
            for name, own in cases().items()
            if name.startswith(source.__name__) and not (folder / name).exists()
        }
        files = fetched(ARCHIVES[source.__name__]) if wanted else {}
        for name, own in wanted.items():
            contents = [source(files, name, case) for case in own]
            (folder / name).mkdir()
            for file, content in (entry for some in contents for entry in some.items()):
                (folder / name / file).write_bytes(content)
    return [name for name in ONLY_BY_COPY if not (folder / name).exists()]


if __name__ == "__main__":
    options = common.arguments(__doc__, copy="", seed=1)
    if missing := lay_out(options.data, options.copy, options.seed):
        print(f"These can only be had with --copy: {', '.join(missing)}")

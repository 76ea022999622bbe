"""Each command twice, in real processes. The second run takes its programs from the cache."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"
FIRST = "from jaxalign.cli import main; main()"
LATER = "import sys; sys.modules['diffrax'] = None; " + FIRST  # so that importing it is an error
HELD = "--model rs07 --substitution jc69 --set rate=0.05 --set ext=0.6"
COMMANDS = {
    "the demo": "align gad.fasta",
    "a family": "align globins.fasta",
    "an ODE": "fit gad.fasta --model cumulative",
    "sample": f"sample three.fasta {HELD} --tree tree.nwk --count 2 --burn-in 2 --out-dir draws",
    "distances": f"distances three.fasta {HELD}",
    "simulate": f"simulate {HELD} --tree tree.nwk --length 20",
    "sparta": "sparta three.fasta --tree tree.nwk --set indel_rate=0.1 --set zipf_a=1.5 --set root_length=20",
    "adequacy": f"adequacy two.fasta {HELD} --set t=0.1 --simulations 10",
    "chops": "chops --set ins_rate=0.05 --set max_length=8 --lengths zipf --set t=0.2 --sites 60000",
    "compare": "compare three.fasta three.fasta",
}
TWO = ">a\nACGTTGCAACGGATTACA\n>b\nACGTTGCAAC-GATGAGA\n"
FILES = {"two.fasta": TWO, "three.fasta": TWO + ">c\nACGTAGC--CGGATTACA\n", "tree.nwk": "((a:0.1,b:0.1):0.1,c:0.2);"}


@pytest.mark.slow
@pytest.mark.parametrize("name", COMMANDS)
def test_a_second_run_compiles_nothing_and_says_the_same(name, tmp_path):
    def run(code, folder):
        folder.mkdir()
        for example in EXAMPLES.glob("*.fasta"):
            shutil.copy(example, folder)
        for file, text in FILES.items():
            (folder / file).write_text(text)
        command = [sys.executable, "-c", code, *COMMANDS[name].split(), "--quiet"]
        environment = os.environ | {"JAXALIGN_CACHE": str(cache)}
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=300)
        assert done.returncode == 0 and done.stdout, done.stderr
        assert all(line.startswith("jaxalign: warning") for line in done.stderr.splitlines()), done.stderr
        return done.stdout, {path: path.stat().st_mtime_ns for path in cache.rglob("*") if path.is_file()}

    cache = tmp_path / "cache"
    first = run(FIRST, tmp_path / "first")
    assert first[1] or name == "compare"
    assert run(LATER, tmp_path / "later") == first

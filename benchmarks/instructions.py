"""The instructions for each cell in the inner loops of the GPU's kernel, as NVRTC compiles it. It needs no device.

The case is three states and a table of amino acids, in float32, for 384 residues. An inner loop is one step of a warp,
in which each lane computes a cell for each of its rows. Branches that most steps skip are counted too.
"""

import re
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import nvidia

from jaxalign import dp
from jaxalign._runtime.gpu._cuda import Nvrtc
from jaxalign.dp.cuda._variants import Variant

LENGTH = 384


def three_states(task):
    letters = np.zeros(LENGTH, int)
    table = dp.Table(np.ones((24, 24), np.float32), letters, letters)
    return Variant.of(task, dp.Lattice((0, 1, 2), np.ones((3, 3), np.float32), (table, None, None)), (0,))


def registers_and_spills(compiled):
    """The spills are in bytes."""
    spills = re.findall(r"(\d+) bytes spill", compiled.log)
    assert spills, compiled.log
    return int(re.search(r"Used (\d+) registers", compiled.log)[1]), sum(map(int, spills))


def disassembled(cubin):
    (program,) = (path for folder in nvidia.__path__ for path in Path(folder).glob("*/bin/nvdisasm"))
    with tempfile.NamedTemporaryFile() as file:
        file.write(cubin)
        file.flush()
        return subprocess.run([program, "--print-code", file.name], capture_output=True, text=True, check=True).stdout


def for_each_cell(variant, compiled):
    """Of each innermost loop that holds a whole step: Forward's, and then any of Backward."""
    instructions, labels, loops = [], {}, []
    for line in disassembled(compiled.cubin).splitlines():
        if label := re.match(r"(\.L_x_\d+):", line):
            labels[label[1]] = len(instructions)
        elif instruction := re.match(r"\s+/\*[0-9a-f]+\*/\s+(.*?);", line):
            instructions.append(instruction[1])
            if (branch := re.search(r"BRA.*(\.L_x_\d+)", instruction[1])) and branch[1] in labels:
                loops.append(range(labels[branch[1]], len(instructions)))
    # After the last exit is the code for lanes that have diverged, whose jumps back are no loops.
    loops = [loop for loop in loops if any("EXIT" in own for own in instructions[loop.stop :])]
    steps = [loop for loop in loops if sum("FFMA" in instructions[k] for k in loop) >= 4 * variant.rows_in_lane]
    innermost = [loop for loop in steps if not any(own != loop and own[0] in loop and own[-1] in loop for own in steps)]
    return [len(loop) / variant.rows_in_lane for loop in innermost]


if __name__ == "__main__":
    for architecture in ("75", "80", "89", "90"):
        for task in ("Total", "Partials"):
            variant = three_states(task)
            compiled = Nvrtc(architecture).compiled(variant.header)
            counts = " + ".join(f"{count:.1f}" for count in for_each_cell(variant, compiled))
            registers, spills = registers_and_spills(compiled)
            print(f"sm_{architecture} {task}: {counts} for each cell, {registers} registers, {spills} bytes spilled")

"""The throughput on whatever device JAX finds, and the serial work in the programs for CUDA.

It needs no data and no other program. On an accelerator each step of a loop waits for the one before, so the number of
steps and the operations in each bound the time of a small batch. They are counted before XLA fuses operations.
"""

import re

import common
import jax
import numpy as np

import jaxalign as ja

MODEL = ja.Model(ja.RS07(0.03, 0.7), ja.LG())
FUNCTIONS = {
    "likelihood": lambda t, x, y: ja.log_likelihood(MODEL, x, y, t),
    "with its gradient": jax.value_and_grad(lambda t, x, y: ja.log_likelihood(MODEL, x, y, t).sum()),
    "posteriors": lambda t, x, y: ja.match_posteriors(MODEL, x, y, t),
}


def random_pairs(count, length):
    letters = np.random.default_rng(0).choice(list(ja.PROTEIN.letters), (2, count, length))
    return [ja.encode(list(map("".join, side)), ja.PROTEIN) for side in letters]


def work_in(region, functions):
    """The steps of the innermost loops, and the operations that run. A loop without a fixed count counts once."""
    steps = operations = 0
    for operation in (own.operation for block in region for own in block):
        if operation.name == "func.call":
            inner_steps, inner_operations = work_in(functions[operation.attributes["callee"].value], functions)
        elif operation.name == "stablehlo.while":
            condition, body = operation.regions
            bound = re.search(r"dense<(\d+)> : tensor<i\d+>", "".join(map(str, condition.blocks[0])))
            count = int(bound[1]) if bound else 1
            inner_steps, inner_operations = work_in(body, functions)
            inner_steps, inner_operations = count * max(inner_steps, 1), count * inner_operations
        else:
            is_free = operation.name.split(".")[1] in ("constant", "broadcast_in_dim", "reshape", "return")
            inner_steps, inner_operations = 0, not is_free
        steps += inner_steps
        operations += inner_operations
    return steps, operations


def serial_work(function, *arguments):
    module = jax.jit(function).trace(*arguments).lower(lowering_platforms=("cuda",)).compiler_ir()
    functions = {own.attributes["sym_name"].value: own.regions[0] for own in module.body if own.regions}
    return work_in(functions["main"], functions)


if __name__ == "__main__":
    options = common.arguments(__doc__, data=False, pairs=256, length=384)
    arguments = jax.device_put((1.0, *random_pairs(options.pairs, options.length)))
    print(f"{options.pairs} pairs of {options.length} residues on {jax.devices()[0].device_kind}")
    for name, function in FUNCTIONS.items():
        compiled = jax.jit(function)
        first, *later = (common.seconds(lambda f=compiled: jax.block_until_ready(f(*arguments))) for _ in range(4))
        steps, operations = serial_work(function, *arguments)
        print(
            f"{name}: {options.pairs * options.length**2 / min(later) / 1e6:,.0f} million cells a second, and"
            f" {first:.1f} s for the first call; for CUDA {steps:,} steps of {operations / steps:.0f} operations"
        )

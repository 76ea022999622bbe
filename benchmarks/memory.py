"""Peak memory of a whole process that computes a likelihood, or its gradient, in float64."""

import sys

import common

SCRIPT = """
import sys, jax, numpy as np, jaxalign as ja
jax.config.update("jax_enable_x64", True)
rng, length = np.random.default_rng(0), int(sys.argv[1])
x, y = (ja.encode("".join(rng.choice(list("ACGT"), length)), ja.DNA) for _ in "xy")
f = jax.grad(ja.log_likelihood) if sys.argv[2] == "gradient" else ja.log_likelihood
jax.block_until_ready(f(ja.Model(ja.CumulativeIndel(0.05, 0.05, 0.7, 0.7), ja.HKY85()), x, y, 0.5))
"""

if __name__ == "__main__":
    common.arguments(__doc__, data=False)
    for length, what in ((100, "Forward"), (40_000, "Forward"), (100, "gradient"), (10_000, "gradient")):
        run = common.run(sys.executable, "-c", SCRIPT, length, what)
        print(f"{what}, {length:,} x {length:,}: {run.megabytes:.0f} MB")

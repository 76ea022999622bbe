"""NumPyro's NUTS over the indel rate, the extension probability and the time, with the alignments summed out."""

import sys

import jax
import numpy as np
import numpyro
from numpyro import distributions as dist
from numpyro.infer import MCMC, NUTS, init_to_median

import jaxalign as ja

pairs, length, draws = (2, 60, 20) if "--small" in sys.argv else (8, 200, 300)
truth = {"rate": 0.1, "ext": 0.6, "t": 0.4}


def process(rate, ext):
    return ja.Model(ja.RS07(rate, ext), ja.LG(), "closed")


def model(x, y):
    rate = numpyro.sample("rate", dist.LogNormal(np.log(0.05).item(), 1.0))
    ext = numpyro.sample("ext", dist.Beta(2.0, 2.0))
    t = numpyro.sample("t", dist.LogNormal(-1.0, 1.0))
    numpyro.factor("pairs", ja.log_likelihood(process(rate, ext), x, y, t, conditional=True).sum())


simulated = ja.sim.simulate(jax.random.key(0), process(truth["rate"], truth["ext"]), truth["t"], length, pairs)
x, y = (ja.encode(side, ja.PROTEIN) for side in zip(*(pair.sequences for pair in simulated)))
mcmc = MCMC(NUTS(model, init_strategy=init_to_median), num_warmup=draws, num_samples=draws, progress_bar=False)
mcmc.run(jax.random.key(1), x, y)

for name, samples in mcmc.get_samples().items():
    low, high = np.quantile(samples, (0.025, 0.975))
    print(f"{name}: 95% within {low:.3f} to {high:.3f}; the truth is {truth[name]}")
print("divergences:", mcmc.get_extra_fields()["diverging"].sum())

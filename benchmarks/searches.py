"""Our L-BFGS beside SciPy's L-BFGS-B, on the same objective, in the same scale, and to the same tolerance."""

import sys
from unittest import mock

import common
import jax
import numpy as np
from scipy import optimize

import jaxalign as ja
from jaxalign.estimation.search import _ascent


def by_scipy(evaluate, space, here, stopping):
    scale = np.sqrt(_ascent._curvature(here))
    best = here

    def loss(scaled):
        nonlocal best
        there = here if np.allclose(scaled, here.z * scale, rtol=1e-14) else evaluate(space.clip(scaled / scale))
        if not there.finite:
            return -here.value + 1e6, 0 * scale
        best = max(best, there, key=lambda found: found.value)
        return -there.value, -there.gradient / scale

    def stop_at_the_top(_):
        if _ascent.expected_gain(space, best) < stopping.tolerance:
            raise StopIteration

    bounds = optimize.Bounds(space.lower * scale, space.upper * scale)
    options = {"ftol": 0, "gtol": 0, "maxiter": stopping.max_steps}
    optimize.minimize(
        loss, here.z * scale, jac=True, method="L-BFGS-B", bounds=bounds, callback=stop_at_the_top, options=options
    )
    return _ascent.Outcome(best, _ascent.expected_gain(space, best) < stopping.tolerance)


def compare(model, pairs):
    found = {}
    for name, search in (("ours", _ascent.lbfgs), ("SciPy", by_scipy)):
        with mock.patch.object(_ascent, "lbfgs", search):
            found[name] = [ja.fit.maximize(model, x, y, 0.7, standard_errors=False) for x, y in pairs]
    tops = np.max([[fit.log_likelihood for fit in fits] for fits in found.values()], 0)
    for name, fits in found.items():
        short = sum(fit.log_likelihood < top - 0.01 for fit, top in zip(fits, tops))
        print(
            f"{type(model.indel).__name__}, {name}: {np.mean([fit.evaluations for fit in fits]):.1f} evaluations a fit;"
            f" {sum(not fit.converged for fit in fits)} of {len(fits)} did not converge, and {short} ended lower"
        )


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    files = sorted((common.arguments(__doc__).data / "homstrad_pairs").iterdir())[:100]
    for indel in (ja.CumulativeIndel(0.05, 0.05, 0.7, 0.7), ja.Prank(0.05, 0.7, 0.3)):
        compare(ja.Model(indel, ja.LG()), [ja.io.read_alignment(path).sequences for path in files])
    code = "import jax, time; start = time.time(); import scipy.optimize; print(time.time() - start)"
    print(f"importing scipy.optimize: {float(common.run(sys.executable, '-c', code).stdout):.2f} s")

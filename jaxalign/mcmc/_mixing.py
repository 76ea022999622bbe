"""How well Markov chains have mixed, as in Gelman et al. (2013, chapter 11) and Vehtari et al. (2021)."""

import numpy as np
from jaxtyping import Float

from jaxalign.data._arrays import appended

Traces = Float[np.ndarray, "chains sweeps"]


def r_hat_and_effective_size(traces: Traces) -> tuple[float, float]:
    """Each chain is split in two, so that a drift shows too. A statistic that never varies counts as mixed."""
    length = traces.shape[1] // 2
    halves = np.concatenate([traces[:, :length], traces[:, -length:]]).astype(float)
    within = halves.var(1, ddof=1).mean()
    pooled = within * (length - 1) / length + halves.mean(1).var(ddof=1)
    if np.ptp(halves) == 0:
        return 1.0, float(halves.size)
    centred = halves - halves.mean(1, keepdims=True)
    covariances = np.fft.irfft(abs(np.fft.rfft(centred, 2 * length)) ** 2)[:, :length].mean(0) / length
    correlations = appended(1, 1 - (within - covariances[1:]) / pooled)
    # Geyer's rule: sums of neighbours count while they are positive, and may not rise.
    sums = np.minimum.accumulate(correlations[: length // 2 * 2].reshape(-1, 2).sum(1))
    time = max(2 * sums[sums > 0].sum() - 1, 1)
    return float(np.sqrt(pooled / within)) if within else np.inf, float(halves.size / time)


def _normal_scores(traces: Traces) -> Traces:
    """The normal quantile of each value's rank. Equal values share their mean rank."""
    from scipy import special

    _, places, counts = np.unique(traces, return_inverse=True, return_counts=True)
    ranks = counts.cumsum() - (counts - 1) / 2
    return special.ndtri((ranks - 3 / 8) / (traces.size + 1 / 4))[places].reshape(traces.shape)


def rank_r_hat_and_effective_size(traces: Traces) -> tuple[float, float]:
    """The same of the ranks, which holds for heavy tails too. This R-hat also compares the chains' spreads."""
    r_hat, size = r_hat_and_effective_size(_normal_scores(traces))
    return max(r_hat, r_hat_and_effective_size(_normal_scores(abs(traces - np.median(traces))))[0]), size

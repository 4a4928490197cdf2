"""Whether chains have mixed: R-hat and the bulk effective sample size, from the ranks of split chains.

Both are those of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021), which ArviZ and Stan report too.
"""

import math

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from mediaepi.arguments import Floats


def _halves(draws: Floats) -> Floats:
    half = draws.shape[1] // 2
    return np.vstack([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: Floats) -> Floats:
    return ndtri((rankdata(draws).reshape(draws.shape) - 3 / 8) / (draws.size + 1 / 4))


def _variances(chains: Floats) -> tuple[float, float]:
    """Within the chains, and of all together."""
    within = float(chains.var(axis=1, ddof=1).mean())
    return within, within * (1 - 1 / chains.shape[1]) + float(chains.mean(axis=1).var(ddof=1))


def r_hat(draws: Floats) -> float:
    """Of draws shaped (chains, draws). It is infinite if no chain has moved."""
    if not np.ptp(halves := _halves(draws), axis=1).any():
        return math.inf
    pairs = [_variances(_normal_scores(x)) for x in (halves, abs(halves - np.median(halves))) if np.ptp(x)]
    return max(math.sqrt(overall / within) if within else math.inf for within, overall in pairs)


def effective_size(draws: Floats) -> float:
    if not np.ptp(halves := _halves(draws)):
        return 1.0
    chains = _normal_scores(halves)
    (within, overall), length = _variances(chains), chains.shape[1]
    spectra = np.fft.rfft(chains - chains.mean(axis=1, keepdims=True), 2 * length)
    covariances = np.fft.irfft(abs(spectra) ** 2)[:, :length].mean(axis=0) / length
    correlations = 1 - (within - covariances) / overall
    correlations[0] = 1
    # Geyer's rule: the sums of pairs count while they are positive, and may only fall.
    pairs = np.minimum.accumulate(correlations[: length // 2 * 2].reshape(-1, 2).sum(axis=1))
    return chains.size / max(2 * float(pairs[pairs > 0].sum()) - 1, 1 / math.log10(chains.size))

"""Synthetic popularity: bounded Zipf, with optional writes and drift."""

import math

import numpy as np

from workloads.sampling import Sampler
from workloads.types import Floats
from workloads.workload import Traffic, Workload


def zipf_weights(objects: int, alpha: float) -> Floats:
    """Probabilities proportional to 1 / (i + 1)^alpha, for i from 0 to `objects` - 1.

    NumPy's `zipf` is the unbounded distribution, which needs alpha above 1.

    >>> zipf_weights(3, 1.0).round(3).tolist()
    [0.545, 0.273, 0.182]
    """
    if not (math.isfinite(alpha) and alpha >= 0):
        raise ValueError(f"--zipf must be a number from 0 up, not {alpha}.")
    if objects < 1:
        raise ValueError(f"A Zipf workload needs at least one object, not {objects}.")
    weights = np.arange(1, objects + 1, dtype=np.float64) ** -alpha
    return weights / weights.sum()


def zipf(
    objects: int, alpha: float, *, writes: float = 0.0, drift: float = 0.0, seed: int = 0
) -> Workload:
    """A synthetic workload with one object to a chunk, planned for with chunk 0 the hottest.

    `writes` is the share of requests that are writes. `drift` is the share of objects that
    trade ranks at random between planning and measuring.
    """
    for option, share in (("--writes", writes), ("--drift", drift)):
        if not 0 <= share <= 1:
            raise ValueError(f"{option} is a share from 0 to 1, not {share}.")
    weights = zipf_weights(objects, alpha)
    planned = measured = Traffic(weights * (1 - writes), weights * writes)
    description = f"synthetic Zipf {alpha:g}"
    if writes:
        description += f", {writes * 100:g}% writes"
    if drift:
        rng = np.random.default_rng([seed, 2])
        moving = rng.permutation(objects)[: round(drift * objects)]
        ranks = np.arange(objects)
        ranks[moving] = np.roll(moving, 1)
        measured = Traffic(planned.reads[ranks], planned.writes[ranks])
        description += f", {drift * 100:g}% drift"
    return Workload(description, planned, measured, Sampler(measured))


MAX_ALPHA = 64.0
VERDICTS = ((0.03, "good"), (0.10, "rough"), (1.0, "poor"))


def fit_zipf(counts: Floats) -> tuple[float, float, str] | tuple[None, None, None]:
    """The maximum-likelihood exponent over ranks, its Kolmogorov-Smirnov distance, and a word."""
    from scipy.optimize import brentq

    if len(counts) < 2:
        return None, None, None
    shares = np.sort(counts)[::-1] / counts.sum()
    log_ranks = np.log(np.arange(1, len(shares) + 1))

    def slope(alpha: float) -> float:
        return float(((zipf_weights(len(shares), alpha) - shares) * log_ranks).sum())

    if slope(0) <= 1e-12:
        alpha = 0.0
    elif slope(MAX_ALPHA) >= 0:
        alpha = MAX_ALPHA
    else:
        alpha = float(brentq(slope, 0, MAX_ALPHA, xtol=1e-9))
    distance = float(np.abs(np.cumsum(shares - zipf_weights(len(shares), alpha))).max())
    return alpha, distance, next(word for limit, word in VERDICTS if distance <= limit)

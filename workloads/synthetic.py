"""Synthetic Zipf workloads, and fitting a Zipf distribution to observed counts.

Under Zipf's law the object of rank r receives requests in proportion to 1 / r^alpha. An alpha of 0
is uniform, and larger values are more skewed.
"""

import math

import numpy as np

from workloads import defaults
from workloads.sampling import Sampler
from workloads.types import Floats, require_numbers
from workloads.workload import Traffic, Workload

MAX_ALPHA = 64.0
# The largest Kolmogorov-Smirnov distance that earns each grade.
FIT_GRADES = ((0.03, "good"), (0.10, "rough"), (1.0, "poor"))


def zipf_weights(objects: int, alpha: float) -> Floats:
    """Return the probabilities of a bounded Zipf distribution, most popular object first.

    Parameters
    ----------
    objects : int
        Number of objects, at least 1.
    alpha : float
        Skew, 0 or more. NumPy's `zipf` is unbounded, and so needs alpha above 1.

    Returns
    -------
    ndarray of shape (objects,)
        Probabilities that sum to 1. Entry i is proportional to 1 / (i + 1)^alpha.

    Examples
    --------
    >>> zipf_weights(3, 1.0).round(3).tolist()
    [0.545, 0.273, 0.182]
    """
    require_numbers(objects=objects, alpha=alpha)
    if not (math.isfinite(alpha) and alpha >= 0):
        raise ValueError(f"--zipf must be a number from 0 up, not {alpha}.")
    if objects < 1:
        raise ValueError(f"A Zipf workload needs at least one object, not {objects}.")
    weights = np.arange(1, objects + 1, dtype=np.float64) ** -alpha
    return weights / weights.sum()


def zipf(
    objects: int,
    alpha: float,
    *,
    writes: float = defaults.WRITES,
    drift: float = defaults.DRIFT,
    seed: int = defaults.SEED,
) -> Workload:
    """Create a synthetic workload with Zipf popularity and Poisson arrivals.

    Parameters
    ----------
    objects : int
        Number of objects. Object i is chunk i, and chunk 0 is the most popular during planning.
    alpha : float
        Skew, 0 (uniform) or more.
    writes : float
        Fraction of requests that are writes, from 0 to 1.
    drift : float
        Fraction of objects that exchange ranks at random between planning and measurement.
    seed : int
        Seed that chooses the drifting objects.

    Returns
    -------
    Workload
        Its traffic holds probabilities, which sum to 1.

    Examples
    --------
    >>> zipf(31, 0.8, writes=0.1)
    <Workload: synthetic Zipf 0.8, 10% writes, 31 objects>
    """
    require_numbers(writes=writes, drift=drift)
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


def fit_zipf(counts: Floats) -> tuple[float, float, str] | tuple[None, None, None]:
    """Fit Zipf by maximum likelihood; return alpha, the Kolmogorov-Smirnov distance and a grade."""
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
    return alpha, distance, next(word for limit, word in FIT_GRADES if distance <= limit)

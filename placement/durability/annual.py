"""The chance of losing data in a year, when servers fail independently and are repaired.

Each server fails as a Poisson process, and each of its replicas is missing for some time after
that. The rate at which one chunk dies is then known exactly. What is left to sample is how many
chunks die together, which is no rare event. docs/durability.md has the reasoning.
"""

from __future__ import annotations

import math
import sys
from dataclasses import dataclass

import numpy as np

from placement.durability.chunk_loss import LossSampler, death_rates
from placement.durability.outer_code import fewest_to_lose
from placement.durability.simultaneous import LossRisk, copysets_by_size, loss_risk
from placement.model import Placement
from workloads.types import Floats

HOURS_IN_A_YEAR = 365 * 24
# Losses that come in clumps may hit fewer years, by a factor of up to 1 + slack. With more slack
# than this there is no figure, unless even the lower bound makes a loss all but sure.
_MOST_SLACK = 2
_SURE = 0.99
_SMALLEST_RATE = 1e-280  # below this, the products that sampling needs underflow
# With parity, larger failures are counted until all the rest could add no more than this share.
_TAIL = 0.05
_MOST_FAILURE_SIZES = 4
_WIDEST_RATIO = 100  # of the upper bound to the lower; beyond it, only the bounds are given


@dataclass(frozen=True)
class AnnualLoss:
    """The chance of any loss in a year, an interval for it, and the mean share of data lost.

    `probability` is None where the analysis gives no more than the bounds `low` and `high`.
    """

    probability: float | None
    low: float
    high: float
    lost_share: float | None


_UNKNOWN = AnnualLoss(None, 0.0, 1.0, None)


def annual_loss(
    placement: Placement,
    *,
    afr: float,
    hours: float | Floats,
    doubt: tuple[float, float] = (1.0, 1.0),
    seed: int = 0,
) -> AnnualLoss:
    """The risk when each server fails `afr` times a year, and a replica is missing for `hours`.

    `hours` is one number, or one for each entry of `placement.servers`. The interval allows for
    their all being off by any factor in the range `doubt`.

    >>> from placement.cluster import Cluster
    >>> mirror = Placement.from_rows(Cluster.uniform(2), [[0, 1]])
    >>> f"{annual_loss(mirror, afr=0.01, hours=87.6).probability:.1e}"
    '2.0e-06'
    """
    years = np.broadcast_to(hours, placement.servers.shape) / HOURS_IN_A_YEAR
    method = _by_failure_size if placement.parity else _by_chunk
    return method(placement, afr, years, doubt, seed)


def _chance(rate: float) -> float:
    """Of at least one event in a year."""
    return abs(math.expm1(-rate))


def _by_chunk(
    placement: Placement, afr: float, years: Floats, doubt: tuple[float, float], seed: int
) -> AnnualLoss:
    groups = copysets_by_size(placement)
    rates = death_rates(placement, groups, afr, years)
    deaths, share = float(rates.sum()), float(np.abs(np.expm1(-rates)).mean())
    in_doubt = [death_rates(placement, groups, afr, years * factor).sum() for factor in doubt]
    lowest, highest = min(deaths, *in_doubt), max(deaths, *in_doubt)
    if deaths < _SMALLEST_RATE:
        if afr * years.max() > 1:  # chunks die so rarely only because they are never alive
            return _UNKNOWN
        return AnnualLoss(0.0, 0.0, max(_chance(highest), sys.float_info.min), share)
    sampler = LossSampler(placement, groups, afr, years, rates, np.random.default_rng(seed))
    losses, error, critical = sampler.estimate()
    # While the failed servers stay down, one more failure can bring a second loss. Losses that
    # come in such clumps hit fewer years than their rate suggests.
    clumping = afr * critical * float(years.mean()) / groups[0].fatal
    # The lower bound takes the longest repair. The 1 allows for a year that starts all healthy.
    slack = (afr * critical + 1) * float(years.max())
    low = _chance(losses * max(1 - error, 0) * lowest / deaths / (1 + slack))
    high = _chance(losses * (1 + error) * highest / deaths)
    if slack > _MOST_SLACK and low < _SURE:
        return _UNKNOWN
    return AnnualLoss(_chance(losses / (1 + clumping)), low, high, share)


def _by_failure_size(
    placement: Placement, afr: float, years: Floats, doubt: tuple[float, float], seed: int
) -> AnnualLoss:
    """With parity, no one chunk's death is a loss. So add up over the number of servers down.

    If all replicas are missing equally long, those servers are a uniform sample, as `loss_risk`
    assumes. The shortest and the longest time then give the bounds.
    """
    servers, (fewest, _) = len(placement.cluster), fewest_to_lose(placement)
    usual, shortest, longest = years.mean(), years.min() * doubt[0], years.max() * doubt[1]
    slack = float(afr * servers * usual + usual)
    if slack > 1:
        return _UNKNOWN

    def reaching(down: int, missing_for: float) -> float:
        """How often a failure brings the number of servers that are down to `down`."""
        if down > servers:
            return 0.0
        exposure, live = afr * missing_for, servers - down + 1
        ways = math.lgamma(servers + 1) - math.lgamma(down) - math.lgamma(live + 1)
        return (
            afr * live * math.exp(ways + (down - 1) * math.log(_chance(exposure)) - live * exposure)
        )

    def rate(values: list[float], missing_for: float) -> float:
        """How fast a figure grows that has these values from `fewest` servers down, and up."""
        steps = enumerate(np.diff(values, prepend=0), fewest)
        return max(sum(step * reaching(down, missing_for) for down, step in steps), 0.0)

    risks: list[LossRisk] = []
    for down in range(fewest, min(fewest + _MOST_FAILURE_SIZES, servers + 1)):
        risks.append(loss_risk(placement, down, seed=seed))
        losses = rate([risk.probability for risk in risks], usual)
        if reaching(down + 1, usual) <= _TAIL * losses:
            break
    lows, highs = [risk.low for risk in risks], [*(risk.high for risk in risks), 1.0]
    low = _chance(rate(lows, shortest) / (1 + slack))
    high = _chance(rate(highs, longest) * (1 + slack)) if afr * servers * longest < 1 else 1.0
    if rate(highs, usual) >= _WIDEST_RATIO * rate(lows, usual):
        return AnnualLoss(None, low, max(high, sys.float_info.min), None)
    lost = rate([risk.expected_lost_chunks for risk in risks], usual) / placement.chunks
    return AnnualLoss(_chance(losses), low, high, _chance(lost))

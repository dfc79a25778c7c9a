"""How often chunks die of independent failures, and how many of them die together.

`afr` is a server's failures a year. `years` has, for each entry of `placement.servers`, how long
that replica or shard stays missing after its server fails.
"""

import math
from collections import deque
from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from placement.durability.simultaneous import Copysets
from placement.model import Placement
from workloads.types import Floats, Ints

# Sampling stops at this relative standard error, or at a limit of about half a second.
_PRECISION = 0.015
_FEWEST_TRIALS, _MOST_TRIALS = 256, 20_000
_FEWEST_LARGE_TRIALS = 32  # where even the fewest would pass the limit
# A cell is one server or replica that a trial looks at.
_MOST_CELLS = 20_000_000
_CELLS_AT_ONCE = 1_000_000


def death_rates(placement: Placement, groups: list[Copysets], afr: float, years: Floats) -> Floats:
    """How often each chunk dies: it has just the servers that it needs, and one of them fails."""
    rates = np.zeros(placement.chunks)
    for group in groups:
        slots = placement.offsets[group.members, None] + np.arange(group.size)
        (chances,) = deque(_live_chances(afr * years[slots], group.needed), maxlen=1)
        rates[group.members] = afr * group.needed * chances[group.needed]
    return rates


def _live_chances(exposures: Floats, most: int) -> Iterator[Floats]:
    """For the first 0, 1, 2, ... columns, the chances that 0 to `most` of them are live, by row.

    A replica's exposure is its server's failure rate times the time for which it stays missing.
    """
    chances = np.zeros((most + 1, len(exposures)))
    chances[0] = 1
    yield chances
    for live, missing in zip(np.exp(-exposures.T), -np.expm1(-exposures.T), strict=True):
        chances, before = chances * missing, chances
        chances[1:] += before[:-1] * live
        yield chances


class LossSampler:
    """Turns the rate of chunks' deaths into the rate of losses, by Karp and Luby's method.

    A trial is a moment at which a chosen chunk dies. That moment could have been reached from any
    chunk that dies in it, so it counts for one over their total weight.
    """

    def __init__(
        self,
        placement: Placement,
        groups: list[Copysets],
        afr: float,
        years: Floats,
        rates: Floats,
        rng: Generator,
    ) -> None:
        self._placement, self._groups, self._rng = placement, groups, rng
        self._afr, self._years = afr, years
        self._held = np.argsort(placement.servers, kind="stable")
        self._first_held = np.cumsum(placement.server_counts) - placement.server_counts
        # Chunks on one copyset die together, so the k-th likeliest weighs only 1 / k. Otherwise
        # a copyset with many chunks would take the trials from all the others.
        self._weights, self._sharing = np.empty((2, placement.chunks))
        for group in groups:
            copyset = np.repeat(np.arange(len(group.chunks)), group.chunks)
            ranked = group.members[np.lexsort([-rates[group.members], copyset])]
            self._weights[ranked] = 1 / _ranges(np.ones_like(group.chunks), group.chunks)
            self._sharing[group.members] = group.chunks[copyset]
        self._rates = rates * self._weights

    def estimate(self) -> tuple[float, float, float]:
        """The losses a year, the relative error at 95%, and the mean number of critical servers.

        A server is critical if its failure would soon after a loss bring another.
        """
        placement = self._placement
        # A trial looks at every server, and at all the replicas of one server's chunks.
        sizes = placement.replica_counts[placement.replica_chunks]
        cells = len(placement.cluster) + int(np.bincount(placement.servers, sizes).max())
        batch = int(np.clip(_CELLS_AT_ONCE // cells, 1, _FEWEST_TRIALS))
        most = int(np.clip(_MOST_CELLS // cells, _FEWEST_LARGE_TRIALS, _MOST_TRIALS))
        values, critical = np.empty((2, 0))
        while len(values) < most:
            values, critical = np.hstack([[values, critical], self._trials(batch)])
            error = values.std() / values.mean() / math.sqrt(len(values))
            if len(values) >= _FEWEST_TRIALS and error <= _PRECISION:
                break
        # By the rule of three, something that no trial met may still have a chance of 3 / trials.
        error = math.hypot(1.96 * error, 3 / len(values))
        return self._rates.sum() * values.mean(), error, np.average(critical, weights=values)

    def _trials(self, count: int) -> Floats:
        """What each of `count` new trials counts for, and its critical servers."""
        placement, rng = self._placement, self._rng
        chosen = rng.choice(placement.chunks, count, p=self._rates / self._rates.sum())
        # A server's age is the years since it last failed.
        ages = rng.exponential(1 / self._afr, (count, len(placement.cluster)))
        last = np.empty(count, dtype=np.int64)
        for group in self._groups:
            trials = np.flatnonzero(placement.replica_counts[chosen] == group.size)
            if len(trials):
                slots = placement.offsets[chosen[trials], None] + np.arange(group.size)
                servers = placement.servers[slots]
                ages[trials[:, None], servers], live = self._last_moment(slots, group.needed)
                # The one that fails now is a live one, drawn at random.
                failing = (live * rng.uniform(1, 2, live.shape)).argmax(axis=1)
                last[trials] = servers[np.arange(len(trials)), failing]
        return self._outcomes(ages, last)

    def _last_moment(self, slots: Ints, needed: int) -> tuple[Floats, np.ndarray]:
        """The ages of each row's servers, and which are live, given that just `needed` are."""
        exposures, rows = self._afr * self._years[slots], np.arange(len(slots))
        chances = list(_live_chances(exposures, needed))
        live, left = np.empty(slots.shape, dtype=bool), np.full(len(slots), needed)
        for column in reversed(range(slots.shape[1])):
            if_missing = chances[column][left, rows] * -np.expm1(-exposures[:, column])
            live[:, column] = (
                self._rng.random(len(rows)) * chances[column + 1][left, rows] > if_missing
            )
            left -= live[:, column]
        recent = -np.log1p(self._rng.random(slots.shape) * np.expm1(-exposures))
        old = exposures + self._rng.exponential(size=slots.shape)
        return np.where(live, old, recent) / self._afr, live

    def _outcomes(self, ages: Floats, last: Ints) -> Floats:
        """Fail each trial's `last` server, and look at the chunks that it holds."""
        placement, needed = self._placement, self._groups[0].needed
        held = self._held[_ranges(self._first_held[last], placement.server_counts[last])]
        trial = np.repeat(np.arange(len(last)), placement.server_counts[last])
        chunks = placement.replica_chunks[held]
        sizes = placement.replica_counts[chunks]
        slots = _ranges(placement.offsets[chunks], sizes)
        live = ages[np.repeat(trial, sizes), placement.servers[slots]] >= self._years[slots]
        lost = ages[trial, last[trial]] >= self._years[held]
        left = np.add.reduceat(live, np.cumsum(sizes) - sizes, dtype=np.int64) - lost
        dying = np.bincount(trial, self._weights[chunks] * (lost & (left == needed - 1)))
        # Chunks that are near death but not on this server are at most as many again.
        critical = 2 * needed * np.bincount(trial, (left <= needed) / self._sharing[chunks])
        return np.array([1 / dying, np.minimum(critical, len(placement.cluster))])


def _ranges(starts: Ints, lengths: Ints) -> Ints:
    """The ranges of these starts and lengths, one after another.

    >>> _ranges(np.array([5, 1]), np.array([2, 3])).tolist()
    [5, 6, 1, 2, 3]
    """
    return np.repeat(starts - np.cumsum(lengths) + lengths, lengths) + np.arange(lengths.sum())

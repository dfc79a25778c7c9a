"""The search for few changes that lower the busiest OSDs.

Load can only pass between OSDs of one *tier*: those of one device class that rules let trade data.
Each step lowers a tier's busiest OSD and leaves every OSD that it touches below the old peak, so
a plan can stop after any step. The search is greedy, and is repeated with several weights.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from itertools import cycle, islice, product

import numpy as np

from placement.ceph.crush import Mask
from workloads.types import Floats, Ints, Progress

# A change must take this share off its OSD, or it is not worth an entry.
_LEAST_RELIEF = 0.002
# A search lowers the sum of this power of the loads: 2 evens them out, 8 looks at the peak.
_POWERS = (2, 8)
# What a copy of data costs, where changing a group costs 1.
_COPY_COSTS = (100.0, 2.0, 0.0)
# When no single change helps, so many are tried that overload an OSD, with so many repairs each.
_OVERLOADS, _REPAIRS = 6, 3
# Small problems get further, randomly varied searches, until so many options have been weighed.
_EFFORT, _MOST_SEARCHES, _VARIATION = 30_000, 48, 0.3


@dataclass(frozen=True)
class Budget:
    moves: int
    changes: int
    stored_bytes: float


@dataclass(frozen=True, eq=False)
class Offer:
    """Work that an OSD can give away by changing a group.

    A copy moves `stored_bytes`, and needs `space` on its target.
    """

    group: int
    source: int
    work: float
    copies: bool
    stored_bytes: float = 0.0
    space: float = 0.0


@dataclass(frozen=True, eq=False)
class Tier:
    """No plan takes the tier's peak below `floor`. Gains below the share `tolerance` are left."""

    osds: Ints
    floor: float
    tolerance: float


@dataclass(frozen=True, eq=False, repr=False)
class Task:
    """Arrays are by OSD id. `room` is the space that each OSD may still fill."""

    work: Floats
    speeds: Floats
    room: Floats
    tiers: list[Tier]
    offers: Callable[[int], list[Offer]]
    targets: Callable[[Offer], Mask]
    budget: Budget


# An offer, and the OSD that takes it.
Transfer = tuple[Offer, int]


def search(task: Task, seed: int, progress: Progress) -> list[list[Transfer]]:
    """The steps of the best plan found. Of plans about as good, it is the one that moves least."""
    rng = np.random.default_rng(seed)
    weights = list(product(_COPY_COSTS, _POWERS))
    offers, targets = cache(task.offers), cache(task.targets)
    tried: list[_Search] = []
    for copy_cost, power in islice(cycle(weights), _MOST_SEARCHES):
        is_extra = len(tried) >= len(weights)
        if is_extra and sum(done.weighed for done in tried) > _EFFORT:
            break
        progress("Planning", min(len(tried) / len(weights), 1.0))
        tried.append(_Search(task, offers, targets, power, copy_cost, rng if is_extra else None))
        tried[-1].run()
    peaks = np.array([[done.peak(tier) for tier in task.tiers] for done in tried])
    best = peaks[np.log(peaks).sum(axis=1).argmin()]
    limits = best * (1 + np.array([tier.tolerance for tier in task.tiers]))
    close = [done for done, peak in zip(tried, peaks, strict=True) if (peak <= limits).all()]
    chosen = min(close, key=lambda done: (done.moves, len(done.changed), done.stored_bytes))
    return [step for _, _, step in chosen.steps]


class _Search:
    """One greedy search. `steps` holds each step's tier, the peak before it, and its transfers."""

    def __init__(
        self,
        task: Task,
        offers: Callable[[int], list[Offer]],
        targets: Callable[[Offer], Mask],
        power: int,
        copy_cost: float,
        rng: np.random.Generator | None,
    ) -> None:
        self.task, self.offers, self.targets = task, offers, targets
        self.power, self.copy_cost, self.rng = power, copy_cost, rng
        self.speeds = np.where(task.speeds > 0, task.speeds, 1.0)
        self.loads, self.room = task.work / self.speeds, task.room.copy()
        self.changed: set[int] = set()
        self.moves, self.stored_bytes, self.weighed = 0, 0.0, 0
        self.steps: list[tuple[Tier, float, list[Transfer]]] = []

    def peak(self, tier: Tier) -> float:
        return float(self.loads[tier.osds].max())

    def run(self) -> None:
        """Turns alternate between the busiest tier and the one furthest above its floor."""
        waiting = list(self.task.tiers)
        turns = cycle((self.peak, lambda tier: self.peak(tier) / tier.floor))
        while waiting:
            tier = max(waiting, key=next(turns))
            peak = self.peak(tier)
            if peak > tier.floor * (1 + tier.tolerance) and (step := self._step(tier, peak)):
                self.steps.append((tier, peak, step))
            else:
                waiting.remove(tier)
        for tier in self.task.tiers:
            self._drop_small_gains(tier)

    def _drop_small_gains(self, tier: Tier) -> None:
        """Take back the last steps, if all together they lower the peak by too little."""
        enough = self.peak(tier) * (1 + tier.tolerance)
        if self.peak(tier) <= tier.floor * (1 + tier.tolerance):
            enough = self.peak(tier)
        for step in [s for s in self.steps if s[0] is tier and s[1] <= enough]:
            self.steps.remove(step)
            self._take_back(step[2])

    def _step(self, tier: Tier, peak: float) -> list[Transfer]:
        source = int(tier.osds[self.loads[tier.osds].argmax()])
        ceiling = peak * (1 - _LEAST_RELIEF)
        if transfer := self._best(tier, source, ceiling):
            return [self._apply(transfer)]
        for transfer in self._least_overloading(source):
            step, overloaded = [self._apply(transfer)], transfer[1]
            while self.loads[overloaded] > ceiling and len(step) <= _REPAIRS:
                if not (repair := self._best(tier, overloaded, ceiling)):
                    break
                step.append(self._apply(repair))
            if self.loads[overloaded] <= ceiling:
                return step
            self._take_back(step)
        return []

    def _best(self, tier: Tier, source: int, ceiling: float) -> Transfer | None:
        """The transfer with the most gain for its cost that leaves its target below the ceiling."""
        offers = list(self._affordable(source))
        if not offers:
            return None
        work = np.array([offer.work for offer in offers])
        costs = self._costs(offers)
        relief = -self._added(self.loads[source], self.speeds[source], -work)
        # No target is cooler or faster than these, which bounds each offer's gain.
        coolest, fastest = self.loads[tier.osds].min(), self.speeds[tier.osds].max()
        bounds = (relief - self._added(coolest, fastest, work)) / costs
        bounds[coolest + work / fastest > ceiling] = -np.inf
        best, most = None, -np.inf
        for i in np.argsort(-bounds).tolist():
            if bounds[i] <= most:
                break
            osds, after = self._targets(offers[i])
            if (osds := osds[after <= ceiling]).size:
                added = self._added(self.loads[osds], self.speeds[osds], work[i])
                if (gain := (relief[i] - added.min()) / costs[i]) > most:
                    best, most = (offers[i], int(osds[added.argmin()])), gain
        return best

    def _least_overloading(self, source: int) -> list[Transfer]:
        found = []
        for offer in self._affordable(source):
            osds, after = self._targets(offer)
            if osds.size:
                found.append((after.min(), offer, int(osds[after.argmin()])))
        found.sort(key=lambda option: option[0])
        return [(offer, target) for _, offer, target in found[:_OVERLOADS]]

    def _affordable(self, source: int) -> Iterator[Offer]:
        budget = self.task.budget
        least = _LEAST_RELIEF * self.loads[source] * self.speeds[source]
        spare_bytes = budget.stored_bytes - self.stored_bytes
        for offer in self.offers(source) if len(self.changed) < budget.changes else ():
            within = self.moves + offer.copies <= budget.moves and offer.stored_bytes <= spare_bytes
            if within and offer.work >= least and offer.group not in self.changed:
                yield offer

    def _targets(self, offer: Offer) -> tuple[Ints, Floats]:
        """The OSDs that can take an offer now, and their loads with it."""
        self.weighed += 1
        osds = np.flatnonzero(self.targets(offer))
        if offer.copies:
            osds = osds[self.room[osds] >= offer.space]
        return osds, self.loads[osds] + offer.work / self.speeds[osds]

    def _costs(self, offers: list[Offer]) -> Floats:
        """A copy costs more the larger it is, beside the OSD's others or the bytes left."""
        copies = np.array([offer.copies for offer in offers], dtype=np.float64)
        sizes = np.array([offer.stored_bytes for offer in offers])
        budget = self.task.budget
        usual = min(sizes.sum() / max(copies.sum(), 1), budget.stored_bytes / max(budget.moves, 1))
        costs = 1 + self.copy_cost * (copies + sizes / max(usual, 1.0)) / 2
        return costs * self.rng.lognormal(0, _VARIATION, len(costs)) if self.rng else costs

    def _added(self, load: Floats, speed: Floats, work: Floats) -> Floats:
        """How much more work raises an OSD's part of the sum that is being lowered."""
        return speed * ((load + work / speed) ** self.power - load**self.power)

    def _apply(self, transfer: Transfer, sign: int = 1) -> Transfer:
        """The source gets no room back: its copy goes only once the new one is complete."""
        offer, target = transfer
        self.loads[offer.source] -= sign * offer.work / self.speeds[offer.source]
        self.loads[target] += sign * offer.work / self.speeds[target]
        self.room[target] -= sign * offer.space
        self.moves += sign * offer.copies
        self.stored_bytes += sign * offer.stored_bytes
        self.changed ^= {offer.group}
        return transfer

    def _take_back(self, step: list[Transfer]) -> None:
        for transfer in step:
            self._apply(transfer, -1)

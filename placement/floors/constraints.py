"""What a floor may assume about a placement, and the work that has to be placed."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from placement.demand import Demand
from placement.durability.copysets import rack_violations
from placement.jobs import fixed_shares, holder_work, read_jobs, total_work
from placement.load import split_of
from placement.model import Placement
from placement.replica_counts import fair_shares
from workloads.types import Floats, Ints


@dataclass(frozen=True, eq=False)
class Rules:
    """A class of placements, which includes `placement`.

    `units` is the demand on what cannot be split: chunks, or objects where there are pins. No
    chunk is twice in one of `racks`, and each server holds from `fewest` to `most` replicas.
    """

    placement: Placement
    units: Demand
    split: str
    pinned: bool
    racks: Ints
    fewest: Ints
    most: Ints

    @classmethod
    def of(cls, placement: Placement, demand: Demand, routing: str) -> Rules:
        """Without racks. Equal servers are then interchangeable, so each keeps its own count."""
        pinned = demand.keys is not None and bool(placement.grouping and placement.grouping.pins)
        units = demand if pinned else demand.by_chunk(placement.chunks)
        counts = placement.server_counts
        racks = np.arange(len(counts))
        return cls(placement, units, split_of(routing), pinned, racks, counts, counts)

    def within(self, fewest: Ints, most: Ints) -> Rules:
        """With any counts in these ranges, and the rack rule if the placement keeps it."""
        racks = self.racks if rack_violations(self.placement) else self.placement.cluster.rack_ids
        most = np.minimum(most, self.placement.chunks)
        return replace(self, racks=racks, fewest=np.maximum(fewest, 0), most=most)

    def with_racks(self) -> Rules | None:
        """With the rack rule too, or None if it rules out nothing or the placement breaks it.

        Servers of one capacity and fair share may trade counts, so each gets the range of them all.
        """
        placement, cluster = self.placement, self.placement.cluster
        if not cluster.has_racks or rack_violations(placement):
            return None
        shares = fair_shares(cluster, placement.chunks, len(placement.servers))
        traits = np.column_stack([cluster.capacities, shares.round(6)])
        kinds = np.unique(traits, axis=0, return_inverse=True)[1].ravel()
        fewest, most = np.full(len(cluster), placement.chunks), np.zeros_like(kinds)
        np.minimum.at(fewest, kinds, placement.server_counts)
        np.maximum.at(most, kinds, placement.server_counts)
        return replace(self, racks=cluster.rack_ids, fewest=fewest[kinds], most=most[kinds])

    @property
    def has_racks(self) -> bool:
        return bool(self.racks.max() + 1 < len(self.racks))

    @property
    def capacities(self) -> Floats:
        return self.placement.cluster.capacities

    @cached_property
    def replicas(self) -> Ints:
        """The chunks' replica counts, ascending."""
        return np.sort(self.placement.replica_counts)

    @cached_property
    def room(self) -> Ints:
        """The most units that each server can hold. With pins, one chunk can hold them all."""
        return len(self.units.reads) * (self.most > 0) if self.pinned else self.most

    def total(self, holders: Ints | int) -> Floats:
        """The work that each unit brings to all of its `holders` servers together."""
        return total_work(self.units, holders, self.placement.code)

    def work(self, share: float) -> Floats:
        """The work that each unit brings to a server that has a job in `share` of its reads."""
        return holder_work(self.units.reads, self.units.writes, share)

    def shares(self, holders: int) -> Floats:
        """The least share of a unit's reads on each of its `holders` servers, largest first."""
        shares = fixed_shares(np.arange(holders), holders, self.split, self.placement.code)
        if self.split == "weighted":  # all that is sure is that one server has the mean or more
            shares[1:] = 0
        return shares

    @property
    def busiest_holders(self) -> int:
        """How many of a unit's servers, at least, have the largest of its `shares`."""
        shares = self.shares(self.replicas[0])
        return int((shares == shares[0]).sum())

    @property
    def read_jobs(self) -> int:
        return read_jobs(self.placement.code)

    @cached_property
    def mean_load(self) -> float:
        """The most that work per capacity can be: the most written chunks have most replicas."""
        holders = np.full(len(self.units.writes), self.replicas[-1])
        if not self.pinned:
            holders[np.argsort(self.units.writes)] = self.replicas
        return float(self.total(holders).sum() / self.capacities.sum())

    @cached_property
    def least(self) -> Floats:
        """The work that each unit brings to every one of its servers, at least."""
        return self.work(self.shares(self.replicas[-1])[-1])

    @cached_property
    def _lightest_sums(self) -> Floats:
        sums = running_sums(np.sort(self.least))
        # Only so many chunks have more replicas than a given count; the rest divide by no more.
        for replicas in np.unique(self.replicas)[:-1]:
            longer = int((self.replicas > replicas).sum())
            rest = running_sums(np.sort(self.work(self.shares(replicas)[-1])))[:-longer]
            sums[longer:] = np.maximum(sums[longer:], rest)
        return sums

    def lightest(self, count: Ints | int, *, besides: int | None = None) -> Floats:
        """The least work that `count` different chunks bring to a server."""
        if self.pinned:  # pins can empty a chunk
            return np.zeros(np.shape(count))
        sums = self._lightest_sums
        if besides is None:
            return np.asarray(sums[count])
        with_it = running_sums(np.sort(self.least))[count + 1]
        return np.asarray(np.maximum(sums[count], with_it - self.least[besides]))

    def loads_with(
        self, work: Floats | float, units: Ints | int, *, besides: int | None = None
    ) -> Floats:
        """Each server's least load if `units` of its units bring `work`; infinite without room."""
        rest = self.lightest(np.maximum(self.fewest - units, 0), besides=besides)
        return np.where(self.room >= units, (work + rest) / self.capacities, np.inf)


def running_sums(values: Floats) -> Floats:
    """The sums of the first 0, 1, 2, ... values."""
    return np.concatenate([[0.0], values.cumsum()])


def descending(values: Floats) -> Floats:
    return np.sort(values)[::-1]

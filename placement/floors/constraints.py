"""The constraints that the lower bounds may assume, read off an existing placement.

A floor holds for a whole class of placements: those with the same replica counts, and the same
rack rule. `Constraints` describes that class, and provides the quantities that most bounds need,
such as the least work that a given number of chunks can bring to one server.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from placement.demand import Demand
from placement.durability.copysets import rack_violations
from placement.jobs import fixed_shares, holder_work, read_jobs, total_work
from placement.load import split_of
from placement.model import Placement
from placement.replica_counts import fair_shares_of
from placement.routing import Split
from workloads.types import Floats, Ints


@dataclass(frozen=True, eq=False)
class Constraints:
    """A class of placements that includes `placement`, and the work that they must carry.

    A *unit* is a piece of load that cannot be split: a chunk, or an object if the placement has
    pins (`pinned`). `units` is the demand on each. `split` is how reads are divided among replicas.
    No chunk has more than `max_per_rack` replicas in one of `racks`, and server s holds from
    `fewest[s]` to `most[s]` replicas.
    """

    placement: Placement
    units: Demand
    split: Split
    pinned: bool
    racks: Ints
    fewest: Ints
    most: Ints

    @classmethod
    def of(cls, placement: Placement, demand: Demand, routing: str) -> Constraints:
        """Read the constraints off a placement, ignoring its racks.

        Without racks, equal servers are interchangeable, so each can be held to its present count.
        """
        pinned = demand.keys is not None and bool(placement.grouping and placement.grouping.pins)
        units = demand if pinned else demand.by_chunk(placement.chunks)
        counts = placement.server_counts
        racks = np.arange(len(counts))
        return cls(placement, units, split_of(routing), pinned, racks, counts, counts)

    def within(self, fewest: Ints, most: Ints) -> Constraints:
        """Allow any replica counts in these ranges, and apply the rack rule if it holds now."""
        racks = self.racks if rack_violations(self.placement) else self.placement.cluster.rack_ids
        fewest, most = (np.clip(counts, 0, self.placement.chunks) for counts in (fewest, most))
        return replace(self, racks=racks, fewest=fewest, most=most)

    def with_racks(self) -> Constraints | None:
        """Add the rack rule, or return None if there are no racks or the placement violates it.

        Servers with the same capacity, speed and fair share may swap replica counts, so each is
        allowed the whole range of counts among them.
        """
        placement, cluster = self.placement, self.placement.cluster
        if not cluster.has_racks or rack_violations(placement):
            return None
        shares = fair_shares_of(placement)
        traits = np.column_stack([cluster.capacities, cluster.speeds, shares.round(6)])
        kinds = np.unique(traits, axis=0, return_inverse=True)[1].ravel()
        fewest, most = np.full(len(cluster), placement.chunks), np.zeros_like(kinds)
        np.minimum.at(fewest, kinds, placement.server_counts)
        np.maximum.at(most, kinds, placement.server_counts)
        return replace(self, racks=cluster.rack_ids, fewest=fewest[kinds], most=most[kinds])

    @property
    def has_racks(self) -> bool:
        return bool(self.racks.max() + 1 < len(self.racks))

    @property
    def max_per_rack(self) -> int:
        return self.placement.max_per_rack if self.has_racks else 1

    @cached_property
    def rack_slots(self) -> Ints:
        """The most replicas of one chunk that each rack can hold."""
        return np.minimum(np.bincount(self.racks), self.max_per_rack)

    @property
    def speeds(self) -> Floats:
        return self.placement.cluster.speeds

    @cached_property
    def replicas(self) -> Ints:
        """The chunks' replica counts, in ascending order."""
        return np.sort(self.placement.replica_counts)

    @cached_property
    def room(self) -> Ints:
        """The most units that each server can hold. With pins, one chunk can hold every object."""
        return len(self.units.reads) * (self.most > 0) if self.pinned else self.most

    def total(self, holders: Ints | int) -> Floats:
        """Return each unit's total work over all its servers, if it has `holders` replicas."""
        return total_work(self.units, holders, self.placement.code)

    def work(self, share: float) -> Floats:
        """Return each unit's work on a server that takes its writes and `share` of its reads."""
        return holder_work(self.units.reads, self.units.writes, share)

    def shares(self, holders: int) -> Floats:
        """Return the least share of a unit's reads on each of `holders` replicas, largest first."""
        shares = fixed_shares(np.arange(holders), holders, self.split, self.placement.code)
        if self.split == "weighted":  # we know only that some server gets at least the mean
            shares[1:] = 0
        return shares

    @property
    def busiest_holders(self) -> int:
        """The least number of a unit's servers that get the largest of its `shares`."""
        shares = self.shares(self.replicas[0])
        return int((shares == shares[0]).sum())

    @property
    def read_jobs(self) -> int:
        return read_jobs(self.placement.code)

    @cached_property
    def mean_load(self) -> float:
        """An upper bound on the cluster's mean work per unit of speed.

        The total work is largest when the most written chunks have the most replicas.
        """
        holders = np.full(len(self.units.writes), self.replicas[-1])
        if not self.pinned:
            holders[np.argsort(self.units.writes)] = self.replicas
        return float(self.total(holders).sum() / self.speeds.sum())

    @cached_property
    def least_work(self) -> Floats:
        """The least work that each unit brings to any one of its servers."""
        return self.work(self.shares(self.replicas[-1])[-1])

    @cached_property
    def _lightest_sums(self) -> Floats:
        sums = running_sums(np.sort(self.least_work))
        # Few chunks may have the highest replica count. The others divide their reads among fewer
        # servers and so bring more to each, which tightens the sums.
        for replicas in np.unique(self.replicas)[:-1]:
            with_more = int((self.replicas > replicas).sum())
            rest = running_sums(np.sort(self.work(self.shares(replicas)[-1])))[:-with_more]
            sums[with_more:] = np.maximum(sums[with_more:], rest)
        return sums

    def lightest(self, count: Ints | int, *, besides: int | None = None) -> Floats:
        """Return the least work that `count` different chunks bring to one server.

        The chunk `besides`, if given, is not among them.
        """
        if self.pinned:  # pins can empty a chunk
            return np.zeros(np.shape(count))
        sums = self._lightest_sums
        if besides is None:
            return np.asarray(sums[count])
        with_it = running_sums(np.sort(self.least_work))[count + 1]
        return np.asarray(np.maximum(sums[count], with_it - self.least_work[besides]))

    def loads_with(
        self, work: Floats | float, units: Ints | int, *, besides: int | None = None
    ) -> Floats:
        """Return each server's least load if it holds `units` units that bring `work` in total.

        The rest of its replicas are taken to be the lightest chunks other than `besides`. The load
        is infinite for a server without room for that many units.
        """
        rest = self.lightest(np.maximum(self.fewest - units, 0), besides=besides)
        return np.where(self.room >= units, (work + rest) / self.speeds, np.inf)


def running_sums(values: Floats) -> Floats:
    """Return the prefix sums: those of the first 0, 1, 2, ... values."""
    return np.concatenate([[0.0], values.cumsum()])


def descending(values: Floats) -> Floats:
    return np.sort(values)[::-1]

"""The floor: the largest of the bounds."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from placement.demand import Demand
from placement.floors import hot_chunks, server_sets, steiner
from placement.floors.constraints import Rules
from placement.floors.hot_assignment import hottest_seated
from placement.load import imbalance
from placement.model import Placement
from workloads.types import Ints

# Imbalances within this relative difference are equal apart from floating-point rounding.
ROUNDING = 1e-9


class Bounds(NamedTuple):
    """Imbalances: the floor, and what the hottest chunks alone and the counts alone force."""

    floor: float
    hot: float
    crowding: float

    @classmethod
    def of(cls, rules: Rules) -> Bounds:
        racked = rules.with_racks()
        hottest = hot_bound(rules, racked)
        crowding = max(server_sets.crowding(each) for each in (rules, racked) if each)
        value = max(hottest, crowding, steiner.steiner_peak(rules) / rules.mean_load)
        return cls(_without_rounding_error(value, rules), hottest, crowding)


def floor(placement: Placement, demand: Demand | ArrayLike, *, routing: str = "even") -> float:
    """An imbalance that no placement with this one's rules can go below.

    The rules are the replica counts of chunks and of servers, up to which chunk or equal server
    has which; the rack rule if it keeps that; and being a Steiner system if it is one. With pins,
    any pin table is allowed.

    >>> from placement.cluster import Cluster
    >>> two_each = Placement.from_rows(Cluster.uniform(2), [[0], [0], [1], [1]])
    >>> floor(two_each, [5, 2, 2, 1])  # 5 + 1 at best, against a mean of 5
    1.2
    """
    return Bounds.of(Rules.of(placement, Demand.of(demand), routing)).floor


def floor_within(
    placement: Placement, demand: Demand, fewest: Ints, most: Ints, *, routing: str = "even"
) -> float:
    """The floor where each server may hold from `fewest` to `most` replicas, in no design."""
    rules = Rules.of(placement, demand, routing).within(fewest, most)
    return max(server_sets.crowding(rules), hot_bound(rules))


def hot_bound(rules: Rules, racked: Rules | None = None) -> float:
    """The imbalance that the hottest chunks force. They are seated by `racked`, if it is given."""
    peak = max(
        hot_chunks.hot_server(rules),
        hot_chunks.hot_group(rules),
        hot_chunks.pigeonhole(rules),
        hot_chunks.busiest_primary(rules),
    )
    seating = racked or rules
    # On equal servers without racks the seating adds little, and costs far more than the rest.
    if seating.has_racks or np.ptp(seating.capacities):
        peak = max(peak, hottest_seated(seating))
    return max(1.0, peak / rules.mean_load)


def clamp_rounding(bound: float, reached: float) -> float:
    """Return `bound`, lowered to the imbalance `reached` if only rounding puts it above that.

    For an optimal placement the two are the same sum added up in different orders, and the
    placement must not appear to beat its lower bound. A larger excess is a bug, and stays visible.

    >>> clamp_rounding(0.1 + 0.2, 0.3), clamp_rounding(1.2, 1.5), clamp_rounding(1.6, 1.5)
    (0.3, 1.2, 1.6)
    """
    return reached if reached < bound < reached * (1 + ROUNDING) else bound


def _without_rounding_error(value: float, rules: Rules) -> float:
    """A placement that meets its bound must not seem to beat it."""
    if rules.split == "weighted":  # its own imbalance would take a linear program
        return value * (1 - 1e-13)
    return clamp_rounding(value, imbalance(rules.placement, rules.units, routing=rules.split))

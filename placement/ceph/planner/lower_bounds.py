"""Tiers, the sets of OSDs between which a plan can pass load, and what no plan can go below.

The floors hold for every plan that leaves frozen groups alone, and each replica, shard and
primary in its tier.
"""

import numpy as np

from placement.ceph.crush import Mask
from placement.ceph.planner.candidates import AllowedChanges
from placement.ceph.planner.osd_usage import Pieces
from workloads.types import Floats, Ints


def find_tiers(allowed: AllowedChanges, speeds: Floats) -> list[Ints]:
    """The OSDs that have a speed, joined where one take of a rule reaches several of a class."""
    labels = np.arange(len(speeds))
    for take in (take for rule in allowed.rules.values() for take in rule.takes):
        for name in np.unique(allowed.classes[take.usable]):
            joined = labels[take.usable & allowed.in_service & (allowed.classes == name)]
            labels[np.isin(labels, joined)] = joined.min(initial=len(labels))
    working = np.flatnonzero(speeds > 0)
    return [working[labels[working] == label] for label in np.unique(labels[working])]


def tier_floor(osds: Ints, pieces: Pieces, speeds: Floats, fixed: Floats) -> float:
    """The largest of the tier's mean, its hottest piece on its fastest OSD, and `fixed` work.

    A change of primary passes on all of a group's reads, so the hottest piece stays as hot.
    """
    work = pieces.work[np.isin(pieces.osds, osds)]
    mean, hottest = work.sum() / speeds[osds].sum(), work.max(initial=0) / speeds[osds].max()
    return float(max(mean, hottest, (fixed[osds] / speeds[osds]).max()))


def budget_floors(
    pieces: Pieces, speeds: Floats, movable: Mask, free_work: Floats, budgets: Ints
) -> Floats:
    """For each budget, a peak that no plan of so many moves goes below.

    Suppose that each piece's `free_work` leaves at no cost, and that nothing arrives anywhere.
    An OSD still needs as many moves to get below a peak as it takes of its hottest pieces, and
    a move takes a piece from only one OSD.
    """
    left = pieces.work - free_work
    work = pieces.by_osd(left, len(speeds))
    chosen = np.flatnonzero(movable)
    chosen = chosen[np.lexsort((-left[chosen], pieces.osds[chosen]))]
    osds, amounts = pieces.osds[chosen], left[chosen]
    earlier = np.cumsum(amounts) - amounts
    # The load of each piece's OSD once its hotter pieces have gone.
    remaining = (work[osds] - earlier + earlier[np.searchsorted(osds, osds)]) / speeds[osds]
    # Going below the highest of these takes one move, below the next two moves, and so on.
    return np.append(np.sort(remaining)[::-1], 0.0)[np.minimum(budgets, len(remaining))]

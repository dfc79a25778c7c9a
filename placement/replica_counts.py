"""Target replica counts: how many replicas each server should hold.

A server's fair share is proportional to its capacity. The exception comes from the rack rule: a
rack holds at most `max_per_rack` replicas of each chunk, so a large one may not reach its share.
"""

from __future__ import annotations

import numpy as np

from placement.cluster import Cluster
from placement.shapes import Shape
from workloads.types import Floats, Ints


def check_racks(shape: Shape) -> None:
    """Raise a ValueError if the cluster has fewer racks than a chunk has replicas."""
    racks = shape.cluster.rack_count
    if racks < shape.replicas:
        pieces, flag = ("shards", "--code") if shape.code else ("replicas", "--replicas")
        what = "racks" if shape.cluster.has_racks else "servers"
        remedy = f"Add {what}." if shape.layout else f"Add {what} or lower {flag}."
        raise ValueError(
            f"{shape.replicas} {pieces} need {shape.replicas} different {what}, but the cluster "
            f"has {racks}. {remedy}"
        )


def rack_slots(cluster: Cluster, max_per_rack: int) -> Ints:
    """Return how many replicas of one chunk each rack can hold, on different servers."""
    return np.minimum(np.bincount(cluster.rack_ids), max_per_rack)


def fair_shares(cluster: Cluster, chunks: int, replicas: int, max_per_rack: int = 1) -> Floats:
    """Return each server's fractional share of a total of `replicas` replicas, by capacity.

    This is water-filling. A server is capped at one replica of each chunk, a rack at
    `max_per_rack`, and the excess is divided among the others.
    """
    racks, slots = cluster.rack_ids, rack_slots(cluster, max_per_rack)
    full = np.zeros(len(cluster), dtype=bool)
    while True:
        weights = np.where(full, 0.0, cluster.capacities)
        limits = chunks * (slots - np.bincount(racks, full))
        shares = chunks * full + _fill_racks(replicas - chunks * full.sum(), weights, racks, limits)
        shares = np.where(np.isclose(shares, shares.round(), rtol=1e-12), shares.round(), shares)
        if shares.max() <= chunks or replicas > chunks * slots.sum():
            return shares
        full |= shares > chunks


def _fill_racks(total: int, weights: Floats, racks: Ints, limits: Floats) -> Floats:
    """Divide `total` among the servers by weight, within each rack's limit if that is possible."""
    sizes = np.bincount(racks, weights)
    full = np.zeros(len(sizes), dtype=bool)
    totals = sizes * total / sizes.sum()
    while (totals > limits).any() and total <= limits.sum():
        full |= totals > limits
        totals[full] = limits[full]
        if sizes[~full].any():
            totals[~full] = sizes[~full] * (total - limits[full].sum()) / sizes[~full].sum()
    return weights * np.divide(totals, sizes, out=np.zeros(len(sizes)), where=sizes > 0)[racks]


def rounded_out(shares: Floats) -> tuple[Ints, Ints]:
    """Return the shares rounded down and rounded up: the range of fair replica counts."""
    return np.floor(shares).astype(np.int64), np.ceil(shares).astype(np.int64)

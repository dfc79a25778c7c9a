"""How many replicas each server should hold, given that a rack holds a chunk only once."""

from __future__ import annotations

import numpy as np

from placement.cluster import Cluster
from placement.shapes import Shape
from workloads.types import Floats, Ints


def check_racks(shape: Shape) -> None:
    """Refuse a shape on which no chunk can keep the rack rule."""
    racks = shape.cluster.rack_count
    if racks < shape.replicas:
        pieces, flag = ("shards", "--code") if shape.code else ("replicas", "--replicas")
        what = "racks" if shape.cluster.has_racks else "servers"
        way_out = f"Add {what}." if shape.layout else f"Add {what} or lower {flag}."
        raise ValueError(
            f"{shape.replicas} {pieces} need {shape.replicas} different {what}, but the cluster "
            f"has {racks}. {way_out}"
        )


def fair_shares(cluster: Cluster, chunks: int, replicas: int) -> Floats:
    """Each server's share of all `replicas`, by capacity.

    A rack holds at most one replica of each chunk. What it cannot take goes to the other racks.
    """
    racks = cluster.rack_ids
    sizes = np.bincount(racks, cluster.capacities)
    full = np.zeros(len(sizes), dtype=bool)
    totals = sizes * replicas / sizes.sum()
    while (totals > chunks).any() and replicas <= chunks * len(sizes):
        full |= totals > chunks
        totals[full] = chunks
        if not full.all():
            totals[~full] = sizes[~full] * (replicas - chunks * full.sum()) / sizes[~full].sum()
    shares = cluster.capacities * (totals / sizes)[racks]
    return np.where(np.isclose(shares, shares.round(), rtol=1e-12), shares.round(), shares)


def rounded_out(shares: Floats) -> tuple[Ints, Ints]:
    """The whole numbers on either side of each share."""
    return np.floor(shares).astype(np.int64), np.ceil(shares).astype(np.int64)

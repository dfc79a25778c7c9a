"""The figures of a row that say how even its load is. They are computed, not simulated."""

from statistics import median
from typing import Any

import numpy as np

from placement.demand import Demand
from placement.floors import hot_chunk
from placement.jobs import planned_demand
from placement.load import read_shares
from sim.expected_load import OfferedLoad

# A placement that knows nothing beats all of these one time in forty.
_SHUFFLES = 39
# Under weighted routing each shuffle takes a linear program, so there are fewer, and on large
# placements only as many as have this many replicas in all.
_WEIGHTED_SHUFFLES, _WEIGHTED_REPLICAS = 9, 20_000
_ROUNDING = 1e-9


def balance_fields(offered: OfferedLoad) -> dict[str, Any]:
    placement = offered.placement
    hot = hot_chunk(placement, offered.indivisible, routing=offered.routing)
    planned_hot = hot_chunk(placement, offered.planned, routing=offered.routing)
    imbalance, bound = offered.imbalance, offered.floor.value
    unplanned = _unplanned_imbalances(offered)
    return {
        "imbalance": imbalance,
        "request_imbalance": offered.request_imbalance,
        "planned_imbalance": offered.planned_imbalance if offered.workload.unseen else imbalance,
        "unplanned_imbalance": median(unplanned),
        "unplanned_imbalance_low": min(unplanned),
        # At the optimum the two are one sum in different orders; only rounding is taken out.
        "floor": imbalance if imbalance < bound < imbalance * (1 + _ROUNDING) else bound,
        "hot_chunk": None if hot is None else placement.chunk_names[hot],
        "planned_hot_chunk": None if planned_hot is None else placement.chunk_names[planned_hot],
        "pins": offered.pins,
    }


def _unplanned_imbalances(offered: OfferedLoad) -> list[float]:
    """The imbalance when hashed chunks fill the same places, for several random orders.

    Under weighted routing each order gets its own split, as such a placement would.
    """
    placement, chunks = offered.placement, offered.placement.chunks
    planned = planned_demand(offered.workload, code=placement.code).by_chunk(chunks)
    measured = offered.demand.by_chunk(chunks)
    shuffles, shares = _SHUFFLES, offered.shares
    if offered.routing == "weighted":
        shuffles = int(np.clip(_WEIGHTED_REPLICAS // len(shares), 1, _WEIGHTED_SHUFFLES))
    # The orders are always the same, so that whether a plan helped does not change with the seed.
    rng = np.random.default_rng([0, 4])
    imbalances = []
    for _ in range(shuffles):
        order = rng.permutation(chunks)
        if offered.routing == "weighted":
            shares = read_shares(placement, _reordered(planned, order), "weighted")
        imbalances.append(offered.imbalance_of(_reordered(measured, order), shares))
    return imbalances


def _reordered(chunks: Demand, order: np.ndarray) -> Demand:
    return Demand(chunks.reads[order], chunks.writes[order])

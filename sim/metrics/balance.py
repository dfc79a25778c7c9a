"""The figures of a row that say how even its load is. They are computed, not simulated."""

from statistics import median
from typing import Any, TypedDict

import numpy as np

from placement.demand import Demand
from placement.floors import hot_chunk
from placement.jobs import planned_demand
from placement.load import read_shares
from sim.expected_load import ExpectedLoad

# A placement that knows nothing beats all of these one time in forty.
_SHUFFLES = 39
# Under weighted routing each shuffle takes a linear program, so there are fewer, and on large
# placements only as many as have this many replicas in all.
_WEIGHTED_SHUFFLES, _WEIGHTED_REPLICAS = 9, 20_000
_ROUNDING = 1e-9


class BalanceMetrics(TypedDict):
    """How evenly the expected load is spread."""

    imbalance: float
    request_imbalance: float
    planned_imbalance: float
    unplanned_imbalance: float
    unplanned_imbalance_low: float
    floor: float
    hot_chunk: str | None
    planned_hot_chunk: str | None
    pins: int


def balance_metrics(expected: ExpectedLoad) -> dict[str, Any]:
    placement = expected.placement
    hot = hot_chunk(placement, expected.indivisible, routing=expected.routing)
    planned_hot = hot_chunk(placement, expected.planned, routing=expected.routing)
    imbalance, bound = expected.imbalance, expected.floor.value
    unplanned = _unplanned_imbalances(expected)
    return {
        "imbalance": imbalance,
        "request_imbalance": expected.request_imbalance,
        "planned_imbalance": expected.planned_imbalance if expected.workload.unseen else imbalance,
        "unplanned_imbalance": median(unplanned),
        "unplanned_imbalance_low": min(unplanned),
        # At the optimum the two are one sum in different orders; only rounding is taken out.
        "floor": imbalance if imbalance < bound < imbalance * (1 + _ROUNDING) else bound,
        "hot_chunk": None if hot is None else placement.chunk_names[hot],
        "planned_hot_chunk": None if planned_hot is None else placement.chunk_names[planned_hot],
        "pins": expected.pins,
    }


def _unplanned_imbalances(expected: ExpectedLoad) -> list[float]:
    """The imbalance when hashed chunks fill the same places, for several random orders.

    Under weighted routing each order gets its own split, as such a placement would.
    """
    placement, chunks = expected.placement, expected.placement.chunks
    planned = planned_demand(expected.workload, code=placement.code).by_chunk(chunks)
    measured = expected.demand.by_chunk(chunks)
    shuffles, shares = _SHUFFLES, expected.shares
    if expected.routing == "weighted":
        shuffles = int(np.clip(_WEIGHTED_REPLICAS // len(shares), 1, _WEIGHTED_SHUFFLES))
    # The orders are always the same, so that whether a plan helped does not change with the seed.
    rng = np.random.default_rng([0, 4])
    imbalances = []
    for _ in range(shuffles):
        order = rng.permutation(chunks)
        if expected.routing == "weighted":
            shares = read_shares(placement, _reordered(planned, order), "weighted")
        imbalances.append(expected.imbalance_of(_reordered(measured, order), shares))
    return imbalances


def _reordered(chunks: Demand, order: np.ndarray) -> Demand:
    return Demand(chunks.reads[order], chunks.writes[order])

"""The table of strategies, and `place`, which runs one."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from placement.demand import Demand
from placement.jobs import demand_to_plan_for
from placement.load import split_of
from placement.local_search import check_size
from placement.model import Placement
from placement.replica_counts import check_racks
from placement.shapes import Shape
from placement.strategies.balanced import place_balanced
from placement.strategies.baselines import copyset, random_placement, ring
from placement.strategies.labeled import LABELING_LAYOUTS, place_by_labels
from placement.strategies.problem import DEFAULT_PINS, Problem
from workloads import Workload
from workloads.types import Ints, Progress, silent

# Returns a placement, or simply each chunk's servers.
Strategy = Callable[[Problem], Placement | list[list[int]] | Ints]


STRATEGIES: dict[str, Strategy] = {
    **{name: partial(place_by_labels, name) for name in LABELING_LAYOUTS},
    "random": random_placement,
    "ring": ring,
    "copyset": copyset,
    "balanced": place_balanced,
}
# The strategies that ignore popularity and give another placement for every seed.
RANDOMIZED = ("random", "ring", "copyset")


def place(
    strategy: str | Strategy,
    shape: Shape,
    demand: Workload | Demand | ArrayLike,
    *,
    routing: str = "even",
    pins: int = DEFAULT_PINS,
    extra_replicas: float = 0.0,
    parity: int = 0,
    scatter_width: int | None = None,
    seed: int = 0,
    progress: Progress = silent,
) -> Placement:
    """Place by a named strategy or by your own function, and return the placement.

    `demand` is a `Workload`, of which only the planned traffic is used, a `Demand`, or a plain
    array of each chunk's reads. The keywords are the placing options of the command line.

    >>> from placement import make_shape
    >>> place("naive", make_shape(order=7), [7, 6, 5, 4, 3, 2, 1]).server_counts.tolist()
    [3, 3, 3, 3, 3, 3, 3]
    """
    check_placing(shape, pins, extra_replicas, parity)
    check_strategy(strategy, shape)
    split_of(routing)
    planned = demand_to_plan_for(demand, shape.code)
    problem = Problem(shape, planned, routing, pins, extra_replicas, scatter_width, seed, progress)
    function = STRATEGIES[strategy] if isinstance(strategy, str) else strategy
    placed = _checked(function(problem), problem)
    return with_parity(placed, problem.demand, parity) if parity else placed


def _checked(result: object, problem: Problem) -> Placement:
    """What a strategy returned, as a placement of the problem's chunks on its cluster."""
    shape = problem.shape
    wanted = "it must return a list of server positions for each chunk"
    if result is None:
        raise ValueError(f"The strategy returned nothing; {wanted}.")
    if isinstance(result, Placement):
        placed = result
    elif isinstance(result, Iterable) and not isinstance(result, Mapping | str):
        try:
            placed = problem.placed(result if isinstance(result, np.ndarray) else list(result))
        except TypeError as error:
            raise ValueError(f"The strategy's rows are not lists; {wanted}.") from error
    else:
        raise ValueError(f"The strategy returned a {type(result).__name__}; {wanted}.")
    if placed.chunks != shape.chunks:
        raise ValueError(f"The strategy placed {placed.chunks} chunks, not {shape.chunks}.")
    if placed.cluster.servers != shape.cluster.servers:
        raise ValueError(
            "The strategy returned a placement on another cluster; use problem.shape.cluster."
        )
    if placed.code not in (None, shape.code):
        raise ValueError(f"The strategy returned shards of {placed.code}; that needs --code.")
    return placed if placed.code == shape.code else replace(placed, code=shape.code)


def with_parity(placement: Placement, demand: Demand, parity: int) -> Placement:
    """The same placement, with its `parity` least popular chunks as parity of an MDS code."""
    chunks = demand.by_chunk(placement.chunks, placement.grouping)
    hottest_first = np.argsort(-(chunks.reads + chunks.writes), kind="stable")
    coldest = hottest_first[placement.chunks - parity :]
    return replace(placement, parity=tuple(sorted(coldest.tolist())))


def check_placing(shape: Shape, pins: int, extra_replicas: float, parity: int) -> None:
    if pins < 0:
        raise ValueError(f"--pins must be 0 or more, not {pins}.")
    if not (math.isfinite(extra_replicas) and 0 <= extra_replicas <= 1):
        raise ValueError(f"--extra-replicas is a share from 0 to 1, not {extra_replicas}.")
    if shape.code and (parity or extra_replicas):
        flag = "--parity" if parity else "--extra-replicas"
        raise ValueError(
            f"{flag} is for replicated chunks, and --code {shape.code} fixes each chunk's shards; "
            "give only one of them."
        )
    if not 0 <= parity < shape.chunks:
        raise ValueError(
            f"--parity must be from 0 to {shape.chunks - 1}, to leave data in one of the "
            f"{shape.chunks} chunks; it is {parity}."
        )


def check_strategy(strategy: str | Strategy, shape: Shape) -> None:
    """Refuse a strategy that cannot place on this shape."""
    if not isinstance(strategy, str):
        return
    if strategy not in STRATEGIES:
        raise ValueError(f"Unknown strategy {strategy!r}; choose from {', '.join(STRATEGIES)}.")
    if strategy not in LABELING_LAYOUTS:
        check_racks(shape)
        if strategy == "balanced" and shape.layout is None:
            check_size(len(shape.cluster), shape.chunks * shape.replicas)
    elif shape.layout is None:
        raise ValueError(
            f"{strategy} needs the shape of a Steiner triple system. "
            "Use --order N, or a strategy for any shape: balanced, random, ring or copyset."
        )
    elif LABELING_LAYOUTS[strategy] not in (None, shape.layout):
        raise ValueError(
            f"{strategy} is for the {LABELING_LAYOUTS[strategy]} layout, not the {shape.layout}."
        )
    elif shape.blocks is not None and strategy != "naive":
        raise ValueError(f"{strategy} builds its own design; with --design use naive or balanced.")

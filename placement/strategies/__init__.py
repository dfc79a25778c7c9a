"""Placement strategies: functions that decide which servers hold each chunk.

The place to start is `place`, which checks its arguments, wraps them in a `Problem` and calls a
strategy from the `STRATEGIES` table. `labeled.py` has the paper's strategies, `baselines.py` those
that ignore popularity, and `balanced/` the local search. To add a strategy, write a function that
takes a `Problem` and add it to the table.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from placement.demand import Demand
from placement.designs import Design, is_steiner_triple_system, steiner_triple_system
from placement.jobs import demand_to_plan_for, routing_for
from placement.load import split_of
from placement.local_search import check_size
from placement.model import Placement
from placement.replica_counts import check_racks
from placement.shapes import Shape, make_shape
from placement.strategies.balanced import place_balanced
from placement.strategies.baselines import copyset, equal_counts, random_placement, ring
from placement.strategies.labeled import LABELING_LAYOUTS, place_by_labels
from placement.strategies.problem import Problem
from workloads import Workload, defaults
from workloads.types import Ints, Progress, silent

# A strategy returns a Placement, or just a list of server positions for each chunk.
Strategy = Callable[[Problem], Placement | list[list[int]] | Ints]


STRATEGIES: dict[str, Strategy] = {
    **{name: partial(place_by_labels, name) for name in LABELING_LAYOUTS},
    "random": random_placement,
    "ring": ring,
    "copyset": copyset,
    "equal-counts": equal_counts,
    "balanced": place_balanced,
}
# The strategies that ignore popularity and give a different placement for each seed.
RANDOMIZED = ("random", "ring", "copyset", "equal-counts")
# The labelings that come from a formula, with no search.
_FORMULAS = ("naive", "maxminsum", "minmaxsum", "dual-yxi")


def place(
    strategy: str | Strategy,
    shape: Shape | Design,
    demand: Workload | Demand | ArrayLike,
    *,
    routing: str = defaults.ROUTING,
    pins: int = defaults.PINS,
    extra_replicas: float = defaults.EXTRA_REPLICAS,
    parity: int = 0,
    scatter_width: int | None = None,
    seed: int = defaults.SEED,
    progress: Progress = silent,
) -> Placement:
    """Place chunks on servers, using a built-in strategy or your own function.

    Parameters
    ----------
    strategy : str or callable
        "balanced", "random", "ring", "copyset" and "equal-counts" work on any shape. "naive",
        "maxminsum", "minmaxsum", "min-difference", "dual-yxi" and "dual-even" need the shape of a
        design. A function receives a `Problem`, and returns a `Placement` or a list of server
        positions for each chunk.
    shape : Shape or Design
        The cluster and what it must hold; see `make_shape`. A `Design` is used in the layout that
        the strategy is made for, and otherwise in the dual layout. One of the paper's own triple
        systems stands for its order; any other design keeps its blocks and is relabeled.
    demand : Workload, Demand or array_like of shape (chunks,)
        The load to plan for. A `Workload` means its planned traffic. An array gives the reads of
        each chunk.
    routing : str, default "even"
        How reads will be divided among replicas: "even", "primary", "weighted", "least-loaded" or
        "two-choices".
    pins : int, default 10000
        The most objects that "balanced" may assign to a chunk of its choice instead of by hash.
    extra_replicas : float, default 0.0
        The extra storage that "balanced" may spend on more replicas of hot chunks, as a fraction
        from 0 to 1.
    parity : int, default 0
        How many of the least popular chunks to mark as parity of an outer MDS code.
    scatter_width : int, optional
        For "copyset", roughly how many other servers each server shares chunks with. The default is
        5 * (replicas - 1).
    seed : int, default 0
        The random seed. The same arguments and seed give the same placement.
    progress : callable, optional
        Called during a long search with the name of the stage and the fraction done.

    Returns
    -------
    Placement
        The servers of each chunk.

    Examples
    --------
    >>> from placement import make_shape, steiner_triple_system
    >>> place("naive", make_shape(order=7), [7, 6, 5, 4, 3, 2, 1]).server_counts.tolist()
    [3, 3, 3, 3, 3, 3, 3]
    >>> place("maxminsum", steiner_triple_system(9), range(9, 0, -1))
    <Placement of 9 chunks as 36 replicas on 12 servers>
    """
    shape = _as_shape(shape, strategy)
    check_placing(shape, pins, extra_replicas, parity)
    check_strategy(strategy, shape)
    split_of(routing)
    routing = routing_for(demand, shape.code, routing)
    planned = demand_to_plan_for(demand, shape.code)
    problem = Problem(shape, planned, routing, pins, extra_replicas, scatter_width, seed, progress)
    function = STRATEGIES[strategy] if isinstance(strategy, str) else strategy
    placed = _checked(function(problem), problem)
    return with_parity(placed, problem.demand, parity) if parity else placed


def _as_shape(given: Shape | Design, strategy: str | Strategy) -> Shape:
    """Return a Shape unchanged, or the shape of a design in the layout that suits the strategy."""
    if isinstance(given, Shape):
        return given
    if not isinstance(given, Design):
        raise TypeError(
            f"shape must be a Shape or a Design, not {type(given).__name__}. Build one with "
            "make_shape(order=31), make_shape(servers=24) or make_shape(cluster=cluster)."
        )
    layout = LABELING_LAYOUTS.get(strategy) if isinstance(strategy, str) else None
    # The paper's formulas apply to its own systems. Any other design is relabelled by search.
    if layout and given.order >= 7 and is_steiner_triple_system(given.blocks):
        own = (steiner_triple_system(given.order, labeling=name) for name in _FORMULAS)
        if any(np.array_equal(given.blocks, design.blocks) for design in own):
            return make_shape(order=given.order, layout=layout)
    return make_shape(design=given, layout=layout or "dual")


def _checked(result: object, problem: Problem) -> Placement:
    """Convert a strategy's return value to a Placement, and check that it fits the problem."""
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
    if (placed.code, placed.max_per_rack) == (shape.code, shape.max_per_rack):
        return placed
    return replace(placed, code=shape.code, max_per_rack=shape.max_per_rack)


def with_parity(placement: Placement, demand: Demand, parity: int) -> Placement:
    """Return the placement with its `parity` least popular chunks marked as MDS parity."""
    chunks = demand.by_chunk(placement.chunks, placement.grouping)
    hottest_first = np.argsort(-(chunks.reads + chunks.writes), kind="stable")
    coldest = hottest_first[placement.chunks - parity :]
    return replace(placement, parity=tuple(sorted(coldest.tolist())))


def check_placing(shape: Shape, pins: int, extra_replicas: float, parity: int) -> None:
    """Raise an error if a placement option is out of range or conflicts with the shape."""
    for name, value in (("pins", pins), ("extra_replicas", extra_replicas), ("parity", parity)):
        if not isinstance(value, Real):
            raise TypeError(f"{name} must be a number, not {value!r}.")
    if pins < 0:
        raise ValueError(f"--pins must be 0 or more, not {pins}.")
    if not (math.isfinite(extra_replicas) and 0 <= extra_replicas <= 1):
        raise ValueError(f"--extra-replicas must be a fraction from 0 to 1, not {extra_replicas}.")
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
    """Raise an error if the strategy is unknown or cannot be used on this shape."""
    if callable(strategy):
        return
    if not isinstance(strategy, str):
        raise TypeError(
            'strategy must be a name such as "balanced", or a function that takes a Problem, '
            f"not {type(strategy).__name__}."
        )
    if strategy not in STRATEGIES:
        raise ValueError(f"Unknown strategy {strategy!r}; choose from {', '.join(STRATEGIES)}.")
    if strategy not in LABELING_LAYOUTS:
        check_racks(shape)
        if strategy == "balanced" and shape.layout is None:
            check_size(len(shape.cluster), shape.chunks * shape.replicas)
    elif shape.layout is None:
        raise ValueError(
            f"{strategy} needs the shape of a design. Use --order N [--block-size K] or --design, "
            "or a strategy for any shape: balanced, random, ring or copyset."
        )
    elif LABELING_LAYOUTS[strategy] not in (None, shape.layout):
        raise ValueError(
            f"{strategy} is for the {LABELING_LAYOUTS[strategy]} layout, not the {shape.layout}."
        )
    elif shape.blocks is not None and strategy == "dual-yxi":
        raise ValueError("dual-yxi is a formula for its own triple systems; use dual-even here.")

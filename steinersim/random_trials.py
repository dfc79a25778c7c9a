"""A strategy that depends on luck is drawn many times, and its median draw stands for it."""

from __future__ import annotations

import random
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from placement import Placement, Shape
from placement.strategies import RANDOMIZED, Strategy

# With 39 draws, the second and the 38th are the 5% and 95% points.
DEFAULT_DRAWS = 39
MAX_DRAWS = 10_000
_SEEDS = 2**63
# By default all draws together have at most this many replicas, but there are never fewer than
# five. Under weighted routing, each draw also takes a linear program.
_MOST_REPLICAS = 5_000_000
_MOST_WEIGHTED_REPLICAS = 40_000
_FEWEST_DRAWS = 5
# A user's strategy is costly if its first call takes this long, or its second. The first may
# include imports and compilation.
_COSTLY_SECONDS = (2.0, 0.5)


@dataclass(frozen=True, eq=False)
class Draw:
    """The placement that stands for a strategy, and how it was chosen.

    `seed` gives it again, and is None where no seed matters or none is known to. `spread` is the
    imbalance at 5% and 95% of `count` draws. `ranking_spread` is the same for the draws of seed 0,
    so that a close call does not change with the seed. `is_own` marks a user's function.
    """

    placement: Placement
    seed: int | None = None
    count: int = 1
    spread: tuple[float, float] | None = None
    ranking_spread: tuple[float, float] | None = None
    is_randomized: bool = False
    is_own: bool = False
    note: str | None = None


def check_draws(draws: int | None) -> None:
    if draws is not None and not 1 <= draws <= MAX_DRAWS:
        raise ValueError(f"--draws must be from 1 to {MAX_DRAWS:,}, not {draws:,}.")


def default_draws(shape: Shape, routing: str) -> int:
    most = _MOST_WEIGHTED_REPLICAS if routing == "weighted" else _MOST_REPLICAS
    fitting = most // (shape.chunks * shape.replicas)
    return min(DEFAULT_DRAWS, max(_FEWEST_DRAWS, fitting | 1))


def median_draw(
    strategy: str | Strategy,
    place: Callable[[int], Placement],
    imbalance: Callable[[Placement], float],
    *,
    seed: int,
    draws: int,
    even_if_costly: bool,
) -> Draw:
    """`place` makes the strategy's placement for a seed. Each `seed` has draws of its own."""
    seeds = [(seed * draws + number) % _SEEDS for number in range(draws)]
    if isinstance(strategy, str):
        if strategy not in RANDOMIZED:
            return Draw(place(seed), seed if strategy == "balanced" else None)
        if draws == 1:
            return Draw(place(seed), seed, is_randomized=True)
        imbalance_of = cache(lambda each: imbalance(place(each)))
        draw = _median(seeds, list(map(imbalance_of, seeds)), place)
        return replace(draw, ranking_spread=spread_of(list(map(imbalance_of, range(draws)))))
    return replace(_own_draw(place, imbalance, seeds, even_if_costly), is_own=True)


def _own_draw(
    place: Callable[[int], Placement],
    imbalance: Callable[[Placement], float],
    seeds: list[int],
    even_if_costly: bool,
) -> Draw:
    """A user's function depends on luck if two seeds give different placements."""

    def seeded(each: int) -> Placement:
        with _global_generators_seeded(each):
            return place(each)

    tried: list[Placement] = []
    for each, costly in zip(seeds, _COSTLY_SECONDS, strict=False):
        start = time.perf_counter()
        tried.append(seeded(each))
        if len(seeds) == 1:
            return Draw(tried[0], each)
        if len(tried) == 2 and _same(*tried):
            return Draw(tried[0])
        if time.perf_counter() - start > costly and not even_if_costly:
            note = "it is slow, so it is not drawn again. If it depends on luck, give --draws."
            return Draw(tried[0], seeds[0], is_randomized=len(tried) == 2, note=note)
    # A user's function may ignore its seed, so every draw is kept, and the median is checked.
    placed = dict(zip(seeds, [*tried, *map(seeded, seeds[2:])], strict=True))
    draw = _median(seeds, [imbalance(each) for each in placed.values()], placed.__getitem__)
    assert draw.seed is not None
    if _same(draw.placement, seeded(draw.seed)):
        return draw
    note = "no seed gives its draws again. Take its random numbers from problem.seed."
    return replace(draw, seed=None, note=note)


def spread_of(values: list[float]) -> tuple[float, float]:
    """The range that one more value falls in nine times out of ten."""
    low, high = np.quantile(values, [0.05, 0.95], method="weibull")
    return float(low), float(high)


def _median(seeds: list[int], imbalances: list[float], place: Callable[[int], Placement]) -> Draw:
    seed = seeds[int(np.argsort(imbalances, kind="stable")[len(seeds) // 2])]
    return Draw(place(seed), seed, len(seeds), spread_of(imbalances), is_randomized=True)


def _same(one: Placement, other: Placement) -> bool:
    same_rows = np.array_equal(one.offsets, other.offsets)
    return (
        same_rows and np.array_equal(one.servers, other.servers) and one.grouping == other.grouping
    )


@contextmanager
def _global_generators_seeded(seed: int) -> Iterator[None]:
    """So that a seed also repeats a function that uses `random` or `np.random` directly."""
    states = random.getstate(), np.random.get_state()
    random.seed(seed)
    np.random.seed(divmod(seed, 2**32))
    try:
        yield
    finally:
        random.setstate(states[0])
        np.random.set_state(states[1])

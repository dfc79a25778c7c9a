"""Run a randomized strategy with many seeds, and choose a typical placement.

One random placement may be unusually good or bad. The strategy is therefore run with many seeds
(each run is a "draw"), and the draw with the median imbalance is the one that is simulated.
"""

from __future__ import annotations

import random
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from placement import Placement, Shape
from placement.routing import Split
from placement.strategies import RANDOMIZED, Strategy
from workloads import defaults

MAX_DRAWS = 10_000
_SEED_MODULUS = 2**63
# Large shapes get fewer draws by default, so that all draws together place at most this many
# replicas. The limit is lower under weighted routing, where each draw solves a linear program.
_MAX_REPLICAS = 5_000_000
_MAX_WEIGHTED_REPLICAS = 40_000
_MIN_DRAWS = 5
# A user's strategy counts as slow if its first or second call takes this long. The first call gets
# more time because it may include imports and compilation.
_COSTLY_SECONDS = (2.0, 0.5)


@dataclass(frozen=True, eq=False)
class Draw:
    """The placement that represents a strategy, and how it was chosen.

    `seed` reproduces the placement. It is None if the seed has no effect, or if no seed is known to
    reproduce it. `spread` holds the 5th and 95th percentiles of the imbalance over `count` draws.
    `ranking_spread` holds the same for the draws of seed 0, so that a close ranking does not change
    with the user's seed. `is_own` is true for a strategy function that the user supplied.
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


def default_draws(shape: Shape, split: Split) -> int:
    """Return the default number of draws. It is odd, so that one draw is the median."""
    limit = _MAX_WEIGHTED_REPLICAS if split == "weighted" else _MAX_REPLICAS
    fitting = limit // (shape.chunks * shape.replicas)
    return min(defaults.DRAWS, max(_MIN_DRAWS, fitting | 1))


def median_draw(
    strategy: str | Strategy,
    place: Callable[[int], Placement],
    imbalance: Callable[[Placement], float],
    *,
    seed: int,
    draws: int,
    even_if_costly: bool,
) -> Draw:
    """Run a strategy with `draws` seeds, and return the draw with the median imbalance.

    `place` makes the strategy's placement for one seed. Different values of `seed` use disjoint
    sets of seeds. A deterministic strategy is run once, and so is a slow function of the user's
    unless `even_if_costly` is set.
    """
    seeds = [(seed * draws + number) % _SEED_MODULUS for number in range(draws)]
    if isinstance(strategy, str):
        if strategy not in RANDOMIZED:
            return Draw(place(seed), seed if strategy == "balanced" else None)
        if draws == 1:
            return Draw(place(seed), seed, is_randomized=True)
        imbalance_of = cache(lambda each: imbalance(place(each)))
        draw = _median(seeds, list(map(imbalance_of, seeds)), place)
        return replace(draw, ranking_spread=spread_of(list(map(imbalance_of, range(draws)))))
    return replace(_custom_draw(place, imbalance, seeds, even_if_costly), is_own=True)


def _custom_draw(
    place: Callable[[int], Placement],
    imbalance: Callable[[Placement], float],
    seeds: list[int],
    even_if_costly: bool,
) -> Draw:
    """Draw from a user's function, which counts as randomized if two seeds differ in result."""

    def seeded(each: int) -> Placement:
        with _global_generators_seeded(each):
            return place(each)

    tried: list[Placement] = []
    for each, costly in zip(seeds, _COSTLY_SECONDS, strict=False):
        start = time.perf_counter()
        tried.append(seeded(each))
        if len(seeds) == 1:
            return Draw(tried[0], each)
        if len(tried) == 2 and _same_placement(*tried):
            return Draw(tried[0])
        if time.perf_counter() - start > costly and not even_if_costly:
            note = "it is slow, so it was run with one seed. If it is randomized, give --draws."
            return Draw(tried[0], seeds[0], is_randomized=len(tried) == 2, note=note)
    # A user's function may ignore its seed, so every draw is kept, and the median is checked.
    placed = dict(zip(seeds, [*tried, *map(seeded, seeds[2:])], strict=True))
    draw = _median(seeds, [imbalance(each) for each in placed.values()], placed.__getitem__)
    assert draw.seed is not None
    if _same_placement(draw.placement, seeded(draw.seed)):
        return draw
    note = "a seed does not reproduce its placement. Take its random numbers from problem.seed."
    return replace(draw, seed=None, note=note)


def spread_of(values: list[float]) -> tuple[float, float]:
    """Return the 5th and 95th percentiles, as a 90% prediction interval for one more value.

    Of 39 values, these are the second and the 38th.
    """
    low, high = np.quantile(values, [0.05, 0.95], method="weibull")
    return float(low), float(high)


def _median(seeds: list[int], imbalances: list[float], place: Callable[[int], Placement]) -> Draw:
    seed = seeds[int(np.argsort(imbalances, kind="stable")[len(seeds) // 2])]
    return Draw(place(seed), seed, len(seeds), spread_of(imbalances), is_randomized=True)


def _same_placement(one: Placement, other: Placement) -> bool:
    same_rows = np.array_equal(one.offsets, other.offsets)
    return (
        same_rows and np.array_equal(one.servers, other.servers) and one.grouping == other.grouping
    )


@contextmanager
def _global_generators_seeded(seed: int) -> Iterator[None]:
    """Seed `random` and `np.random` temporarily, for functions that use them directly."""
    states = random.getstate(), np.random.get_state()
    random.seed(seed)
    np.random.seed(divmod(seed, 2**32))
    try:
        yield
    finally:
        random.setstate(states[0])
        np.random.set_state(states[1])

"""The stages that lower the peak load: seat the hottest chunks, level, then polish."""

import numpy as np

from placement.local_search import CLOSE
from placement.strategies.balanced.annealing import Annealer
from placement.strategies.balanced.state import Goal, State
from workloads.types import Ints, Progress

# In a round, each kind of change has its turns.
_ROUNDS_PER_CHUNK = 190
_FEWEST_ROUNDS, _MOST_ROUNDS = 7_500, 450_000
_MOST_FRUITLESS_STEPS = 2_000_000
# Temperatures, as shares of `_temperature_unit`.
_HOT, _WARM, _COLD, _FROZEN = 1 / 30, 1 / 3000, 1e-7, 1e-9
# Each polish: its ceiling, as a share of the way from the peak to the floor; its first temperature.
_POLISHES = ((1.0, _HOT), (0.3, _WARM), (0.05, _HOT), (1.0, _WARM), (0.3, _HOT), (0.05, _WARM))


def level(annealer: Annealer, max_shared: int, floor: float, progress: Progress) -> None:
    """Even out all the servers' loads. The peak does not rise by more than `CLOSE`."""
    state = annealer.state
    if state.peak() <= CLOSE:
        return
    start, first = state.servers.copy(), state.peak()
    # A hot chunk needs a large server, or has extra replicas and so no chunk to trade places with.
    if np.ptp(state.capacities) or np.ptp(np.diff(state.offsets)):
        seat_hottest(annealer, max_shared, floor, progress)
    unit = _temperature_unit(state)
    goal = Goal(ceiling=floor, levelling=0.1, max_shared=max_shared)
    for done in annealer.cool(goal, unit * _HOT, unit * _COLD, _steps(annealer)):
        progress("Levelling the load", done)
    if state.peak() > first * CLOSE:
        state.restore(start)


def polish(annealer: Annealer, max_shared: int, floor: float, progress: Progress) -> None:
    """Work on the hottest servers alone. Leaves the state at the lowest peak seen."""
    state = annealer.state
    unit, steps = _temperature_unit(state), _steps(annealer) // 2
    best, lowest = state.servers.copy(), state.peak()
    fruitless = 0
    for count, (depth, hot) in enumerate(_POLISHES):
        if lowest <= floor * CLOSE or fruitless >= _MOST_FRUITLESS_STEPS:
            break
        before = lowest
        # The floor may be out of reach, so aim at several heights between it and the best peak.
        ceiling = lowest - (lowest - floor) * depth
        goal = Goal(ceiling=ceiling, levelling=1e-3, max_shared=max_shared)
        for done in annealer.cool(goal, unit * hot, unit * _FROZEN, steps):
            progress("Lowering the peak", (count + done) / len(_POLISHES))
            if state.peak() < lowest:
                best, lowest = state.servers.copy(), state.peak()
        if state.peak() > lowest * (1 + 1e-12):
            state.restore(best)
        fruitless += steps if lowest * CLOSE > before else 0


def _steps(annealer: Annealer) -> int:
    """The steps of one cooling."""
    state = annealer.state
    rounds = min(_ROUNDS_PER_CHUNK * state.chunks, _MOST_ROUNDS)
    return max(_FEWEST_ROUNDS, rounds, len(state.servers) // 2) * len(annealer.choices.kinds)


def _temperature_unit(state: State) -> float:
    """The cost of swapping two typical replicas between two level servers."""
    mean = state.work.mean()
    return float(max(np.abs(state.work - mean).mean(), mean / 100)) ** 2


_FIRST_SEATED = 4
_STEPS, _STAGES = 30_000, 10
# The chunks that wait are as light as this quantile. Not every server can have the very lightest.
_LIGHT = 0.05
# The ceiling is this share of the floor, which leaves room for the chunks that wait.
_HEADROOM = 0.98
# Temperatures, in squares of the work of the heaviest and of the lightest newly seated chunk.
_HOT, _COLD = 1e-2, 1e-4
# About the cost of one server at 6% above the ceiling.
_PAIR_PRICE = 0.004
# The weight of levelling is small, so it decides only among seatings under the ceiling.
_LEVELLING = 0.003


def seat_hottest(annealer: Annealer, max_shared: int, floor: float, progress: Progress) -> None:
    """Place ever more of the hottest chunks, as if all the others were among the lightest.

    Levelling clears a server around a hot chunk, which can then leave only if many replicas move
    at once. Here the light chunks are all alike, so none has to make way.
    """
    state = annealer.state
    work, heat = state.work.copy(), state.chunk_work()
    light = np.quantile(heat, _LIGHT)
    scale = np.divide(light, heat, out=np.ones_like(heat), where=heat > light)
    ranks = annealer.choices.chunks.ranks[state.owners]
    goal = Goal(ceiling=floor * _HEADROOM, levelling=_LEVELLING, max_shared=max_shared)
    last = min(2 * len(state.loads), int(np.count_nonzero(heat)))
    settled, seated = 0, _FIRST_SEATED
    while settled < last:
        state.work[:] = np.where(ranks < seated, work, work * scale[state.owners])
        state.recount()
        heaviest, lightest = (
            work[ranks == rank].max() for rank in (settled, min(seated, last) - 1)
        )
        _seat(
            annealer, goal, np.flatnonzero(ranks < seated), _HOT * heaviest**2, _COLD * lightest**2
        )
        settled, seated = seated, 2 * seated
        progress("Placing the hottest chunks", min(1.0, settled / last))
    state.work[:] = work
    state.recount()


def _seat(annealer: Annealer, goal: Goal, replicas: Ints, hot: float, cold: float) -> None:
    """Anneal these replicas, and end within the limit on pairs.

    Light chunks fill the large servers' pairs to the limit. A hot chunk may therefore go over it
    at a price, and the light ones then step aside. If they cannot, it starts again without that.
    """
    state = annealer.state
    start = state.servers.copy()
    for price in (_PAIR_PRICE, np.inf):
        priced = goal._replace(pair_price=price)
        for temperature in np.geomspace(hot, cold, _STAGES):
            annealer.run(priced, temperature, _STEPS // _STAGES, focus=replicas)
        crowded = state.shared.max(axis=1, initial=0) > goal.max_shared
        if crowded.any():
            annealer.run(goal, cold, _STEPS, focus=np.flatnonzero(crowded[state.servers]))
        if state.shared.max(initial=0) <= goal.max_shared:
            return
        state.restore(start)

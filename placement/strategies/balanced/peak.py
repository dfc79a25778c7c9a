"""The stages that lower the peak load: seat the hottest chunks, level, then polish."""

import numpy as np

from placement.strategies.balanced.annealing import Annealer
from placement.strategies.balanced.seating import seat_hottest
from placement.strategies.balanced.state import CLOSE, Goal, State
from workloads.types import Progress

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

"""Choose the servers of the hottest chunks before the others get in their way."""

import numpy as np

from placement.strategies.balanced.annealing import Annealer
from placement.strategies.balanced.state import Goal
from workloads.types import Ints, Progress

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

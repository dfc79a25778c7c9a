"""Rebalancing under weighted routing.

Weighted routing splits each chunk's reads optimally, which removes much imbalance without any move.
Evaluating it takes a linear program, which is too slow for the inner loop. So the search plans for
an even split, and the plan is then cut back to the moves that the optimal split needs.
"""

from collections.abc import Callable

from placement.local_search import CLOSE
from placement.rebalancing.annealing import Annealer, level
from placement.rebalancing.move_order import MoveSequence

# Each bisection step solves a linear program, so stop within this fraction of the moves.
_BISECTION_TOLERANCE = 0.05


def plan_weighted(
    annealer: Annealer,
    max_moves: int,
    bound: float,
    search: Callable[[int], None],
    measure: Callable[[], float],
) -> None:
    """Search as for an even split, halving the budget while the result is no worse.

    `search` lowers the state's peak within a budget, and `measure` returns the state's imbalance
    under the optimal split.
    """
    state = annealer.state
    start = best = state.servers.copy()
    forced = state.moves()
    first = lowest = measure()
    spare = max_moves - forced
    while spare and first > bound * CLOSE:
        search(forced + spare)
        if (state.servers == start).all():
            # Moves that do not lower the even split's peak may still help the optimal split.
            level(annealer, forced + spare)
        reached = measure()
        if reached > lowest * CLOSE or reached * CLOSE > first:
            break
        best, lowest = state.servers.copy(), min(lowest, reached)
        spare = max(0, state.moves() - forced) // 2
        state.restore(start)
    state.restore(best)
    if not forced:
        _stop_early(annealer, lowest, measure)


def _stop_early(annealer: Annealer, reached: float, measure: Callable[[], float]) -> None:
    """Find by bisection the shortest prefix of the moves that reaches the same imbalance."""
    state = annealer.state
    whole = best = state.servers.copy()
    too_few, enough = 0, state.moves()
    while enough - too_few > 1 + _BISECTION_TOLERANCE * enough:
        middle, sequence = (too_few + enough) // 2, MoveSequence(state)
        while len(sequence.moves) < middle:
            sequence.step()
        state.restore(sequence.servers)
        if (
            state.shared.max() <= annealer.max_shared
            and ((state.min_counts <= state.counts) & (state.counts <= state.max_counts)).all()
            and measure() <= reached * CLOSE
        ):
            best, enough = state.servers.copy(), middle
        else:
            too_few = middle
        state.restore(whole)
    state.restore(best)

"""Plans for weighted routing, whose split of the reads mends much of the imbalance by itself."""

from collections.abc import Callable

from placement.local_search import CLOSE
from placement.rebalancing.annealing import Walk, level
from placement.rebalancing.move_order import Replay

# Each step of the bisection is a linear program, so it stops within this share of the moves.
_ROUGHLY = 0.05


def plan_weighted(
    walk: Walk,
    max_moves: int,
    bound: float,
    search: Callable[[int], None],
    measure: Callable[[], float],
) -> None:
    """Search as for an even split, but halve the budget while the best split loses nothing.

    `search` lowers the draft's peak within a budget, and `measure` gives its imbalance under the
    best split.
    """
    draft = walk.draft
    start = best = draft.servers.copy()
    forced = draft.moves()
    first = lowest = measure()
    spare = max_moves - forced
    while spare and first > bound * CLOSE:
        search(forced + spare)
        if (draft.servers == start).all():
            # Moves that leave the even split's peak as it is can still let the best split lower it.
            level(walk, forced + spare)
        reached = measure()
        if reached > lowest * CLOSE or reached * CLOSE > first:
            break
        best, lowest = draft.servers.copy(), min(lowest, reached)
        spare = max(0, draft.moves() - forced) // 2
        draft.restore(start)
    draft.restore(best)
    if not forced:
        _stop_early(walk, lowest, measure)


def _stop_early(walk: Walk, reached: float, measure: Callable[[], float]) -> None:
    """Drop the plan's last moves, found by bisection, where the best split does without."""
    draft = walk.draft
    whole = best = draft.servers.copy()
    too_few, enough = 0, draft.moves()
    while enough - too_few > 1 + _ROUGHLY * enough:
        middle, replay = (too_few + enough) // 2, Replay(draft)
        while len(replay.moves) < middle:
            replay.step()
        draft.restore(replay.servers)
        if (
            draft.shared.max() <= walk.max_shared
            and ((draft.fewest <= draft.counts) & (draft.counts <= draft.most)).all()
            and measure() <= reached * CLOSE
        ):
            best, enough = draft.servers.copy(), middle
        else:
            too_few = middle
        draft.restore(whole)
    draft.restore(best)

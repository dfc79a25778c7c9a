"""Lower the peak within a budget of moves. Steps are counted, so that a seed gives one answer."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import cycle, islice
from typing import NamedTuple

import numpy as np

from placement.local_search import CLOSE
from placement.rebalancing.state import Choices, Costs, SearchState
from workloads.types import Ints, Progress


class _Cooling(NamedTuple):
    """The temperature, in moves, and the softness, each in the first round and in the last.

    The softness is the rise in a server's load that multiplies its cost by e. It is given as a
    share of the gap between the lowest peak so far and the bound.
    """

    temperatures: tuple[float, float]
    softnesses: tuple[float, float]
    may_overspend: bool


# So cold that each move must earn its price. This finds good plans quickly at any size.
_PRICED = _Cooling((0.3, 0.02), (0.3, 0.015), may_overspend=True)
# So hot that only the budget limits the moves. This finds plans that no price makes the cheapest.
_CAPPED = _Cooling((1000.0, 3.0), (1.0, 0.1), may_overspend=False)
_COOLINGS = (_PRICED, _CAPPED, _CAPPED)
# Several short coolings beat one long one, as long as each has this many steps for a move.
_COOLING_STEPS_PER_MOVE, _MOST_COOLINGS = 30_000, 6

# The steps for each move of the budget, and their usual range in all.
_STEPS_PER_MOVE, _USUAL_STEPS = 160_000, (2_000_000, 8_000_000)
# Budgets of thousands of moves go beyond that range, to give each move this many.
_FEWEST_STEPS_PER_MOVE, _MOST_STEPS = 2_000, 40_000_000
# A small placement has few plans. It gets this many steps times its replicas squared, but not
# under the fewest, and every kind of cooling.
_SMALL_STEPS, _FEWEST_STEPS = 20, 900_000

_FEWEST_ROUNDS, _MOST_ROUNDS, _STEPS_PER_ROUND = 50, 1_000, 2_000
# In units of the softness, how far the ceiling may sink below the bound, and below the peak.
_UNDER_BOUND, _UNDER_PEAK = 3, 8
# The ceiling's stride, in those units, times the square root of the number of rounds.
_STRIDE = 3
# At this weight, a move pays if it closes a gap of about 1% between two servers.
_LEVELLING, _LEVELLING_STEPS = 20_000.0, 200

# A wall is a ceiling so hard that no server crosses it. This is its softness, for a peak of 1.
_WALL = 1e-10
# In units of that softness: how far a wall stands from the peak, and the least gain that counts.
_WALL_UNDER, _WALL_OVER, _LEAST_GAIN = 10, 15, 5
# Under a wall, a new primary costs less than a move, and levelling less than either.
_WALLED_PRIMARY_PRICE, _WALLED_LEVELLING = 0.2, 1e-3
_MOST_SQUEEZES, _MOST_PRUNINGS = 60, 4
# A cooling has as many steps as this many squeezes, or prunings.
_SQUEEZES_PER_COOLING, _PRUNINGS_PER_COOLING = 200, 20
_PRUNING_TEMPERATURES = (0.1, 0.03, 0.0)


def lower_peak(
    walk: Walk, max_moves: int, bound: float, progress: Progress, *, effort: float = 1.0
) -> None:
    """Leave the draft at the lowest peak found with at most `max_moves`, counting those it has.

    The search stops near `bound`. `effort` scales its steps.
    """
    draft = walk.draft
    start = best = draft.servers.copy()
    lowest, spent = draft.peak(), draft.moves()
    walk.free_share = 1 - spent / max_moves if max_moves else 0.0
    coolings, steps = _share_out(len(start), max_moves, effort)
    # If the best plan leaves moves unspent, one more cooling goes on from it.
    for number, cooling in enumerate([*islice(cycle(_COOLINGS), coolings), _PRICED]):
        goes_on = number == coolings
        if lowest <= bound * CLOSE or (goes_on and (spent == max_moves or best is start)):
            break
        draft.restore(best if goes_on else start)
        for done in _cool(walk, cooling, max_moves, bound, steps):
            progress("Choosing moves", min(1.0, (number + done) / coolings))
        _finish(walk, max_moves, bound, steps)
        # More moves, or any change to the start, must lower the peak by more than `CLOSE`.
        margin = CLOSE if draft.moves() > spent or best is start else 1 + _WALL
        if draft.peak() * margin < lowest:
            best, lowest, spent = draft.servers.copy(), draft.peak(), draft.moves()
    draft.restore(best)


def level(walk: Walk, max_moves: int) -> None:
    """Even out all the loads, whether or not the peak falls, with at most `max_moves` in all."""
    costs = walk.costs(max_moves)._replace(levelling=_LEVELLING)
    _relieve(walk, costs, min(_LEVELLING_STEPS * len(walk.draft.servers), _FEWEST_STEPS))


def _share_out(replicas: int, max_moves: int, effort: float) -> tuple[int, int]:
    """How many coolings to run, and the steps of each."""
    usual = int(np.clip(_STEPS_PER_MOVE * max_moves, *_USUAL_STEPS))
    usual = max(usual, min(_FEWEST_STEPS_PER_MOVE * max_moves, _MOST_STEPS))
    small = max(_SMALL_STEPS * replicas**2, _FEWEST_STEPS)
    steps = int(effort * min(usual, small))
    coolings = min(_MOST_COOLINGS, 1 + steps // (_COOLING_STEPS_PER_MOVE * (max_moves + 1)))
    if small < usual:
        coolings = max(coolings, len(_COOLINGS))
    return coolings, steps // coolings


def _cool(
    walk: Walk, cooling: _Cooling, max_moves: int, bound: float, steps: int
) -> Iterator[float]:
    """Anneal, yielding the share done, and end at the lowest peak that was within the budget.

    A move is worth its price only where it relieves a server near the ceiling. So the ceiling
    sinks while the draft is within the budget, and rises while it is over.
    """
    draft = walk.draft
    best, lowest = draft.servers.copy(), draft.peak()
    ceiling = (lowest + bound) / 2
    rounds = min(max(steps // _STEPS_PER_ROUND, _FEWEST_ROUNDS), _MOST_ROUNDS)
    # Room for a trade, and 5% more, lets a better move come in before a poorer one has left.
    room = min(max_moves - draft.moves(), 2 * int(np.diff(draft.offsets).max()) + max_moves // 20)
    limits = walk.costs(max_moves + room * cooling.may_overspend)
    temperatures = np.geomspace(*cooling.temperatures, rounds).tolist()
    shares = np.geomspace(*cooling.softnesses, rounds).tolist()
    for number, (temperature, share) in enumerate(zip(temperatures, shares, strict=True), start=1):
        softness = (lowest - bound) * share
        ceiling = max(
            ceiling,
            bound - _UNDER_BOUND * softness,
            min(lowest, draft.peak()) - _UNDER_PEAK * softness,
        )
        costs = limits._replace(
            ceiling=ceiling, softness=softness, temperature=temperature, primary_price=temperature
        )
        within = _relieve(walk, costs, steps // rounds) <= max_moves
        if within and draft.peak() < lowest:
            best, lowest = draft.servers.copy(), draft.peak()
        if lowest <= bound * CLOSE:
            break
        # With fewer rounds, the ceiling needs longer strides to find its height.
        ceiling += (-1 if within else 1) * softness * _STRIDE / rounds**0.5
        yield number / rounds
    draft.restore(best)


def _finish(walk: Walk, max_moves: int, bound: float, steps: int) -> None:
    """Take back what the peak does not need, and spend what is then left on the hottest server."""
    squeeze_steps = steps // _SQUEEZES_PER_COOLING
    for _ in range(_MOST_PRUNINGS):
        _squeeze(walk, max_moves, bound, squeeze_steps)
        moves = walk.draft.moves()
        if _prune(walk, steps // _PRUNINGS_PER_COOLING) == moves:
            return
    _squeeze(walk, max_moves, bound, squeeze_steps)


def _squeeze(walk: Walk, max_moves: int, bound: float, steps: int) -> None:
    """Put a wall just under the peak, again and again, until the hottest server stays above it."""
    draft = walk.draft
    for _ in range(_MOST_SQUEEZES):
        best, lowest = draft.servers.copy(), draft.peak()
        if lowest <= bound * CLOSE:
            return
        costs = _walled(walk, max_moves, lowest * (1 - _WALL_UNDER * _WALL))
        _relieve(walk, costs, max(steps, _STEPS_PER_ROUND))
        if draft.peak() > lowest * (1 - _LEAST_GAIN * _WALL):
            draft.restore(best)
            return


def _prune(walk: Walk, steps: int) -> int:
    """Put a wall just over the peak, and cool. Returns the moves that remain."""
    wall, moves = walk.draft.peak() * (1 + _WALL_OVER * _WALL), walk.draft.moves()
    each = max(steps // len(_PRUNING_TEMPERATURES), _STEPS_PER_ROUND)
    for temperature in _PRUNING_TEMPERATURES:
        costs = _walled(walk, moves, wall)._replace(temperature=temperature)
        moves = _relieve(walk, costs, each)
    return moves


def _walled(walk: Walk, max_moves: int, wall: float) -> Costs:
    """Below the wall, a lower load is preferred, but never at the price of a move or a primary."""
    return walk.costs(max_moves)._replace(
        ceiling=wall,
        softness=wall * _WALL,
        primary_price=_WALLED_PRIMARY_PRICE,
        levelling=_WALLED_LEVELLING / wall**2,
    )


def _relieve(walk: Walk, costs: Costs, steps: int) -> int:
    """Try changes from servers near the ceiling or the peak to those under the mean."""
    loads = walk.draft.loads
    hot = min(costs.ceiling, loads.max() - costs.softness) - costs.softness
    cool = (loads <= 1) & walk.draft.staying
    return walk.run(costs, steps, np.flatnonzero(loads >= hot), np.flatnonzero(cool))


# Shares of the changes in which two chunks trade servers: where few pairs of servers are at
# `max_shared`, and where all are, as in a Steiner system, so that no other change can be made.
_FEWEST_TRADES, _MOST_TRADES = 0.03, 0.85
# The servers' lists of replicas are made afresh after this many steps for each replica.
_STEPS_PER_LISTING = 4


class Walk:
    """Changes `draft` in place, and takes no pair of servers above `max_shared`.

    A trade of two chunks' servers mends no count. So trades are tried in proportion to
    `free_share`, the share of the budget that a new cluster does not force.
    """

    def __init__(self, draft: SearchState, max_shared: int, rng: np.random.Generator) -> None:
        from placement.rebalancing.kernel import Workspace

        self.draft, self.max_shared, self._rng = draft, max_shared, rng
        self.free_share = 0.0
        self._space = Workspace.of(draft)
        self._lightest_first = np.argsort(draft.work, kind="stable")
        pairs = len(draft.racks) ** 2 - (np.bincount(draft.racks) ** 2).sum()
        full = min(1.0, np.count_nonzero(draft.shared >= max(1, max_shared)) / max(1, pairs))
        self._trades = _FEWEST_TRADES + (_MOST_TRADES - _FEWEST_TRADES) * float(full) ** 2
        self._list_replicas()

    def costs(self, max_moves: int) -> Costs:
        """The limits, with a price on nothing but moves."""
        return Costs(
            max_moves=max_moves,
            max_shared=self.max_shared,
            wanted_fewest=self.draft.fewest,
            wanted_most=self.draft.most,
            count_prices=np.zeros(len(self.draft.loads)),
        )

    def run(self, costs: Costs, steps: int, sources: Ints, targets: Ints) -> int:
        """Try changes that favour these servers. Returns the moves that the draft then has."""
        from placement.rebalancing.kernel import try_changes

        if self._steps_since_listing > _STEPS_PER_LISTING * len(self.draft.servers):
            self._list_replicas()
        self._steps_since_listing += steps
        targets = np.concatenate([np.flatnonzero(self.draft.staying), targets])
        trades = self._trades * self.free_share
        choices = Choices(*self._lists, self._space.arrived, sources, targets, trades)
        seed = int(self._rng.integers(2**32))
        return try_changes(self.draft, choices, costs, self._space, steps, seed)

    def _list_replicas(self) -> None:
        draft = self.draft
        draft.recount()
        # NumPy sorts 16-bit numbers in linear time, and `check_size` makes the servers fit.
        by_server = np.argsort(draft.servers[self._lightest_first].astype(np.int16), kind="stable")
        held = self._lightest_first[by_server]
        self._lists = held, draft.work[held], np.append(0, draft.counts.cumsum())
        self._steps_since_listing = 0

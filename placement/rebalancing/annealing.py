"""Lower the peak server load within a budget of moves, by simulated annealing.

Each move costs 1, and a server's cost rises steeply once its load passes a ceiling. The ceiling is
adjusted until the plan just uses the budget. The search runs for a fixed number of steps, not a
fixed time, so the same seed always gives the same plan.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import cycle, islice
from typing import NamedTuple

import numpy as np

from placement.local_search import CLOSE
from placement.rebalancing.state import Neighborhood, Objective, SearchState
from workloads.types import Ints, Progress


class _Schedule(NamedTuple):
    """An annealing schedule: the temperature and softness of the first and last rounds.

    Temperature is in moves. Softness is the rise in a server's load that multiplies its cost by e,
    given as a fraction of the gap between the lowest peak so far and the bound.
    """

    temperatures: tuple[float, float]
    softnesses: tuple[float, float]
    may_overspend: bool


# At low temperature each move must pay for itself. This finds good plans quickly at any size.
_COLD = _Schedule((0.3, 0.02), (0.3, 0.015), may_overspend=True)
# At high temperature only the budget limits the moves. This finds plans that are not the cheapest
# at any fixed cost per move.
_HOT = _Schedule((1000.0, 3.0), (1.0, 0.1), may_overspend=False)
_SCHEDULES = (_COLD, _HOT, _HOT)
# Several short runs beat one long one, as long as each has this many steps for each move.
_RUN_STEPS_PER_MOVE, _MAX_RUNS = 30_000, 6

# The steps for each move of the budget, and the usual range of the total.
_STEPS_PER_MOVE, _USUAL_STEPS = 160_000, (2_000_000, 8_000_000)
# Budgets of thousands of moves exceed that range, so that each move gets this many steps.
_MIN_STEPS_PER_MOVE, _MAX_STEPS = 2_000, 40_000_000
# A small placement has few possible plans. It gets this many steps times the square of its replica
# count, subject to a minimum, and runs every schedule.
_SMALL_STEPS, _MIN_STEPS = 20, 900_000

_MIN_ROUNDS, _MAX_ROUNDS, _STEPS_PER_ROUND = 50, 1_000, 2_000
# How far the ceiling may fall below the bound and below the peak, in units of the softness.
_UNDER_BOUND, _UNDER_PEAK = 3, 8
# Each round moves the ceiling by this many of those units, divided by sqrt(rounds).
_STRIDE = 3
# With this weight, a move is worthwhile if it closes a gap of about 1% between two servers.
_LEVELLING, _LEVELLING_STEPS = 20_000.0, 200

# A hard cap is a ceiling so steep that no server crosses it. This is its softness at a peak of 1.
_CAP_SOFTNESS = 1e-10
# In units of that softness: the distance of a cap under or over the peak, and the smallest
# improvement that counts.
_CAP_UNDER, _CAP_OVER, _MIN_GAIN = 10, 15, 5
# Under a hard cap, a new primary costs less than a move, and levelling less than either.
_CAP_PRIMARY_PENALTY, _CAP_LEVELLING = 0.2, 1e-3
_MAX_TIGHTENINGS, _MAX_PRUNINGS = 60, 4
# Each tightening or pruning gets the steps of one run divided by these numbers.
_TIGHTENINGS_PER_RUN, _PRUNINGS_PER_RUN = 200, 20
_PRUNING_TEMPERATURES = (0.1, 0.03, 0.0)

# The fraction of proposals that swap two chunks' servers. It is lowest when few pairs of servers
# are at `max_shared`, and highest when all are: in a Steiner system nothing else is allowed.
_MIN_SWAP_SHARE, _MAX_SWAP_SHARE = 0.03, 0.85
# The servers' lists of replicas are rebuilt after this many steps for each replica.
_STEPS_PER_LISTING = 4


class Annealer:
    """Runs the compiled kernel on `state`, keeping every overlap within `max_shared`.

    Swapping two chunks' servers changes no replica count, so it cannot help to fill or drain a
    server. Swaps are therefore proposed in proportion to `free_share`, the fraction of the budget
    that is left after forced moves.
    """

    def __init__(self, state: SearchState, max_shared: int, rng: np.random.Generator) -> None:
        from placement.rebalancing.kernel import Workspace

        self.state, self.max_shared, self._rng = state, max_shared, rng
        self.free_share = 0.0
        self._workspace = Workspace.of(state)
        self._lightest_first = np.argsort(state.work, kind="stable")
        groups = state.racks if state.max_per_rack == 1 else np.arange(len(state.racks))
        pairs = len(groups) ** 2 - (np.bincount(groups) ** 2).sum()  # that may share a chunk
        full = min(1.0, np.count_nonzero(state.shared >= max(1, max_shared)) / max(1, pairs))
        self._swap_share = _MIN_SWAP_SHARE + (_MAX_SWAP_SHARE - _MIN_SWAP_SHARE) * float(full) ** 2
        self._list_replicas()

    def objective(self, max_moves: int) -> Objective:
        """Return an objective that has the hard limits, and no cost for load or counts."""
        return Objective(
            max_moves=max_moves,
            max_shared=self.max_shared,
            target_min=self.state.min_counts,
            target_max=self.state.max_counts,
            count_penalties=np.zeros(len(self.state.loads)),
        )

    def run(self, objective: Objective, steps: int, sources: Ints, targets: Ints) -> int:
        """Run steps that favour these sources and targets, and return the state's move count."""
        from placement.rebalancing.kernel import try_changes

        if self._steps_since_listing > _STEPS_PER_LISTING * len(self.state.servers):
            self._list_replicas()
        self._steps_since_listing += steps
        targets = np.concatenate([np.flatnonzero(self.state.staying), targets])
        swap_share = self._swap_share * self.free_share
        neighborhood = Neighborhood(
            *self._lists, self._workspace.arrived, sources, targets, swap_share
        )
        seed = int(self._rng.integers(2**32))
        return try_changes(self.state, neighborhood, objective, self._workspace, steps, seed)

    def _list_replicas(self) -> None:
        state = self.state
        state.recount()
        # NumPy sorts 16-bit numbers in linear time, and `check_size` makes the servers fit.
        by_server = np.argsort(state.servers[self._lightest_first].astype(np.int16), kind="stable")
        held = self._lightest_first[by_server]
        self._lists = held, state.work[held], np.append(0, state.counts.cumsum())
        self._steps_since_listing = 0


def lower_peak(
    annealer: Annealer, max_moves: int, bound: float, progress: Progress, *, effort: float = 1.0
) -> None:
    """Leave the state at the lowest peak found within `max_moves`, including moves already made.

    The search stops once it is close to the lower `bound`. `effort` scales the number of steps.
    """
    state = annealer.state
    start = best = state.servers.copy()
    lowest, spent = state.peak(), state.moves()
    annealer.free_share = 1 - spent / max_moves if max_moves else 0.0
    runs, steps = _allocate_steps(len(start), max_moves, effort)
    # If the best plan leaves part of the budget unused, one extra run continues from it.
    for number, schedule in enumerate([*islice(cycle(_SCHEDULES), runs), _COLD]):
        is_extra_run = number == runs
        if lowest <= bound * CLOSE or (is_extra_run and (spent == max_moves or best is start)):
            break
        state.restore(best if is_extra_run else start)
        for done in _anneal(annealer, schedule, max_moves, bound, steps):
            progress("Choosing moves", min(1.0, (number + done) / runs))
        _polish(annealer, max_moves, bound, steps)
        # More moves, or any change to the start, must lower the peak by more than `CLOSE`.
        margin = CLOSE if state.moves() > spent or best is start else 1 + _CAP_SOFTNESS
        if state.peak() * margin < lowest:
            best, lowest, spent = state.servers.copy(), state.peak(), state.moves()
    state.restore(best)


def level(annealer: Annealer, max_moves: int) -> None:
    """Even out all the loads, whether or not the peak falls, within `max_moves` in total."""
    objective = annealer.objective(max_moves)._replace(levelling=_LEVELLING)
    steps = min(_LEVELLING_STEPS * len(annealer.state.servers), _MIN_STEPS)
    _unload_hottest(annealer, objective, steps)


def _allocate_steps(replicas: int, max_moves: int, effort: float) -> tuple[int, int]:
    """Return the number of annealing runs, and the steps of each."""
    usual = int(np.clip(_STEPS_PER_MOVE * max_moves, *_USUAL_STEPS))
    usual = max(usual, min(_MIN_STEPS_PER_MOVE * max_moves, _MAX_STEPS))
    small = max(_SMALL_STEPS * replicas**2, _MIN_STEPS)
    steps = int(effort * min(usual, small))
    runs = min(_MAX_RUNS, 1 + steps // (_RUN_STEPS_PER_MOVE * (max_moves + 1)))
    if small < usual:
        runs = max(runs, len(_SCHEDULES))
    return runs, steps // runs


def _anneal(
    annealer: Annealer, schedule: _Schedule, max_moves: int, bound: float, steps: int
) -> Iterator[float]:
    """Run one schedule, yielding its progress, and end at the best state within the budget.

    A move is worth its cost only if it unloads a server near the ceiling. So the ceiling is lowered
    while the state is within the budget, and raised while it is over.
    """
    state = annealer.state
    best, lowest = state.servers.copy(), state.peak()
    ceiling = (lowest + bound) / 2
    rounds = min(max(steps // _STEPS_PER_ROUND, _MIN_ROUNDS), _MAX_ROUNDS)
    # Allow one swap and 5% over the budget, so a better move can be added before a worse is undone.
    room = min(max_moves - state.moves(), 2 * int(np.diff(state.offsets).max()) + max_moves // 20)
    limits = annealer.objective(max_moves + room * schedule.may_overspend)
    temperatures = np.geomspace(*schedule.temperatures, rounds).tolist()
    shares = np.geomspace(*schedule.softnesses, rounds).tolist()
    for number, (temperature, share) in enumerate(zip(temperatures, shares, strict=True), start=1):
        softness = (lowest - bound) * share
        ceiling = max(
            ceiling,
            bound - _UNDER_BOUND * softness,
            min(lowest, state.peak()) - _UNDER_PEAK * softness,
        )
        objective = limits._replace(
            ceiling=ceiling, softness=softness, temperature=temperature, primary_penalty=temperature
        )
        within = _unload_hottest(annealer, objective, steps // rounds) <= max_moves
        if within and state.peak() < lowest:
            best, lowest = state.servers.copy(), state.peak()
        if lowest <= bound * CLOSE:
            break
        # With fewer rounds, the ceiling needs larger steps to converge.
        ceiling += (-1 if within else 1) * softness * _STRIDE / rounds**0.5
        yield number / rounds
    state.restore(best)


def _polish(annealer: Annealer, max_moves: int, bound: float, steps: int) -> None:
    """Undo moves that do not affect the peak, and spend the freed budget on the hottest server."""
    tighten_steps = steps // _TIGHTENINGS_PER_RUN
    for _ in range(_MAX_PRUNINGS):
        _tighten(annealer, max_moves, bound, tighten_steps)
        moves = annealer.state.moves()
        if _prune(annealer, steps // _PRUNINGS_PER_RUN) == moves:
            return
    _tighten(annealer, max_moves, bound, tighten_steps)


def _tighten(annealer: Annealer, max_moves: int, bound: float, steps: int) -> None:
    """Repeatedly set a hard load cap just below the current peak, until it cannot be met."""
    state = annealer.state
    for _ in range(_MAX_TIGHTENINGS):
        best, lowest = state.servers.copy(), state.peak()
        if lowest <= bound * CLOSE:
            return
        objective = _hard_cap(annealer, max_moves, lowest * (1 - _CAP_UNDER * _CAP_SOFTNESS))
        _unload_hottest(annealer, objective, max(steps, _STEPS_PER_ROUND))
        if state.peak() > lowest * (1 - _MIN_GAIN * _CAP_SOFTNESS):
            state.restore(best)
            return


def _prune(annealer: Annealer, steps: int) -> int:
    """Undo needless moves under a hard cap just above the peak. Return the moves that remain."""
    cap, moves = annealer.state.peak() * (1 + _CAP_OVER * _CAP_SOFTNESS), annealer.state.moves()
    each = max(steps // len(_PRUNING_TEMPERATURES), _STEPS_PER_ROUND)
    for temperature in _PRUNING_TEMPERATURES:
        objective = _hard_cap(annealer, moves, cap)._replace(temperature=temperature)
        moves = _unload_hottest(annealer, objective, each)
    return moves


def _hard_cap(annealer: Annealer, max_moves: int, cap: float) -> Objective:
    """Return an objective that forbids loads above `cap`, and only weakly prefers lower ones."""
    return annealer.objective(max_moves)._replace(
        ceiling=cap,
        softness=cap * _CAP_SOFTNESS,
        primary_penalty=_CAP_PRIMARY_PENALTY,
        levelling=_CAP_LEVELLING / cap**2,
    )


def _unload_hottest(annealer: Annealer, objective: Objective, steps: int) -> int:
    """Run steps that move load from servers near the ceiling or peak to those below the mean."""
    loads = annealer.state.loads
    hot = min(objective.ceiling, loads.max() - objective.softness) - objective.softness
    cool = (loads <= 1) & annealer.state.staying
    return annealer.run(objective, steps, np.flatnonzero(loads >= hot), np.flatnonzero(cool))

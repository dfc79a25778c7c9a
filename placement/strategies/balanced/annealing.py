"""Simulated annealing, in a fixed number of steps, so that a seed gives one answer."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from placement.strategies.balanced.state import Goal, State
from workloads.types import Floats, Ints

# Few enough for the random numbers to stay in the processor's cache, and for Ctrl-C to be prompt.
_STEPS_PER_CALL = 16_384
# Swapping two chunks takes time in proportion to their replicas, so wider ones get fewer steps.
_FULL_STEPS_WIDTH = 6
_STAGES = 40


@dataclass(frozen=True)
class Annealer:
    """Changes `state` in place."""

    state: State
    choices: Choices
    rng: np.random.Generator

    def run(self, goal: Goal, temperature: float, steps: int, *, focus: Ints) -> None:
        """Take `steps` at one temperature, half of them on the replicas in `focus`."""
        from placement.strategies.balanced.kernel import try_changes

        choices = self.choices._replace(focus=focus)
        for done in range(0, steps, _STEPS_PER_CALL):
            count = min(_STEPS_PER_CALL, steps - done)
            allowed = temperature * self.rng.standard_exponential(count)
            try_changes(self.state, choices, goal, self.rng.random(count), allowed)
        self.state.recount()

    def cool(self, goal: Goal, hot: float, cold: float, steps: int) -> Iterator[float]:
        """Go from `hot` to `cold`, yielding the share done after each temperature.

        The focus is on the servers that are furthest above the ceiling at the time.
        """
        state = self.state
        steps = int(steps / max(1, state.width / _FULL_STEPS_WIDTH))
        for stage, temperature in enumerate(np.geomspace(hot, cold, _STAGES), start=1):
            busiest = state.replicas_above((goal.ceiling + state.peak()) / 2)
            self.run(goal, temperature, steps // _STAGES, focus=busiest)
            yield stage / _STAGES


SWAP_CHUNKS, SWAP_REPLICAS, MOVE_REPLICA, SWAP_ROLES = range(4)
# How often each kind is tried, where it is allowed.
_TURNS = {SWAP_CHUNKS: 4, SWAP_REPLICAS: 4, MOVE_REPLICA: 1, SWAP_ROLES: 3}
_DISTANCES = 4096
NO_REPLICAS = np.zeros(0, dtype=np.int64)


class Ranking(NamedTuple):
    """The chunks or replicas that may change, by work. The others have a rank of -1.

    `distances` are differences in rank to draw from, with every order of magnitude as likely.
    """

    heaviest_first: Ints
    ranks: Ints
    distances: Ints

    @classmethod
    def of(cls, work: Floats, free: Ints | None = None) -> Ranking:
        free = np.arange(len(work)) if free is None else free
        heaviest_first = free[np.argsort(-work[free], kind="stable")]
        ranks = np.full(len(work), -1)
        ranks[heaviest_first] = np.arange(len(free))
        distances = np.geomspace(1, len(free) + 1, _DISTANCES, endpoint=False)
        return cls(heaviest_first, ranks, distances.astype(np.int64))


class Choices(NamedTuple):
    """The `kinds` of change take turns. Half of the changes are to the replicas in `focus`."""

    kinds: Ints
    chunks: Ranking
    replicas: Ranking
    focus: Ints

    @classmethod
    def of(cls, state: State, *, replicas: Ints | None = None, roles: bool = False) -> Choices:
        """For a state whose work is set. Whole chunks may always trade servers.

        `replicas` may change server on their own, and None stands for all. `roles` lets a chunk's
        servers change places, which matters where only some are read.
        """
        ranked = Ranking.of(state.work, replicas)
        single = len(ranked.heaviest_first) > 0
        allowed = {
            SWAP_CHUNKS: True,
            SWAP_REPLICAS: single,
            MOVE_REPLICA: single and (state.fewest < state.most).any(),
            SWAP_ROLES: roles,
        }
        kinds = [kind for kind, turns in _TURNS.items() if allowed[kind] for _ in range(turns)]
        return cls(np.array(kinds), Ranking.of(state.chunk_work()), ranked, NO_REPLICAS)

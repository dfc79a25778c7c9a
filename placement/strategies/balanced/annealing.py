"""Simulated annealing, in a fixed number of steps, so that a seed gives one answer."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from placement.strategies.balanced.neighborhoods import (
    Choices,
)
from placement.strategies.balanced.state import Goal, State
from workloads.types import Ints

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

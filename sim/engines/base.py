"""What an engine does.

Events at one instant happen in a fixed order, so that engines agree even on ties: jobs finish,
then actions run in the order they were asked for, then requests arrive.
"""

from collections.abc import Callable
from typing import Protocol

from sim.arrivals import Arrivals
from workloads.types import Floats, Ints

Action = Callable[[], None]
# Takes requests' arrival times, in order, and their latencies: NaN for a request that failed.
LatencySink = Callable[[Floats, Floats], None]


class Engine(Protocol):
    """A FIFO queue for each server, and a clock."""

    @property
    def now(self) -> float: ...

    def totals(self) -> tuple[Ints, Floats]:
        """For each server so far: its jobs for requests, and the seconds of all its jobs."""

    def feed(self, arrivals: Arrivals) -> None:
        """Run until the last of these requests has arrived."""

    def drain(self) -> None:
        """Run until nothing is left to happen."""

    def after(self, delay: float, action: Action) -> None:
        """Run an action later."""

    def transfer(self, server: int, work: float, done: Action) -> None:
        """Queue a piece of a download. `done` is not called if the server fails first."""

    def crash(self, servers: list[int]) -> None:
        """Empty these servers' queues, and send the reads that were there again."""

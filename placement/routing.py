"""Routing rules, which choose the replica (or the shards) that serve each read.

A rule is a function that takes a `Read` and returns a server. The simulator calls it for every
read. Load, the floor and the searches cannot do that, so each rule also names the *split* that they
should assume: the long-run share of a chunk's reads that each of its servers gets.

To add a rule, write its function and give it an entry in `ROUTINGS`. It then runs on SimPy. To run
it on the compiled engine too, give it a kernel code and a branch in `sim.engines.kernel.serve`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Literal, NamedTuple

import numpy as np

from workloads.fileio.messages import shown


class Read(NamedTuple):
    """One read, as a routing rule sees it. The rule returns one of `holders`.

    With an erasure code K+M the rule is called K times for each read. Each call has a new `draw`,
    and `holders` lists the live shards that have not been chosen yet, in shard order.

    Attributes
    ----------
    chunk : int
        The index of the chunk being read.
    holders : sequence of int
        The indices of the servers that have a live replica of the chunk, primary first.
    shares : sequence of float
        The planned share of the chunk's reads for each of `holders`. The shares add up to 1, or
        with an erasure code to K over all shards.
    outstanding : sequence of int, shape (servers,)
        The number of jobs waiting or in service on each server of the cluster. Read-only.
    draw : float
        A uniform random number in [0, 1). Use it in place of your own random numbers, so that the
        same seed gives the same run.

    Examples
    --------
    >>> def shortest_queue(read):
    ...     return min(read.holders, key=lambda server: read.outstanding[server])
    >>> shortest_queue(Read(0, [0, 2], [0.5, 0.5], outstanding=[4, 0, 1], draw=0.3))
    2
    """

    chunk: int
    holders: Sequence[int]
    shares: Sequence[float]
    outstanding: Sequence[int]
    draw: float


Rule = Callable[[Read], int]
# Equal shares, everything to the first servers, or the shares that minimize imbalance.
Split = Literal["even", "primary", "weighted"]
# Numba's cache keeps these values inside the compiled kernel, so add new ones at the end.
EVEN, PRIMARY, WEIGHTED, LEAST_LOADED, TWO_CHOICES = range(5)


@dataclass(frozen=True)
class Routing:
    """A routing rule, and what the rest of the program needs to know about it.

    The defaults describe a rule about which nothing is known, such as a user's own.
    """

    choose: Rule
    split: Split = "even"
    # Whether its choice can depend on queue lengths. If so, `split` is only an approximation.
    queue_aware: bool = True
    # Whether it keeps the queues stable at every rate at which some fixed split does.
    throughput_optimal: bool = False
    # The number by which the compiled engine knows it, or None if it runs on SimPy only.
    kernel_code: int | None = None


def even(read: Read) -> int:
    """Choose a holder uniformly at random."""
    return read.holders[int(read.draw * len(read.holders))]


def primary(read: Read) -> int:
    """Choose the first live holder."""
    return read.holders[0]


def weighted(read: Read) -> int:
    """Choose a holder at random, in proportion to its planned share."""
    return _systematic_sample(read.holders, read.shares, read.draw, 1)[0]


def least_loaded(read: Read) -> int:
    """Join the shortest queue, breaking ties at random."""
    fewest = min(read.outstanding[holder] for holder in read.holders)
    tied = [holder for holder in read.holders if read.outstanding[holder] == fewest]
    return tied[int(read.draw * len(tied))]


def two_choices(read: Read) -> int:
    """Pick two holders at random and join the shorter queue ("the power of two choices")."""
    others = len(read.holders) - 1
    if others == 0:
        return read.holders[0]
    first, step = divmod(int(read.draw * (others + 1) * others), others)
    pair = read.holders[first], read.holders[(first + 1 + step) % (others + 1)]
    return min(pair, key=read.outstanding.__getitem__)


ROUTINGS = {
    "even": Routing(even, "even", queue_aware=False, kernel_code=EVEN),
    "primary": Routing(primary, "primary", queue_aware=False, kernel_code=PRIMARY),
    "weighted": Routing(weighted, "weighted", queue_aware=False, kernel_code=WEIGHTED),
    "least-loaded": Routing(least_loaded, throughput_optimal=True, kernel_code=LEAST_LOADED),
    "two-choices": Routing(two_choices, kernel_code=TWO_CHOICES),
}


def find_routing(routing: str | Rule) -> Routing:
    """Return the table's entry for a name, or a new entry for a user's function."""
    if callable(routing):
        return Routing(routing)
    if not isinstance(routing, str) or routing not in ROUTINGS:
        raise ValueError(f"Unknown routing {shown(routing)}; choose from {', '.join(ROUTINGS)}.")
    return ROUTINGS[routing]


def route(rule: Rule, read: Read, more_draws: Sequence[float]) -> list[int]:
    """Choose the servers for a read: one, plus one more for each of `more_draws`."""
    if rule is weighted:
        return _systematic_sample(read.holders, read.shares, read.draw, 1 + len(more_draws))
    # A user's rule might modify the lists that it is given, so we keep our own copies.
    holders, shares = list(read.holders), list(read.shares)
    chosen = [_check_choice(rule(read), read.chunk, holders)]
    for draw in more_draws:
        taken = holders.index(chosen[-1])
        del holders[taken], shares[taken]
        rest = Read(read.chunk, holders.copy(), shares.copy(), read.outstanding, draw)
        chosen.append(_check_choice(rule(rest), read.chunk, holders))
    return chosen


def _systematic_sample(
    holders: Sequence[int], shares: Sequence[float], draw: float, count: int
) -> list[int]:
    """Choose `count` distinct holders, each with a probability equal to its share.

    Systematic sampling lays the shares end to end, and takes the holders found at `draw`,
    `draw` + 1 and so on. Drawing them one at a time would not give the right probabilities.
    """
    chosen: list[int] = []
    for i, cumulative in enumerate(accumulate(shares)):
        wanted = count - len(chosen)
        if wanted and (draw + len(chosen) < cumulative or len(holders) - i == wanted):
            chosen.append(holders[i])
    return chosen


def _check_choice(server: object, chunk: int, holders: list[int]) -> int:
    if isinstance(server, (int, np.integer)) and not isinstance(server, bool) and server in holders:
        return int(server)
    raise ValueError(
        f"The routing rule chose {shown(server)} for chunk {chunk}. It must return one of "
        f"read.holders, which are {holders}."
    )

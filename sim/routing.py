"""Routing rules: which replica, or which shards, serve a read."""

from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from workloads.fileio.messages import shown


class Read(NamedTuple):
    """What a routing rule may know. The rule returns one of `holders`.

    `holders` are the servers with a live replica of the chunk, primary first, and `shares` their
    planned shares of its reads. `outstanding[server]` counts the jobs waiting or in service on
    any server. `draw` is uniform on [0, 1): use it instead of your own random numbers, and the
    same seed gives the same run.

    Under a code K+M the rule is asked K times for one read, each time with a new `draw` and the
    live shards that it has not yet chosen, in their order. The shares of all shards add up to K.
    """

    chunk: int
    holders: Sequence[int]
    shares: Sequence[float]
    outstanding: Sequence[int]
    draw: float


Rule = Callable[[Read], int]


def even(read: Read) -> int:
    return read.holders[int(read.draw * len(read.holders))]


def primary(read: Read) -> int:
    return read.holders[0]


def weighted(read: Read) -> int:
    return _by_shares(read.holders, read.shares, read.draw, 1)[0]


def _by_shares(
    holders: Sequence[int], shares: Sequence[float], draw: float, count: int
) -> list[int]:
    """Different holders, each as likely as its share; the shares add up to `count`.

    This is systematic sampling: lay the shares end to end, and take the holders at `draw`,
    `draw` + 1 and so on. Drawing one after another would not keep to the shares.
    """
    chosen: list[int] = []
    for i, reached in enumerate(accumulate(shares)):
        wanted = count - len(chosen)
        if wanted and (draw + len(chosen) < reached or len(holders) - i == wanted):
            chosen.append(holders[i])
    return chosen


def least_loaded(read: Read) -> int:
    fewest = min(read.outstanding[holder] for holder in read.holders)
    tied = [holder for holder in read.holders if read.outstanding[holder] == fewest]
    return tied[int(read.draw * len(tied))]


def two_choices(read: Read) -> int:
    others = len(read.holders) - 1
    if others == 0:
        return read.holders[0]
    first, step = divmod(int(read.draw * (others + 1) * others), others)
    pair = read.holders[first], read.holders[(first + 1 + step) % (others + 1)]
    return min(pair, key=read.outstanding.__getitem__)


RULES: dict[str, Rule] = {
    "even": even,
    "primary": primary,
    "weighted": weighted,
    "least-loaded": least_loaded,
    "two-choices": two_choices,
}
FIXED_SPLITS = ("even", "primary", "weighted")


def route(rule: Rule, read: Read, more_draws: Sequence[float]) -> list[int]:
    """The servers of a read that takes one job, and one more for each of `more_draws`."""
    if rule is weighted:
        return _by_shares(read.holders, read.shares, read.draw, 1 + len(more_draws))
    # The rule may change the lists that it is given, so what is left is kept apart.
    holders, shares = list(read.holders), list(read.shares)
    chosen = [_checked(rule(read), read.chunk, holders)]
    for draw in more_draws:
        taken = holders.index(chosen[-1])
        del holders[taken], shares[taken]
        rest = Read(read.chunk, holders.copy(), shares.copy(), read.outstanding, draw)
        chosen.append(_checked(rule(rest), read.chunk, holders))
    return chosen


def _checked(server: object, chunk: int, holders: list[int]) -> int:
    if isinstance(server, (int, np.integer)) and not isinstance(server, bool) and server in holders:
        return int(server)
    raise ValueError(
        f"The routing rule chose {shown(server)} for chunk {chunk}. It must return one of "
        f"read.holders, which are {holders}."
    )


class ReadOnlyList(Sequence[int]):
    """A live view of a list, for a rule that must not change it."""

    def __init__(self, items: list[int]) -> None:
        self._items = items

    def __getitem__(self, index: Any) -> Any:
        return self._items[index]

    def __len__(self) -> int:
        return len(self._items)

    def __repr__(self) -> str:
        return repr(self._items)

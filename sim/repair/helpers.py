"""Spreading downloads over the servers that can send them."""

import heapq
from collections import defaultdict, deque
from collections.abc import Callable, Sequence


def spread(
    sources: Sequence[Sequence[int]],
    needs: Sequence[int],
    total: int | None = None,
    finish: Callable[[int, int], float] = lambda helper, downloads: downloads,
) -> list[list[int]]:
    """For each chunk, `needs` different helpers from among its `sources`; at most `total` in all.

    `finish(helper, downloads)` is when a helper would be done with that many. The one that would
    be done first takes one more in turn, by an augmenting path where it must. That is the greedy
    algorithm on a polymatroid, so no assignment ends sooner or is more even.

    >>> spread([[0, 1], [0]], [1, 1])
    [[1], [0]]
    """
    can_send: dict[int, list[int]] = defaultdict(list)
    for chunk, helpers in enumerate(sources):
        for helper in helpers:
            can_send[helper].append(chunk)
    chosen: list[list[int]] = [[] for _ in sources]
    # A helper gives up only chunks that have all their helpers, so one pass finds the others.
    untried = {helper: iter(chunks) for helper, chunks in can_send.items()}
    full: set[int] = set()

    def lacks(chunk: int, helper: int) -> bool:
        return len(chosen[chunk]) < needs[chunk] and helper not in chosen[chunk]

    def take_one(taker: int) -> bool:
        # For each helper reached: the chunk it would give up, and to whom.
        gives: dict[int, tuple[int, int] | None] = {taker: None}
        reached = deque([taker])
        while reached:
            helper = reached.popleft()
            free = next((chunk for chunk in untried[helper] if lacks(chunk, helper)), None)
            if free is not None:
                chosen[free].append(helper)
                while step := gives[helper]:
                    chunk, successor = step
                    chosen[chunk][chosen[chunk].index(helper)] = successor
                    helper = successor
                return True
            for chunk in can_send[helper]:
                for other in () if helper in chosen[chunk] else chosen[chunk]:
                    if other not in gives and other not in full:
                        gives[other] = (chunk, helper)
                        reached.append(other)
        full.update(gives)
        return False

    left = sum(needs) if total is None else total
    turns = sorted((finish(helper, 1), helper, 1) for helper in can_send)
    while turns and left > 0:
        _, helper, downloads = heapq.heappop(turns)
        if helper not in full and take_one(helper):
            left -= 1
            heapq.heappush(turns, (finish(helper, downloads + 1), helper, downloads + 1))
    return chosen

"""Planning a repair: where each lost replica or shard goes, who sends it, and how long it takes."""

import heapq
import math
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from placement.cluster import Cluster
from placement.jobs import read_jobs
from placement.model import Placement
from sim.settings import Settings
from workloads.types import Floats, Ints


class Download(NamedTuple):
    """A helper's replica or shard of a chunk, sent to the server that rebuilds a lost one."""

    chunk: int
    helper: int
    target: int


@dataclass(frozen=True, eq=False)
class RepairPlan:
    """A repair on idle servers. Each download moves `download_bytes`, and all take `seconds`.

    The replica or shard at `slots[i]` of `placement.servers` is back after `slot_seconds[i]`.
    """

    downloads: list[Download] = field(repr=False)
    download_bytes: float
    seconds: float
    slots: Ints = field(repr=False)
    slot_seconds: Floats = field(repr=False)


def plan_repair(
    placement: Placement,
    failed: Sequence[int],
    settings: Settings,
    rng: np.random.Generator,
    chunk_size: float | None = None,
) -> RepairPlan:
    """The repair of servers that fail together, with chunks of `chunk_size` or the settings' size.

    Its time is the detection, and then that of the busiest helper, the busiest target or the cap
    on all repair, whichever is longest. Chunks with too few servers left are not in the plan.

    >>> pair = Placement.from_rows(Cluster.uniform(2), [[0, 1], [1, 0]])
    >>> plan_repair(pair, [0], Settings(chunk_size=6, bandwidth=2), np.random.default_rng(0))
    RepairPlan(download_bytes=6.0, seconds=6.0)
    """
    planner, needed = Planner(placement, settings, rng), read_jobs(placement.code)
    down = np.zeros(len(placement.cluster), dtype=bool)
    down[list(failed)] = True
    slots, sources = [], []
    for slot in np.flatnonzero(down[placement.servers]).tolist():
        row = placement.servers[planner.slots_beside(slot)]
        if len(live := row[~down[row]].tolist()) >= needed:
            slots.append(slot)
            sources.append(live)
    targets = planner.targets(slots, placement.servers, down, {})
    helpers = planner.helpers(sources, [needed] * len(slots), {})
    chunks = placement.replica_chunks[slots].tolist()
    downloads = [
        Download(chunk, helper, target)
        for chunk, some, target in zip(chunks, helpers, targets, strict=True)
        for helper in some
    ]
    size = (chunk_size or settings.chunk_size) / needed
    ends = settings.detection_seconds + size * _seconds_per_byte(downloads, placement, settings)
    seconds = float(ends.max(initial=settings.detection_seconds))
    slot_seconds = ends.reshape(len(slots), needed).max(axis=1)
    return RepairPlan(downloads, size, seconds, np.array(slots, dtype=np.int64), slot_seconds)


def server_rates(cluster: Cluster, settings: Settings) -> tuple[Floats, Floats]:
    """The bytes a second that each server can send, and that it can take in."""
    speeds = cluster.capacities / cluster.capacities.mean()
    intake = math.inf if settings.intake == "none" else float(settings.intake or settings.bandwidth)
    return settings.bandwidth * speeds, intake * speeds


def relative_repair_times(placement: Placement, settings: Settings) -> Floats:
    """Roughly how long each server's repair takes, as a multiple of the mean.

    A replacement has the failed server's capacity, so a large server need take no longer than a
    small one. Spares and the cap are the same whichever server fails.
    """
    sending, taking = server_rates(placement.cluster, settings)
    shared_rate = min(sending.sum(), taking.sum(), settings.repair_rate or math.inf)
    rates = np.minimum(taking, shared_rate) if settings.rebuild == "replacement" else shared_rate
    times: Floats = placement.server_counts / rates
    return times / times.mean()


def _seconds_per_byte(
    downloads: list[Download], placement: Placement, settings: Settings
) -> Floats:
    """When each download ends, if each is one byte.

    Downloads between the same two servers go one after another, and such pairs take turns at a
    helper, at a target and at the cap. So a pair's n-th ends with the n-th of all the others.
    """
    so_far: Counter[tuple[int, int]] = Counter()
    rows = []
    for _, helper, target in downloads:
        rows.append((helper, target, so_far[helper, target]))
        so_far[helper, target] += 1
    helpers, targets, turns = np.array(rows, dtype=np.int64).reshape(-1, 3).T

    def done_by_then(servers: Ints) -> Ints:
        starts = servers * len(downloads)
        in_order = np.sort(starts + turns)
        return in_order.searchsorted(starts + turns, "right") - in_order.searchsorted(starts)

    sending, taking = server_rates(placement.cluster, settings)
    limits = (
        done_by_then(helpers) / sending[helpers],
        done_by_then(targets) / taking[targets],
        done_by_then(np.zeros_like(turns)) / (settings.repair_rate or math.inf),
    )
    return np.max(limits, axis=0)


class Planner:
    """The two choices of a repair, as `--rebuild` and `--helpers` make them.

    A slot is a position in `placement.servers`: one replica or shard, wherever it now is.
    """

    def __init__(self, placement: Placement, settings: Settings, rng: np.random.Generator) -> None:
        self._placement = placement
        self._capacities = placement.cluster.capacities
        self._to_spares = settings.rebuild == "spare"
        self._coordinated = settings.helpers == "planned"
        self._rng = rng

    def slots_beside(self, slot: int) -> slice:
        """All the slots of this slot's chunk."""
        chunk = self._placement.replica_chunks[slot]
        return slice(self._placement.offsets[chunk], self._placement.offsets[chunk + 1])

    def targets(
        self, slots: Sequence[int], homes: Ints, down: np.ndarray, taking: Mapping[int, int]
    ) -> list[int]:
        """The server that rebuilds each lost slot.

        `homes` is the server of every slot, `down` marks the servers that have failed, and
        `taking` counts what servers already have to rebuild. A slot stays at its home, on a
        replacement, if there are no spares or none of them keeps the rack rule.
        """
        if not self._to_spares:
            return homes[list(slots)].tolist()
        homes, racks = homes.copy(), self._placement.cluster.rack_ids
        # In a random order, so that ties favour no server.
        spares = self._rng.permutation(np.flatnonzero(~down))
        spare_racks, capacities = racks[spares], self._capacities[spares]
        with_next = 1.0 + np.array([taking.get(server, 0) for server in spares.tolist()])
        for slot in slots:
            beside = self.slots_beside(slot)
            in_use = np.bincount(racks[homes[beside]], minlength=len(racks))
            in_use[racks[homes[slot]]] -= 1
            allowed = np.flatnonzero(in_use[spare_racks] == 0)
            if len(allowed) == 0:
                continue
            # The least of exponential times, each over a capacity, is a draw by capacity.
            wait = (
                with_next[allowed]
                if self._coordinated
                else self._rng.exponential(size=len(allowed))
            )
            best = allowed[(wait / capacities[allowed]).argmin()]
            with_next[best] += 1
            homes[slot] = spares[best]
        return homes[list(slots)].tolist()

    def helpers(
        self,
        sources: Sequence[Sequence[int]],
        needs: Sequence[int],
        sending: Mapping[int, int],
        total: int | None = None,
    ) -> list[list[int]]:
        """For each chunk, `needs` of its `sources`; with `total`, for only that many chunks.

        `sending` counts what helpers already have to send.
        """
        if self._coordinated:

            def finish(helper: int, downloads: int) -> float:
                return (sending.get(helper, 0) + downloads) / self._capacities.item(helper)

            return spread(sources, needs, total, finish)
        chosen: list[list[int]] = [[] for _ in sources]
        for i in self._rng.permutation(len(sources))[:total].tolist():
            chosen[i] = self._rng.permutation(sources[i])[: needs[i]].tolist()
        return chosen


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

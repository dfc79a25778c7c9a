"""Failures and their repair: what is downloaded from whom, what is decoded, and what is lost."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from numpy.typing import NDArray

from sim.engines.base import Engine
from sim.repair.failures import Schedule
from sim.repair.plan import Download, Planner, spread
from sim.repair.transfers import Transfers
from sim.replica_state import Replicas
from sim.settings import Settings
from workloads.types import Floats


@dataclass
class _Target:
    """A server that rebuilds replicas or shards: a failed server's replacement, or a spare."""

    server: int
    # The slot to rebuild, for each chunk.
    missing: dict[int, int] = field(default_factory=dict)
    # The slots that have arrived for each chunk, and the slot that each download will bring.
    fetched: dict[int, set[int]] = field(default_factory=lambda: defaultdict(set))
    coming: dict[Download, int] = field(default_factory=dict)
    # Whether it is collecting other chunks to decode the outer code.
    decoding: bool = False

    def secured(self) -> dict[int, set[int]]:
        """For each chunk, the slots that have arrived or are on their way."""
        slots = {chunk: set(some) for chunk, some in self.fetched.items()}
        for download, slot in self.coming.items():
            slots.setdefault(download.chunk, set()).add(slot)
        return slots


class Repair:
    """Fails servers on schedule and rebuilds what they held. It drives either engine alike.

    `reads` is each chunk's planned share of reads, and `rng` makes the random choices. `changed`
    is told whenever the cluster starts or stops being under repair, and `seconds` adds up how
    long it has been.
    """

    def __init__(
        self,
        engine: Engine,
        replicas: Replicas,
        schedule: Schedule,
        settings: Settings,
        reads: Floats,
        rng: np.random.Generator,
        changed: Callable[[bool], None] = lambda repairing: None,
    ) -> None:
        placement = replicas.placement
        self.replicas = replicas
        self.downloads: list[Download] = []
        self.seconds = 0.0
        self.decoded = 0
        self.lost: set[int] = set()
        self._failed = np.zeros(len(placement.cluster), dtype=bool)
        self.transfers = Transfers(engine, placement, settings, self._arrived)
        self._engine = engine
        self._planner = Planner(placement, settings, rng)
        self._to_come = dict(schedule)
        self._detection_seconds = settings.detection_seconds
        self._replaces_all = settings.rebuild == "replacement"
        self._reads = reads
        self._changed = changed
        self._undetected: dict[int, float] = {}  # each server's time of failure
        self._targets: dict[int, _Target] = {}
        self._since: float | None = None  # when the repair now under way began
        self._chunks_to_decode = placement.chunks - len(placement.parity)
        self._publish_next_failures()
        for time in schedule:
            engine.after(time, partial(self._fail, time))

    @property
    def finished(self) -> bool:
        return not self._to_come and self._since is None

    @property
    def moved_bytes(self) -> float:
        return len(self.downloads) * self.transfers.download_bytes

    @property
    def on_replacements(self) -> int:
        """How many replicas or shards were rebuilt in the place of a failed server."""
        return int(self.replicas.live_counts()[self._failed].sum())

    @property
    def in_service(self) -> NDArray[np.bool_]:
        """Which servers never failed, or were replaced."""
        return ~self._failed | self._replaces_all | (self.replicas.live_counts() > 0)

    def _publish_next_failures(self) -> None:
        self.replicas.next_failure[:] = np.inf
        for time in reversed(self._to_come):
            self.replicas.next_failure[self._to_come[time]] = time

    def _fail(self, time: float) -> None:
        servers = self._to_come.pop(time)
        for server in servers:
            for download in self.transfers.cancel(server):
                del self._targets[download.target].coming[download]
            self._targets.pop(server, None)
            self._undetected[server] = time
            self.replicas.empty(server)
        self._failed[servers] = True
        self._announce()
        self._assess_damage()
        self._publish_next_failures()
        self._engine.crash(servers)
        self._engine.after(self._detection_seconds, partial(self._detect, time))

    def _assess_damage(self) -> None:
        """Unreadable chunks are lost, unless the outer code has parity for them all."""
        replicas = self.replicas
        readable = replicas.live >= replicas.needed
        replicas.decoding[:] = 0
        if readable.sum() < self._chunks_to_decode:
            self.lost.update(np.flatnonzero(~readable).tolist())
            for target in self._targets.values():
                target.missing = {c: s for c, s in target.missing.items() if c not in self.lost}
                target.decoding = False
        elif not readable.all():
            sources = [replicas.holders_of(chunk) for chunk in np.flatnonzero(readable).tolist()]
            for helpers in spread(sources, [1] * len(sources), self._chunks_to_decode):
                replicas.decoding[helpers] += 1

    def _detect(self, time: float) -> None:
        """Give a target to each slot of the servers that failed at that time."""
        replicas, chunks = self.replicas, self.replicas.placement.replica_chunks
        slots: list[int] = []
        for server in [server for server, failed in self._undetected.items() if failed == time]:
            del self._undetected[server]
            slots += [s for s in replicas.slots_on(server).tolist() if chunks[s] not in self.lost]
        taking = {server: len(target.missing) for server, target in self._targets.items()}
        servers = self._planner.targets(slots, replicas.homes, self._failed, taking)
        replicas.homes[slots] = servers
        for slot, chunk, server in zip(slots, chunks[slots].tolist(), servers, strict=True):
            target = self._targets.setdefault(server, _Target(server))
            target.missing[chunk] = slot
            target.fetched.pop(chunk, None)
        self._plan()

    def _plan(self) -> None:
        """Start whatever downloads can start now."""
        targets, live = list(self._targets.values()), self.replicas.live
        self._start([(chunk, t) for t in targets for chunk in t.missing if live[chunk]])
        # One decoding gives a target all its chunks, and the others copy them from it.
        covered = {chunk for target in targets if target.decoding for chunk in target.missing}
        for target in targets:
            if any(not live[chunk] and chunk not in covered for chunk in target.missing):
                target.decoding = True
                covered.update(target.missing)
            if target.decoding:
                self._collect_for_decoding(target)
        if decoder := next(filter(self._can_decode, targets), None):
            self._decode(decoder)
            return
        for target in targets:
            self._retire_if_whole(target)
        self._announce()

    def _collect_for_decoding(self, target: _Target) -> None:
        replicas = self.replicas
        for slot in replicas.slots_on(target.server).tolist():
            chunk = replicas.placement.replica_chunks.item(slot)
            if slot in replicas.live_slots(chunk):  # a spare has chunks of its own
                target.fetched[chunk].add(slot)
        have = target.secured()
        others = [(c, target) for c in np.flatnonzero(replicas.live).tolist() if c not in have]
        self._start(others, max(0, self._chunks_to_decode - len(have)))

    def _start(self, wants: list[tuple[int, _Target]], total: int | None = None) -> None:
        """Fetch enough of each chunk for its target; with `total`, of only that many chunks."""
        # The hottest go first, since their surviving servers bear the most extra load.
        wants.sort(key=lambda want: (-self._reads[want[0]], want[0], want[1].server))
        secured = {server: target.secured() for server, target in self._targets.items()}
        expected_loads, needs = [], []
        for chunk, target in wants:
            have = secured[target.server].get(chunk, set())
            slots = self.replicas.live_slots(chunk).tolist()
            holders = zip(self.replicas.holders_of(chunk), slots, strict=True)
            expected_loads.append({helper: slot for helper, slot in holders if slot not in have})
            needs.append(self.replicas.needed - len(have))
        sources = [list(offer) for offer in expected_loads]
        chosen = self._planner.helpers(sources, needs, self.transfers.waiting(), total)
        for (chunk, target), offer, helpers in zip(wants, expected_loads, chosen, strict=True):
            for helper in helpers:
                download = Download(chunk, helper, target.server)
                target.coming[download] = offer[helper]
                self.transfers.start(download)

    def _arrived(self, download: Download) -> None:
        self.downloads.append(download)
        chunk, target = download.chunk, self._targets[download.target]
        target.fetched[chunk].add(target.coming.pop(download))
        if chunk in target.missing and len(target.fetched[chunk]) == self.replicas.needed:
            self.replicas.restore(target.missing.pop(chunk))
        if self._can_decode(target):
            self._decode(target)
        else:
            self._retire_if_whole(target)
            self._announce()

    def _can_decode(self, target: _Target) -> bool:
        return target.decoding and len(target.fetched) >= self._chunks_to_decode

    def _decode(self, target: _Target) -> None:
        target.decoding = False
        for chunk in sorted(set(target.missing) - {download.chunk for download in target.coming}):
            self.decoded += 1
            self.replicas.restore(target.missing.pop(chunk))
        self._plan()

    def _retire_if_whole(self, target: _Target) -> None:
        if not target.missing and not target.coming:
            del self._targets[target.server]

    def _announce(self) -> None:
        repairing = bool(self._undetected or self._targets)
        if repairing and self._since is None:
            self._since = self._engine.now
            self._changed(True)
        elif not repairing and self._since is not None:
            self.seconds += self._engine.now - self._since
            self._since = None
            self._changed(False)

"""Moving downloads from helpers to targets, piece by piece, in the helpers' own queues."""

from __future__ import annotations

import math
from collections import Counter, defaultdict, deque
from collections.abc import Callable
from functools import partial

from placement.jobs import read_jobs
from placement.model import Placement
from sim.engines.base import Engine
from sim.repair.plan import Download, server_rates
from sim.settings import MIB, Settings

# A download goes in pieces, so that a large one does not hold up its helper's queue all at once.
PIECE_BYTES = 4 * MIB
MAX_PIECES = 1024


class Transfers:
    """A helper has one piece at a time in its queue for each target that it serves.

    Each download moves `download_bytes` in as many `pieces`.
    """

    def __init__(
        self,
        engine: Engine,
        placement: Placement,
        settings: Settings,
        arrived: Callable[[Download], None],
    ) -> None:
        self.download_bytes = settings.chunk_size / read_jobs(placement.code)
        self.pieces = min(MAX_PIECES, math.ceil(self.download_bytes / PIECE_BYTES))
        self._engine = engine
        self._arrived = arrived
        piece_bytes = self.download_bytes / self.pieces
        sending, taking = server_rates(placement.cluster, settings)
        self._piece_work = piece_bytes / settings.bandwidth
        # The seconds that a piece takes of each helper, of each target, and of the cap.
        self._to_send = (piece_bytes / sending).tolist()
        self._to_take = (piece_bytes / taking).tolist()
        self._to_pass_cap = piece_bytes / (settings.repair_rate or math.inf)
        self._intake_booked: dict[int, float] = {}
        self._cap_booked = 0.0
        self._lanes: dict[tuple[int, int], deque[Download]] = defaultdict(deque)

    def start(self, download: Download) -> None:
        lane = self._lanes[download.helper, download.target]
        lane.append(download)
        if len(lane) == 1:
            self._send(lane, self.pieces)

    def cancel(self, server: int) -> list[Download]:
        """Drop every download to or from a server. What was half sent is of no use."""
        self._intake_booked.pop(server, None)
        dropped: list[Download] = []
        for ends in [ends for ends in self._lanes if server in ends]:
            lane = self._lanes.pop(ends)
            dropped += lane
            lane.clear()
        return dropped

    def waiting(self) -> Counter[int]:
        """How many downloads each helper has still to send."""
        return Counter(download.helper for lane in self._lanes.values() for download in lane)

    def _send(self, lane: deque[Download], pieces_left: int) -> None:
        """Book a turn at the target's intake and at the cap, and start so as to end no sooner."""
        _, helper, target = lane[0]
        now = self._engine.now
        taken = max(self._intake_booked.get(target, now), now) + self._to_take[target]
        self._intake_booked[target] = taken
        self._cap_booked = max(self._cap_booked, now) + self._to_pass_cap
        wait = max(taken, self._cap_booked) - self._to_send[helper] - now
        self._engine.after(max(wait, 0.0), partial(self._enqueue, lane, pieces_left))

    def _enqueue(self, lane: deque[Download], pieces_left: int) -> None:
        if lane:
            sent = partial(self._sent, lane, pieces_left - 1)
            self._engine.transfer(lane[0].helper, self._piece_work, sent)

    def _sent(self, lane: deque[Download], pieces_left: int) -> None:
        if not lane:
            return
        if pieces_left:
            self._send(lane, pieces_left)
            return
        download = lane.popleft()
        if lane:
            self._send(lane, self.pieces)
        self._arrived(download)

"""From the draft that a search ends in to a list of moves, the most useful first."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from placement.rebalancing.state import SearchState


@dataclass(frozen=True)
class Move:
    """Copy `chunk` to the server `target` and drop it from `source`. All three are positions."""

    chunk: int
    source: int
    target: int


class Replay:
    """The net moves of a draft, made one by one on the placement that it started from.

    A moved replica keeps its place in the row. A new primary trades places with the old one: at
    the start, or as it arrives if it is a server new to the chunk.
    """

    def __init__(self, draft: SearchState) -> None:
        self._end = draft
        self.servers = draft.homes.copy()
        self.counts = np.bincount(self.servers, minlength=len(draft.loads))
        self.work = np.bincount(self.servers, draft.work, len(draft.loads)).astype(np.float64)
        self.moves: list[Move] = []
        self.primary_changes: list[int] = []
        self._fewest = np.minimum(draft.fewest, self.counts)
        self._most = np.maximum(draft.most, self.counts)
        self._leaving: dict[int, dict[Move, None]] = defaultdict(dict)
        self._arriving: dict[int, dict[Move, None]] = defaultdict(dict)
        self._waiting = np.zeros_like(self.counts)
        changed = np.unique(draft.owners[draft.servers != draft.homes])
        heat = np.bincount(draft.owners, draft.work)
        for chunk in changed[np.argsort(heat[changed], kind="stable")].tolist():
            for move in self._net_moves(chunk):
                self._leaving[move.source][move] = self._arriving[move.target][move] = None
                self._waiting[move.source] += 1
            self._lead(chunk)

    def step(self) -> bool:
        """Relieve the hottest server, and put counts back in bounds. False once nothing is left."""
        if not self._waiting.any():
            return False
        urgency = np.where(self._end.staying, self.work / self._end.capacities, np.inf)
        source = int(np.where(self._waiting > 0, urgency, -np.inf).argmax())
        target = self._make(next(reversed(self._leaving[source]))).target
        while self.counts[target] > self._most[target] and self._leaving[target]:
            onward = self._leaving[target]
            back = (move for move in onward if move.target == source)
            target = self._make(next(back, next(iter(onward)))).target
        while self.counts[source] < self._fewest[source] and self._arriving[source]:
            source = self._make(next(iter(self._arriving[source]))).source
        return True

    def _row(self, chunk: int) -> slice:
        return slice(self._end.offsets[chunk], self._end.offsets[chunk + 1])

    def _net_moves(self, chunk: int) -> list[Move]:
        """Sources and targets are paired within a rack first, so any order keeps the rack rule."""
        racks, row = self._end.racks, self._row(chunk)
        old, new = self._end.homes[row].tolist(), self._end.servers[row].tolist()
        if self._end.coded:  # a shard's position is its identity
            return [Move(chunk, s, t) for s, t in zip(old, new, strict=True) if s != t]
        sources, targets = [s for s in old if s not in new], [t for t in new if t not in old]
        moves = []
        for within_rack in (True, False):
            for source in list(sources):
                suitable = [t for t in targets if not within_rack or racks[t] == racks[source]]
                if suitable:
                    moves.append(Move(chunk, source, suitable[0]))
                    sources.remove(source)
                    targets.remove(suitable[0])
        return moves

    def _make(self, move: Move) -> Move:
        row = self._row(move.chunk)
        replica = row.start + self.servers[row].tolist().index(move.source)
        self._put(replica, move.target)
        del self._leaving[move.source][move], self._arriving[move.target][move]
        self._waiting[move.source] -= 1
        self.moves.append(move)
        self._lead(move.chunk)
        return move

    def _lead(self, chunk: int) -> None:
        """Give the chunk its final primary, if that server holds it by now."""
        row = self._row(chunk)
        servers, primary = self.servers[row].tolist(), int(self._end.servers[row.start])
        if self._end.free_primaries and primary in servers[1:]:
            self._put(row.start + servers.index(primary), servers[0])
            self._put(row.start, primary)
            self.primary_changes.append(chunk)

    def _put(self, replica: int, server: int) -> None:
        for holder, sign in ((self.servers[replica], -1), (server, 1)):
            self.counts[holder] += sign
            self.work[holder] += sign * self._end.work[replica]
        self.servers[replica] = server

"""What each OSD can give away: the allowed changes, in the terms of the search."""

import numpy as np

from placement.ceph.crush import Mask
from placement.ceph.planner.candidates import AllowedChanges, Change
from placement.ceph.planner.greedy import Offer, Transfer
from placement.ceph.planner.osd_usage import Pieces
from placement.ceph.planner.space import Space
from placement.ceph.snapshot import Snapshot


class Offers:
    """By piece, `movable` marks those of groups that may change, and `free_work` is what a change
    of primary takes off. `fixed` is each OSD's work in frozen groups.
    """

    def __init__(
        self,
        snapshot: Snapshot,
        allowed: AllowedChanges,
        pieces: Pieces,
        space: Space,
        routing: str,
    ) -> None:
        self._allowed, self._pieces, self._space = allowed, pieces, space
        self.movable = np.array([allowed.is_free(index) for index in pieces.groups.tolist()])
        pools = snapshot.cluster.pools
        replicated = np.array([not pools[group.pool].data_positions for group in snapshot.groups])
        follows_primary = self.movable & replicated[pieces.groups] & (routing == "primary")
        self.free_work = pieces.read_work * follows_primary
        self.fixed = pieces.by_osd(pieces.work * ~self.movable, len(space.size))

    def of_osd(self, osd: int) -> list[Offer]:
        pieces, offers = self._pieces, []
        for piece in np.flatnonzero((pieces.osds == osd) & self.movable & (pieces.work > 0)):
            group, size = int(pieces.groups[piece]), float(pieces.stored_bytes[piece])
            if self.free_work[piece] and self._allowed.new_primaries(group):
                offers.append(Offer(group, osd, float(self.free_work[piece]), copies=False))
            if self._allowed.can_move(group, osd):
                needed = size * self._space.overhead[osd]
                offers.append(Offer(group, osd, float(pieces.work[piece]), True, size, needed))
        return offers

    def targets(self, offer: Offer) -> Mask:
        if offer.copies:
            return self._allowed.move_targets(offer.group, offer.source)
        return np.isin(np.arange(len(self.fixed)), self._allowed.new_primaries(offer.group))

    def change(self, transfer: Transfer) -> Change:
        offer, target = transfer
        if offer.copies:
            return self._allowed.move(offer.group, offer.source, target)
        return self._allowed.change_primary(offer.group, target)

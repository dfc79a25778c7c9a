"""Which changes each group allows, and the entries that make one.

A plan changes a group once: one replica or shard moves, or another replica becomes the primary.
Neither leaves its device class, since the speeds of different classes are not known.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

import numpy as np

from placement.ceph.cluster_map import ClusterMap
from placement.ceph.counters import ancestor
from placement.ceph.crush import CrushRule, Mask, UnknownRuleError
from placement.ceph.pg_dump import Group
from placement.ceph.planner.greedy import Offer, Transfer
from placement.ceph.planner.osd_usage import Pieces, Space
from placement.ceph.snapshot import Snapshot, is_suspended
from placement.ceph.upmap import Entries, Osds, items_between, replaced, without_items
from workloads.fileio.messages import some


@dataclass(frozen=True)
class Change:
    """A group before and after. `source` gives `target` its data if `copies`, or its reads."""

    before: Group
    after: Group
    old_entries: Entries
    new_entries: Entries
    source: int
    target: int
    copies: bool


class _FrozenError(Exception):
    """A group must stay as it is. The text completes "Frozen ...: 3 groups"."""


class AllowedChanges:
    """Groups are given by their index in the snapshot. `notes` say which are frozen, and why."""

    def __init__(
        self, snapshot: Snapshot, pools: Collection[int], estimated: Collection[str]
    ) -> None:
        self._snapshot, cluster = snapshot, snapshot.cluster
        known = [cluster.osds.get(number) for number in range(cluster.osd_count)]
        self.in_service = np.array([bool(osd and osd.in_service) for osd in known])
        self.classes = np.array([osd.device_class if osd else "" for osd in known])
        self._full_affinity = np.array([bool(osd and osd.affinity >= 1) for osd in known])
        self.notes = _osd_notes(cluster)
        self.rules: dict[int, CrushRule] = {}
        for pool in cluster.pools:
            try:
                self.rules[pool] = cluster.rule_of(pool)
            except UnknownRuleError as error:
                if pool in pools:
                    label = cluster.pool_label(pool)
                    self.notes.append(f"Pool {label} is frozen: its rule {error}.")
        self._resized = {pool: self._resized_groups(pool) for pool in pools}
        # For each group that may change, its OSDs in the order of its rule.
        self._orders: dict[int, Osds] = {}
        frozen = defaultdict(list)
        for index, group in enumerate(snapshot.groups):
            if group.pool in pools and group.pool in self.rules:
                try:
                    self._orders[index] = self._order_if_free(group, estimated)
                except _FrozenError as cause:
                    frozen[str(cause)].append(group.name)
        self.notes += [
            f"Frozen {cause}: {some(names, 'group')}." for cause, names in frozen.items()
        ]

    def breaks_rule(self, group: Group) -> bool:
        """Whether a whole group under a rule that is understood does not fit it."""
        whole = len(group.holders) == self._snapshot.cluster.pools[group.pool].size
        # Affinity on top of a primary's entry leaves an order that cannot be traced back.
        traceable = whole and self._snapshot.entries(group).primary in (None, group.up[0])
        return traceable and group.pool in self.rules and not self._fitting_orders(group)

    def is_free(self, index: int) -> bool:
        """Whether the group may change. What follows applies only to such groups."""
        return index in self._orders

    def can_move(self, index: int, osd: int) -> bool:
        """Whether the group's primary is known once this OSD is replaced."""
        group = self._snapshot.groups[index]
        if self.rules[group.pool].coded:
            return True
        if osd == group.up[0]:  # Ceph takes a primary's entry only for an OSD that has the data
            return self._snapshot.entries(group).primary is None
        # An OSD that affinity passed over may stand before the primary, and so would its successor.
        return bool(self._full_affinity[list(group.up[1 : group.up.index(osd) + 1])].any())

    def move_targets(self, index: int, osd: int) -> Mask:
        """Where a replica or shard that `can_move` may go."""
        group, order = self._snapshot.groups[index], self._orders[index]
        rule = self.rules[group.pool]
        allowed = rule.targets(order, osd) & self.in_service & (self.classes == self.classes[osd])
        if osd == group.up[0] and not rule.coded:
            allowed &= self._full_affinity
        # Going to the raw OSD of another position could need a swap, which items cannot express.
        raw = without_items(order, self._snapshot.entries(group).items)
        allowed[[other for other, now in zip(raw, order, strict=True) if now != osd]] = False
        return allowed

    def new_primaries(self, index: int) -> list[int]:
        """The replicas that can become the primary. A rule's first take is meant to give it."""
        group = self._snapshot.groups[index]
        if self.rules[group.pool].coded:
            return []
        first = self._orders[index][: len(self.rules[group.pool].takes[0].positions)]
        return [
            osd
            for osd in (first if group.up[0] in first else ())
            if osd != group.up[0]
            and self._full_affinity[osd]
            and self.in_service[osd]
            and self.classes[osd] == self.classes[group.up[0]]
        ]

    def move(self, index: int, source: int, target: int) -> Change:
        group, order = self._snapshot.groups[index], self._orders[index]
        old = self._snapshot.entries(group)
        if old.upmap:  # the raw set is hidden, and pairs must start from it
            new = replace(old, upmap=replaced(old.upmap, source, target))
        else:
            items = items_between(without_items(order, old.items), replaced(order, source, target))
            assert items is not None
            new = replace(old, items=items)
        after = _placed(group, replaced(group.up, source, target))
        return Change(group, after, old, new, source, target, copies=True)

    def change_primary(self, index: int, primary: int) -> Change:
        group = self._snapshot.groups[index]
        old = self._snapshot.entries(group)
        if self._snapshot.cluster.allows_upmap_primary:
            swap = {primary: group.up[0], group.up[0]: primary}
            up, new = tuple(swap.get(o, o) for o in group.up), replace(old, primary=primary)
        else:
            up = self.rules[group.pool].led_by(self._orders[index], primary)
            new = Entries(upmap=up)
        return Change(group, _placed(group, up), old, new, group.up[0], primary, copies=False)

    def _order_if_free(self, group: Group, estimated: Collection[str]) -> Osds:
        cluster, entries = self._snapshot.cluster, self._snapshot.entries(group)
        rule = self.rules[group.pool]
        if not _is_settled(group, cluster.pools[group.pool].size, rule.coded):
            raise _FrozenError("as not active and clean")
        if group.name in estimated:
            raise _FrozenError("as their load is only estimated")
        if group.number in self._resized[group.pool]:
            raise _FrozenError("as they are due to split or merge")
        if not all(self.in_service[osd] for osd in group.up) or is_suspended(cluster, entries):
            raise _FrozenError("as they or their entries name an OSD that is out of service")
        if _is_tangled(group, entries, cluster.allows_upmap_primary):
            raise _FrozenError("as their upmap entries override or contradict each other")
        orders = self._fitting_orders(group)
        if not orders:
            raise _FrozenError("as they already break their pool's rule")
        takes = {tuple(frozenset(o[i] for i in t.positions) for t in rule.takes) for o in orders}
        if len(takes) > 1:
            raise _FrozenError("as it is unclear which take of their rule gave which OSD")
        if not rule.monitor_accepts(orders[0]):
            raise _FrozenError("as Ceph's own check of their rule would drop any entry")
        return orders[0]

    def _fitting_orders(self, group: Group) -> list[Osds]:
        return list(filter(self.rules[group.pool].fits, self._possible_orders(group)))

    def _possible_orders(self, group: Group) -> Iterator[Osds]:
        """The orders from which a primary's entry, or primary affinity, could have made `up`."""
        entries, up = self._snapshot.entries(group), group.up
        if entries.upmap and not entries.items and set(entries.upmap) == set(up):
            yield entries.upmap
            return
        yield up
        if self.rules[group.pool].coded:
            return
        for place in range(1, len(up)):
            if entries.primary is not None:
                yield (up[place], *up[1:place], up[0], *up[place + 1 :])
            elif not self._full_affinity[list(up[1 : place + 1])].any():
                yield (*up[1 : place + 1], up[0], *up[place + 1 :])

    def _resized_groups(self, number: int) -> set[int]:
        """Those that CRUSH will place anew, and those that others will merge into."""
        pool = self._snapshot.cluster.pools[number]
        merging = range(pool.target_groups, pool.groups)
        return {*range(pool.placed_groups, pool.groups)} | {
            ancestor(group, pool.target_groups) for group in merging
        }


def _osd_notes(cluster: ClusterMap) -> list[str]:
    osds = {f"osd.{number}": osd for number, osd in cluster.osds.items()}
    findings = {
        "Down, out or without weight, and given nothing: {}.": [
            name for name, osd in osds.items() if not osd.in_service
        ],
        "Never made a primary, as their primary affinity is below 1: {}.": [
            name for name, osd in osds.items() if osd.in_service and osd.affinity < 1
        ],
    }
    return [text.format(some(names, "OSD")) for text, names in findings.items() if names]


def _placed(group: Group, up: Osds) -> Group:
    return replace(group, up=up, acting=up, primary=up[0], acting_primary=up[0])


def _is_settled(group: Group, size: int, coded: bool) -> bool:
    """Scrubs and snapshot trims come and go on a healthy group."""
    states = set(group.state.split("+")) - {"scrubbing", "deep", "snaptrim", "snaptrim_wait"}
    return (
        states in ({"active", "clean"}, {""})
        and len(group.holders) == size
        and group.acting in (None, group.up)
        and group.acting_primary in (None, group.primary)
        and (coded or group.primary in (None, group.up[0]))
    )


def _is_tangled(group: Group, entries: Entries, allows_primary: bool) -> bool:
    """Whether the entries could not be extended, or restored, with a certain result."""
    return (
        bool(entries.upmap and entries.items)
        or entries.primary not in (None, group.up[0] if allows_primary else None)
        or items_between(without_items(group.up, entries.items), group.up) is None
    )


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

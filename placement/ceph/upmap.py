"""Ceph's upmap entries: how they override CRUSH, and the commands that set them.

Ceph starts from CRUSH's own choice of OSDs, the raw set. A `pg-upmap` entry replaces that set. The
(from, to) pairs of a `pg-upmap-items` entry then apply in order. Last, a `pg-upmap-primary` entry
swaps its OSD to the front.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

Osds = tuple[int, ...]
Pairs = tuple[tuple[int, int], ...]


@dataclass(frozen=True)
class UpmapEntries:
    """One PG's `pg-upmap`, `pg-upmap-items` and `pg-upmap-primary` entries."""

    upmap: Osds = ()
    items: Pairs = ()
    primary: int | None = None

    def by_command(self) -> dict[str, Osds]:
        """Map each entry's command to its arguments, in the order of `ceph osd dump`."""
        kinds = {
            "pg-upmap": self.upmap,
            "pg-upmap-items": tuple(chain.from_iterable(self.items)),
            "pg-upmap-primary": () if self.primary is None else (self.primary,),
        }
        return {command: osds for command, osds in kinds.items() if osds}

    def commands_to(self, wanted: UpmapEntries, group: str) -> list[str]:
        """Return the commands that change these entries into `wanted`.

        New entries are set before old ones are removed, so that the PG never falls back to its raw
        set and starts a needless backfill.

        >>> UpmapEntries(items=((3, 0),)).commands_to(UpmapEntries(upmap=(5, 0)), "1.f")
        ['ceph osd pg-upmap 1.f 5 0', 'ceph osd rm-pg-upmap-items 1.f']
        """
        old, new = self.by_command(), wanted.by_command()
        setting = [
            f"ceph osd {command} {group} {' '.join(map(str, osds))}"
            # The primary goes first, since Ceph refuses it for an OSD that is already the primary.
            for command, osds in sorted(new.items(), key=lambda e: e[0] != "pg-upmap-primary")
            if old.get(command) != osds
        ]
        return setting + [f"ceph osd rm-{command} {group}" for command in old if command not in new]


def replaced(osds: Osds, old: int, new: int) -> Osds:
    return tuple(new if osd == old else osd for osd in osds)


def with_items(osds: Osds, items: Pairs) -> Osds:
    """Apply (from, to) pairs. Like Ceph, skip a pair whose target is already in the set."""
    for old, new in items:
        if new not in osds:
            osds = replaced(osds, old, new)
    return osds


def without_items(osds: Osds, items: Pairs) -> Osds:
    """Undo (from, to) pairs, which recovers the raw set.

    >>> without_items((4, 1, 3), ((1, 4), (2, 1)))
    (1, 2, 3)
    """
    return with_items(osds, tuple((new, old) for old, new in reversed(items)))


def items_between(raw: Sequence[int], wanted: Sequence[int]) -> Pairs | None:
    """Return the pairs that turn `raw` into `wanted`, or None if two OSDs would have to swap."""
    current, items = list(raw), []
    while current != list(wanted):
        free = [i for i, osd in enumerate(wanted) if osd not in current]
        if not free or len(current) != len(wanted):
            return None
        items.append((current[free[0]], wanted[free[0]]))
        current[free[0]] = wanted[free[0]]
    return tuple(items)

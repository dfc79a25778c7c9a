"""A group's upmap entries: what they do to CRUSH's choice, and the commands that set them.

Ceph starts from CRUSH's own choice, the raw set. A `pg-upmap` entry replaces it, the pairs of a
`pg-upmap-items` entry then apply in order, and a `pg-upmap-primary` entry swaps its OSD to the
front.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

Osds = tuple[int, ...]
Pairs = tuple[tuple[int, int], ...]


@dataclass(frozen=True)
class Entries:
    """One group's entries of the three kinds."""

    upmap: Osds = ()
    items: Pairs = ()
    primary: int | None = None

    def by_command(self) -> dict[str, Osds]:
        """The arguments of each kind that is present, in the order of `ceph osd dump`."""
        kinds = {
            "pg-upmap": self.upmap,
            "pg-upmap-items": tuple(chain.from_iterable(self.items)),
            "pg-upmap-primary": () if self.primary is None else (self.primary,),
        }
        return {command: osds for command, osds in kinds.items() if osds}

    def commands_to(self, wanted: Entries, group: str) -> list[str]:
        """New entries are set before old ones go, so that no data follows the raw set between.

        >>> Entries(items=((3, 0),)).commands_to(Entries(upmap=(5, 0)), "1.f")
        ['ceph osd pg-upmap 1.f 5 0', 'ceph osd rm-pg-upmap-items 1.f']
        """
        old, new = self.by_command(), wanted.by_command()
        setting = [
            f"ceph osd {command} {group} {' '.join(map(str, osds))}"
            for command, osds in new.items()
            if old.get(command) != osds
        ]
        return setting + [f"ceph osd rm-{command} {group}" for command in old if command not in new]


def replaced(osds: Osds, old: int, new: int) -> Osds:
    return tuple(new if osd == old else osd for osd in osds)


def with_items(osds: Osds, items: Pairs) -> Osds:
    """The set after these pairs. Ceph skips a pair whose second OSD is already in the set."""
    for old, new in items:
        if new not in osds:
            osds = replaced(osds, old, new)
    return osds


def without_items(osds: Osds, items: Pairs) -> Osds:
    """The raw set from which these pairs led to `osds`.

    >>> without_items((4, 1, 3), ((1, 4), (2, 1)))
    (1, 2, 3)
    """
    return with_items(osds, tuple((new, old) for old, new in reversed(items)))


def items_between(raw: Sequence[int], wanted: Sequence[int]) -> Pairs | None:
    """The pairs that lead from `raw` to `wanted`, or None: pairs cannot make two OSDs swap."""
    current, items = list(raw), []
    while current != list(wanted):
        free = [i for i, osd in enumerate(wanted) if osd not in current]
        if not free or len(current) != len(wanted):
            return None
        items.append((current[free[0]], wanted[free[0]]))
        current[free[0]] = wanted[free[0]]
    return tuple(items)

"""What a CRUSH rule asks of a group's OSDs, and where one of them may go without breaking it.

Each `take ... emit` fills a run of the group's positions. Its `choose` steps nest: under
`choose 2 datacenter; chooseleaf 2 host`, positions 0 and 1 share a datacenter, 2 and 3 share
another, and no two share a host. Ceph's monitor checks less than that, and for some rules more,
so both are checked here.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from placement.ceph.upmap import Osds
from workloads.fileio.messages import shown
from workloads.types import Ints

Mask = NDArray[np.bool_]

_CHOOSING = ("choose_firstn", "choose_indep", "chooseleaf_firstn", "chooseleaf_indep")
# These change how hard CRUSH tries, and not what it accepts.
_TUNING = ("set_choose_", "set_chooseleaf_", "noop")
# In an array of buckets by OSD, an OSD with no such bucket above it.
_NONE = np.iinfo(np.int64).max
_DEEPEST_TREE = 32


class UnknownRuleError(ValueError):
    """A rule that is not understood. Its text completes "The rule ..."."""


@dataclass(frozen=True)
class Bucket:
    """`items` are the weights of its children by id. Buckets have negative ids."""

    name: str
    kind: str
    items: Mapping[int, float]


@dataclass(frozen=True)
class Step:
    """`number` is the bucket to take, or how many of `kind` to choose."""

    op: str
    number: int
    kind: str

    @property
    def is_leaf(self) -> bool:
        return self.op.startswith("chooseleaf")


@dataclass(frozen=True, eq=False)
class Take:
    """One `take ... emit`. `levels[i][osd]` is the bucket in which step i would find the OSD.

    `usable` marks the OSDs that these steps reach through items that all have a weight.
    """

    root: int
    positions: range
    steps: tuple[Step, ...]
    levels: Ints
    usable: Mask

    def fits(self, osds: Osds, ordered: bool) -> bool:
        """Whether these OSDs have the shape of the steps; in any order unless `ordered`."""
        paths = self.levels[:, list(osds)].T.tolist()
        if not ordered:  # CRUSH fills each bucket before the next, so full ones come first
            held = Counter(bucket for path in paths for bucket in path)
            paths.sort(key=lambda path: [(-held[bucket], bucket) for bucket in path])
        for level, found in enumerate(zip(*paths, strict=True)):
            width = math.prod(step.number for step in self.steps[level + 1 :])
            asked = [position // width for position in range(len(osds))]
            alike = len(set(zip(asked, found, strict=True))) == len(set(asked)) == len(set(found))
            if _NONE in found or not alike:
                return False
        return True

    def targets(self, leaving: int, staying: list[int]) -> Mask:
        """Inside the buckets that `leaving` shares with the others, and outside all the rest."""
        allowed = self.usable.copy()
        for buckets in self.levels:
            if buckets[leaving] in buckets[staying]:
                allowed &= buckets == buckets[leaving]
            else:
                allowed &= ~_among(buckets, staying)
        return allowed


class CrushRule:
    """A pool's rule, over the OSD ids below `osd_count`. Raises `UnknownRuleError`."""

    def __init__(
        self,
        steps: Sequence[Step],
        buckets: Mapping[int, Bucket],
        *,
        size: int,
        coded: bool,
        osd_count: int,
    ) -> None:
        self.coded = coded
        self.takes: list[Take] = []
        filled = 0
        for root, choices in _split(steps, size):
            end = min(size, filled + math.prod(step.number for step in choices))
            kinds = [step.kind for step in choices]
            levels, usable = _levels(root, kinds, buckets, osd_count)
            self.takes.append(Take(root, range(filled, end), choices, levels, usable))
            filled = end
        if filled < size:
            raise UnknownRuleError(f"gives {filled} OSDs where the pool needs {size}")
        # The monitor checks each step against the whole group, whichever take an OSD is from.
        self._checks = [
            (step, self._buckets_of(step.kind, buckets, osd_count))
            for take in self.takes
            for step in take.steps
            if step.kind != "osd"
        ]
        # For a class, CRUSH has a shadow of each bucket, such as host1~ssd. They fail together.
        real = {bucket.name: number for number, bucket in buckets.items()}
        self._domains = [
            np.array([b if b == _NONE else real.get(_real_name(buckets[b]), b) for b in found])
            for step, found in self._checks
            if step.is_leaf
        ]

    def fits(self, osds: Osds) -> bool:
        """Whether a group keeps every step. Only takes, and the shards of a code, have an order."""
        return len(set(osds)) == len(osds) == self.takes[-1].positions.stop and all(
            take.fits(tuple(osds[i] for i in take.positions), self.coded) for take in self.takes
        )

    def monitor_accepts(self, osds: Osds) -> bool:
        """Whether Ceph keeps an upmap entry that gives a group which `fits`."""
        for step, buckets in self._checks:
            found = [bucket for bucket in buckets[list(osds)].tolist() if bucket != _NONE]
            too_few, too_many = len(set(found)) < len(found), len(set(found)) > step.number
            if too_few if step.is_leaf else too_many:
                return False
        return True

    def targets(self, osds: Osds, leaving: int) -> Mask:
        """The OSDs that can replace one of a group that `fits` and that the monitor accepts."""
        take = self.take_at(osds.index(leaving))
        allowed = take.targets(leaving, [osds[i] for i in take.positions if osds[i] != leaving])
        staying = [osd for osd in osds if osd != leaving]
        for domains in self._domains:
            allowed &= ~_among(domains, staying) | (domains == domains[leaving])
        for step, buckets in self._checks:
            if step.is_leaf:
                allowed &= ~_among(buckets, staying)
            elif len(set(buckets[staying].tolist()) - {_NONE}) >= step.number:
                allowed &= _among(buckets, staying) | (buckets == _NONE)
        allowed[list(osds)] = False
        return allowed

    def led_by(self, osds: Osds, primary: int) -> Osds:
        """The same replicas with one of the first take in front, and its neighbours next."""
        first = self.takes[0]
        count, levels = len(first.positions), first.levels
        ahead = sorted(osds[:count], key=lambda osd: (levels[:, osd] != levels[:, primary]).sum())
        return (*ahead, *osds[count:])

    def take_at(self, position: int) -> Take:
        return next(take for take in self.takes if position in take.positions)

    def _buckets_of(self, kind: str, buckets: Mapping[int, Bucket], osd_count: int) -> Ints:
        """As in the monitor, the root with the lowest id decides for an OSD under several."""
        found = np.full(osd_count, _NONE)
        for root in sorted({take.root for take in self.takes}):
            (under_root,), _ = _levels(root, [kind], buckets, osd_count)
            found = np.where(found == _NONE, under_root, found)
        return found


def _among(buckets: Ints, osds: list[int]) -> Mask:
    """Which OSDs share a bucket with one of these."""
    return np.asarray((buckets == buckets[osds][:, None]).any(axis=0) & (buckets != _NONE))


def _real_name(bucket: Bucket) -> str:
    return bucket.name.partition("~")[0]


def _split(steps: Sequence[Step], size: int) -> list[tuple[int, tuple[Step, ...]]]:
    """Each take's root and choices, with counts that are relative to the pool's size resolved."""
    takes = []
    root: int | None = None
    choices: list[Step] = []
    for step in steps:
        at_osds = bool(choices) and (choices[-1].is_leaf or choices[-1].kind == "osd")
        count = step.number if step.number > 0 else size + step.number
        if step.op == "take" and root is None and step.number < 0:
            root = step.number
        elif step.op in _CHOOSING and root is not None and not at_osds and count > 0:
            choices.append(Step(step.op, count, step.kind))
        elif step.op == "emit" and root is not None and at_osds:
            takes.append((root, tuple(choices)))
            root, choices = None, []
        elif not step.op.startswith(_TUNING):
            raise UnknownRuleError(f"has a step {shown(step.op)} that is not understood there")
    if root is not None or not takes:
        raise UnknownRuleError("does not end with emit")
    return takes


def _levels(
    root: int, kinds: list[str], buckets: Mapping[int, Bucket], osd_count: int
) -> tuple[Ints, Mask]:
    """For each kind in turn, the first such bucket on the way down to each OSD."""
    levels = np.full((len(kinds), osd_count), _NONE)
    usable = np.zeros(osd_count, dtype=bool)
    for path, weighted in _paths(root, buckets):
        below = iter(path)
        found = [
            next((i for i in below if (buckets[i].kind if i < 0 else "osd") == kind), _NONE)
            for kind in kinds
        ]
        if path[-1] < osd_count and _NONE not in found:
            levels[:, path[-1]], usable[path[-1]] = found, weighted
    return levels, usable


def _paths(root: int, buckets: Mapping[int, Bucket]) -> Iterator[tuple[list[int], bool]]:
    """The items from below the root down to each OSD, and whether all of them have a weight."""
    seen = {root}
    waiting: list[tuple[int, list[int], bool]] = [(root, [], True)]
    while waiting:
        item, path, weighted = waiting.pop()
        if item >= 0:
            yield path, weighted
            continue
        if item not in buckets or len(path) > _DEEPEST_TREE:
            raise UnknownRuleError(f"reaches bucket {item}, which is missing or too deep")
        for child, weight in buckets[item].items.items():
            if child in seen:
                raise UnknownRuleError(f"reaches item {child} along two ways")
            seen.add(child)
            waiting.append((child, [*path, child], weighted and weight > 0))

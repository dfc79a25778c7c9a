"""Compute each placement group's operations from two dumps of Ceph's counters.

The counters in `ceph pg dump` are cumulative, so the operations in an interval are the difference
of two dumps. That difference is unreliable where a PG was split, merged or reset in between. This
module detects those cases, and either estimates the operations or refuses the dumps.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from placement.ceph.pg_dump import PgDump, PlacementGroup, partial_pools, pool_sizes
from workloads.fileio.messages import some
from workloads.types import Floats

# Refuse the dumps if more than this share of all operations had to be estimated.
_MAX_ESTIMATED_SHARE = 0.1
# With fewer operations on the busiest OSD, sampling noise exceeds 10% of its load.
_MIN_OPERATIONS = 100
_TAKE_AGAIN = "Take two new dumps."
_TAKE_WHOLE = "Take both with `ceph pg dump -f json`."


@dataclass(frozen=True, eq=False)
class Operations:
    """Reads, writes and KiB read, with shape (3, PGs). `estimated` names the PGs not measured."""

    counts: Floats
    estimated: frozenset[str] = frozenset()
    notes: tuple[str, ...] = ()


def counters_of(groups: Sequence[PlacementGroup]) -> Floats:
    """Return cumulative reads, writes and KiB read in three rows. Invalid counters become 0."""
    counts = [(*(group.counts or (0, 0)), group.read_kb or 0) for group in groups]
    return np.maximum(np.array(counts, dtype=np.float64).T, 0)


def operations_between(earlier: PgDump, later: PgDump) -> Operations:
    """Count the operations on each PG of `later` since `earlier`.

    A split divides a PG's counters among its children and a merge adds them up, so only the total
    of each family of PGs is known. After a split, that total is spread evenly. A PG whose counter
    fell, or whose state is `unknown` in one dump, is given its pool's mean.
    """
    for name, dump in (("later", later), ("earlier", earlier)):
        if not any(group.counts for group in dump.groups):
            raise ValueError(
                f"The {name} file has no counters; "
                "--since needs two dumps from `ceph pg dump -f json` or `ceph pg ls -f json`."
            )
    _check_comparable(earlier, later)
    old_sizes, new_sizes = pool_sizes(earlier.groups), pool_sizes(later.groups)
    partial = partial_pools(later.groups)

    def family(group: PlacementGroup) -> tuple[int, int]:
        if group.pool in partial:  # its size is unknown, so its PGs are matched by id
            return group.pool, group.number
        fewer = min(old_sizes[group.pool] or new_sizes[group.pool], new_sizes[group.pool])
        return group.pool, ancestor(group.number, fewer)

    totals: dict[tuple[int, int], Floats] = defaultdict(lambda: np.zeros(3))
    unreported = {family(group) for group in later.groups if group.pool in partial}
    unreported -= {(group.pool, group.number) for group in earlier.groups}
    for sign, dump in ((-1, earlier), (1, later)):
        for group, counts in zip(dump.groups, counters_of(dump.groups).T, strict=True):
            if group.pool in new_sizes:
                totals[family(group)] += sign * counts
                # A manager that has just started reports such a PG's counters as 0.
                if group.state == "unknown":
                    unreported.add(family(group))
    families = [family(group) for group in later.groups]
    members = Counter(families)
    sizes = np.array([members[key] for key in families])
    change = np.array([totals[key] for key in families]).T / sizes
    unknown = np.array([key in unreported for key in families]) & change.any(axis=0)
    lost = _find_resets(change[:2]) | unknown
    pools = np.array([group.pool for group in later.groups])
    for pool in np.unique(pools[lost]):
        reliable = change[:, (pools == pool) & ~lost]
        change[:, (pools == pool) & lost] = (
            reliable.mean(axis=1, keepdims=True) if reliable.size else 0
        )
    names = np.array([group.name for group in later.groups])
    findings = {
        "A counter fell, as after a reset, in {}": names[lost & ~unknown].tolist(),
        "One dump has the state `unknown`, and no counters, for {}": names[unknown].tolist(),
        "A split between the dumps divided the counters of {}": names[sizes > 1].tolist(),
    }
    causes = [text.format(some(found, "group")) for text, found in findings.items() if found]
    estimated = lost | (sizes > 1)
    lost_pool = any(2 * n > new_sizes[p] > 1 for p, n in Counter(pools[lost].tolist()).items())
    if lost_pool or change[:2, estimated].sum() > _MAX_ESTIMATED_SHARE * change[:2].sum():
        raise ValueError(f"{'. '.join(causes)}, so too much of the load is unknown. {_TAKE_AGAIN}")
    notes = tuple(f"{cause}. Their load is estimated." for cause in causes)
    return Operations(change, frozenset(names[estimated].tolist()), notes)


def too_few_operations(by_osd: Floats) -> str | None:
    """Return a message if the OSDs' operation counts are too small to plan on, or else None."""
    if by_osd.max() >= _MIN_OPERATIONS:
        return None
    return (
        f"Too few operations to plan on: the busiest OSD served {by_osd.max():,.0f}, and it takes "
        f"{_MIN_OPERATIONS} to tell load from noise. Measure for longer, at a busy time."
    )


def ancestor(number: int, groups: int) -> int:
    """Return the PG that would hold this PG's objects if the pool had only `groups` PGs.

    This is Ceph's `ceph_stable_mod`.

    >>> [ancestor(number, 6) for number in range(10)]
    [0, 1, 2, 3, 4, 5, 2, 3, 0, 1]
    """
    span = 1 << (groups - 1).bit_length()
    return number % span if number % span < groups else number % (span // 2)


def _find_resets(change: Floats) -> NDArray[np.bool_]:
    """Mark the PGs in which a counter fell. Refuse dumps that are idle or in the wrong order."""
    fell, rose = (change < 0).any(axis=0), (change > 0).any(axis=0)
    if fell.sum() > rose.sum():
        raise ValueError(
            f"Counters fell in {fell.sum():,} of {change.shape[1]:,} groups. Give the earlier dump "
            "as --since; if it is the earlier one, groups were split or reset, so take new dumps."
        )
    if not rose.any():
        raise ValueError(
            "No counter changed between the two dumps. Take them further apart, at a busy time."
        )
    return np.asarray(fell)


def _check_comparable(earlier: PgDump, later: PgDump) -> None:
    """Refuse an earlier dump that is incomplete or comes from another cluster.

    A pool's first PG keeps its creation epoch through splits and merges, which identifies the pool.
    """
    whole = pool_sizes(later.groups).keys() - partial_pools(later.groups)
    if partial := whole.intersection(partial_pools(earlier.groups)):
        raise ValueError(f"The earlier dump holds only part of pool {min(partial)}. {_TAKE_WHOLE}")
    firsts = {group.pool: group for group in earlier.groups if group.number == 0}
    last_reported = max(group.reported for group in earlier.groups)
    for group in (group for group in later.groups if group.number == 0):
        first = firsts.get(group.pool)
        if first is None and group.pool in whole and not 0 < last_reported <= group.created:
            raise ValueError(
                f"The earlier dump lacks pool {group.pool}, which is not new: it is of other "
                f"pools, or of another cluster. {_TAKE_WHOLE}"
            )
        if first and first.created and group.created not in (0, first.created):
            raise ValueError(
                f"The two dumps are of different clusters: pool {group.pool} was made in epoch "
                f"{first.created} in one and {group.created} in the other. {_TAKE_AGAIN}"
            )

"""Compute each placement group's load from Ceph's read and write counters.

The counters in `ceph pg dump` are cumulative, so the load over an interval is the difference of two
dumps. That difference is unreliable where a PG was split, merged or reset in between. This module
detects those cases, and either estimates the load or refuses the dumps.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from placement.ceph.pg_dump import PgDump, PlacementGroup, partial_pools, pool_sizes
from placement.demand import Demand
from placement.files.imported import Imported
from placement.files.names import group_id
from workloads.fileio.messages import some
from workloads.types import Floats

# Refuse the dumps if more than this share of all operations had to be estimated.
_MAX_ESTIMATED_SHARE = 0.1
# With fewer operations on the busiest OSD, sampling noise exceeds 10% of its load.
_MIN_OPERATIONS = 100
_TAKE_AGAIN = "Take two new dumps."


@dataclass(frozen=True, eq=False)
class Operations:
    """Reads and writes per PG, with shape (2, PGs). `estimated` names the PGs not measured."""

    counts: Floats
    estimated: frozenset[str] = frozenset()
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class DumpedPool(Imported):
    """A pool imported from a dump. `created` is the epoch of its creation, or 0 if unknown."""

    created: int = 0


def counters_of(groups: Sequence[PlacementGroup]) -> Floats:
    """Return cumulative reads and writes, shape (2, PGs). Missing or negative counters become 0."""
    counts = np.array([group.counts or (0, 0) for group in groups], dtype=np.float64)
    return np.maximum(counts.T, 0)


def operations_between(earlier: PgDump, later: PgDump) -> Operations:
    """Count the operations on each PG of `later` since `earlier`. Both must hold whole pools.

    A split divides a PG's counters among its children and a merge adds them up, so only the total
    of each family of PGs is known. After a split, that total is spread evenly. A PG whose counter
    fell, or whose state is `unknown` in one dump, is given its pool's mean.
    """
    _check_counters(*(any(g.counts for g in dump.groups) for dump in (earlier, later)))
    _check_comparable(earlier, later)
    old_sizes, new_sizes = pool_sizes(earlier.groups), pool_sizes(later.groups)

    def family(group: PlacementGroup) -> tuple[int, int]:
        fewer = min(old_sizes[group.pool] or new_sizes[group.pool], new_sizes[group.pool])
        return group.pool, ancestor(group.number, fewer)

    totals: dict[tuple[int, int], Floats] = defaultdict(lambda: np.zeros(2))
    unreported = set()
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
    lost = _find_resets(change) | unknown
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
    if lost_pool or change[:, estimated].sum() > _MAX_ESTIMATED_SHARE * change.sum():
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


def counter_difference(later: Imported, earlier: Imported) -> tuple[Demand, tuple[str, ...]]:
    """Return each chunk's reads and writes between two dumps of one pool, and notes for the user.

    A counter that fell counts as zero, and so does a PG that is not in the earlier dump.
    """
    _check_counters(earlier.counts is not None, later.counts is not None)
    assert earlier.counts is not None and later.counts is not None
    names = np.array(later.placement.chunk_names)
    position = {name: i for i, name in enumerate(earlier.placement.chunk_names)}
    source = np.array([position.pop(name, -1) for name in later.placement.chunk_names])
    if (source < 0).all():
        raise ValueError("The two dumps have no group in common; give two dumps of one pool.")
    if isinstance(earlier, DumpedPool) and isinstance(later, DumpedPool):
        _check_same_pool(later.pool, earlier.created, later.created)
    if earlier.partial and not later.partial:
        raise _partial_pool_error(later.pool)
    sizes = earlier.placement.chunks, later.placement.chunks
    if sizes[0] != sizes[1] and _is_whole_pool(earlier) and _is_whole_pool(later):
        raise ValueError(
            f"The pool split or merged between the dumps, from {sizes[0]:,} to {sizes[1]:,} "
            f"groups, which divides or adds their counters. {_TAKE_AGAIN}"
        )
    change = np.where(source >= 0, later.counts - earlier.counts[:, source], 0.0)
    fell = _find_resets(change)
    findings = {
        "A counter fell, as after a reset or a split, and counts as 0 in {}.": names[fell].tolist(),
        "Not in the earlier dump, and counted as 0: {}.": names[source < 0].tolist(),
        "Only in the earlier dump: {}. A merge inflates the counters of the rest.": list(position),
    }
    notes = (text.format(some(found, "group")) for text, found in findings.items() if found)
    return Demand.of(*np.maximum(change, 0)), tuple(notes)


def _is_whole_pool(imported: Imported) -> bool:
    ids = map(group_id, imported.placement.chunk_names)
    return all(found and found[1] < imported.placement.chunks for found in ids)


def _check_counters(in_earlier: bool, in_later: bool) -> None:
    if not (in_earlier and in_later):
        raise ValueError(
            f"The {'earlier' if in_later else 'later'} file has no counters; "
            "--since needs two dumps from `ceph pg dump -f json` or `ceph pg ls -f json`."
        )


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
    if partial := partial_pools(earlier.groups):
        raise _partial_pool_error(partial[0])
    firsts = {group.pool: group for group in earlier.groups if group.number == 0}
    last_reported = max(group.reported for group in earlier.groups)
    for group in (group for group in later.groups if group.number == 0):
        first = firsts.get(group.pool)
        if first is None and not 0 < last_reported <= group.created:
            raise ValueError(
                f"The earlier dump lacks pool {group.pool}, which is not new: it is of other "
                "pools, or of another cluster. Take both with `ceph pg dump -f json`."
            )
        if first:
            _check_same_pool(group.pool, first.created, group.created)


def _check_same_pool(pool: int | None, earlier_epoch: int, later_epoch: int) -> None:
    if earlier_epoch and later_epoch not in (0, earlier_epoch):
        raise ValueError(
            f"The two dumps are of different clusters: pool {pool} was made in epoch "
            f"{earlier_epoch} in one and {later_epoch} in the other. {_TAKE_AGAIN}"
        )


def _partial_pool_error(pool: int | None) -> ValueError:
    return ValueError(
        f"The earlier dump holds only part of pool {pool}. Take both with `ceph pg dump -f json`."
    )

"""The failure of whole racks, against brute force."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from placement import Cluster, Code, Placement, Server, read_placement
from placement.durability.copysets import rack_violations
from placement.durability.racks import chunks_lost_by_rack, racks_tolerated


def random_placement(seed):
    rng = np.random.default_rng(seed)
    racks = [None if rack == 5 else str(rack) for rack in rng.integers(6, size=9)]
    cluster = Cluster([Server(str(i), rack) for i, rack in enumerate(racks)])
    code = Code(int(rng.integers(2, 4)), 3) if seed % 3 == 0 else None
    sizes = [code.shards] * 4 if code else rng.integers(2, 6, size=5)
    rows = [rng.choice(9, size, replace=False) for size in sizes]
    return Placement.from_rows(cluster, rows, code=code, parity=range(seed % 2 * (seed % 3)))


def lost_chunks(placement, failed):
    racks, needed = placement.cluster.rack_ids, placement.code.data if placement.code else 1
    lost = sum(sum(racks[s] not in failed for s in row) < needed for row in placement.rows())
    return lost if lost > len(placement.parity) else 0


def test_racks_tolerated_and_chunks_lost_match_brute_force():
    seen = set()
    for placement in map(random_placement, range(120)):
        racks = range(placement.cluster.rack_count)
        fatal = next(
            size
            for size in range(len(racks) + 1)
            if any(lost_chunks(placement, failed) for failed in combinations(racks, size))
        )
        assert racks_tolerated(placement) == fatal - 1
        assert list(chunks_lost_by_rack(placement)) == [lost_chunks(placement, [r]) for r in racks]
        seen.add(fatal - 1)
    assert seen >= {0, 1, 2}


def test_violations_are_counted_against_the_placements_own_limit():
    placement = Placement.from_rows(Cluster.uniform(9, racks=3), [[0, 1, 2], [0, 1, 3], [0, 3, 6]])
    assert [rack_violations(replace(placement, max_per_rack=n)) for n in (1, 2, 3)] == [2, 1, 0]


@pytest.mark.parametrize(
    ("name", "tolerated", "lost"),
    [("ec42_three_racks", 1, (0, 0)), ("ec104_three_hosts", 0, (15, 19))],
)
def test_the_field_samples(shared, name, tolerated, lost):
    placement = read_placement(shared / "field" / f"{name}.json")
    by_rack = chunks_lost_by_rack(placement)
    assert (racks_tolerated(placement), (by_rack.min(), by_rack.max())) == (tolerated, lost)

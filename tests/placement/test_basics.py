"""Load, overlap, grouping, shapes and saving, against answers worked by hand or by brute force."""

from collections import Counter
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from placement import (
    Cluster,
    Demand,
    Grouping,
    Placement,
    Server,
    imbalance,
    loads,
    make_shape,
    max_shared,
    place,
)
from placement.durability.copysets import copysets, rack_violations
from placement.load import read_shares
from workloads import zipf_weights
from workloads.fileio.atomic import write_files

ROWS = st.lists(
    st.lists(st.integers(0, 4), min_size=1, max_size=4, unique=True), min_size=1, max_size=8
)


@pytest.mark.parametrize(
    ("order", "alpha", "expected"),
    [
        (15, 0.8, [2.073, 2.004, 1.563, 1.317]),
        (31, 0.6, [2.393, 2.313, 1.918, 1.651]),
        (99, 0.6, [4.198, 4.124, 2.714, 1.286]),
        (99, 1.0, [9.686, 9.625, 6.150, 4.313]),
    ],
)
def test_the_papers_strategies_have_their_known_imbalances(order, alpha, expected):
    found = []
    for layout, paper in (("primal", "maxminsum"), ("dual", "dual-yxi")):
        shape = make_shape(order=order, layout=layout)
        weights = zipf_weights(shape.chunks, alpha)
        found += [imbalance(place(name, shape, weights), weights) for name in ("naive", paper)]
    assert np.round(found, 3).tolist() == expected


def test_chunks_are_ranked_by_heat_whatever_their_order():
    shape = make_shape(order=15)
    weights = np.random.default_rng(0).permutation(zipf_weights(35, 0.8))
    assert round(imbalance(place("dual-yxi", shape, weights), weights), 3) == 1.317


def test_a_read_goes_to_one_replica_and_a_write_to_all():
    cluster = Cluster((Server("a"), Server("b"), Server("c", capacity=2)))
    placement = Placement.from_rows(cluster, [[0, 1], [2, 1]])
    demand = Demand.of([4, 2], [1, 1])
    assert loads(placement, demand).tolist() == pytest.approx([0.3, 0.5, 0.2])
    assert loads(placement, demand, routing="primary").tolist() == pytest.approx([0.5, 0.2, 0.3])
    assert imbalance(placement, demand) == pytest.approx(2)


@given(ROWS, st.integers(0, 99))
def test_weighted_routing_meets_halls_bound(rows, seed):
    """The best split is held back only by some set of servers and the work confined to it."""
    rng = np.random.default_rng(seed)
    capacities = rng.choice([1, 2], 5)
    reads, writes = rng.integers(1, 20, len(rows)), rng.integers(0, 3, len(rows))
    total = reads.sum() + writes @ [len(row) for row in rows]
    bound = max(
        sum(
            r * (set(row) <= set(s)) + w * len(set(row) & set(s))
            for row, r, w in zip(rows, reads, writes, strict=True)
        )
        / capacities[list(s)].sum()
        for size in range(1, 6)
        for s in combinations(range(5), size)
    )
    cluster = Cluster(tuple(Server(str(i), None, float(c)) for i, c in enumerate(capacities)))
    found = imbalance(
        Placement.from_rows(cluster, rows), Demand.of(reads, writes), routing="weighted"
    )
    assert found == pytest.approx(bound * capacities.sum() / total, rel=1e-5)


@pytest.mark.parametrize("alpha", [5, 8])
@pytest.mark.parametrize("code, jobs", [(None, 1), ("2+1", 2), ("4+2", 4)])
def test_weighted_routing_splits_every_read_under_extreme_skew(alpha, code, jobs):
    weights = np.arange(1.0, 61) ** -alpha
    for seed in range(4):
        placement = place("random", make_shape(servers=8, chunks=60, code=code), weights, seed=seed)
        shares = read_shares(placement, Demand.of(weights), "weighted")
        assert np.bincount(placement.replica_chunks, shares) == pytest.approx(np.full(60, jobs))


@given(ROWS)
def test_overlap_against_counting(rows):
    placement = Placement.from_rows(Cluster.uniform(5, racks=3), rows)
    pairs = Counter(pair for row in rows for pair in combinations(sorted(row), 2))
    assert max_shared(placement) == max(pairs.values(), default=0)
    assert copysets(placement) == len(set(map(frozenset, rows)))
    broken = [row for row in rows if len({server * 3 // 5 for server in row}) < len(row)]
    assert rack_violations(placement) == len(broken)


def test_the_hash_never_changes():
    # From `printf KEY | b2sum -l 64`. Saved placements depend on these.
    digests = {"": 0xE4A6A0577479B2B4, "007": 0x492A8021FCEC81BD, "größe": 0xF4F8E155C9329AE9}
    assert Grouping().chunks_of(list(digests), 1617).tolist() == [
        d % 1617 for d in digests.values()
    ]
    assert Grouping({"007": 3}).chunks_of(["007"], 1617).tolist() == [3]


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ([[0, 0]], "twice"),
        ([[0, 9]], "positions run from 0 to 2"),
        ([[]], "on no server"),
        ([[0.5, 1]], "whole numbers"),
        ([[0, 1], [1, 2]], "placed 2 chunks, not 1"),
        (None, "returned nothing"),
    ],
)
def test_a_users_strategy_is_checked(rows, cause):
    with pytest.raises(ValueError, match=cause):
        place(lambda problem: rows, make_shape(servers=3, chunks=1), [1])


def test_parity_is_the_least_popular():
    assert place("naive", make_shape(order=7), [5, 1, 7, 2, 9, 8, 6], parity=2).parity == (1, 3)


def test_files_are_written_together_or_not_at_all(tmp_path):
    kept, blocked = tmp_path / "kept.csv", tmp_path / "kept.csv" / "below.csv"
    kept.write_text("old")
    with pytest.raises(OSError, match="cannot be written"):
        write_files({kept: "new", blocked: "new"})
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("kept.csv", "old")]

from collections import Counter
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from placement.cluster import Cluster, Server
from placement.demand import Demand
from placement.durability.copysets import copysets
from placement.replica_counts import fair_shares_of
from placement.shapes import Shape
from placement.strategies.baselines import copyset, equal_counts, random_placement, ring
from placement.strategies.problem import Problem

every_baseline = pytest.mark.parametrize(
    "baseline", [random_placement, ring, copyset, equal_counts]
)


def problem(cluster, chunks, replicas=3, weights=None, limit=1, **options):
    weights = np.ones(chunks) if weights is None else weights
    return Problem(
        Shape(cluster, chunks, replicas, max_per_rack=limit), Demand.of(weights), **options
    )


def cluster_of(capacities, racks=None):
    racks = [None] * len(capacities) if racks is None else map(str, racks)
    pairs = enumerate(zip(racks, capacities, strict=True))
    return Cluster(tuple(Server(str(i), rack, capacity) for i, (rack, capacity) in pairs))


def scatter_widths(placement):
    partners = [set() for _ in placement.cluster.servers]
    for row in placement.rows():
        for server in row:
            partners[server].update(row)
    return np.array([len(found) - 1 for found in partners])


@every_baseline
@given(data=st.data())
def test_any_shape_keeps_the_rack_rule(baseline, data):
    servers = st.tuples(st.sampled_from([0.001, 1, 1, 1.5, 4, 1000]), st.integers(0, 7))
    capacities, racks = zip(*data.draw(st.lists(servers, min_size=1, max_size=25)), strict=True)
    limit = data.draw(st.sampled_from([1, 1, 2, 3, 30]))
    replicas = data.draw(st.integers(1, sum(min(n, limit) for n in Counter(racks).values())))
    chunks = data.draw(st.integers(1, 80))
    placed = baseline(problem(cluster_of(capacities, racks), chunks, replicas, limit=limit))
    assert placed.replica_counts.tolist() == [replicas] * chunks
    assert placed.max_per_rack == limit
    assert all(max(Counter(racks[s] for s in row).values()) <= limit for row in placed.rows())
    if baseline is equal_counts:
        assert abs(placed.server_counts - fair_shares_of(placed)).max() < 1
    if baseline is copyset and chunks >= len(racks):
        assert placed.server_counts.min() >= 1


@every_baseline
@pytest.mark.parametrize(("servers", "chunks", "replicas"), [(1617, 99, 49), (17, 500, 16)])
def test_many_replicas(baseline, servers, chunks, replicas):
    placed = baseline(problem(Cluster.uniform(servers), chunks, replicas))
    assert placed.replica_counts.tolist() == [replicas] * chunks


@every_baseline
def test_the_seed_decides_and_popularity_does_not(baseline):
    cluster = Cluster.uniform(20, racks=5)
    rows = baseline(problem(cluster, 100, seed=1)).rows()
    assert baseline(problem(cluster, 100, weights=np.arange(100.0), seed=1)).rows() == rows
    assert baseline(problem(cluster, 100, seed=2)).rows() != rows


@every_baseline
def test_the_first_chunks_are_no_better_spread_than_chance(baseline):
    # Chunk 0 is the hottest under Zipf. Two random triples of 12 meet with chance 1 - 84/220.
    pairs = (baseline(problem(Cluster.uniform(12), 200, seed=s)).rows()[:2] for s in range(150))
    meet = np.mean([bool(set(first) & set(second)) for first, second in pairs])
    assert meet == pytest.approx(1 - 84 / 220, abs=0.12)


@pytest.mark.parametrize(
    ("baseline", "tolerance"), [(random_placement, 0.1), (ring, 0.25), (copyset, 0.02)]
)
@pytest.mark.parametrize(("rack_size", "limit"), [(3, 1), (18, 2)])
def test_servers_fill_by_capacity(baseline, tolerance, rack_size, limit):
    cluster = cluster_of([1, 1.5, 4] * 12, np.arange(36) // rack_size)
    placed = baseline(problem(cluster, 30_000, limit=limit))
    fair = 90_000 * cluster.capacities / cluster.capacities.sum()
    assert placed.server_counts == pytest.approx(fair, rel=tolerance)


@pytest.mark.parametrize(
    ("capacities", "replicas", "expected"),
    [
        ([4, 3, 2, 1], 2, [0.8, 0.6, 0.4, 0.2]),
        ([100, 3, 2, 1], 2, [1, 1 / 2, 1 / 3, 1 / 6]),
        ([19, 19, 19, 19, 19, 4, 1], 5, [0.95] * 5 + [0.2, 0.05]),
    ],
)
def test_random_does_not_overfill_small_servers(capacities, replicas, expected):
    placed = random_placement(problem(cluster_of(capacities), 20_000, replicas))
    assert placed.server_counts / 20_000 == pytest.approx(expected, abs=0.012)


@pytest.mark.parametrize("baseline", [random_placement, equal_counts])
@pytest.mark.parametrize(("rack_size", "limit"), [(1, 1), (2, 1), (4, 2)])
def test_every_allowed_set_is_equally_likely(baseline, rack_size, limit):
    placed = baseline(problem(Cluster.uniform(8, racks=8 // rack_size), 16_000, limit=limit))
    seen = Counter(tuple(sorted(row)) for row in placed.rows())
    triples = combinations(range(8), 3)
    allowed = [t for t in triples if max(Counter(s // rack_size for s in t).values()) <= limit]
    assert sorted(seen) == allowed
    assert stats.chisquare(list(seen.values())).pvalue > 0.001
    assert stats.chisquare(np.bincount(placed.servers[::3])).pvalue > 0.001


def test_ring_with_one_point_each_gives_runs_of_neighbours(monkeypatch):
    monkeypatch.setattr("placement.strategies.baselines.VIRTUAL_NODES", 1)
    rows = {tuple(row) for row in ring(problem(Cluster.uniform(6), 3000)).rows()}
    successor = {first: second for first, second, _ in rows}
    assert len(rows) == 6
    assert all(successor[second] == third for _, second, third in rows)


@pytest.mark.parametrize(("width", "sets"), [(2, 3), (4, 6)])
def test_copyset_counts_are_those_of_the_paper(width, sets):
    # Its example of nine servers: S / (R - 1) permutations of N / R copysets each.
    counts = [
        copysets(copyset(problem(Cluster.uniform(9), 900, scatter_width=width, seed=seed)))
        for seed in range(5)
    ]
    assert max(counts) == sets


@pytest.mark.parametrize("racks", [None, 3, 30])
def test_copyset_reaches_its_scatter_width(racks):
    widths = scatter_widths(copyset(problem(Cluster.uniform(300, racks=racks), 3000)))
    assert widths.max() == 10
    assert widths.mean() > 9.6


@pytest.mark.parametrize(
    ("servers", "chunks", "replicas"), [(31, 155, 3), (155, 31, 15), (1617, 99, 49), (100, 34, 3)]
)
def test_copyset_uses_every_server_and_spreads_primaries(servers, chunks, replicas):
    placed = copyset(problem(Cluster.uniform(servers), chunks, replicas))
    primaries = np.bincount(placed.servers[::replicas], minlength=servers)
    assert placed.server_counts.min() >= 1
    assert primaries.max() <= -(-chunks // servers) + 1


def test_copyset_refuses_a_width_of_zero_and_copes_with_a_huge_one():
    with pytest.raises(ValueError, match="--scatter-width"):
        copyset(problem(Cluster.uniform(9), 30, scatter_width=0))
    assert copyset(problem(Cluster.uniform(9), 30, scatter_width=10**400)).chunks == 30

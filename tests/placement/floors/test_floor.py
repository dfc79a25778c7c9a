"""The floor against brute force, and against bounds worked out separately."""

from collections import Counter
from dataclasses import replace
from itertools import chain, combinations, permutations, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from placement.cluster import Cluster, Server
from placement.demand import Demand, Grouping
from placement.designs import steiner_triple_system
from placement.floors import FloorBound, floor, floor_with_cause, floor_within, hot_chunk
from placement.jobs import Code
from placement.load import imbalance
from placement.model import Placement
from placement.replica_counts import fair_shares_of, round_robin_rows
from placement.shapes import Shape

ROUTINGS = ("even", "primary", "weighted")
seeds = st.integers(0, 2**32)


def zipf(count, alpha):
    weights = np.arange(1, count + 1.0) ** -alpha
    return weights / weights.sum()


def cluster_of(capacities, racks=None, speeds=None):
    racks = [None] * len(capacities) if racks is None else list(map(str, racks))
    speeds = [None] * len(capacities) if speeds is None else speeds
    traits = zip(racks, map(float, capacities), speeds, strict=True)
    return Cluster(tuple(Server(str(i), *each) for i, each in enumerate(traits)))


def random_demand(rng, count, keys=None):
    reads = (rng.random(count) ** rng.choice([0, 1, 5]) * 9).round()
    reads[rng.integers(count)] += rng.choice([1, 10, 50])
    return Demand.of(reads, rng.integers(4, size=count) * rng.choice([0, 0, 1, 5]), keys=keys)


def least_imbalance(rows, reads, writes, capacities, routing, jobs=1):
    """Straight from the definition, over every choice of primaries. A read needs `jobs` servers."""
    servers = range(len(capacities))
    held = np.array([[s in row for s in servers] for row in rows], dtype=float)
    if routing == "even":
        peak = ((jobs * reads / held.sum(1) + writes) @ held / capacities).max()
    elif routing == "primary":
        served = np.eye(len(servers))[list(product(*(combinations(r, jobs) for r in rows))), :]
        peak = ((reads @ served.sum(2) + writes @ held) / capacities).max(1).min()
    else:  # by max-flow min-cut, the worst set of servers with the work that cannot leave it
        sets = np.array(list(product((0, 1), repeat=len(servers)))[1:])
        trapped = (jobs - (1 - sets) @ held.T).clip(0) @ reads + sets @ (writes @ held)
        peak = (trapped / (sets @ capacities)).max()
    return peak * capacities.sum() / (jobs * reads + writes * held.sum(1)).sum()


def rules(rows, kinds):
    """The counts of chunks and of each kind of server, and which layouts are Steiner systems."""
    held = [[c for c, row in enumerate(rows) if s in row] for s in range(len(kinds))]

    def steiner(blocks, points):
        return len({len(block) for block in blocks}) == 1 and any(
            set(Counter(s for b in blocks for s in combinations(sorted(b), t)).values()) == {1}
            and sum(len(list(combinations(b, t))) for b in blocks)
            == len(list(combinations(range(points), t)))
            for t in (2, 3)
        )

    counts = sorted(map(len, rows)), sorted(zip(kinds, map(len, held), strict=True))
    return counts, steiner(rows, len(kinds)), steiner(held, len(rows))


def rows_allowed(placement, size):
    """All rows of a size, with the rack rule only if the placement keeps it."""
    racks = placement.cluster.rack_ids

    def keeps_rule(row):
        return max(Counter(racks[list(row)]).values()) <= placement.max_per_rack

    kept = all(map(keeps_rule, placement.rows()))
    return [row for row in combinations(range(len(racks)), size) if not kept or keeps_rule(row)]


def all_placements(placement):
    """Every placement with these chunks' replica counts, and its servers' counts."""
    for sizes in set(permutations(placement.replica_counts.tolist())):
        for rows in product(*(rows_allowed(placement, size) for size in sizes)):
            held = Counter(chain(*rows))
            yield rows, [held[server] for server in range(len(placement.cluster))]


def placements_like(placement):
    """Every placement with the rules that docs/background/floor.md lists."""
    cluster = placement.cluster
    shares = fair_shares_of(placement).round(6)
    kinds = list(zip(cluster.capacities, cluster.speeds, shares, strict=True))
    counts, dual, primal = rules(placement.rows(), kinds)
    for rows, held in all_placements(placement):
        if sorted(zip(kinds, held, strict=True)) == counts[1]:
            _, also_dual, also_primal = rules(rows, kinds)
            if also_dual >= dual and also_primal >= primal:
                yield rows


def random_placement(rng, most_chunks):
    """On up to 5 servers. Some have a code, speeds or racks, and some break the rack rule."""
    racked = rng.random() < 0.6
    servers, chunks = rng.integers(2, 5) + racked, rng.integers(1, most_chunks + 1)
    racks = rng.integers(rng.integers(2, 5), size=servers) if racked else np.arange(servers)
    apart = racks if chunks > 3 or rng.random() < 0.8 else np.arange(servers)
    limit = int(rng.choice([1, 1, 2, 2, 3]))
    widest = np.minimum(np.bincount(apart), limit).sum()
    sizes = rng.integers(1, widest + 1, size=chunks if rng.random() < 0.3 else 1)
    rows = []
    for size in np.resize(sizes, chunks):
        order = rng.permutation(servers)
        fits = [s for i, s in enumerate(order) if (apart[order[:i]] == apart[s]).sum() < limit]
        rows.append(rng.permutation(fits)[:size])
    code = None
    if len(sizes) == 1 and sizes[0] > 2 and rng.random() < 0.7:
        data = int(rng.integers(2, sizes[0]))
        code = Code(data, int(sizes[0]) - data)
    capacities = rng.choice([1.0, 1.0, 3.0, 2.0][: rng.integers(2, 5)], size=servers)
    speeds = [None, np.ones(servers), rng.choice([1.0, 2.0], size=servers)][rng.integers(3)]
    cluster = cluster_of(capacities, racks, speeds)
    return Placement.from_rows(cluster, rows, code=code, max_per_rack=limit)


def best_of(others, like, reads, writes, routing):
    speeds, jobs = like.cluster.speeds, like.code.data if like.code else 1
    return min(least_imbalance(rows, reads, writes, speeds, routing, jobs) for rows in others)


@settings(max_examples=150)
@given(seeds)
def test_no_placement_with_the_same_rules_is_below_the_floor(seed):
    rng = np.random.default_rng(seed)
    placement = random_placement(rng, 4)
    demand, others = random_demand(rng, placement.chunks), list(placements_like(placement))
    for routing in ROUTINGS:
        best = best_of(others, placement, demand.reads, demand.writes, routing)
        assert 1 - 1e-9 <= floor(placement, demand, routing=routing) <= best * (1 + 1e-9)


@settings(max_examples=60)
@given(seeds)
def test_no_placement_with_counts_in_range_is_below_the_floor(seed):
    rng = np.random.default_rng(seed)
    placement = random_placement(rng, 3)
    demand, counts = random_demand(rng, placement.chunks), placement.server_counts
    fewest, most = (counts + sign * rng.integers(2, size=len(counts)) for sign in (-1, 1))
    others = [
        rows for rows, held in all_placements(placement) if all((fewest <= held) & (held <= most))
    ]
    for routing in ROUTINGS:
        best = best_of(others, placement, demand.reads, demand.writes, routing)
        assert floor_within(placement, demand, fewest, most, routing=routing) <= best * (1 + 1e-9)


@settings(max_examples=40)
@given(seeds)
def test_no_pin_table_is_below_the_floor(seed):
    rng = np.random.default_rng(seed)
    placement = replace(random_placement(rng, 3), grouping=Grouping({"a": 0}))
    demand, chunks = random_demand(rng, 3, keys=["a", "b", "c"]), placement.chunks
    tables = [np.eye(chunks)[list(table)] for table in product(range(chunks), repeat=3)]
    others = {tuple(sorted(rows)) for rows in placements_like(placement)}
    for routing in ROUTINGS:
        best = min(
            best_of(others, placement, demand.reads @ t, demand.writes @ t, routing) for t in tables
        )
        assert floor(placement, demand, routing=routing) <= best * (1 + 1e-9)


@pytest.mark.parametrize("routing", ["even", "primary"])
@pytest.mark.parametrize("limit", [1, 2])
@settings(max_examples=4)
@given(seeds)
def test_the_floor_is_exact_for_two_hot_chunks_among_idle_ones(routing, limit, seed):
    """The cluster has more servers and racks than the dynamic program keeps."""
    rng = np.random.default_rng(seed)
    racks = rng.permutation(np.minimum(np.arange(28), 17))
    capacities = rng.pareto(1, 28) + 1 + 9 * (racks == 17)
    reads, writes = np.zeros((2, 150))
    reads[:2], writes[:2] = rng.random((2, 2))
    demand, cluster = Demand.of(reads, writes), cluster_of(capacities, racks)
    apart = np.array(
        [p for p in permutations(range(28), 2) if limit > 1 or racks[p[0]] != racks[p[1]]]
    )
    rows = apart[rng.integers(len(apart), size=150)]
    placement = Placement.from_rows(cluster, rows, max_per_rack=limit)
    shares = np.array([1, 0] if routing == "primary" else [0.5, 0.5])
    one, other = ((reads[c] * shares + writes[c]) @ np.eye(28)[apart] for c in range(2))
    peak = min(((work + other) / capacities).max(1).min() for work in one)
    expected = peak * capacities.sum() / (reads + 2 * writes).sum()
    anywhere = np.zeros(28, dtype=int), np.full(28, 150)
    assert floor_within(placement, demand, *anywhere, routing=routing) == pytest.approx(expected)


def transposed(blocks):
    return [[i for i, b in enumerate(blocks) if p in b] for p in range(np.max(blocks) + 1)]


FANO = [[i, (i + 1) % 7, (i + 3) % 7] for i in range(7)]
K4 = list(combinations(range(4), 2))
SQS8 = [b for b in combinations(range(8), 4) if b[0] ^ b[1] ^ b[2] ^ b[3] == 0]
PG23 = [[(i + d) % 13 for d in (0, 1, 3, 9)] for i in range(13)]


@pytest.mark.parametrize("rows", [FANO, K4, transposed(K4), transposed(SQS8)])
@settings(max_examples=15)
@given(seeds)
def test_no_labelling_of_a_small_design_is_below_the_floor(rows, seed):
    rng = np.random.default_rng(seed)
    demand = random_demand(rng, len(rows))
    servers = np.max(rows) + 1
    held = np.array([[s in row for s in range(servers)] for row in rows])
    work = demand.reads / len(rows[0]) + demand.writes
    best = (work[list(permutations(range(len(rows))))] @ held).max(1).min()
    best *= servers / (work @ held).sum()
    assert floor(Placement.from_rows(Cluster.uniform(servers), rows), demand) <= best * (1 + 1e-9)


def test_the_floor_of_a_quadruple_system_is_the_mean_of_its_best_hot_servers():
    weights = np.array([100.0, *range(13, 0, -1)])
    meetings = sorted((len(set(SQS8[0]) & set(block)) for block in SQS8), reverse=True)
    on_hot_servers = 4 * 100 + np.dot(meetings[1:], range(1, 14))
    expected = on_hot_servers / 4 / 4 / (weights.sum() / 8)
    assert floor(Placement.from_rows(Cluster.uniform(8), SQS8), weights) == pytest.approx(expected)


@pytest.mark.parametrize("alpha", [0.8, 1.2])
@pytest.mark.parametrize("blocks", [PG23, steiner_triple_system(31).blocks.tolist()])
def test_steiner_floors_in_both_layouts(blocks, alpha):
    points, size = np.max(blocks) + 1, len(blocks[0])
    each = len(blocks) * size // points
    w = zipf(len(blocks), alpha)
    dual = max(1, (w[0] + w[-size * (each - 1) :].sum() / size) / size * points)
    w_primal = zipf(points, alpha)
    primal = (w_primal[:2].sum() + w_primal[2 - size :].sum()) / each * len(blocks)
    if points == len(blocks):  # a projective plane is in both layouts at once
        dual = primal = max(dual, primal)
    assert floor(Placement.from_rows(Cluster.uniform(points), blocks), w) == pytest.approx(dual)
    placement = Placement.from_rows(Cluster.uniform(len(blocks)), transposed(blocks))
    assert floor(placement, w_primal) == pytest.approx(primal)


def test_maxminsum_meets_the_primal_floor():
    rows = steiner_triple_system(31, labeling="maxminsum").dual()
    placement, weights = Placement.from_rows(Cluster.uniform(155), rows), zipf(31, 0.8)
    assert floor(placement, weights) <= imbalance(placement, weights)
    assert floor(placement, weights) == pytest.approx(3.061, abs=5e-4)


def test_what_is_not_a_steiner_system_gets_the_simple_floor():
    rows = [[(chunk + i) % 31 for i in range(3)] for chunk in range(155)]
    placement, w = Placement.from_rows(Cluster.uniform(31), rows), zipf(155, 0.8)
    assert floor(placement, w) == pytest.approx((w[0] + w[-14:].sum()) / 3 * 31)
    assert floor(placement, w, routing="primary") == pytest.approx(w[0] * 31)
    assert floor(placement, w, routing="weighted") == pytest.approx(w[0] / 3 * 31)
    assert floor(placement, w, routing="two-choices") == floor(placement, w)


@pytest.mark.parametrize(
    ("servers", "rows", "weights", "expected"),
    [
        (2, [[0], [0], [0], [1]], [1, 1, 1, 1], 1.5),  # a full server
        (3, [[0], [0], [1], [1]], [1, 1, 1, 1], 1.5),  # an idle one
        (2, [[0], [0], [1], [1]], [1, 1, 1, 0], 4 / 3),  # three hot chunks on two servers
    ],
)
def test_floors_that_no_single_chunk_sets(servers, rows, weights, expected):
    placement = Placement.from_rows(Cluster.uniform(servers), rows)
    assert floor(placement, weights) == pytest.approx(expected)
    assert hot_chunk(placement, weights) is None


def test_some_server_is_primary_for_at_least_its_share_of_chunks():
    placement = Placement.from_rows(Cluster.uniform(7), FANO + FANO + FANO[:1])
    assert floor(placement, np.ones(15), routing="primary") == pytest.approx(3 / (15 / 7))


def test_pins_can_split_a_chunk_but_not_an_object():
    demand = Demand.of([5, 4, 1], keys=["a", "b", "c"])
    rows = [[0], [1], [2], [3]]
    together = Placement.from_rows(Cluster.uniform(4), rows, grouping=Grouping({"a": 2, "b": 2}))
    assert floor(together, demand) == pytest.approx(5 / 2.5)
    assert hot_chunk(together, demand) == 2
    hashed = Placement.from_rows(Cluster.uniform(4), rows, grouping=Grouping())
    assert floor(hashed, demand) == pytest.approx(imbalance(hashed, demand))


def test_a_chunk_is_hot_once_it_outweighs_its_largest_servers():
    rows = [[0, 1], [2, 3], [0, 2], [1, 3]]
    placement = Placement.from_rows(Cluster.uniform(4), rows)
    assert hot_chunk(placement, [1, 3, 1, 1]) is None
    assert hot_chunk(placement, [1, 4, 1, 1]) == 1
    assert hot_chunk(placement, [1, 2, 1, 1], routing="primary") == 1
    assert hot_chunk(Placement.from_rows(cluster_of([2, 2, 1, 1]), rows), [1, 4, 1, 1]) is None


def round_robin(cluster, chunks, replicas=3, **options):
    rows = round_robin_rows(Shape(cluster, chunks, replicas), np.random.default_rng(0))
    return Placement.from_rows(cluster, rows, **options)


@pytest.mark.parametrize(
    ("routing", "writes", "code", "expected"),
    [
        ("even", 0, None, 9 / 3 / 2),
        ("weighted", 0, None, 1),
        ("primary", 3, None, 3 / 10 * 9 / 2),  # the rack can be spared reads, but no write
        ("primary", 3, Code(2, 1), 3 / 11 * 9 / 2),
    ],
)
@pytest.mark.parametrize("chunks", [72, 139])
def test_a_small_rack_that_holds_every_chunk_sets_the_floor(
    chunks, routing, writes, code, expected
):
    placement = round_robin(cluster_of([1] * 9, "aaaabbbcc"), chunks, code=code)
    demand = Demand.of(zipf(chunks, 0.3), writes * zipf(chunks, 0.3))
    found = floor_with_cause(placement, demand, routing=routing)
    assert found.value == pytest.approx(expected)
    assert (found.cause, found.rack) == (("racks", "c") if expected > 1 else (None, None))


def test_a_placement_that_breaks_the_rack_rule_is_not_held_to_it():
    rows = [[(chunk + i) % 9 for i in range(3)] for chunk in range(72)]
    placement = Placement.from_rows(cluster_of([1] * 9, "aaaabbbcc"), rows)
    assert floor_with_cause(placement, np.ones(72)) == FloorBound(pytest.approx(1))


def test_large_servers_in_one_rack_leave_a_hot_chunk_on_small_ones():
    capacities, weights = [3] * 4 + [1] * 12, zipf(128, 1.0)[::-1]
    together = round_robin(cluster_of(capacities, np.arange(16) // 4), 128)
    small = together.server_counts[4:].min()
    expected = (weights[-1] + weights[: small - 1].sum()) / 3 * 24
    assert floor_with_cause(together, weights) == FloorBound(
        pytest.approx(expected), "hot chunk", chunk=127, rack="0"
    )
    assert floor(
        round_robin(cluster_of(capacities, np.arange(16) % 4), 128), weights
    ) == pytest.approx(1)


def test_a_chunk_that_fits_the_large_servers_is_not_blamed_alone():
    placement = round_robin(cluster_of([3] * 4 + [1] * 26, np.arange(30) % 5), 128)
    found = floor_with_cause(placement, zipf(128, 1.0))
    assert found == FloorBound(pytest.approx(1.335, abs=1e-3), "hot chunks", chunk=0)


def test_racks_are_blamed_where_a_warm_chunk_only_adds_to_their_excess():
    placement = round_robin(cluster_of([1] * 18, "aaaaaabbbccddddddd"), 24)
    found = floor_with_cause(placement, zipf(24, 0.38))
    assert found.value > 18 / 5 / 3 * 1.01  # the two small racks do a third of the work
    assert (found.cause, found.rack) == ("racks", "c")


@pytest.mark.parametrize(
    ("rows", "racks", "weights", "cause", "server"),
    [
        ([[0], [0], [0], [1]], None, [1] * 4, "counts", 0),
        ([[0, 2], [0, 2], [1, 3], [1, 2]], "aabb", [1] * 4, "counts", 2),
        ([[0], [0], [1]], None, [1] * 3, "few chunks", None),
        ([[0], [0], [1], [1]], None, [9, 1, 1, 1], "hot chunk", None),
        ([[0], [0], [1], [1]] * 3, None, [9, 9, 9, *[0] * 9], "hot chunks", None),
        (FANO, None, [3, 2, 2, 2, 2, 2, 1], "design", None),
    ],
)
def test_the_cause_is_what_would_have_to_change(rows, racks, weights, cause, server):
    cluster = cluster_of([1] * (np.max(rows) + 1), racks)
    found = floor_with_cause(Placement.from_rows(cluster, rows), weights)
    assert (found.cause, found.server) == (cause, server)


@pytest.mark.parametrize("routing", ROUTINGS)
def test_a_coded_read_is_a_job_on_each_of_its_data_shards(routing):
    weights = np.array([60.0, *[1] * 39])
    placement = round_robin(Cluster.uniform(24), 40, 6, code=Code(4, 2))
    on_hot_server = {"even": (60 + 9) * 4 / 6, "primary": 60, "weighted": 60 * 4 / 6}[routing]
    mean = 4 * weights.sum() / 24
    assert floor(placement, weights, routing=routing) == pytest.approx(on_hot_server / mean)


@pytest.mark.parametrize("speeds, cause", [(None, None), ([1.0] * 4, "speed")])
def test_large_disks_that_are_no_faster_set_the_floor(speeds, cause):
    placement = round_robin(cluster_of([1, 1, 1, 2], speeds=speeds), 50, replicas=2)
    found = floor_with_cause(placement, np.ones(50))
    assert found.value == pytest.approx(40 / 25 if speeds else 1)  # it holds 40 of 100 replicas
    assert (found.cause, found.server) == (cause, 3 if speeds else None)


def test_a_small_rack_must_hold_what_the_other_may_not():
    """Of three replicas, the rack of 7 holds two at most, so the rack of 2 does a third."""
    shape = Shape(cluster_of([1] * 9, [0] * 7 + [1] * 2), 42, 3, max_per_rack=2)
    rows = round_robin_rows(shape, np.random.default_rng(0))
    found = floor_with_cause(
        Placement.from_rows(shape.cluster, rows, max_per_rack=2), zipf(42, 0.3)
    )
    assert (found.value, found.cause, found.rack) == (pytest.approx(9 / 3 / 2), "racks", "1")


def test_chunks_on_more_servers_than_there_are_racks_have_a_floor():
    everywhere = Placement.from_rows(cluster_of([1, 1, 2, 1], [0, 0, 1, 1]), [range(4)] * 9)
    assert floor_with_cause(everywhere, np.ones(9)).value == pytest.approx(5 / 4)


def test_the_large_disks_of_one_rack_cannot_share_the_lightest_chunks():
    cluster = cluster_of([4, 4, 1, 1, 1, 4, 1, 1] + [1] * 13, [0] * 5 + [1] * 3 + [2] * 7 + [3] * 6)
    placement = round_robin(cluster.with_speed("equal"), 150, replicas=2)
    weights = zipf(150, 0.5)  # each large disk holds 40 of the 300 replicas
    assert floor(placement, weights) >= weights[-80:].sum() / 2 / 2 * 21 * (1 - 1e-9)


def test_other_chunks_cannot_avoid_a_hot_chunk_that_is_on_most_servers():
    """Its 14 of 18 servers hold 84 shards each, and at least 10 of every other chunk."""
    shape = Shape(Cluster.uniform(18, racks=3), 108, 14, code=Code(10, 4), max_per_rack=5)
    rows, weights = round_robin_rows(shape, np.random.default_rng(0)), zipf(108, 1.2)
    placement = Placement.from_rows(shape.cluster, rows, code=shape.code, max_per_rack=5)
    rest = (14 * 83 - 10 * 107) // 4  # chunks that are on all 14, at best the lightest
    work = (14 * weights[0] + 10 * weights[1:].sum() + 4 * weights[-rest:].sum()) / 14
    assert floor(placement, weights) == pytest.approx(work / 14 * 18)

from collections import Counter
from itertools import chain, combinations, product

import numpy as np
import pytest
import zfec
from hypothesis import given
from hypothesis import strategies as st

from placement import Cluster, Placement, make_shape, opening_example, place
from sim import Settings
from sim.expected_load import ExpectedLoad
from sim.repair.failures import schedule_failures
from sim.repair.plan import spread
from sim.runner import Runner
from workloads import zipf

QUIET = {"requests": 2000, "utilization": 0.05}
MIB = 2**20


@pytest.mark.parametrize("order", [7, 9, 13, 15, 31, 99])
def test_dual_sts_is_rebuilt_from_one_chunk_of_each_helper(run, dual, order):
    result = run(dual(order), fail="hottest", **QUIET)
    row, helpers = result.summary, (order - 1) // 2
    assert (row["repair_downloads"], row["repair_helpers"]) == (helpers, helpers)
    assert (row["repair_max_per_helper"], row["lost_chunks"], row["failed_requests"]) == (1, 0, 0)
    assert row["failed_servers"] == [result.servers["server"][result.servers["load"].idxmax()]]
    assert result.servers["repair_downloads"].sum() == helpers


@given(
    st.lists(
        st.lists(st.integers(0, 3), min_size=1, max_size=3, unique=True), min_size=1, max_size=6
    ),
    st.integers(1, 6),
    st.integers(1, 2),
)
def test_no_assignment_is_more_even(sources, wanted, need):
    needs = [min(need, len(helpers)) for helpers in sources]
    wanted = min(wanted, len(sources)) if need == 1 else sum(needs)
    chosen = spread(sources, needs, wanted)
    assert sum(map(len, chosen)) == wanted
    for helpers, allowed, most in zip(chosen, sources, needs, strict=True):
        assert len(helpers) == len(set(helpers) & set(allowed)) <= most

    def counts(assignment):
        return sorted(Counter(chain(*assignment)).values(), reverse=True)

    options = [list(combinations(*pair)) for pair in zip(sources, needs, strict=True)]
    subsets = combinations(options, min(wanted, len(sources)))
    assert counts(chosen) == min(counts(one) for some in subsets for one in product(*some))


@pytest.mark.parametrize("engine", ["simpy", "compiled"])
@pytest.mark.parametrize("parity", [0, 1])
def test_every_request_is_served_or_counted_as_failed(dual, engine, parity):
    placement, workload = dual(7, parity=parity), zipf(7, 0.8, writes=0.2)
    expected = ExpectedLoad(placement, workload, "even")
    runner = Runner(expected, Settings(), engine, 3000.0, 5000)
    result = runner.failing({0.5: placement.rows()[0]}, 5000, lambda done: None)
    failed = sum(window.failed for window in result.windows)
    assert failed > 0
    assert failed + sum(window.latencies.count for window in result.windows) == 5000
    assert result.repair.lost == (set() if parity else {0})


def test_a_chunk_with_no_replica_is_decoded_and_its_reads_go_on(run):
    row = run(opening_example(balanced=True), fail=["0", "1"], **QUIET).summary
    # One replacement fetches 9 chunks and decodes; the other copies its 4.
    assert (row["repair_downloads"], row["decoded_chunks"], row["lost_chunks"]) == (13, 1, 0)
    assert (row["failed_requests"], row["reed_solomon_downloads"]) == (0, 18)


def test_a_decoded_read_costs_a_chunk_from_each_source(run, scripted):
    placement = Placement.from_rows(Cluster.uniform(2), [[0], [1], [1], [1]], parity=[3])
    workload = scripted(4, [1], [0], [False])
    options = {"requests": 200, "utilization": 0.005, "service": "fixed", "chunk_size": 1}
    row = run(placement, workload, fail=["0@5.05"], detection_seconds=5, **options).summary
    assert row["before_latency_p99_ms"] == pytest.approx(1, rel=0.01)
    assert row["repair_latency_p99_ms"] == pytest.approx(3, rel=0.01)
    assert row["after_latency_p99_ms"] == pytest.approx(1, rel=0.01)


def test_too_few_survivors_lose_chunks(run):
    row = run(opening_example(balanced=True), fail=["0", "1", "2"], **QUIET).summary
    assert (row["lost_chunks"], row["repair_downloads"]) == (3, 6)
    assert row["failed_requests"] > 0
    assert row["reed_solomon_downloads"] is None


def test_an_early_failure_still_has_a_healthy_phase_before_it(run, dual):
    result = run(dual(7), requests=100_000, utilization=0.3, fail=["0@1"])
    assert result.timeline["phase"].drop_duplicates().tolist() == ["before", "repair", "after"]


def test_traffic_goes_on_through_a_long_detection_delay(run, dual):
    row = run(dual(7), requests=1000, utilization=0.3, detection_seconds=1500).summary
    assert (row["engine"], round(row["repair_seconds"])) == ("compiled", 1500)


@pytest.mark.parametrize("failed", [[4], [0, 1], [2, 4]])
def test_the_repair_plan_restores_real_bytes(run, failed):
    placement = opening_example(balanced=True)
    data = np.random.default_rng(0).bytes(9 * 64)
    chunks = zfec.Encoder(9, 10).encode([data[i : i + 64] for i in range(0, len(data), 64)])
    stored = [
        {c: chunks[c] for c, row in enumerate(placement.rows()) if s in row} for s in range(5)
    ]
    disks = [{} if server in failed else dict(disk) for server, disk in enumerate(stored)]

    def decode(held):
        numbers = sorted(held)[:9]
        return zfec.Decoder(9, 10).decode([held[number] for number in numbers], numbers)

    downloads = run(placement, fail=list(map(str, failed)), **QUIET).downloads
    for chunk, helper, replacement in downloads.itertuples(index=False):
        disks[replacement][chunk] = disks[helper][chunk]
        if len(disks[replacement]) == 9:
            everything = zfec.Encoder(9, 10).encode(decode(disks[replacement]))
            disks[replacement] = {c: bytes(everything[c]) for c in stored[replacement]}
    assert disks == stored
    for trio in combinations(disks, 3):
        assert b"".join(decode(trio[0] | trio[1] | trio[2])) == data


def test_a_helper_that_dies_is_replaced_by_the_other_holder(run, dual):
    first = run(dual(7), fail=["0@1"], **QUIET).downloads
    helper = first["helper"][0]
    result = run(dual(7), fail=["0@1", f"{helper}@1.01"], **QUIET)
    assert (result.summary["repair_downloads"], result.summary["lost_chunks"]) == (6, 0)
    again = result.downloads.query("replacement == 0").set_index("chunk")["helper"]
    assert again[first["chunk"][0]] != helper


def test_failures_lose_data_only_if_they_overlap(run, dual):
    a, b, c = dual(7).rows()[0]
    apart = run(dual(7), fail=[f"{a}@1", f"{b}@2", f"{c}@3"], **QUIET).summary
    close = run(dual(7), fail=[f"{a}@1", f"{b}@1.01", f"{c}@1.02"], **QUIET).summary
    assert (apart["lost_chunks"], close["lost_chunks"]) == (0, 1)


def test_repair_time_follows_size_bandwidth_delay_and_cap(run, dual):
    def seconds(**options):
        idle = {"requests": 100, "utilization": 1e-3, "chunk_size": 400 * MIB, "intake": "none"}
        return run(dual(7), **idle | options).summary["repair_seconds"]

    assert seconds(bandwidth=100 * MIB) == pytest.approx(4, rel=0.01)
    assert seconds(bandwidth=100 * MIB, intake=None) == pytest.approx(12, rel=0.01)
    assert seconds(bandwidth=100 * MIB, intake=200 * MIB) == pytest.approx(6, rel=0.01)
    assert seconds(bandwidth=100 * MIB, detection_seconds=3) == pytest.approx(7, rel=0.01)
    assert seconds(bandwidth=100 * MIB, repair_rate=50 * MIB) == pytest.approx(24, rel=0.01)
    assert seconds(bandwidth=2**40, repair_rate=MIB) == pytest.approx(1200, rel=1e-4)
    assert seconds(bandwidth=100 * MIB, repair_rate=600 * MIB) == pytest.approx(4, rel=0.01)


def test_traffic_goes_on_until_the_repair_ends(run, dual):
    result = run(dual(7), requests=300, utilization=0.5, routing="weighted", chunk_size=100 * MIB)
    # Alone it would take 0.5 s, but the helpers are also at least half busy with users.
    assert result.summary["repair_seconds"] > 0.9
    assert result.timeline["phase"].drop_duplicates().tolist() == ["before", "repair", "after"]


def test_a_rack_fails_without_loss_under_the_rack_rule(run):
    shape = make_shape(servers=12, chunks=40, racks=4)
    placement = place("random", shape, np.ones(40))
    row = run(placement, fail=["rack:1"], **QUIET).summary
    assert row["failed_servers"] == ["3", "4", "5"]
    assert (row["repair_downloads"], row["lost_chunks"]) == (placement.server_counts[3:6].sum(), 0)


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ("9", "no server is named '9'"),
        ("1@soon", "time after @"),
        ("1@-1", "time after @"),
        ("1@nan", "time after @"),
        ("rack:0", "--racks"),
    ],
)
def test_bad_failures_are_refused(entry, cause):
    with pytest.raises(ValueError, match=cause):
        schedule_failures([entry], Cluster.uniform(3), 0, 1.0)


def test_a_failure_far_past_the_run_is_refused(run, dual):
    with pytest.raises(ValueError, match="far past the end"):
        run(dual(7), requests=100, fail=["0@1e9"])

"""Intake, spares, uncoordinated helpers, and repair times that rows can be compared by."""

from dataclasses import replace

import numpy as np
import pytest

from placement import Cluster, Code, Placement, Server, imbalance, make_shape, place
from sim import Settings, simulate
from sim.repair.plan import plan_repair
from workloads import zipf

MIB = 2**20
QUIET = {"requests": 2000, "utilization": 0.05}
IDLE = {"requests": 100, "utilization": 1e-4, "chunk_size": 64 * MIB}


def placed(strategy, seed=0, **sizes):
    shape = make_shape(**sizes)
    return place(strategy, shape, zipf(shape.chunks, 0.8), seed=seed)


def busiest_helper(placement, helpers):
    rng, settings = np.random.default_rng(0), Settings(helpers=helpers)
    plans = (plan_repair(placement, [server], settings, rng) for server in range(31))
    return np.mean([np.bincount([d.helper for d in plan.downloads]).max() for plan in plans])


def test_only_a_design_spreads_repair_without_coordination(dual):
    random = placed("random", order=31)
    assert busiest_helper(dual(31), "random") == 1
    # The fullest of 30 bins holds 2.3 of 15 balls on average.
    assert busiest_helper(random, "random") == pytest.approx(2.3, abs=0.3)
    assert busiest_helper(random, "planned") < 1.7


def test_a_plan_gives_more_to_a_faster_helper():
    cluster = Cluster(tuple(Server(str(i), None, c) for i, c in enumerate([2, 1, 3])))
    placement = Placement.from_rows(cluster, [[0, 1, 2]] * 8)
    settings = Settings(chunk_size=1, bandwidth=2, intake="none")
    plan = plan_repair(placement, [0], settings, np.random.default_rng(0))
    assert np.bincount([d.helper for d in plan.downloads]).tolist() == [0, 2, 6]
    assert plan.seconds == 2
    assert sorted(plan.slot_seconds) == pytest.approx([1 / 3, 2 / 3, 1, 1, 4 / 3, 5 / 3, 2, 2])


@pytest.mark.parametrize("code", [None, "4+2"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"intake": "none"},
        {"intake": 500 * MIB, "detection_seconds": 2},
        {"repair_rate": 50 * MIB},
        {"rebuild": "spare"},
    ],
)
def test_an_idle_run_takes_the_time_of_its_plan(run, code, options):
    placement = placed("copyset", servers=24, racks=8, chunks=48, code=code)
    settings = Settings(**IDLE, **options)
    plan = plan_repair(placement, [5], settings, np.random.default_rng(0))
    row = run(placement, fail="5", **IDLE, **options).summary
    assert row["repair_bytes"] == len(plan.downloads) * plan.download_bytes
    # Spares and helpers now and then wait for each other, which the plan leaves out.
    slack = 1.3 if "rebuild" in options else 1.03
    assert 0.999 * plan.seconds <= row["repair_seconds"] <= slack * plan.seconds


@pytest.mark.parametrize("code", [None, "4+2"])
def test_a_replacement_takes_in_no_more_than_its_bandwidth(run, code):
    row = run(placed("random", servers=40, chunks=200, code=code), fail="7", **QUIET).summary
    assert 0.95 * 200 * MIB < row["repair_bytes"] / row["repair_seconds"] <= 200.001 * MIB


@pytest.mark.parametrize("helpers", ["planned", "random"])
@pytest.mark.parametrize("fail", [["3"], ["rack:1"], ["0@1", "4@1.05", "8@5"]])
def test_spares_keep_the_rack_rule_and_leave_the_stated_balance(run, helpers, fail):
    placement = placed("random", servers=15, racks=5, chunks=40)
    result = run(placement, fail=fail, rebuild="spare", helpers=helpers, **QUIET)
    failed = set(map(int, result.summary["failed_servers"]))
    rows = [set(row) - failed for row in placement.rows()]
    for chunk, _, target in result.downloads.itertuples(index=False):
        rows[chunk] |= {target} - failed
    assert all(len({server // 3 for server in row}) == len(row) == 3 for row in rows)
    alive = sorted(set(range(15)) - failed)
    after = Placement.from_rows(Cluster.uniform(len(alive)), [map(alive.index, r) for r in rows])
    expected = imbalance(after, zipf(40, 0.8).measured.reads)
    assert result.summary["repaired_imbalance"] == pytest.approx(expected)
    assert not [note for note in result.notes if "spare" in note]


def test_random_spares_are_drawn_by_capacity():
    cluster = Cluster(tuple(Server(str(i), None, c) for i, c in enumerate([1, 1, 1, 3])))
    placement = Placement.from_rows(cluster, [[0, 1]] * 2000)
    settings = Settings(rebuild="spare", helpers="random")
    plan = plan_repair(placement, [0], settings, np.random.default_rng(0))
    assert np.mean([d.target == 3 for d in plan.downloads]) == pytest.approx(0.75, abs=0.03)


def test_without_a_spare_in_another_rack_a_replacement_is_used(run):
    placement = placed("random", servers=6, racks=3, chunks=10)
    result = run(placement, fail="rack:0", rebuild="spare", **QUIET)
    assert set(result.downloads["replacement"]) == {0, 1}
    assert any("10 replicas went to a replacement" in note for note in result.notes)
    assert result.summary["repaired_imbalance"] == pytest.approx(result.summary["imbalance"])


def test_spares_decode_the_outer_code_with_the_chunks_they_hold(run, dual):
    placement = dual(7, parity=1)
    fail = list(map(str, placement.rows()[0]))
    row = run(placement, fail=fail, rebuild="spare", **QUIET).summary
    assert (row["lost_chunks"], row["failed_requests"]) == (0, 0)
    assert row["decoded_chunks"] >= 1


def test_rows_repair_the_same_amount_and_tie_where_intake_is_the_limit():
    placements = {name: placed(name, order=31) for name in ("dual-yxi", "random", "copyset")}
    settings = Settings(fail="any", requests=30_000, utilization=0.2)

    def rows(**options):
        results = simulate(placements, zipf(155, 0.8), replace(settings, **options))
        return [result.summary for result in results.values()]

    for row in rows():
        assert row["repair_bytes"] == 15 * 16 * MIB
        assert row["repair_seconds_low"] < 15 * 16 / 200 < row["repair_seconds_high"] < 1.3
    design, _, copyset = rows(intake="none", helpers="random", requests=200_000)
    assert design["repair_seconds_high"] < copyset["repair_seconds_low"]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("capacities", "counts"),
    [
        ([1] * 10 + [4] * 2, [3, 4] * 5 + [12, 13]),  # data in step with capacity
        ([1] * 10 + [4] * 2, [4] * 12),  # data regardless of capacity
        ([1] * 12, [4] * 10 + [0] * 2),  # new servers, still empty
    ],
)
def test_any_gives_the_mean_time_of_unequal_servers(run, capacities, counts, seed):
    cluster = Cluster([Server(str(i), capacity=size) for i, size in enumerate(capacities)])
    rows = np.repeat(np.arange(12), counts).reshape(2, -1).T
    row = run(
        Placement.from_rows(cluster, rows), fail="any", seed=seed, intake=50 * MIB, **IDLE
    ).summary
    intakes = 50 * np.array(capacities) / np.mean(capacities)
    assert row["repair_seconds"] == pytest.approx(np.mean(64 * np.array(counts) / intakes), 0.03)
    assert row["repair_bytes"] == round(np.mean(counts) * 64 * MIB)


def test_the_interval_holds_another_seeds_time(run):
    options = {"fail": "any", "rebuild": "spare", "helpers": "random", "chunk_size": 4 * MIB}
    rows = [
        run(placed("random", seed, order=13), seed=seed, requests=21_000, **options).summary
        for seed in range(12)
    ]
    value, low, high = np.array(
        [[row[f"repair_seconds{end}"] for row in rows] for end in ("", "_low", "_high")]
    )
    others = ~np.eye(12, dtype=bool)
    assert ((low[:, None] <= value) & (value <= high[:, None]))[others].mean() > 0.85
    assert np.median(high - value) < 8 * value.std()


def test_a_moment_of_a_log_is_not_repeated(run, dual, scripted):
    workload = scripted(7, np.ones(700), np.arange(700) % 7, np.zeros(700))
    once = run(dual(7), workload, fail="0@0.1", utilization=0.1).summary
    sampled = run(dual(7), workload, fail="any", utilization=0.1).summary
    assert once["repair_seconds"] > 0
    assert once["repair_seconds_low"] is None
    assert sampled["repair_seconds_low"] < sampled["repair_seconds"]


def test_any_cannot_be_combined_with_other_failures(run, dual):
    with pytest.raises(ValueError, match="one server at a time"):
        run(dual(7), fail=["any", "3@1"], **QUIET)


@pytest.mark.parametrize("helpers", ["planned", "random"])
def test_spares_keep_a_larger_limit_per_rack(helpers):
    rng, cluster = np.random.default_rng(0), Cluster.uniform(12, racks=3)
    rows = [[4 * r + s for r in range(3) for s in rng.permutation(4)[:2]] for _ in range(30)]
    placement = Placement.from_rows(cluster, rows, code=Code(4, 2), max_per_rack=2)
    plan = plan_repair(placement, [0], Settings(rebuild="spare", helpers=helpers), rng)
    assert {download.target for download in plan.downloads} == {1, 2, 3}
    assert not any(download.target in rows[download.chunk] for download in plan.downloads)


@pytest.mark.parametrize("engine", ["simpy", "compiled"])
def test_a_helper_with_many_slots_sends_no_more_than_its_bandwidth(run, engine):
    star = Placement.from_rows(Cluster.uniform(5), [[0, s] for s in range(1, 5)])
    row = run(star, fail=list("1234"), concurrency=8, engine=engine, **IDLE).summary
    assert row["repair_seconds"] == pytest.approx(4 * 64 / 200, rel=0.01)


def test_repair_follows_speed_and_not_capacity(run):
    cluster = Cluster([Server("small", capacity=1), Server("large", capacity=3)])
    for speed, rate in (("size", 100), ("equal", 200)):
        mirror = Placement.from_rows(cluster.with_speed(speed), [[0, 1]])
        row = run(mirror, fail="small", **IDLE).summary
        assert row["repair_seconds"] == pytest.approx(64 / rate, rel=0.01)
        assert row["server_repair_hours"] == pytest.approx(8e12 / (rate * MIB) / 3600)


def test_a_logs_own_burst_is_told_apart_from_the_failure(run, dual, scripted):
    gaps = np.where(np.arange(700) // 100 == 3, 0.01, 1.165)
    workload = scripted(7, gaps, np.arange(700) % 7, np.zeros(700))
    row = run(dual(7), workload, fail="0@0.49", utilization=0.1, service="fixed").summary
    assert 3 * row["before_latency_p99_ms"] < row["unfailed_latency_p99_ms"]
    assert row["unfailed_latency_p99_ms"] < row["repair_latency_p99_ms"]

"""Erasure codes, against queueing theory, counts by hand and real bytes."""

import json
from collections import Counter

import numpy as np
import pytest
import zfec

from placement import (
    Cluster,
    Placement,
    export_3fs,
    loads,
    make_shape,
    place,
    read_placement,
    write_placement,
)
from placement.jobs import Code, measured_demand
from placement.routing import ROUTINGS, Read, route
from workloads import zipf

QUIET = {"requests": 2000, "utilization": 0.05}


def stripe(data, parity):
    """One chunk, with shard i on server i."""
    code = Code(data, parity)
    return Placement.from_rows(Cluster.uniform(code.shards), [range(code.shards)], code=code)


def coded(strategy="random", code="4+2", **sizes):
    shape = make_shape(code=code, **{"servers": 16, "racks": 8, "chunks": 24} | sizes)
    return place(strategy, shape, zipf(shape.chunks, 0.8))


@pytest.mark.parametrize("busy", [0.2, 0.5, 0.7])
@pytest.mark.parametrize(("data", "writes"), [(2, 0), (1, 1)])
def test_two_jobs_have_the_exact_fork_join_mean(run, data, writes, busy):
    """Nelson and Tantawi (1988): (12 - rho) / 8 times the mean of one M/M/1 queue."""
    job_ms = 1 / 2 + 1 / (2 * data)
    options = {"routing": "primary", "requests": 2_000_000, "fail": "none"}
    utilization = busy * 2 / (data + 1)  # a parity shard is idle under reads
    row = run(
        stripe(data, 1), zipf(1, 0, writes=writes), utilization=utilization, **options
    ).summary
    assert row["requests_per_second"] * job_ms / 1000 == pytest.approx(busy)
    assert row["latency_mean_ms"] == pytest.approx((12 - busy) / 8 * job_ms / (1 - busy), rel=0.02)


@pytest.mark.parametrize("routing", ROUTINGS)
def test_on_idle_servers_a_read_waits_for_the_slowest_of_k(run, routing):
    row = run(stripe(4, 2), routing=routing, requests=50_000, utilization=1e-3, fail="none").summary
    assert row["latency_mean_ms"] == pytest.approx(0.625 * (1 + 1 / 2 + 1 / 3 + 1 / 4), rel=0.02)


@pytest.mark.parametrize("routing", ["even", "primary", "weighted"])
def test_servers_get_the_jobs_that_load_computes(run, routing):
    placement, workload = coded(), zipf(24, 0.8, writes=0.2)
    result = run(placement, workload, routing=routing, requests=200_000, fail="none")
    jobs = result.servers["requests"].to_numpy()
    assert jobs.sum() == pytest.approx(200_000 * (0.8 * 4 + 0.2 * 6), rel=0.002)
    expected = loads(placement, measured_demand(workload), routing=routing)
    assert jobs / jobs.sum() == pytest.approx(expected, abs=1e-3)


def test_weighted_reads_keep_to_uneven_shares():
    shares = [1.0, 0.1, 0.0, 0.55, 0.9, 0.45]
    draws = (np.arange(1000) + 0.5) / 1000
    reads = [
        route(ROUTINGS["weighted"].choose, Read(0, range(6), shares, [], d), [0, 0]) for d in draws
    ]
    assert all(len(set(servers)) == 3 for servers in reads)
    assert np.bincount(np.ravel(reads)) / 1000 == pytest.approx(shares)


def test_a_users_rule_is_asked_once_for_each_shard(run):
    expected = Counter()

    def shortest_queue(read):
        expected[len(read.holders)] += 1
        return ROUTINGS["least-loaded"].choose(read)

    options = {"requests": 3000, "utilization": 0.6, "fail": "none"}
    own = run(coded(), routing=shortest_queue, **options)
    built_in = run(coded(), routing="least-loaded", engine="compiled", **options)
    assert expected == {6: 3000, 5: 3000, 4: 3000, 3: 3000}
    assert own.servers["requests"].equals(built_in.servers["requests"])
    assert own.summary["latency_mean_ms"] == pytest.approx(built_in.summary["latency_mean_ms"])


def test_a_degraded_read_takes_a_parity_shard_until_the_repair(run):
    seen = []

    def first(read):
        seen.append(tuple(read.holders))
        return read.holders[0]

    row = run(stripe(2, 2), routing=first, fail=["0@5"], **QUIET).summary
    assert set(seen) == {(0, 1, 2, 3), (1, 2, 3), (2, 3)}
    assert (row["failed_requests"], row["lost_chunks"]) == (0, 0)


@pytest.mark.parametrize("engine", ["simpy", "compiled"])
@pytest.mark.parametrize("writes", [0, 1])
def test_a_chunk_is_lost_with_one_shard_more_than_its_parity(run, engine, writes):
    def row(*failed):
        fail = [f"{server}@0" for server in failed]
        return run(
            stripe(4, 2), zipf(1, 0, writes=writes), fail=fail, engine=engine, **QUIET
        ).summary

    fields = "lost_chunks", "failed_requests", "repair_downloads", "repair_bytes"
    assert list(map(row(0, 5).get, fields)) == [0, 0, 8, 32 * 2**20]
    assert list(map(row(0, 2, 5).get, fields)) == [1, 2000, 0, 0]


@pytest.mark.parametrize("helpers", ["planned", "random"])
@pytest.mark.parametrize("rebuild", ["replacement", "spare"])
@pytest.mark.parametrize("fail", [["3"], ["rack:2"], ["0", "9"]])
def test_repair_restores_real_bytes(run, fail, rebuild, helpers):
    placement, rng = coded(), np.random.default_rng(0)
    encoder, decoder = zfec.Encoder(4, 6), zfec.Decoder(4, 6)
    stripes = [encoder.encode([rng.bytes(32) for _ in range(4)]) for _ in range(placement.chunks)]
    result = run(placement, fail=fail, rebuild=rebuild, helpers=helpers, **QUIET)
    failed, rows = set(map(int, result.summary["failed_servers"])), placement.rows()
    disks = [
        {s: (i, stripes[c][i]) for i, s in enumerate(row) if s not in failed}
        for c, row in enumerate(rows)
    ]
    for (chunk, target), sent in result.downloads.groupby(["chunk", "replacement"])["helper"]:
        numbers, shards = zip(*(disks[chunk][helper] for helper in sent), strict=True)
        missing = set(range(6)) - {number for number, _ in disks[chunk].values()}
        number = rows[chunk].index(target) if rebuild == "replacement" else min(missing)
        disks[chunk][target] = number, encoder.encode(decoder.decode(shards, numbers))[number]
    for held, shards in zip(disks, stripes, strict=True):
        assert sorted((i, bytes(shard)) for i, shard in held.values()) == list(enumerate(shards))


@pytest.mark.parametrize("rebuild", ["replacement", "spare"])
def test_shards_that_arrived_still_count_after_a_helper_fails(run, rebuild):
    placement = Placement.from_rows(Cluster.uniform(6), [range(4)], code=Code(2, 2))
    # The intake lets in a shard of 4 MiB each second: that of server 1, then that of server 2.
    options = {"chunk_size": 8 * 2**20, "intake": 4 * 2**20, "rebuild": rebuild, **QUIET}
    downloads = run(placement, fail=["0@1", "2@2.5"], **options).downloads
    first = downloads[downloads["replacement"] == downloads["replacement"][0]]
    assert first["helper"].tolist() == [1, 3]
    assert len(downloads) == 4


@pytest.mark.parametrize("strategy", ["random", "ring", "copyset"])
@pytest.mark.parametrize(("code", "racks"), [("4+2", 6), ("4+2", 10), ("8+3", 12), ("17+3", 20)])
def test_baselines_keep_shards_apart_and_fill_every_server(strategy, code, racks):
    placement = coded(strategy, code, servers=60, racks=racks, chunks=1200)
    assert str(placement.code) == code
    used = placement.cluster.rack_ids[np.array(placement.rows())]
    assert np.diff(np.sort(used)).all()
    counts = placement.server_counts
    assert counts.min() > 0.6 * counts.mean()


def test_copyset_spreads_the_data_shards_evenly():
    data = np.array(coded("copyset", servers=24, chunks=240).rows())[:, :4]
    assert np.ptp(np.bincount(data.ravel())) <= 3  # 40 each; by chance it is about 14


def test_a_coded_file_is_version_2_and_reads_back(tmp_path):
    placement, path = coded(), tmp_path / "coded.json"
    write_placement(placement, path)
    document = json.loads(path.read_text())
    assert (document["version"], document["code"]) == (2, "4+2")
    again = read_placement(path)
    assert (again.code, again.rows()) == (placement.code, placement.rows())
    write_placement(coded(code=None), path)
    assert json.loads(path.read_text())["version"] == 1
    with pytest.raises(ValueError, match=r"CSV cannot hold the code 4\+2"):
        write_placement(placement, tmp_path / "coded.csv")
    with pytest.raises(ValueError, match=r"has the code 4\+2"):
        export_3fs(placement, tmp_path / "chains")
    assert [file.name for file in tmp_path.iterdir()] == ["coded.json"]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 1}, "2 with a `code`"),
        ({"code": None}, "`code` is missing"),
        ({"code": 6}, "`code` is 6"),
        ({"code": "6+0"}, "`code` is"),
        ({"code": "4+3"}, "has 7 shards"),
        ({"parity": [0]}, "different codes"),
    ],
)
def test_a_file_whose_code_does_not_fit_is_refused(tmp_path, change, cause):
    path = tmp_path / "coded.json"
    write_placement(coded(), path)
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(ValueError, match=cause):
        read_placement(path)

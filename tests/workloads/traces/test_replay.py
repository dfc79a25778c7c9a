"""Planning on a part of a log, replaying the rest, and the summary."""

import json
import pickle

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy import stats

from workloads import read_trace, zipf_weights
from workloads.traces import key_index as keys
from workloads.workload import BLOCK_REQUESTS


def replayed(workload, count=None, seed=0):
    blocks = list(workload.stream(count or workload.length, seed))
    fields = ("gaps", "objects", "writes") + ("sizes",) * (blocks[0].sizes is not None)
    return {field: np.concatenate([getattr(block, field) for block in blocks]) for field in fields}


LOG = {
    "time": [0, 10, 20, 30, 50, 90],
    "key": list("abacbc"),
    "op": list("RRWRWR"),
    "size": [1, 2, 3, 4, 5, 6],
}


def test_the_first_part_is_planned_for_and_the_rest_is_replayed():
    workload = read_trace(LOG).workload()
    assert (workload.keys, workload.length, workload.timed) == (("a", "b", "c"), 3, True)
    assert workload.planned.reads.tolist() == [1, 1, 0]
    assert workload.planned.write_bytes.tolist() == [3, 0, 0]
    assert workload.measured.writes.tolist() == [0, 1, 0]
    assert workload.measured.read_bytes.tolist() == [0, 0, 10]
    requests = replayed(workload, 7)
    assert requests["objects"].tolist() == [2, 1, 2, 2, 1, 2, 2]
    assert requests["writes"].tolist() == [False, True, False] * 2 + [False]
    assert requests["sizes"].tolist() == [4, 5, 6, 4, 5, 6, 4]
    assert requests["gaps"] == pytest.approx(np.array([1, 2, 4, 1, 2, 4, 1]) * 3 / 7)


def test_options_of_a_workload():
    trace = read_trace(LOG)
    whole = trace.workload(plan_on=1, sizes=False)
    assert whole.length == 6
    assert whole.planned.reads.tolist() == whole.measured.reads.tolist() == [1, 1, 2]
    assert whole.measured.read_bytes is None and "sizes" not in replayed(whole)
    assert [trace.workload(plan_on=share).length for share in (0.001, 0.999)] == [5, 1]
    for options in ({"plan_on": 0}, {"plan_on": float("nan")}, {"arrivals": "soon"}):
        with pytest.raises(ValueError, match=r"--plan-on|--arrivals"):
            trace.workload(**options)
    for untimed in ({"key": list("abab")}, {"key": list("abab"), "time": [5] * 4}, {"a": 1}):
        assert not read_trace(untimed).workload().timed
        with pytest.raises(ValueError, match="--arrivals poisson"):
            read_trace(untimed).workload(arrivals="trace")
    with pytest.raises(ValueError, match="--plan-on 1"):
        read_trace({"key": ["a"]}).workload()


def test_poisson_arrivals_keep_the_order_and_come_in_full_blocks():
    workload = read_trace(LOG).workload(arrivals="poisson")
    requests = replayed(workload, 90_000)
    assert requests["objects"].tolist() == [2, 1, 2] * 30_000
    assert stats.kstest(requests["gaps"], "expon").pvalue > 0.01
    assert len(list(workload.stream(90_000, 0))) == 3


def test_coarse_times_give_back_a_poisson_process():
    arrivals = np.random.default_rng(1).exponential(1 / 50_000, 200_000).cumsum()
    arrivals = arrivals[arrivals < 3]
    trace = read_trace({"time": arrivals.astype(int), "key": np.arange(len(arrivals)) % 7})
    assert "coarse" in trace.understood
    workload = trace.workload(plan_on=1)
    gaps = replayed(workload)["gaps"]
    assert gaps.mean() == pytest.approx(1)
    assert stats.kstest(gaps, "expon").pvalue > 0.01
    assert (replayed(pickle.loads(pickle.dumps(workload)))["gaps"] == gaps).all()
    assert (replayed(workload, seed=1)["gaps"] != gaps).any()


def test_bursts_survive():
    times = np.r_[np.arange(500), 10**6 + np.arange(500)]
    workload = read_trace({"time": times, "key": times % 3}).workload(plan_on=1)
    assert replayed(workload)["gaps"].max() > 990


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=60)
@given(
    rows=st.lists(st.tuples(st.integers(0, 5), st.integers(0, 9), st.integers(1, 9)), min_size=2),
    plan_on=st.sampled_from([0.25, 0.5, 1]),
    block=st.integers(1, 8),
)
def test_replay_is_the_log_sorted_and_expanded(rows, plan_on, block, monkeypatch):
    for name in ("spool.SORT_ROWS", "spool.BLOCK_REQUESTS", "replay.BLOCK_REQUESTS"):
        monkeypatch.setattr(f"workloads.traces.{name}", block)
    columns = dict(zip(("time", "key", "count"), zip(*rows, strict=True), strict=True))
    workload = read_trace(columns, time="time").workload(plan_on=plan_on)
    log = [(t, str(key)) for t, key, n in sorted(rows, key=lambda row: row[0]) for _ in range(n)]
    times, names = zip(*log[max(int(len(log) * plan_on), 1) % len(log) :], strict=True)
    requests = replayed(workload)
    assert tuple(workload.keys[number] for number in requests["objects"]) == names
    assert workload.measured.reads.tolist() == [names.count(key) for key in workload.keys]
    assert workload.timed == (len(set(times)) > 1)
    if workload.timed:
        tick = np.diff(np.unique(columns["time"])).min()
        duration = times[-1] - times[0] + tick
        early = times - (times[0] - tick + requests["gaps"].cumsum() * duration / len(times))
        last = np.diff(times, append=99) > 0
        assert early[last] == pytest.approx(0, abs=1e-9)
        assert ((early[~last] > 1e-9) & (early[~last] < tick)).all()


@pytest.mark.parametrize("more", [{}, {"time": [1, 2, 3]}])
def test_huge_counts_are_never_expanded(more):
    table = {"key": list("aba"), "count": [5e10, 2.5e10, 2.5e10], **more}
    trace = read_trace(table)
    assert trace.reads == 10**11 and type(trace.reads) is int
    blocks = list(trace.workload().stream(100_000, 0))
    assert sum(len(block.gaps) for block in blocks) == 100_000
    assert max(len(block.gaps) for block in blocks) == BLOCK_REQUESTS


def test_monitoring_samples_are_shuffled_within_a_timestamp_and_never_split():
    samples = {"time": [0, 0, 60, 60, 120, 120], "key": list("ababab")}
    workload = read_trace(samples | {"count": [900, 100, 3000, 1000, 1000, 4000]}).workload(
        plan_on=0.4
    )
    assert workload.planned.reads.tolist() == [3900, 1100]
    assert workload.measured.reads.tolist() == [1000, 4000]
    objects = replayed(
        read_trace(samples | {"count": [3000, 1000, 500, 4500, 90, 10]}).workload(plan_on=1)
    )["objects"]
    first, second = objects[:4000], objects[4000:9000]
    assert (first.mean(), second.mean()) == pytest.approx((0.25, 0.9), abs=0.02)
    # Independent draws differ from their neighbour with probability 2p(1 - p).
    assert (np.diff(first) != 0).mean() == pytest.approx(0.375, abs=0.03)


def test_summary():
    summary = json.loads(json.dumps(read_trace(LOG).summary(top=2), allow_nan=False))
    assert summary["hottest"] == {"key": "a", "count": 2}
    assert summary["top"] == [{"key": "a", "count": 2}, {"key": "b", "count": 2}]
    assert (summary["span_seconds"], summary["zipf_alpha"]) == (90, 0)
    assert summary["repeat_share"] == pytest.approx(1 / 3)
    alone = read_trace({"a": 0.5}).summary()
    assert alone["zipf_alpha"] is alone["repeat_share"] is alone["span_seconds"] is None


@pytest.mark.parametrize("alpha", [0.3, 0.8, 2.5])
def test_the_fit_finds_the_exponent(alpha):
    drawn = np.random.default_rng(0).multinomial(10**7, zipf_weights(300, alpha))
    summary = read_trace(drawn, count=1).summary()
    assert summary["zipf_alpha"] == pytest.approx(alpha, abs=0.01)
    assert summary["zipf_fit"] == "good"


def test_two_popularity_levels_are_not_zipf():
    assert read_trace(np.repeat([100.0, 1.0], [100, 900])).summary()["zipf_fit"] == "poor"


@pytest.mark.parametrize("colliding", [False, True])
def test_keys_are_numbered_like_a_dict_would(colliding, monkeypatch):
    if colliding:
        real = keys._mix
        monkeypatch.setattr(keys, "_mix", lambda *words: real(*words) | np.uint64(2**57 - 1))
    rng, index, expected = np.random.default_rng(0), keys.KeyIndex(), {}
    for _ in range(8):
        drawn = rng.integers(0, 3000, 500).tolist()
        block = ["é" * (n % 19) + str(n)[: n % 5] + "\0" * (n % 2) for n in drawn]
        numbers = [expected.setdefault(key, len(expected)) for key in block]
        assert index.number(pa.array(["x", *block])[1:]).tolist() == numbers
    assert index.keys().to_pylist() == list(expected)

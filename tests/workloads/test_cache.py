"""The cache against a plain LRU."""

import pickle
from collections import OrderedDict

import numpy as np
import pytest

from workloads import read_trace, zipf
from workloads.cache import with_cache


def plain_lru(keys, writes, capacity):
    """Whether each request reaches a server."""
    cache, reaches = OrderedDict(), []
    for key, write in zip(keys, writes, strict=True):
        reaches.append(write or key not in cache)
        if not write:
            cache[key] = None
            cache.move_to_end(key)
            if len(cache) > capacity:
                cache.popitem(last=False)
    return np.array(reaches)


def drawn(workload, count, field, seed=0):
    return np.concatenate([getattr(block, field) for block in workload.stream(count, seed)])


def random_log(seed, rows=300):
    rng = np.random.default_rng(seed)
    return {
        "key": [f"k{number}" for number in rng.zipf(1.4, rows) % 40],
        "op": rng.choice(["GET", "PUT"], rows, p=[0.8, 0.2]),
        "time": rng.uniform(0.1, 1, rows).cumsum(),
        "size": rng.integers(1, 1000, rows),
        "count": rng.integers(1, 1 + seed % 3 + 1, rows),
    }


@pytest.mark.parametrize("plan_on", [0.3, 0.5, 1])
@pytest.mark.parametrize(("seed", "capacity"), [(0, 1), (1, 2), (2, 7), (3, 25), (4, 500)])
def test_a_log_gives_exactly_the_misses_of_a_plain_lru(seed, capacity, plan_on, monkeypatch):
    for module in ("spool", "replay"):
        monkeypatch.setattr(f"workloads.traces.{module}.BLOCK_REQUESTS", 64)
    log = random_log(seed)
    original = read_trace(log, time="time", count="count").workload(plan_on=plan_on)
    keys, ops, sizes = (np.repeat(log[name], log["count"]) for name in ("key", "op", "size"))
    if plan_on == 1:
        keys, ops, sizes = (np.tile(column, 2) for column in (keys, ops, sizes))
    reaches = plain_lru(keys, ops == "PUT", capacity)
    measured = np.arange(len(keys)) >= len(keys) - original.length
    planned = measured if plan_on == 1 else ~measured

    cached = with_cache(original, capacity)
    names = np.array(cached.keys)
    assert cached.cache_hit_share == pytest.approx(1 - reaches[measured].mean())
    assert list(names[drawn(cached, cached.length, "objects")]) == list(keys[reaches & measured])
    assert list(drawn(cached, cached.length, "sizes")) == list(sizes[reaches & measured])
    expected = [np.sum(reaches & planned & (keys == name)) for name in names]
    assert list(cached.planned.reads + cached.planned.writes) == expected
    assert cached.real_rate == original.real_rate
    assert drawn(cached, cached.length, "gaps").sum() == pytest.approx(original.length, rel=0.01)


def test_misses_keep_their_times():
    log = random_log(0)
    original = read_trace(log, time="time", count="none").workload()
    cached = pickle.loads(pickle.dumps(with_cache(original, 5)))
    reaches = plain_lru(log["key"], log["op"] == "PUT", 5)[150:]
    times = drawn(original, 150, "gaps").cumsum()[reaches]
    assert drawn(cached, cached.length, "gaps")[1:] == pytest.approx(np.diff(times))


def test_without_timestamps_a_run_of_hits_is_still_a_pause():
    keys = ["hot"] * 200 + ["a", "b", "c"] + ["hot"] * 94 + ["d"] + ["hot"] * 2
    cached = with_cache(read_trace({"key": keys}).workload(plan_on=2 / 3), 5)
    gaps = drawn(cached, 4 * 4000, "gaps").reshape(-1, 4).mean(axis=0)
    assert gaps == pytest.approx([3, 1, 1, 95], rel=0.06)


@pytest.mark.parametrize(
    ("objects", "alpha", "capacity"), [(31, 1.2, 1), (31, 0.8, 3), (2000, 1.1, 8), (2000, 0.8, 100)]
)
def test_sampled_traffic_is_within_2_percent_of_a_plain_lru(objects, alpha, capacity):
    original = zipf(objects, alpha, writes=0.1)
    keys, writes = (drawn(original, 250_000, field) for field in ("objects", "writes"))
    reaches = plain_lru(keys.tolist(), writes.tolist(), capacity)
    cached = with_cache(original, capacity)
    assert cached.cache_hit_share == pytest.approx(1 - reaches.mean(), rel=0.02)
    hottest = cached.measured.reads[0] + cached.measured.writes[0]
    assert hottest == pytest.approx(np.mean(reaches & (keys == 0)), rel=0.05)
    assert drawn(cached, 50_000, "gaps").mean() == pytest.approx(1 / reaches.mean(), rel=0.02)


def test_a_percentage_is_of_the_objects_seen_in_planning():
    keys = [f"k{number}" for number in [*range(50), *range(50), *range(100, 200)]]
    assert (
        "cache of 5 objects" in with_cache(read_trace({"key": keys}).workload(), "10%").description
    )


@pytest.mark.parametrize("size", [-1, 0.5, "1GB", "101%", "nan", "", "1,5"])
def test_bad_sizes(size):
    with pytest.raises(ValueError, match="whole number of objects or a percentage"):
        with_cache(zipf(7, 1), size)


def test_a_cache_that_absorbs_everything():
    for workload in (zipf(7, 1), read_trace({"key": ["a", "b"] * 9}).workload()):
        with pytest.raises(ValueError, match="absorbs every request"):
            with_cache(workload, "100%")
    assert with_cache(zipf(7, 1, writes=0.25), 7).cache_hit_share == pytest.approx(0.75)


def test_monitoring_samples_are_refused_with_a_remedy_that_works():
    samples = {"time": [0, 0, 60, 60], "key": ["a", "b"] * 2, "count": [900, 300, 600, 200]}
    with pytest.raises(ValueError, match="--time none"):
        with_cache(read_trace(samples).workload(), 1)
    table = read_trace(samples, time="none").workload()
    assert with_cache(table, 1).cache_hit_share == pytest.approx(0.75**2 + 0.25**2, rel=0.01)

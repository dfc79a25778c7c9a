"""`advise`, against queueing formulas and against `compare` run with the options that it gives."""

import math

import numpy as np
import pandas as pd
import pytest

import steinersim
from steinersim.advice import scenarios

SMALL = {"servers": 8, "chunks": 16, "requests": 5_000, "fail": "none"}


@pytest.fixture(scope="module", autouse=True)
def few_replays():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(scenarios, "_MOST_REPLAYS", 1)
        patch.setattr(scenarios, "_TRIALS", (5, 6))
        yield


def by_name(advice):
    return {change["name"]: change for change in advice.changes}


@pytest.fixture(scope="module")
def skewed():
    return steinersim.advise(**SMALL, zipf=1.0, rate=6_000, p99_ms=25)


def test_the_answer_and_the_changes_agree_with_the_target(skewed):
    assert skewed.target == {"rate": 6_000, "p99_ms": 25}
    assert skewed.baseline["strategy"] == "equal-counts"
    assert skewed.baseline["requests_per_second"] == 6_000
    assert skewed.meets_target is False
    assert skewed.verdict.startswith("No")
    rates = [change["max_rate"] for change in skewed.changes]
    assert rates == sorted(rates, reverse=True)
    for change in skewed.changes:
        assert change["gain_low"] <= change["gain"] <= change["gain_high"]
        assert change["max_rate"] == pytest.approx(change["gain"] * skewed.baseline["max_rate"])
        assert change["meets_target"] == (change["max_rate"] >= 6_000)
    assert skewed.servers_needed["changed"] <= 8
    assert "every queue without delay" in skewed.verdict


@pytest.mark.parametrize("name", ["balanced", "routing", "combined"])
def test_compare_reproduces_a_change_from_its_options(skewed, name):
    change = by_name(skewed)[name]
    (row,) = steinersim.compare(**SMALL, zipf=1.0, p99_ms=25, **change["options"]).rows
    assert change["helps"]
    assert row["max_rate"] == pytest.approx(change["max_rate"], rel=0.12)


def test_under_uniform_load_planning_gains_nothing_and_servers_follow_mm1():
    # An M/M/1 queue that serves 1,000 a second has p99 = ln(100) / (1000 - rate).
    each = 1000 - math.log(100) / 0.015
    advice = steinersim.advise(servers=4, zipf=0, rate=6.5 * each, p99_ms=15, requests=5_000)
    assert advice.baseline["max_rate"] == pytest.approx(4 * each, rel=0.05)
    assert advice.servers_needed["today"] == 7
    assert not by_name(advice)["balanced"]["helps"]
    assert "no gain" in repr(advice)


def test_without_a_rate_there_is_no_verdict_and_a_placement_is_the_baseline():
    workload = steinersim.zipf(16, 0.8)
    mine = steinersim.place("ring", steinersim.make_shape(servers=8, chunks=16), workload)
    advice = steinersim.advise(placement=mine, requests=5_000, fail="none")
    assert (advice.meets_target, advice.target["rate"]) == (None, None)
    assert advice.servers_needed == {"today": None, "changed": None}
    assert advice.baseline["strategy"] == "imported"
    change = by_name(advice)["balanced"]
    assert "strategy" not in by_name(advice)["routing"]["options"]
    assert 0 < change["cost"]["moved_share"] < 1


def test_options_name_the_layout_and_costs_leave_out_the_baselines_own_pins():
    case = {"order": 7, "strategy": "balanced", "objects": 200, "requests": 2_000, "fail": "none"}
    advice = steinersim.advise(**case)
    routing = by_name(advice)["routing"]
    assert advice.baseline["pins"] > 0
    assert routing["cost"]["pins"] == 0
    (row,) = steinersim.compare(**case | routing["options"]).rows
    assert row["layout"] == advice.baseline["layout"]


def test_a_target_below_the_service_time_is_met_by_no_cluster(cli):
    advice = cli("advise --servers 6 --chunks 12 --rate 100 --p99-ms 1 --requests 2000 --json").json
    assert advice["servers_needed"] == {"today": None, "changed": None}
    assert {change["gain"] for change in advice["changes"]} == {None}
    assert "service times alone exceed the target" in advice["verdict"]


def test_a_hot_key_is_named_and_only_more_replicas_or_a_cache_get_past_it():
    rng = np.random.default_rng(0)
    keys = np.where(rng.random(16_000) < 0.6, "<b>logo", rng.integers(0, 900, 16_000).astype(str))
    log = pd.DataFrame({"time": rng.exponential(1 / 6_000, 16_000).cumsum(), "key": keys})
    advice = steinersim.advise(trace=log, servers=12, chunks=48, fail="none")
    changes = by_name(advice)
    assert advice.target["rate"] == pytest.approx(6_000, rel=0.05)
    # Its three servers can serve at most 3,000 of its requests a second.
    assert changes["routing"]["max_rate"] < 3_000 / 0.6 * 1.02
    assert advice.servers_needed["today"] is None
    assert "key '<b>logo'" in advice.verdict
    assert "<b>logo" not in advice._repr_html_()
    assert changes["extra-replicas"]["gain_low"] > 1.5
    assert 0 < changes["extra-replicas"]["cost"]["extra_storage"] <= 0.05
    assert changes["cache"]["cost"]["cache_objects"] == pytest.approx(9, abs=1)


def test_smaller_extents_spread_a_sequential_scan(cli, tmp_path):
    lines = (f"{i / 500},R,{i * 2**16},{2**16}\n" for i in range(6_000))
    (tmp_path / "scan.csv").write_text("time,op,offset,size\n" + "".join(lines))
    command = "advise --trace scan.csv --offset-unit bytes --servers 12 --chunks 96 --fail none"
    advice = cli(f"{command} --json").json
    extent = next(change for change in advice["changes"] if change["name"] == "extent")
    assert extent["gain_low"] > 1.3
    assert extent["cost"]["moved_share"] == 1
    assert advice["meets_target"] is True
    written = {path.name for path in (tmp_path / "results").iterdir()}
    assert written == {"advice.csv", "advice.png", "report.html"}

"""The arguments that `simulate`, `loads` and `imbalance` accept."""

from dataclasses import replace

import pytest

from placement import Cluster, Code, Placement, imbalance, loads
from placement.routing import ROUTINGS, Routing
from sim import Settings, planned_demand, simulate
from workloads import zipf

ROWS = [[0, 1, 2], [1, 2, 3], [2, 3, 4], [3, 4, 0], [4, 0, 1]]
RING = Placement.from_rows(Cluster.uniform(5), ROWS)
DRIFTING = zipf(5, 1.0, writes=0.2, drift=1.0)
SHORT = Settings(requests=500, fail="none", p99_ms=1e6)


def test_one_placement_gives_one_result():
    named = simulate({"ring": RING}, DRIFTING, SHORT)["ring"]
    assert simulate(RING, DRIFTING, SHORT).summary == named.summary | {"strategy": "placement"}


@pytest.mark.parametrize("code", [None, Code(2, 1)])
@pytest.mark.parametrize("routing", ["even", "primary", "weighted"])
def test_a_workload_as_demand_gives_the_values_of_the_result_row(routing, code):
    placement = Placement.from_rows(RING.cluster, ROWS, code=code)
    result = simulate(placement, DRIFTING, replace(SHORT, routing=routing))
    row = result.summary
    assert row["imbalance"] != pytest.approx(row["planned_imbalance"])
    assert imbalance(placement, DRIFTING, routing=routing) == pytest.approx(row["imbalance"])
    assert loads(placement, DRIFTING, routing=routing) == pytest.approx(result.servers["load"])


def test_a_new_routing_rule_needs_only_a_table_entry(monkeypatch):
    monkeypatch.setitem(ROUTINGS, "highest", Routing(lambda read: max(read.holders)))
    result = simulate(RING, zipf(5, 0), Settings(requests=500, fail="none", routing="highest"))
    assert result.summary["engine"] == "simpy"
    assert result.servers["requests"].tolist()[:2] == [0, 0]


@pytest.mark.parametrize(
    ("call", "expected"),
    [
        (lambda: simulate([RING], DRIFTING), "a dict from names"),
        (lambda: simulate({"ring": ROWS}, DRIFTING), "a Placement"),
        (lambda: simulate(RING, [1] * 5), "a Workload"),
        (lambda: simulate(RING, DRIFTING, {"seed": 1}), "a Settings"),
        (lambda: imbalance(ROWS, DRIFTING), "a Placement"),
        (lambda: planned_demand([1] * 5), "a Workload"),
        (lambda: Settings(fail=None), "a list of servers"),
        (lambda: Code("4", "2"), "whole numbers"),
    ],
)
def test_a_wrong_type_gets_a_message_that_says_what_is_expected(call, expected):
    with pytest.raises(TypeError, match=expected):
        call()

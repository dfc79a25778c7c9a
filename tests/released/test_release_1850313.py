"""What was written against a release keeps working, and what it stored still opens."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import experiments
import placement
import sim
import steinersim
import workloads

DATA = Path(__file__).parent / "data" / "1850313"


def test_the_old_package_offers_the_same_objects():
    assert all(getattr(experiments, n) is getattr(steinersim, n) for n in experiments.__all__)


def test_a_program_written_against_it_gives_the_same_answers():
    def dealt(problem):
        servers, replicas = len(problem.shape.cluster), problem.shape.replicas
        ranks = np.argsort(problem.hottest_first)
        return [[(rank * replicas + j) % servers for j in range(replicas)] for rank in ranks]

    weights = workloads.zipf_weights(155, 0.8)
    yxi = placement.place("dual-yxi", placement.make_shape(order=31), weights)
    settings = sim.Settings(requests=5000, utilization=0.2, fail="none")
    ran = sim.simulate({"a": yxi}, workloads.zipf(155, 0.8), settings)["a"]
    table = experiments.compare(
        servers=12,
        strategy=[dealt, "ring"],
        routing=lambda read: read.holders[-1],
        requests=2000,
        fail="none",
    ).table
    trace = workloads.read_trace(DATA / "counts.csv")
    demand = placement.Demand.of(trace.traffic.reads, keys=trace.keys)
    names = "pinned.json", "parity.json", "ragged.csv"
    stored = {name: placement.read_placement(DATA / name) for name in names}
    pairs = [[0, 1], [0, 1], [2, 3], [2, 3]]
    tiny = placement.Placement.from_rows(placement.Cluster.uniform(4), pairs)
    mended = placement.rebalance(tiny, [4, 4, 1, 1], max_moves=4).after
    assert json.loads((DATA / "program.out").read_text()) == {
        "imbalance": round(placement.imbalance(yxi, weights), 6),
        "floor holds": placement.floor(yxi, weights) <= 1.425,
        "shared": placement.max_shared(yxi),
        "loss": round(placement.loss_risk(yxi, 3).probability, 6),
        "min-sum": placement.steiner_triple_system(15, labeling="maxminsum").block_sums.min,
        "simulated": [len(ran.servers), round(ran.summary["imbalance"], 6)],
        "rows": list(table["strategy"]),
        "rebalanced": placement.imbalance(mended, [4, 4, 1, 1]) < 1.01,
        "stored": {n: [p.rows(), list(p.parity), list(p.cluster.names)] for n, p in stored.items()},
        "pinned": round(placement.imbalance(stored["pinned.json"], demand), 6),
        "sweep": experiments.read_sweep(DATA / "sweep")["imbalance"].round(6).tolist(),
    }


def test_its_sweep_is_read_when_interrupted_and_resumed_in_silence(cli, tmp_path):
    shutil.copytree(DATA / "sweep", tmp_path / "results")
    shutil.copy(DATA / "study.toml", tmp_path)
    shutil.copytree(DATA / "sweep" / "runs", tmp_path / "interrupted" / "runs")
    table = steinersim.read_sweep(tmp_path / "interrupted").sort_values("order")
    assert table["imbalance"].tolist() == pytest.approx([1.317422, 2.136724])
    assert cli("sweep study.toml --jobs 1 --json").json["failed"] == 0
    assert steinersim.read_sweep("results")["order"].tolist() == [15, 31]

"""What was written against release ec311c9 keeps working, and what it stored still opens."""

import json
import shutil
from pathlib import Path

import numpy as np

import steinersim
from placement import Code, floor, imbalance, make_shape, place, read_cluster, read_placement
from sim import Settings, planned_demand, simulate
from workloads import zipf

DATA = Path(__file__).parent / "data" / "ec311c9"
PRINTED = json.loads((DATA / "program.out").read_text())


def test_a_coded_placement_gives_the_same_answers():
    workload = zipf(60, 0.5)
    coded = place("balanced", make_shape(servers=12, chunks=60, racks=6, code="4+2"), workload)
    demand = planned_demand(workload, code=Code.of("4+2"))
    row = simulate({"a": coded}, workload, Settings(requests=3000, rate=500))["a"].summary
    assert PRINTED["coded"] == [
        row["code"],
        row["storage_overhead"],
        round(row["utilization"], 4),
        floor(coded, demand) <= imbalance(coded, demand) < 1.02,
    ]


def test_capacity_is_also_speed():
    shape = make_shape(cluster=read_cluster(DATA / "cluster.csv"), chunks=64, replicas=2)
    placed, demand = place("balanced", shape, zipf(64, 0.3)), planned_demand(zipf(64, 0.3))
    assert imbalance(placed, demand) < 1.02
    assert np.corrcoef(placed.server_counts, shape.cluster.capacities)[0, 1] > 0.99


def test_its_placement_file_opens():
    stored = read_placement(DATA / "coded.json")
    servers = [[server.name, server.rack, server.capacity] for server in stored.cluster.servers]
    assert [str(stored.code), stored.rows(), servers] == PRINTED["stored"]


def test_its_ceph_script_is_verified(cli):
    status, changes = PRINTED["stored plan"]
    verified = cli(f"verify '{DATA}/plan.sh' '{DATA}/reef_dump.json' --json", status).json
    assert [[c["chunk"], c["state"], c["planned"]] for c in verified["changes"]] == changes


def test_its_sweep_is_read_and_resumed(cli, tmp_path):
    assert steinersim.read_sweep(DATA / "sweep")["imbalance"].round(6).tolist() == PRINTED["sweep"]
    shutil.copytree(DATA / "sweep", tmp_path / "results")
    shutil.copy(DATA / "study.toml", tmp_path)
    shutil.copy(DATA / "mine.py", tmp_path)
    assert cli("sweep study.toml --jobs 1 --json").json["failed"] == 0
    assert len(steinersim.read_sweep("results")) == len(PRINTED["sweep"])

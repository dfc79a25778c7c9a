"""Measure plans for synthetic Ceph clusters, and the order of 3FS's chain table.

    python -m experiments.benchmarks.real_clusters [FOLDER ...]

Each FOLDER adds a row for its report.json and dump.json. Times cover the whole command.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from statistics import mean

import numpy as np

from experiments.benchmarks.synthetic_ceph import PoolSpec, synthetic_cluster
from placement import read_placement
from placement.threefs.order import spread_order

_MOVES, _STRIPE = 100, 16
_HOSTS = "take default~hdd; chooseleaf_firstn 0 host; emit"
_SITES = "take default~ssd; choose_firstn 2 datacenter; chooseleaf_firstn 2 host; emit"
_CODED = "take default~hdd; chooseleaf_indep 0 host; emit"
_DISKS = (("hdd", 12),) * 8 + (("ssd", 4),) * 2
_SHAPES = ("--order 25", "--servers 25", "--servers 127 --chunks 889 --replicas 5")


def run(arguments: str, folder: Path) -> tuple[str, float]:
    """Run a command and return its output and seconds. `{}` in `arguments` means the folder."""
    words = [word.replace("{}", str(folder)) for word in arguments.split()]
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-m", "steinersim", *words], check=True, capture_output=True, text=True
    )
    return done.stdout, time.perf_counter() - start


def save_synthetic(osds: int, folder: Path) -> None:
    pools = [
        PoolSpec("volumes", _HOSTS, 3, 8 * osds),
        PoolSpec("index", _SITES, 4, 2 * osds),
        PoolSpec("archive", _CODED, 6, 8 * osds, data=4, reads=3000, writes=1000),
    ]
    report, dump = synthetic_cluster(pools, hosts=osds // (2 * len(_DISKS)), disks=_DISKS)
    (folder / "report.json").write_text(json.dumps(report))
    (folder / "dump.json").write_text(json.dumps(dump))


def plan_row(name: str, source: Path, scratch: Path) -> list[object]:
    for file in ("report.json", "dump.json"):
        (scratch / file).write_bytes((source / file).read_bytes())
    files = "{}/dump.json --cluster {}/report.json --to ceph -o {}/plan.sh --out {}"
    output, seconds = run(f"rebalance {files} --max-moves {_MOVES} --json", scratch)
    plan = json.loads(output)
    imbalances = plan["before"]["imbalance"], plan["after"]["imbalance"], plan["budget_floor"]
    counts = len(plan["servers"]), len(plan["moves"]), len(plan["primary_changes"])
    return [name, *counts, *(f"{imbalance:.3f}" for imbalance in imbalances), f"{seconds:.1f}"]


def busiest_node(chains: np.ndarray) -> float:
    """Return how many of a file's chains include its busiest node, averaged over all offsets."""
    files = (chains.take(range(i, i + _STRIPE), axis=0, mode="wrap") for i in range(len(chains)))
    return mean(max(Counter(file.ravel().tolist()).values()) for file in files)


def chain_row(shape: str, scratch: Path) -> list[object]:
    run(f"place {shape} -o {{}}/chains.json", scratch)
    placement = read_placement(scratch / "chains.json")
    chains, nodes = placement.servers.reshape(placement.chunks, -1), len(placement.cluster)
    shuffled = mean(busiest_node(np.random.default_rng(s).permutation(chains)) for s in range(10))
    ordered, least = (
        busiest_node(chains[spread_order(chains)]),
        -(-_STRIPE * len(chains.T) // nodes),
    )
    return [nodes, *chains.shape, f"{shuffled:.2f}", f"{ordered:.2f}", least]


def show(cells: Sequence[object]) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def show_heading(headings: str) -> None:
    print(f"\n| {headings} |\n{'|---' * (headings.count('|') + 1)}|")


def main() -> None:
    parser = argparse.ArgumentParser(description="Time plans for Ceph, and judge 3FS's order.")
    parser.add_argument("folders", nargs="*", type=Path, help="with report.json and dump.json")
    folders = parser.parse_args().folders
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        show_heading("cluster | OSDs | moves | primaries | before | after | budget floor | seconds")
        for osds in (60, 300, 1000):
            save_synthetic(osds, scratch)
            show(plan_row("synthetic", scratch, scratch))
        for folder in folders:
            show(plan_row(folder.name, folder, scratch))
        show_heading("nodes | chains | replicas | shuffled | as written | least possible")
        for shape in _SHAPES:
            show(chain_row(shape, scratch))


if __name__ == "__main__":
    main()

"""Compare `balanced` with the floor, the paper's labelings and Ceph.

    python -m experiments.benchmarks.balance [FOLDER]

FOLDER holds placements made by Ceph, as CSV files. Those with `racks` in their names have 9 racks.
For the first two tables, the floors, loads and constraints are computed here from their
definitions, independently of the code that is being measured.
"""

import argparse
import math
import resource
import sys
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from itertools import combinations
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

import numpy as np

from placement import (
    Placement,
    Shape,
    floor,
    imbalance,
    make_shape,
    place,
    read_placement,
)
from workloads.synthetic import zipf_weights
from workloads.types import Floats

ALPHAS = (0.6, 0.8, 1.0, 1.2)
CODED_ALPHAS = (0.5, 1.0, 1.2)
RACKS = 9
_SHUFFLES = 200
Row = list[str]


class Case(NamedTuple):
    name: str
    shape: Shape


def cases() -> Iterator[Case]:
    for order in (15, 31, 63, 99, 127, 255):
        yield Case(f"dual STS({order})", make_shape(order=order))
    for servers, chunks, replicas, racks in (
        (24, 256, 3, None),
        (99, 1617, 3, RACKS),
        (200, 6600, 3, None),
        (127, 889, 5, None),
        (1000, 32768, 3, 40),
    ):
        name = f"{servers:,} × {chunks:,} × {replicas}" + (f", {racks} racks" if racks else "")
        shape = make_shape(servers=servers, chunks=chunks, replicas=replicas, racks=racks)
        yield Case(name, shape)


def reference_floor(shape: Shape, weights: Floats) -> float:
    """Return the dual Steiner floor or the simple floor, for descending weights that sum to 1."""
    servers, replicas = len(shape.cluster), shape.replicas
    others = shape.chunks * replicas // servers - 1
    steiner = shape.layout == "dual" and not shape.cluster.has_racks
    fill = weights[-others * replicas :].sum() / replicas if steiner else weights[-others:].sum()
    return max(1.0, float(weights[0] + fill) / replicas * servers)


def reference_imbalance(placement: Placement, weights: Floats) -> float:
    loads = np.zeros(len(placement.cluster))
    for row, weight in zip(placement.rows(), weights, strict=True):
        loads[row] += weight / len(row)
    capacities = placement.cluster.capacities
    return float((loads / capacities).max() * capacities.sum() / loads.sum())


def reference_max_shared(placement: Placement) -> int:
    pairs = Counter(pair for row in placement.rows() for pair in combinations(sorted(row), 2))
    return max(pairs.values())


def overlap_limit(shape: Shape) -> int:
    allowed = sum(a != b for a, b in combinations(shape.cluster.rack_ids.tolist(), 2))
    mean = shape.chunks * math.comb(shape.replicas, 2) / allowed
    steiner = shape.layout is not None and not shape.cluster.has_racks
    return 1 if steiner or (shape.replicas == 3 and mean <= 0.8) else math.ceil(mean) + 1


def rack_violations(placement: Placement) -> int:
    racks = placement.cluster.rack_ids
    return sum(len(set(racks[row])) < len(row) for row in placement.rows())


def replica_count_range(*placements: Placement) -> str:
    counts = np.concatenate([placement.server_counts for placement in placements])
    return "–".join(map(str, sorted({int(counts.min()), int(counts.max())})))


def timed_place(
    shape: Shape, weights: Floats, extra_replicas: float = 0.0
) -> tuple[Placement, float]:
    start = time.process_time()
    placement = place("balanced", shape, weights, extra_replicas=extra_replicas)
    return placement, time.process_time() - start


def warm_up() -> None:
    """Compile the search, or load it from the cache."""
    timed_place(make_shape(servers=8, chunks=20), zipf_weights(20, 0.8))


def measure(case: Case) -> tuple[Row, Row]:
    """Return a row of the load table and a row of the constraints table for one shape.

    Each call runs in a fresh process, so that its peak memory is its own.
    """
    warm_up()
    shape, cells, placements, slowest = case.shape, [], [], 0.0
    for alpha in ALPHAS:
        weights = zipf_weights(shape.chunks, alpha)
        placement, seconds = timed_place(shape, weights)
        reached = reference_imbalance(placement, weights)
        gap = round(reached / reference_floor(shape, weights) - 1, 9) + 0.0  # never a negative zero
        cells.append(f"{reached:.3f} ({gap:+.2%})")
        placements.append(placement)
        slowest = max(slowest, seconds)
    unit = 1 if sys.platform == "darwin" else 1024
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6
    shared, limit = max(map(reference_max_shared, placements)), overlap_limit(shape)
    breaks = sum(map(rack_violations, placements))
    return (
        [case.name, *cells, f"{slowest:.1f}", f"{megabytes:.0f}"],
        [case.name, replica_count_range(*placements), str(breaks), str(shared), str(limit)],
    )


def against_the_paper() -> Iterator[Row]:
    for layout, names in (("primal", ("naive", "maxminsum")), ("dual", ("naive", "dual-yxi"))):
        for order in (15, 31, 99):
            shape, cells = make_shape(order=order, layout=layout), []
            for alpha in ALPHAS:
                weights = zipf_weights(shape.chunks, alpha)
                theirs = min(
                    reference_imbalance(place(name, shape, weights), weights) for name in names
                )
                ours = reference_imbalance(timed_place(shape, weights)[0], weights)
                cells.append(f"{theirs:.3f} → {ours:.3f}")
            yield [f"{layout} STS({order})", *cells]


def extra_replicas() -> Iterator[Row]:
    shape = make_shape(order=99)
    for alpha, share in ((0.8, 0.01), (1.0, 0.0), (1.0, 0.002), (1.0, 0.01), (1.2, 0.01)):
        weights = zipf_weights(shape.chunks, alpha)
        placement, seconds = timed_place(shape, weights, share)
        added = len(placement.servers) - shape.chunks * shape.replicas
        yield [
            str(alpha),
            f"{share:g}",
            f"{added} ({added / (shape.chunks * shape.replicas):.2%})",
            f"{reference_imbalance(placement, weights):.3f}",
            str(reference_max_shared(placement)),
            f"{seconds:.1f}",
        ]


def coded() -> Iterator[Row]:
    shape = make_shape(servers=24, racks=8, chunks=240, code="4+2")
    for routing in ("even", "primary"):
        cells = []
        for alpha in CODED_ALPHAS:
            weights = zipf_weights(shape.chunks, alpha)
            placement = place("balanced", shape, weights, routing=routing)
            reached, bound = (f(placement, weights, routing=routing) for f in (imbalance, floor))
            cells.append(f"{reached:.3f} ({bound:.3f})")
        yield [f"`{routing}`", *cells]


def baseline_placements(folder: Path | None) -> dict[str, Placement]:
    """Return Ceph's placements from `folder`, plus a random one that needs no files."""
    found = {}
    for path in sorted(folder.glob("*.csv")) if folder else ():
        placement = read_placement(path)
        if "racks" in path.stem:
            placement = replace(placement, cluster=placement.cluster.in_racks(RACKS))
        found[f"`{path.stem}`"] = placement
    shape = make_shape(servers=99, chunks=1617, racks=RACKS)
    return found | {f"`random`, 99 in {RACKS} racks": place("random", shape, np.ones(1617))}


def against_ceph(placements: dict[str, Placement]) -> Iterator[Row]:
    """Yield each placement's imbalance, as planned and averaged over shuffled popularity."""
    by_shape: dict[tuple[int, int, int], dict[str, Placement]] = {}
    for name, p in placements.items():
        sizes = len(p.cluster), p.chunks, p.cluster.rack_count
        by_shape.setdefault(sizes, {})[name] = p
    for (servers, chunks, racks), group in by_shape.items():
        replicas = int(next(iter(group.values())).replica_counts[0])
        shape = make_shape(servers=servers, chunks=chunks, replicas=replicas, racks=racks)
        weights, rng = zipf_weights(chunks, 0.8), np.random.default_rng(0)
        for name, p in (group | {"`balanced`": timed_place(shape, weights)[0]}).items():
            shuffled = [imbalance(p, rng.permutation(weights)) for _ in range(_SHUFFLES)]
            mean = f"{np.mean(shuffled):.2f}"
            yield [
                name,
                str(servers),
                f"{reference_imbalance(p, weights):.3f}",
                mean,
                str(reference_max_shared(p)),
                replica_count_range(p),
            ]


def show(header: str, rows: Iterable[Row]) -> None:
    print(f"| {header} |\n|{'---|' * (header.count('|') + 1)}")
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)
    print()


def main() -> None:
    parser = argparse.ArgumentParser(description="Measure the balanced strategy.")
    parser.add_argument("folder", nargs="?", type=Path, help="Ceph's placements, as CSV files")
    folder = parser.parse_args().folder
    if folder and not any(folder.glob("*.csv")):
        parser.error(f"{folder} holds no CSV file.")
    placements = baseline_placements(folder)
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        pool.submit(warm_up).result()
        loads, rules = zip(*pool.map(measure, cases()), strict=True)
    warm_up()
    alphas = " | ".join(f"α = {alpha}" for alpha in ALPHAS)
    show(f"shape | {alphas} | slowest, s | peak MB", loads)
    show("shape | replicas a server | rack breaks | `max_shared` | promised", rules)
    show(f"shape | {alphas}", against_the_paper())
    show(" | ".join(["routing", *(f"α = {alpha}" for alpha in CODED_ALPHAS)]), coded())
    show("α | allowed | replicas added | imbalance | `max_shared` | s", extra_replicas())
    show(
        "placement | servers | imbalance | heat shuffled | `max_shared` | replicas a server",
        against_ceph(placements),
    )


if __name__ == "__main__":
    main()

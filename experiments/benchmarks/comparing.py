"""Measure how often `compare` names a wrong winner, and how often it finds a real gain.

python -m experiments.benchmarks.comparing [--seeds N]
"""

import argparse
from statistics import geometric_mean
from typing import Any

import numpy as np
import pandas as pd

import steinersim


def main() -> None:
    parser = argparse.ArgumentParser(description="Measure both kinds of error in the ranking.")
    parser.add_argument("--seeds", type=int, default=40)
    seeds = range(parser.parse_args().seeds)
    keys = np.random.default_rng(0).choice(2000, 20_000, p=steinersim.zipf_weights(2000, 0.5))
    log = steinersim.read_trace(pd.DataFrame({"key": [f"k{key}" for key in keys]}))

    def other_random(problem: steinersim.Problem) -> steinersim.Placement:
        return steinersim.place("random", problem.shape, problem.demand, seed=problem.seed + 10**9)

    print("| workload | rival of `random` | its mean gain | runs with a sole winner |")
    print("|---|---|---:|---:|")
    workloads: dict[str, dict[str, Any]] = {"Zipf 0.5": {"zipf": 0.5}, "log": {"trace": log}}
    rivals: list[Any] = [other_random, "equal-counts"]
    for name, workload in workloads.items():
        for rival in rivals:
            options = {"servers": 16, "chunks": 96, "fail": "none", **workload}
            options["requests"] = None if "trace" in workload else 1000
            results = [
                steinersim.compare(strategy=["random", rival], seed=s, **options) for s in seeds
            ]
            rates = [result.table["relative_rate"] for result in results]
            gain = geometric_mean(theirs / ours for ours, theirs in rates)
            wins = sum(len(result.winners[0]) == 1 for result in results)
            label = rival if isinstance(rival, str) else "`random` with other seeds"
            print(f"| {name} | {label} | {gain:.2f} | {wins} of {len(seeds)} |", flush=True)


if __name__ == "__main__":
    main()

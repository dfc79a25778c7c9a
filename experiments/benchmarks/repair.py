"""Benchmark repair times over many seeds, and the coverage of their intervals.

python -m experiments.benchmarks.repair
"""

from typing import Any

import numpy as np

from sim.expected_load import ExpectedLoad
from sim.repair.trials import measure_failures
from sim.runner import Runner
from steinersim import Settings, make_shape, place, zipf
from workloads.types import Floats

SEEDS = 20
UTILIZATION = 0.3
REQUESTS = 500_000
STRATEGIES = ("dual-yxi", "random", "copyset")
MODELS: dict[str, dict[str, Any]] = {
    "the defaults": {},
    "`--helpers random`": {"helpers": "random"},
    "`--rebuild spare`": {"rebuild": "spare"},
    "`--rebuild spare --helpers random`": {"rebuild": "spare", "helpers": "random"},
    "`--intake none`": {"intake": "none"},
    "`--intake none --helpers random`": {"intake": "none", "helpers": "random"},
}


def repair_times(strategy: str, seed: int) -> Floats:
    """Return the repair time and the ends of its interval, for each repair model."""
    shape = make_shape(order=31, layout="dual")
    workload = zipf(shape.chunks, 0.8)
    expected = ExpectedLoad(place(strategy, shape, workload, seed=seed), workload, "even")
    rate = UTILIZATION / expected.mean_busy / Settings().service_seconds
    runners = [
        Runner(expected, Settings(fail=["any"], seed=seed, **options), "compiled", rate, REQUESTS)
        for options in MODELS.values()
    ]
    healthy = runners[0].healthy(lambda done: None)
    rows = [measure_failures(r, healthy, False, lambda done: None).fields for r in runners]
    return np.array(
        [[r["repair_seconds"], r["repair_seconds_low"], r["repair_seconds_high"]] for r in rows]
    )


def coverage(values: Floats, low: Floats, high: Floats) -> float:
    """Return the share of seed pairs in which the first's interval contains the second's value."""
    holds = (low[:, None] <= values) & (values <= high[:, None])
    return float(holds[~np.eye(len(values), dtype=bool)].mean())


def main() -> None:
    times = [np.array([repair_times(s, seed) for seed in range(SEEDS)]) for s in STRATEGIES]
    print(f"| model | {' | '.join(STRATEGIES)} | usual interval | holds another seed's |")
    print("|---|" + "---:|" * (len(STRATEGIES) + 2))
    for model, name in enumerate(MODELS):
        columns = [each[:, model].T for each in times]
        means = " | ".join(f"{values.mean():.3g} s" for values, _, _ in columns)
        margin = np.median([high / values - 1 for values, _, high in columns])
        held = np.mean([coverage(*column) for column in columns])
        print(f"| {name} | {means} | ±{margin:.0%} | {held:.0%} |")


if __name__ == "__main__":
    main()

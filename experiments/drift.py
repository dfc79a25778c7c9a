"""How much of a placement's gain survives popularity drift, and how much can routing recover?"""

from itertools import product

import pandas as pd
import seaborn as sns
from matplotlib.figure import Figure

from steinersim import (
    Settings,
    make_shape,
    panels,
    place,
    publish,
    simulate,
    strategy_style,
    zipf,
    zipf_weights,
)

ORDER, ALPHA, P99_MS, SEEDS = 31, 0.6, 25, 11
STRATEGIES = ("dual-yxi", "random", "balanced")
DRIFTS = (0.0, 0.1, 0.3, 0.6, 1.0)
ROUTINGS = ("even", "least-loaded")


def measure() -> pd.DataFrame:
    shape = make_shape(order=ORDER)
    planned = zipf_weights(shape.chunks, ALPHA)
    rows = []
    for seed in range(SEEDS):
        placements = {name: place(name, shape, planned, seed=seed) for name in STRATEGIES}
        for drift, routing in product(DRIFTS, ROUTINGS):
            workload = zipf(shape.chunks, ALPHA, drift=drift, seed=seed)
            # The search for `max_rate` generates its own requests, so the main run can be short.
            settings = Settings(
                requests=1000, p99_ms=P99_MS, routing=routing, fail="none", seed=seed
            )
            run = {"drift": drift, "routing": routing, "seed": seed}
            rows += [run | r.summary for r in simulate(placements, workload, settings).values()]
    return pd.DataFrame(rows)[["strategy", *run, "imbalance", "max_rate"]]


def draw(table: pd.DataFrame) -> Figure:
    figure, (balance, *rates) = panels(3, width=3.8, height=4)
    style = strategy_style(STRATEGIES) | {"estimator": "median", "errorbar": ("pi", 90)}
    sns.lineplot(table.query("routing == 'even'"), x="drift", y="imbalance", ax=balance, **style)
    balance.set(title="Load, split evenly", ylabel="Imbalance (hottest server / mean)")
    for axes, (routing, rows) in zip(rates, table.groupby("routing"), strict=True):
        sns.lineplot(rows, x="drift", y="max_rate", ax=axes, **style)
        axes.set(title=f"{routing} routing", ylim=(0, 1.08 * table["max_rate"].max()))
        axes.set_ylabel(f"Requests/s with p99 ≤ {P99_MS} ms")
    for axes in figure.axes:
        axes.set_xlabel("Share of chunks that trade ranks")
    title = f"Drift: {ORDER} servers, synthetic Zipf {ALPHA} (median, 5% to 95% of {SEEDS} seeds)"
    figure.suptitle(title, fontweight="bold")
    return figure


if __name__ == "__main__":
    publish(__file__, measure, draw)

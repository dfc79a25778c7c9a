"""Does balancing rank sums help more or less as blocks grow?"""

from itertools import product

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.figure import Figure

from steinersim import (
    FLOOR_LINE,
    imbalance,
    make_shape,
    panels,
    place,
    publish,
    strategy_style,
    zipf_weights,
)

ORDERS = (25, 61, 85, 121, 181)  # each has a Steiner system for all three block sizes
BLOCK_SIZES, ALPHAS = (3, 4, 5), (0.4, 0.8)
SHUFFLES, SEEDS = 99, 5
STRATEGIES = {"dual": ("dual-even", "balanced"), "primal": ("maxminsum", "minmaxsum", "balanced")}


def measure() -> pd.DataFrame:
    rows, rng = [], np.random.default_rng(0)
    for layout, alpha, order, size in product(STRATEGIES, ALPHAS, ORDERS, BLOCK_SIZES):
        shape = make_shape(order=order, block_size=size, layout=layout)
        weights = zipf_weights(shape.chunks, alpha)
        # The baseline is the same design with random labels, since `naive` varies by construction.
        naive = place("naive", shape, weights)
        shuffled = np.median([imbalance(naive, rng.permutation(weights)) for _ in range(SHUFFLES)])
        for strategy in ("naive", *STRATEGIES[layout]):
            seeds = range(SEEDS if strategy == "dual-even" else 1)  # its load varies with the seed
            placements = (place(strategy, shape, weights, seed=seed) for seed in seeds)
            found = np.median([imbalance(placement, weights) for placement in placements])
            rows.append([layout, alpha, order, size, strategy, found, found / shuffled])
    columns = ["layout", "alpha", "order", "block_size", "strategy", "imbalance", "of_shuffled"]
    return pd.DataFrame(rows, columns=columns)


def draw(table: pd.DataFrame) -> Figure:
    figure, all_axes = panels(len(ALPHAS), rows=2, height=3.3)
    style = strategy_style(table["strategy"]) | {"estimator": "median", "errorbar": ("pi", 100)}
    for axes, ((layout, alpha), rows) in zip(
        all_axes, table.groupby(["layout", "alpha"]), strict=True
    ):
        sns.lineplot(rows, x="block_size", y="of_shuffled", ax=axes, **style)
        axes.axhline(1, label="random labels (median)", **FLOOR_LINE)
        axes.set(title=f"{layout} layout, synthetic Zipf {alpha}", xticks=BLOCK_SIZES)
        axes.set(xlabel="Block size K", ylabel="Relative imbalance")
    title = f"Labellings by block size (median and range of {len(ORDERS)} orders; lower is better)"
    figure.suptitle(title, fontweight="bold")
    return figure


if __name__ == "__main__":
    publish(__file__, measure, draw)

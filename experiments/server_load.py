"""How is load spread over servers under each strategy?"""

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.figure import Figure

from steinersim import (
    FLOOR_LINE,
    floor,
    loads,
    log_axis,
    make_shape,
    panels,
    place,
    publish,
    strategy_style,
    zipf_weights,
)

ALPHA, RANDOM_DRAWS = 0.6, 39
PRIMAL_ORDER, DUAL_ORDERS = 31, (7, 99, 999)
STRATEGIES = {
    "primal": ("naive", "maxminsum", "balanced"),
    "dual": ("naive", "dual-yxi", "random", "balanced"),
}


def measure() -> pd.DataFrame:
    tables = []
    for layout, order in [("primal", PRIMAL_ORDER), *(("dual", order) for order in DUAL_ORDERS)]:
        shape = make_shape(order=order, layout=layout)
        weights = zipf_weights(shape.chunks, ALPHA)
        servers, steiner_floor = len(shape.cluster), floor(place("naive", shape, weights), weights)
        cluster = f"{layout.capitalize()} STS({order}): {servers} servers"
        for strategy in STRATEGIES[layout]:
            seeds = range(RANDOM_DRAWS if strategy == "random" else 1)
            draws = [loads(place(strategy, shape, weights, seed=seed), weights) for seed in seeds]
            hottest_first = np.sort(draws)[:, ::-1] * servers
            low, load, high = np.percentile(hottest_first, [5, 50, 95], axis=0)
            names = {"cluster": cluster, "strategy": strategy, "rank": np.arange(servers) + 1}
            metrics = {"load": load, "low": low, "high": high, "steiner_floor": steiner_floor}
            tables.append(pd.DataFrame(names | metrics))
    return pd.concat(tables, ignore_index=True)


def draw(table: pd.DataFrame) -> Figure:
    figure, all_axes = panels(2, rows=2, height=3.3)
    for axes, (cluster, rows) in zip(all_axes, table.groupby("cluster", sort=False), strict=True):
        style = strategy_style(rows["strategy"])
        sns.lineplot(rows, x="rank", y="load", ax=axes, markevery=list(range(7)), **style)
        for strategy, line in rows.groupby("strategy"):
            band = line["rank"], line["low"], line["high"]
            axes.fill_between(*band, color=style["palette"][strategy], alpha=0.2, lw=0)
        axes.axhline(rows["steiner_floor"].iloc[0], label="floor for Steiner systems", **FLOOR_LINE)
        if rows["rank"].max() > 40:
            log_axis(axes, "x")
        axes.set(title=cluster, xlabel="Server, from the hottest down", ylim=(0, None))
        axes.set_ylabel("Load (mean = 1)")
    title = f"Load under synthetic Zipf {ALPHA} (random: median, 5% to 95% of {RANDOM_DRAWS} draws)"
    figure.suptitle(title, fontweight="bold")
    return figure


if __name__ == "__main__":
    publish(__file__, measure, draw)

"""How do imbalance and its lower bound grow with skew (Zipf α) and with cluster size?"""

import pandas as pd
import seaborn as sns
from matplotlib.figure import Figure

from steinersim import (
    FLOOR_LINE,
    floor,
    imbalance,
    log_axis,
    make_shape,
    panels,
    place,
    publish,
    strategy_style,
    zipf_weights,
)

ORDER, ALPHA = 99, 0.8
SWEEPS = {
    "alpha": [(ORDER, alpha) for alpha in (0.0, 0.2, 0.4, 0.6, 0.7, 0.8, 0.9, 1.0, 1.2)],
    "order": [(order, ALPHA) for order in (7, 15, 31, 63, 99, 255, 499, 999)],
}
DRAWS = {"naive": 1, "dual-yxi": 1, "random": 39, "balanced": 1}


def measure() -> pd.DataFrame:
    rows = []
    for varied, points in SWEEPS.items():
        for order, alpha in points:
            shape = make_shape(order=order)
            weights = zipf_weights(shape.chunks, alpha)
            steiner_floor = floor(place("naive", shape, weights), weights)
            for strategy, draws in DRAWS.items():
                for seed in range(draws):
                    found = imbalance(place(strategy, shape, weights, seed=seed), weights)
                    rows.append([varied, order, alpha, strategy, seed, found, steiner_floor])
    columns = ["varied", "order", "alpha", "strategy", "seed", "imbalance", "steiner_floor"]
    return pd.DataFrame(rows, columns=columns)


def draw(table: pd.DataFrame) -> Figure:
    figure, (by_alpha, by_order) = panels(2, height=4)
    style = strategy_style(DRAWS) | {"estimator": "median", "errorbar": ("pi", 90)}
    for axes, x in ((by_alpha, "alpha"), (by_order, "order")):
        rows = table[table["varied"] == x]
        sns.lineplot(rows, x=x, y="imbalance", ax=axes, **style)
        steiner = rows.query("strategy == 'balanced'")
        axes.plot(x, "steiner_floor", data=steiner, label="floor for Steiner systems", **FLOOR_LINE)
        log_axis(axes, "y")
        axes.set_ylabel("Imbalance (hottest server / mean)")
    log_axis(by_order, "x")
    by_alpha.set(title=f"{ORDER} servers", xlabel="Zipf α")
    by_order.set(title=f"Zipf α = {ALPHA}", xlabel="Servers")
    title = f"Imbalance in the dual layout (random: median, 5% to 95% of {DRAWS['random']} draws)"
    figure.suptitle(title, fontweight="bold")
    return figure


if __name__ == "__main__":
    publish(__file__, measure, draw)

"""At which orders does the paper's YXI labelling beat random placement, and why?"""

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.figure import Figure

from steinersim import imbalance, make_shape, panels, place, publish, strategy_style, zipf_weights

ORDERS = [order for order in range(7, 256) if order % 6 in (1, 3)]
ALPHA, DRAWS = 0.8, 199
REVERSED = "dual-yxi, disjoint blocks reversed"


def measure() -> pd.DataFrame:
    rows = []
    for order in ORDERS:
        shape, is_bose = make_shape(order=order), order % 6 == 3
        weights = zipf_weights(shape.chunks, ALPHA)
        draws = [imbalance(place("random", shape, weights, seed=s), weights) for s in range(DRAWS)]
        # Both constructions start with disjoint blocks. Reversing them tests the cause of the gap.
        disjoint = order // 3 if is_bose else order // 6
        reordered = np.concatenate([weights[:disjoint][::-1], weights[disjoint:]])
        yxi = place("dual-yxi", shape, weights)
        found = imbalance(yxi, weights)
        rows.append(
            {
                "construction": "Bose" if is_bose else "Skolem",
                "order": order,
                "dual-yxi": found,
                REVERSED: imbalance(yxi, reordered),
                "random": np.median(draws),
                "random_low": np.percentile(draws, 5),
                "random_high": np.percentile(draws, 95),
                "draws_below_yxi": np.mean(np.array(draws) < found),
            }
        )
    return pd.DataFrame(rows)


def draw(table: pd.DataFrame) -> Figure:
    figure, all_axes = panels(2, height=4)
    style = strategy_style(names := ["random", REVERSED, "dual-yxi"])
    style["palette"][REVERSED], style["markers"][REVERSED] = "#882255", "v"
    for axes, (construction, rows) in zip(all_axes, table.groupby("construction"), strict=True):
        lines = rows.melt("order", names, var_name="strategy")
        sns.lineplot(lines, x="order", y="value", ax=axes, markersize=3.5, **style)
        axes.fill_between(rows["order"], rows["random_low"], rows["random_high"], color="0.88")
        axes.set(title=f"{construction} orders", xlabel="Servers", ylabel="Imbalance")
        axes.set_ylim(1, 1.05 * table["random_high"].max())
    title = f"YXI under synthetic Zipf {ALPHA} (random: median, 5% to 95% of {DRAWS} draws)"
    figure.suptitle(title, fontweight="bold")
    return figure


if __name__ == "__main__":
    publish(__file__, measure, draw)

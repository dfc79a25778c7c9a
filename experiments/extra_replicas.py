"""How much do a few extra replicas of hot chunks reduce imbalance, and at what cost in overlap?"""

import pandas as pd
import seaborn as sns
from matplotlib.figure import Figure

from steinersim import (
    FLOOR_LINE,
    floor,
    imbalance,
    make_shape,
    max_shared,
    panels,
    place,
    planned_demand,
    publish,
    strategy_style,
    zipf,
)

ORDER, ALPHA = 99, 1.0
WRITE_SHARES = (0.0, 0.2)
ALLOWED = (0, 0.0005, 0.001, 0.002, 0.003, 0.005, 0.0075, 0.01)


def measure() -> pd.DataFrame:
    shape = make_shape(order=ORDER)
    rows = []
    for writes in WRITE_SHARES:
        demand = planned_demand(zipf(shape.chunks, ALPHA, writes=writes))
        for strategy, allowed in [("dual-yxi", 0.0), *(("balanced", a) for a in ALLOWED)]:
            placement = place(strategy, shape, demand, extra_replicas=allowed)
            rows.append(
                {
                    "writes": writes,
                    "strategy": strategy,
                    "allowed_percent": 100 * allowed,
                    "extra_replicas": len(placement.servers) - shape.chunks * shape.replicas,
                    "imbalance": imbalance(placement, demand),
                    "floor": floor(placement, demand),
                    "max_shared": max_shared(placement),
                }
            )
    return pd.DataFrame(rows)


def draw(table: pd.DataFrame) -> Figure:
    figure, all_axes = panels(2, rows=2, height=3)
    style = strategy_style(table["strategy"])
    for column, (writes, rows) in enumerate(table.groupby("writes")):
        gain, cost = all_axes[column], all_axes[column + 2]
        balanced, yxi = rows.query("strategy == 'balanced'"), rows.query("strategy == 'dual-yxi'")
        for axes, y in ((gain, "imbalance"), (cost, "max_shared")):
            sns.lineplot(balanced, x="allowed_percent", y=y, ax=axes, **style)
            axes.axhline(yxi[y].item(), color=style["palette"]["dual-yxi"], label="dual-yxi")
        gain.plot("allowed_percent", "floor", data=balanced, label="floor", **FLOOR_LINE)
        gain.set(title=f"{writes:.0%} writes", xlabel=None, ylim=(0, 4.8))
        gain.set_ylabel("Imbalance\n(hottest server / mean)")
        cost.set(xlabel="Extra storage allowed (%)", ylabel="Most chunks that\ntwo servers share")
        cost.set_yticks(range(table["max_shared"].max() + 2))
    title = f"Extra replicas on {ORDER} servers under synthetic Zipf {ALPHA}"
    figure.suptitle(title, fontweight="bold")
    return figure


if __name__ == "__main__":
    publish(__file__, measure, draw)

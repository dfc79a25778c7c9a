"""How close are the labellings to the paper's bounds as n grows, primal and dual?"""

import pandas as pd
import seaborn as sns
from matplotlib.figure import Figure

from steinersim import (
    FLOOR_LINE,
    log_axis,
    panels,
    publish,
    steiner_triple_system,
    strategy_style,
    sum_bounds,
)

ORDERS = (7, 9, 13, 15, 19, 21, 25, 27, 33, 43, 63, 99, 151, 255)
PRIMAL = ("naive", "maxminsum", "min-difference")
# Each panel's labellings, the sum that it shows, and the paper's bound on that sum.
PANELS = {
    "Primal min-sum (higher is better)": (PRIMAL, "block_sums", "min", "min_sum_at_most"),
    "Primal difference-sum (lower is better)": (
        PRIMAL,
        "block_sums",
        "difference",
        "difference_at_least",
    ),
    "Dual min-sum (higher is better)": (
        ("naive", "dual-yxi", "dual-even"),
        "point_sums",
        "min",
        "dual_min_sum_at_most",
    ),
}


def measure() -> pd.DataFrame:
    rows = []
    for order in ORDERS:
        names = (*PRIMAL, "dual-yxi", "dual-even")
        designs = {name: steiner_triple_system(order, labeling=name) for name in names}
        bounds = sum_bounds(designs["naive"])
        for panel, (labelings, sums, which, bound) in PANELS.items():
            for name in labelings:
                value = getattr(getattr(designs[name], sums), which)
                rows.append([panel, name, order, value, bounds[bound]])
    table = pd.DataFrame(rows, columns=["sum", "strategy", "order", "value", "bound"])
    return table.assign(of_bound=table["value"] / table["bound"])


def draw(table: pd.DataFrame) -> Figure:
    figure, all_axes = panels(3, width=3.8)
    for axes, (panel, rows) in zip(all_axes, table.groupby("sum", sort=False), strict=True):
        sns.lineplot(rows, x="order", y="of_bound", ax=axes, **strategy_style(rows["strategy"]))
        axes.axhline(1, label="the paper's bound", **FLOOR_LINE)
        log_axis(axes, "x")
        axes.set(title=panel, xlabel="Order n", ylabel="Sum / bound", ylim=(0, None))
    figure.suptitle("Labellings against the paper's bounds", fontweight="bold")
    return figure


if __name__ == "__main__":
    publish(__file__, measure, draw)

"""Which matters more for loss in a year: few copysets, or fast repair?"""

from itertools import product

import pandas as pd
from matplotlib.figure import Figure

from steinersim import compare, log_axis, panels, publish, strategy_style

ORDER = 63
SCATTER_WIDTHS = (2, 4, 8, 16, 32)
REBUILDS = {"replacement": "repair onto a replacement", "spare": "repair onto the survivors"}
LOSS = ["annual_loss_probability", "annual_loss_probability_low", "annual_loss_probability_high"]
COLUMNS = ["rebuild", "strategy", "scatter_width", "copysets", "server_repair_hours", *LOSS]


def measure() -> pd.DataFrame:
    cases = [("random", None), ("dual-yxi", None), *product(["copyset"], SCATTER_WIDTHS)]
    tables = [
        compare(
            order=ORDER,
            layout="dual",
            strategy=strategy,
            scatter_width=width,
            rebuild=rebuild,
            requests=1000,
            fail="none",
        ).table.assign(scatter_width=width or 0, rebuild=rebuild)
        for rebuild, (strategy, width) in product(REBUILDS, cases)
    ]
    return pd.concat(tables, ignore_index=True)[[*COLUMNS, "loss_probability"]]


def draw(table: pd.DataFrame) -> Figure:
    figure, (hours, year, power_cut) = panels(3, width=4, height=4.2)
    style = strategy_style(table["strategy"])
    for (rebuild, strategy), rows in table.groupby(["rebuild", "strategy"], sort=False):
        colour, copysets = style["palette"][strategy], rows["copysets"]
        look = {"color": colour, "marker": style["markers"][strategy], "markersize": 7}
        if strategy == "random":  # so that it shows from under dual-yxi
            look["markersize"] = 12
        if rebuild == "spare":
            look |= {"linestyle": "--", "markerfacecolor": "white"}
        else:
            power_cut.plot(copysets, 100 * rows["loss_probability"], label=strategy, **look)
        hours.plot(copysets, rows["server_repair_hours"], **look)
        year.plot(copysets, rows[LOSS[0]], **look)
        year.vlines(copysets, rows[LOSS[1]], rows[LOSS[2]], color=colour, alpha=0.5)
    for label, line in zip(REBUILDS.values(), ("-", "--"), strict=True):
        hours.plot([], [], "k" + line, label=label)
    hours.set(title="Repair of an 8 TB server", ylabel="Hours")
    year.set(title="Independent, no read errors", ylabel="Chance of loss in a year", yscale="log")
    year.yaxis.set_major_formatter("{x:.0e}")
    power_cut.set(title="Three servers fail at once", ylabel="Chance of loss (%)")
    for axes in (hours, power_cut):
        log_axis(axes, "y")
    for axes in figure.axes:
        axes.set_xlabel("Copysets")
        log_axis(axes, "x")
    widths = f"{SCATTER_WIDTHS[0]} to {SCATTER_WIDTHS[-1]}"
    title = f"Few copysets or fast repair? ({ORDER} servers; copyset at scatter widths {widths})"
    figure.suptitle(title, fontweight="bold")
    return figure


if __name__ == "__main__":
    publish(__file__, measure, draw)

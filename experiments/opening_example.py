"""Draw the paper's opening example, before and after its chunks are relabelled."""

import pandas as pd
from matplotlib.figure import Figure

from steinersim import FLOOR_LINE, code_figures, opening_example, panels, publish, strategy_style

LABELINGS = {"naive": False, "dual-even": True}


def measure() -> pd.DataFrame:
    rows = []
    for strategy, balanced in LABELINGS.items():
        placement = opening_example(balanced=balanced)
        code = code_figures(placement)
        rows += [
            {
                "strategy": strategy,
                "server": server,
                "rank": chunk + 1,
                "is_parity": chunk in placement.parity,
                "repair_helpers": code.repair_degree,
                "servers_to_read": code.servers_to_read_high,
            }
            for chunk, servers in enumerate(placement.rows())
            for server in servers
        ]
    return pd.DataFrame(rows)


def describe(replicas: pd.DataFrame) -> str:
    sums, first = replicas.groupby("server")["rank"].sum(), replicas.iloc[0]
    return (
        f"{first.strategy}: rank sums from {sums.min()} to {sums.max()},\nrepair from "
        f"{first.repair_helpers} helpers, the file from any {first.servers_to_read} servers"
    )


def draw(table: pd.DataFrame) -> Figure:
    figure, all_axes = panels(2, height=4.4)
    palette = strategy_style(LABELINGS)["palette"]
    for axes, (name, replicas) in zip(all_axes, table.groupby("strategy", sort=False), strict=True):
        below = replicas.groupby("server")["rank"].cumsum() - replicas["rank"]
        colours = ["0.35" if parity else palette[name] for parity in replicas["is_parity"]]
        bars = axes.bar(replicas["server"], replicas["rank"], bottom=below, color=colours)
        axes.bar_label(bars, replicas["rank"], label_type="center", color="white", fontsize=7)
        axes.axhline(replicas["rank"].sum() / 5, label="mean rank sum", zorder=0.9, **FLOOR_LINE)
        axes.fill_between([], [], color="0.35", label="parity chunk")
        axes.set(xlabel="Server", ylabel="Sum of chunk ranks (1 is the hottest)", ylim=(0, 31))
        axes.set_title(describe(replicas))
    figure.suptitle("The paper's five servers and ten chunks", fontweight="bold")
    return figure


if __name__ == "__main__":
    for _, replicas in measure().groupby("strategy", sort=False):
        print(describe(replicas).replace("\n", " "))
    publish(__file__, measure, draw)

"""What is a Steiner triple system, and how does it place chunks on servers?"""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from steinersim import panels, publish, steiner_triple_system

PALETTE = ["#D55E00", "#0072B2", "#009E73", "#B8860B", "#882255", "#332288", "#666666"]
COLOURS = dict(zip("ABCDEFG", PALETTE, strict=True))
CORNERS = np.exp(2j * np.pi * (1 / 4 + np.arange(3) / 3))
CIRCLE = np.exp(2j * np.pi * np.linspace(0, 1, 100)) / 2


def measure() -> pd.DataFrame:
    blocks = zip(COLOURS, steiner_triple_system(7).blocks.tolist(), strict=True)
    return pd.DataFrame([{"block": name, "point": p} for name, block in blocks for p in block])


def positions(blocks: list[set[int]]) -> dict[int, complex]:
    """Lay out the Fano plane: the first block is a circle, and the others are straight lines."""
    centre = min(set().union(*blocks) - blocks[0])
    places = {centre: 0j}
    for corner, middle in zip(CORNERS, sorted(blocks[0]), strict=True):
        (opposite,) = next(b for b in blocks if {centre, middle} <= b) - {centre, middle}
        places |= {opposite: corner, middle: -corner / 2}
    return places


def draw_design(table: pd.DataFrame, axes: Axes) -> None:
    blocks = table.groupby("block")["point"].apply(set)
    places = positions(list(blocks))
    for name, block in blocks.items():
        line = CIRCLE if block == blocks.iloc[0] else np.sort([places[point] for point in block])
        axes.plot(line.real, line.imag, color=COLOURS[str(name)], lw=2.5, label=name)
    ring = {"boxstyle": "circle", "facecolor": "white", "edgecolor": "black"}
    for point, place in places.items():
        axes.text(place.real, place.imag, str(point), ha="center", va="center", bbox=ring)
    axes.set(aspect="equal", xlim=(-1, 1), ylim=(-0.65, 1.15))
    axes.set_title("7 points in 7 blocks of three, A to G:\nany two points lie in just one block")


def draw_servers(table: pd.DataFrame, axes: Axes) -> None:
    below = table.groupby("point").cumcount()
    bars = axes.bar(table["point"], 1, bottom=below, color=table["block"].map(COLOURS))
    axes.bar_label(bars, table["block"], label_type="center", color="white", fontsize=13)
    for point in table["point"].unique():
        axes.text(point, -0.15, f"server\n{point}", ha="center", va="top", fontsize=10)
    axes.set_ylim(-1, 3.5)
    axes.set_title("Points as servers, blocks as chunks:\nany two servers share just one chunk")


def draw(table: pd.DataFrame) -> Figure:
    figure, (design, servers) = panels(2, height=4)
    draw_design(table, design)
    draw_servers(table, servers)
    for axes in (design, servers):
        axes.set_axis_off()
    return figure


if __name__ == "__main__":
    publish(__file__, measure, draw)

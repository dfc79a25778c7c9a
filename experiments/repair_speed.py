"""When is a Steiner system's repair faster than random placement's, and when is it not?"""

from itertools import product
from typing import Any

import pandas as pd
import seaborn as sns
from matplotlib.figure import Figure

from steinersim import Settings, make_shape, panels, place, publish, simulate, strategy_style, zipf

ORDER, RATE, SEEDS, SERVER_MIB = 31, 9000, 5, 600
CHUNKS = ORDER * (ORDER - 1) // 6
# The same data in smaller chunks. A Steiner triple system has no such choice.
FINER = "random, 10 times the chunks"
PLACEMENTS: dict[str, tuple[str, dict[str, Any]]] = {
    "dual-yxi": ("dual-yxi", {"order": ORDER}),
    "random": ("random", {"order": ORDER}),
    FINER: ("random", {"servers": ORDER, "chunks": 10 * CHUNKS}),
}
TARGETS: dict[str, dict[str, Any]] = {
    "a replacement": {},
    "the survivors": {"rebuild": "spare"},
    "a replacement, intake unlimited": {"intake": "none"},
}
HELPERS = ("planned", "random")
TIMES = {
    "server_repair_hours": "Hours for 8 TB,\non idle servers",
    "repair_seconds": f"Seconds for {SERVER_MIB} MiB,\nat {RATE:,} requests a second",
}


def measure() -> pd.DataFrame:
    rows = []
    for (name, (strategy, options)), seed in product(PLACEMENTS.items(), range(SEEDS)):
        shape = make_shape(**options)
        workload = zipf(shape.chunks, 0.0)  # no chunk is hot, so only the layout counts
        placement = place(strategy, shape, workload, seed=seed)
        chunk_size = SERVER_MIB * 2**20 / placement.server_counts.mean()
        for (target, repair), helpers in product(TARGETS.items(), HELPERS):
            case: dict[str, Any] = {"helpers": helpers, "seed": seed}
            settings = Settings(**case, **repair, chunk_size=chunk_size, rate=RATE, requests=10_000)
            row = simulate({name: placement}, workload, settings)[name].summary
            rows.append(row | case | {"target": target})
    return pd.DataFrame(rows)[["strategy", "target", "helpers", "seed", *TIMES]]


def draw(table: pd.DataFrame) -> Figure:
    figure, all_axes = panels(3, rows=2, height=3.1, width=3.9)
    palette = strategy_style(["dual-yxi", "random"])["palette"] | {FINER: "0.3"}
    style = {"hue": "strategy", "palette": palette, "saturation": 1, "err_kws": {"linewidth": 1}}
    style |= {"estimator": "median", "errorbar": ("pi", 100)}
    for axes, (time, target) in zip(all_axes, product(TIMES, TARGETS), strict=True):
        sns.barplot(table[table["target"] == target], x="helpers", y=time, ax=axes, **style)
        containers: list[Any] = axes.containers
        for bars in containers:
            axes.bar_label(bars, fmt="%.2f", label_type="center", color="white", fontsize=9)
        axes.set(title=f"Onto {target}", xlabel="Helpers", ylabel=None)
    for first, label in zip(all_axes[::3], TIMES.values(), strict=True):
        first.set_ylabel(label)
    title = f"Repairing one of {ORDER} servers (median and range of {SEEDS} seeds; scales differ)"
    figure.suptitle(title, fontweight="bold")
    return figure


if __name__ == "__main__":
    publish(__file__, measure, draw)

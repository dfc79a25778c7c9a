"""How much throughput does each strategy sustain before p99 latency rises sharply?"""

import pandas as pd
import seaborn as sns
from matplotlib.figure import Figure

from steinersim import Settings, compare, log_axis, panels, publish, simulate, strategy_style, zipf

ORDER, ALPHA, REQUESTS = 31, 0.8, 1_000_000
STRATEGIES = ["naive", "dual-yxi", "random", "balanced"]
RATES = {
    "even": (2000, 6000, 9000, 11_000, 12_000, 13_000, 14_000, 17_000, 19_500, 21_000),
    "least-loaded": (2000, 9000, 14_000, 18_000, 22_000, 25_000, 27_000),
}
P99 = ["latency_p99_ms", "latency_p99_low_ms", "latency_p99_high_ms"]
RANDOM_LIMITS = ["random_limit_low", "random_limit_high"]
COLUMNS = ["routing", "strategy", "requests_per_second", "max_rate", *P99, *RANDOM_LIMITS]


def measure() -> pd.DataFrame:
    # `compare` runs `random` with many seeds, and keeps the placement with the median imbalance.
    first = compare(order=ORDER, layout="dual", zipf=ALPHA, strategy=STRATEGIES, fail="none")
    placements = {name: first.placement(name) for name in STRATEGIES}
    workload = zipf(placements["random"].chunks, ALPHA)
    rows = []
    for routing, rates in RATES.items():
        for rate in rates:
            settings = Settings(requests=REQUESTS, rate=rate, routing=routing, fail="none")
            results = simulate(placements, workload, settings).values()
            rows += [result.summary | {"routing": routing} for result in results]
    # A server handles 1,000 jobs/s, so the hottest saturates at the ideal rate / imbalance.
    ideal, drawn = ORDER * 1000, first.table.set_index("strategy").loc["random"]
    low, high = ideal / drawn["imbalance_high"], ideal / drawn["imbalance_low"]
    return pd.DataFrame(rows).assign(random_limit_low=low, random_limit_high=high)[COLUMNS]


def draw(table: pd.DataFrame) -> Figure:
    figure, (even, least_loaded) = panels(2, height=4)
    style = strategy_style(STRATEGIES)
    for axes, (routing, rows) in zip((even, least_loaded), table.groupby("routing"), strict=True):
        sns.lineplot(rows, x="requests_per_second", y=P99[0], ax=axes, **style)
        for strategy, line in rows.groupby("strategy"):
            band = line["requests_per_second"], line[P99[1]], line[P99[2]]
            axes.fill_between(*band, color=style["palette"][strategy], alpha=0.2, lw=0)
        axes.set(title=f"{routing} routing", xlabel="Requests a second", ylabel="p99 latency (ms)")
        axes.set_xlim(0, ORDER * 1000)
    limits = table[RANDOM_LIMITS].iloc[0]
    even.axvspan(
        *limits, color="0.5", alpha=0.12, lw=0, label="limit of random, 5% to 95% of draws"
    )
    least_loaded.sharey(even)
    log_axis(even, "y")
    title = f"Tail latency on {ORDER} servers under synthetic Zipf {ALPHA} (bands: 95% intervals)"
    figure.suptitle(title, fontweight="bold")
    return figure


if __name__ == "__main__":
    publish(__file__, measure, draw)

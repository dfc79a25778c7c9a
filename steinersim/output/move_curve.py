"""Plot a rebalancing plan's imbalance against its number of moves, with the lower bounds."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from steinersim.output.plots import IMBALANCE_LABEL
from steinersim.output.style import FLOOR_LINE, panels, strategy_style, theme

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Curve = Sequence[tuple[int, float]]

_XLABELS = {
    "moves": "Moves (replicas or shards copied)",
    "changes": "Groups changed (moves and new primaries)",
}
_MAX_MARKERS = 40
# Omit the budget line if it is this many times beyond the last change; it would squash the curves.
_MAX_BUDGET_RATIO = 3


def plot_move_curve(
    curve: Curve,
    floor: float,
    budget_curve: Curve,
    budget: int | None,
    unit: str = "moves",
) -> Figure:
    """Draw the `curve`, `floor` and `budget_curve` of a plan that was allowed `budget` moves.

    An empty `budget_curve`, or a `budget` of None, is left out.
    """
    from matplotlib.ticker import MaxNLocator

    colour = strategy_style(["balanced"])["palette"]["balanced"]
    with theme():
        figure, (axes,) = panels()
        marker = "o" if len(curve) <= _MAX_MARKERS else None
        axes.step(
            *zip(*curve, strict=True), where="post", color=colour, marker=marker, label="this plan"
        )
        if budget_curve:
            moves, bounds = _steps(budget_curve)
            label, bottom = "floor for this many moves", min(floor, *bounds)
            axes.step(moves, bounds, where="post", color="0.4", zorder=1.9, label=label)
            axes.fill_between(moves, bounds, bottom, step="post", color="0.4", alpha=0.15)
        axes.axhline(floor, label="floor", **FLOOR_LINE)
        right = _last_change(curve, budget_curve)
        if budget is not None and budget <= _MAX_BUDGET_RATIO * right:
            right = max(right, budget)
            axes.axvline(budget, color="0.4", linestyle=":", label=f"budget of {budget:,}")
        axes.set_xlim(-0.03 * right, 1.15 * right)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        axes.ticklabel_format(useOffset=False)
        axes.set(title="Imbalance along the plan", xlabel=_XLABELS[unit], ylabel=IMBALANCE_LABEL)
        axes.legend()
    return figure


def _steps(budget_curve: Curve) -> tuple[list[int], list[float]]:
    """Return step coordinates. A bound also holds for fewer moves, so steps extend leftward."""
    moves, bounds = zip(*budget_curve, strict=True)
    return [moves[0], *(count + 1 for count in moves[:-1]), moves[-1]], [*bounds, bounds[-1]]


def _last_change(curve: Curve, budget_curve: Curve) -> int:
    """Return the number of moves beyond which both curves are flat, and at least 1."""
    flat_from = next((moves for moves, bound in budget_curve if bound <= budget_curve[-1][1]), 0)
    return max(1, curve[-1][0], flat_from)

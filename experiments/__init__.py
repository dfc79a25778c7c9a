"""The scripts that draw the documented figures, and the benchmarks.

Start with `server_load.py`, a short script to copy. The names below are aliases of those in
`steinersim`, kept for programs that import them from here.
"""

from steinersim import (
    FLOOR_LINE,
    Comparison,
    compare,
    log_axis,
    panels,
    publish,
    read_sweep,
    strategy_style,
    sweep,
)

__all__ = [
    "FLOOR_LINE",
    "Comparison",
    "compare",
    "log_axis",
    "panels",
    "publish",
    "read_sweep",
    "strategy_style",
    "sweep",
]

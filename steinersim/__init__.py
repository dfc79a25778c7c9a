"""Where should replicas go? Start with `compare`; `sweep` runs a grid of comparisons.

The other names are what an experiment script needs to draw a figure.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from steinersim.comparison import compare
    from steinersim.output.experiment import publish
    from steinersim.output.style import FLOOR_LINE, log_axis, panels, strategy_style
    from steinersim.results import Comparison
    from steinersim.sweeps.driver import sweep
    from steinersim.sweeps.store import read_sweep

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

# Names load on first use, so that `steinersim --help` does not wait for NumPy.
_HOMES = {
    "Comparison": "results",
    "compare": "comparison",
    "publish": "output.publishing",
    "read_sweep": "studies.store",
    "sweep": "studies.sweeping",
}


def __dir__() -> list[str]:
    return __all__


# Hidden from type checkers, for which it would make every mistyped name valid.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module 'steinersim' has no attribute {name!r}")
        return getattr(import_module(f"steinersim.{_HOMES.get(name, 'output.style')}"), name)

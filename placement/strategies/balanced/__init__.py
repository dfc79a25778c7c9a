"""The `balanced` strategy: simulated annealing toward the lowest peak load.

The place to start is `strategy.py`, which runs the stages in order: `overlap.py` evens out the
chunks that servers share, `peak.py` lowers the peak load, `pins.py` handles hot objects, and
`extra_replicas.py` and `counts.py` handle hot chunks. The stages work on the arrays
in `state.py`, through `annealing.py`, `neighborhoods.py` and the compiled loops in `kernel.py`.
"""

from placement.strategies.balanced.strategy import place_balanced

__all__ = ["place_balanced"]

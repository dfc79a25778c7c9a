"""Improve an existing placement while moving few replicas.

To read the code, start at `plan.py`, which has `rebalance`. It makes the moves that a changed
cluster forces (`add_and_drain`), lowers the peak load by simulated annealing (`annealing`,
`kernel`), orders the moves (`move_order`) and bounds what any plan could reach (`lower_bound`).
docs/background/rebalancing.md has the rules and the proof of the bound.
"""

from placement.rebalancing.move_order import Move
from placement.rebalancing.plan import Rebalanced, rebalance

__all__ = ["Move", "Rebalanced", "rebalance"]

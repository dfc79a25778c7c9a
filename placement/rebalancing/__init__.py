"""Improve a placement that exists, in few moves. See docs/rebalancing.md."""

from placement.rebalancing.move_order import Move
from placement.rebalancing.plan import Rebalanced, rebalance

__all__ = ["Move", "Rebalanced", "rebalance"]

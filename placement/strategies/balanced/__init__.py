"""Local search for a placement with low imbalance."""

from placement.strategies.balanced.strategy import balanced

__all__ = ["balanced"]

"""Local search for a placement with low imbalance."""

from placement.strategies.balanced.strategy import place_balanced

__all__ = ["place_balanced"]

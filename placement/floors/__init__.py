"""Lower bounds on imbalance. docs/floor.md proves each under the name of its function."""

from placement.floors.bottleneck import FloorBound, floor_with_cause, hot_chunk
from placement.floors.bounds import clamp_rounding, floor, floor_within

__all__ = ["FloorBound", "clamp_rounding", "floor", "floor_with_cause", "floor_within", "hot_chunk"]

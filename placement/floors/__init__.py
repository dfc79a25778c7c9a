"""The floor: a proven lower bound on the imbalance of any placement with the same constraints.

The place to start is `bounds.py`, which takes the largest of several bounds. `constraints.py`
reads off a placement what the bounds may assume. The bounds themselves are in `hot_chunks.py`,
`hot_assignment.py`, `server_sets.py` and `steiner.py`, and `bottleneck.py` explains which cause
sets the result. docs/background/floor.md proves each bound under the name of its function.
"""

from placement.floors.bottleneck import FloorBound, floor_with_cause, hot_chunk
from placement.floors.bounds import clamp_rounding, floor, floor_within

__all__ = ["FloorBound", "clamp_rounding", "floor", "floor_with_cause", "floor_within", "hot_chunk"]

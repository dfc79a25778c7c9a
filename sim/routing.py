"""The former names of `placement.routing`, until their callers have moved."""

from placement.routing import ROUTINGS, Read, Rule

__all__ = ["FIXED_SPLITS", "RULES", "Read", "Rule"]

RULES = {name: routing.choose for name, routing in ROUTINGS.items()}
FIXED_SPLITS = tuple(name for name, routing in ROUTINGS.items() if not routing.queue_aware)

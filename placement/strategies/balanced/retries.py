"""When `balanced` searches again, and how much evenness of pairs it may give up for load."""

import math
from typing import NamedTuple

import numpy as np

from placement.strategies.balanced.overlap import promised_limit
from placement.strategies.balanced.state import State

# Pairs are made less even, up to the promised limit, only for this gain in the peak.
_SMALL_GAIN = 1.002
# With mixed capacities, a peak this far above the floor may come from an unlucky seating.
_RESEATING_GAP = 1.02
# While it is this far above, pairs may share these multiples of the usual limit, for a large gain.
_WIDE_GAP = 1.04
_LOOSER_PAIRS = (1.25, 1.5, 2, 3, 5)
_LARGE_GAIN = 1.01


class Retry(NamedTuple):
    """A further search, with its own limit on pairs.

    It runs if the peak is over `gap` times the floor, and counts if it divides the peak by `gain`.
    """

    max_shared: int
    gap: float
    gain: float


def retries_after(state: State, *, level: bool) -> list[Retry]:
    """What may follow a search within the pairs of `state`. With `level`, each starts anew."""
    reached, promised = int(state.shared.max()), promised_limit(state)
    if not (level and np.ptp(state.capacities)):
        return [Retry(promised, _SMALL_GAIN, _SMALL_GAIN)] if promised > reached else []
    # Large servers share more than the mean already, and the hottest chunks need them.
    usual = max(promised, reached + (promised > 1))
    looser = sorted({math.ceil(usual * factor) for factor in _LOOSER_PAIRS})
    return [
        Retry(reached, _RESEATING_GAP, 1.0),
        *([Retry(usual, _SMALL_GAIN, _SMALL_GAIN)] if usual > reached else []),
        *(Retry(limit, _WIDE_GAP, _LARGE_GAIN) for limit in looser),
    ]

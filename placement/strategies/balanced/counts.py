"""Restore each server's fair share of the replicas, such as after extra ones have been added."""

import numpy as np

from placement.local_search import UNLIMITED
from placement.strategies.balanced.annealing import Annealer
from placement.strategies.balanced.neighborhoods import MOVE_REPLICA, Neighborhood
from placement.strategies.balanced.state import Objective, State

_TEMPERATURES = (0.0, *np.geomspace(1e-6, 1, 7), *[np.inf] * 8)
_STEPS_PER_SERVER = 200


def fix_counts(state: State, rng: np.random.Generator) -> None:
    """Move replicas until each server holds from `fewest` to `most`, as far as the racks allow.

    Moves from an overfull server to an underfull one come first, since they fix both. The
    temperature rises from zero, so the moves that are best for load are made before the others.
    """
    fewest, most = state.fewest, state.most
    objective = Objective(ceiling=np.inf, level_weight=1.0, max_shared=UNLIMITED)
    neighborhood = Neighborhood.of(state)._replace(kinds=np.array([MOVE_REPLICA]))
    for down_to, up_to in ((most, fewest), (most, most), (fewest, fewest)):
        annealer = Annealer(state._replace(fewest=down_to, most=up_to), neighborhood, rng)
        for temperature in _TEMPERATURES:
            surplus = np.flatnonzero((state.counts > down_to)[state.servers])
            if not len(surplus) or (state.counts >= up_to).all():
                break
            steps = _STEPS_PER_SERVER * len(state.loads)
            annealer.run(objective, temperature, steps, focus=surplus)

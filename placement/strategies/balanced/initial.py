"""Give each server its fair share of the replicas, without regard to load.

`round_robin_rows` builds the first feasible placement. `fix_counts` restores the shares of an
existing one, such as after extra replicas have been added.
"""

import numpy as np

from placement.cluster import Cluster
from placement.local_search import UNLIMITED
from placement.replica_counts import fair_shares, rounded_out
from placement.strategies.balanced.annealing import Annealer
from placement.strategies.balanced.neighborhoods import MOVE_REPLICA, Neighborhood
from placement.strategies.balanced.state import Objective, State
from workloads.types import Ints

_TEMPERATURES = (0.0, *np.geomspace(1e-6, 1, 7), *[np.inf] * 8)
_STEPS_PER_SERVER = 200


def round_robin_rows(
    cluster: Cluster, chunks: int, replicas: int, rng: np.random.Generator
) -> Ints:
    """Return each chunk's servers, keeping the rack rule and giving every server its share.

    The replica slots are listed rack by rack and handed to the chunks round-robin. No rack has more
    slots than there are chunks, so no chunk gets two from the same rack.
    """
    shares = fair_shares(cluster, chunks, chunks * replicas)
    counts, racks = rounded_out(shares)[0], cluster.rack_ids
    room = chunks - np.bincount(racks, counts)
    left = chunks * replicas - counts.sum()
    for server in np.lexsort((rng.random(len(shares)), counts - shares)).tolist():
        if left and room[racks[server]]:
            counts[server] += 1
            room[racks[server]] -= 1
            left -= 1
    listed = rng.permutation(np.repeat(np.arange(len(cluster)), counts))
    listed = listed[np.argsort(racks[listed], kind="stable")]
    return rng.permuted(listed.reshape(replicas, chunks).T, axis=1)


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

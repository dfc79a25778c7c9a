"""Give each server its share of the replicas, at the start or by moves."""

import numpy as np

from placement.cluster import Cluster
from placement.local_search import UNLIMITED
from placement.replica_counts import fair_shares, rounded_out
from placement.strategies.balanced.annealing import Annealer
from placement.strategies.balanced.neighborhoods import MOVE_REPLICA, Choices
from placement.strategies.balanced.state import Goal, State
from workloads.types import Ints

_SETTLING_TEMPERATURES = (0.0, *np.geomspace(1e-6, 1, 7), *[np.inf] * 8)
_SETTLING_STEPS_PER_SERVER = 200


def dealt_rows(cluster: Cluster, chunks: int, replicas: int, rng: np.random.Generator) -> Ints:
    """Rows that keep the rack rule and give every server its share.

    The replicas are listed rack by rack and dealt to the chunks in turn. No rack has more than
    one round's worth, so no chunk gets two from it.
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


def settle_counts(state: State, rng: np.random.Generator) -> None:
    """Bring counts within `fewest` and `most` as far as the racks allow.

    Moves that mend two servers at once come first. The temperature rises, so that those best for
    load are made before the others.
    """
    fewest, most = state.fewest, state.most
    goal = Goal(ceiling=np.inf, levelling=1.0, max_shared=UNLIMITED)
    choices = Choices.of(state)._replace(kinds=np.array([MOVE_REPLICA]))
    for down_to, up_to in ((most, fewest), (most, most), (fewest, fewest)):
        annealer = Annealer(state._replace(fewest=down_to, most=up_to), choices, rng)
        for temperature in _SETTLING_TEMPERATURES:
            surplus = np.flatnonzero((state.counts > down_to)[state.servers])
            if not len(surplus) or (state.counts >= up_to).all():
                break
            steps = _SETTLING_STEPS_PER_SERVER * len(state.loads)
            annealer.run(goal, temperature, steps, focus=surplus)

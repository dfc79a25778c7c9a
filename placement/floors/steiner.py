"""Lower bounds on the peak load of a Steiner system, whatever its labeling.

In a Steiner system of strength t, every t points lie in exactly one block. That fixes how servers
overlap, so a hot chunk's servers cannot all be filled with the same light chunks.
"""

import math
from itertools import combinations

import numpy as np

from placement.floors.constraints import Constraints
from placement.model import Placement


def steiner_peak(constraints: Constraints) -> float:
    """Return the best bound for the layouts in which the placement is a Steiner system, else 0."""
    peak = 0.0
    if strength := _strength(constraints.placement, primal=False):
        peak = dual_steiner(constraints, strength)
    if strength := _strength(constraints.placement, primal=True):
        peak = max(peak, primal_steiner(constraints, strength))
    return peak


def dual_steiner(constraints: Constraints, strength: int) -> float:
    """Bound the peak by the mean load of the hottest chunk's servers, in the dual layout.

    The design limits which other chunks those servers share, so most of them must be different.
    """
    servers, replicas = len(constraints.speeds), int(constraints.replicas[0])
    others = replicas * (int(constraints.fewest[0]) - 1)
    # At strength 3, two of those servers share a fixed number of chunks, and no three share any.
    shared = (servers - 2) // (replicas - 2) if strength == 3 else 1
    twice = math.comb(replicas, 2) * (shared - 1)
    work = constraints.total(replicas)
    hot = int(work.argmax())
    fill = constraints.lightest(others - twice, besides=hot) + constraints.lightest(
        twice, besides=hot
    )
    return float((work[hot] + fill) / np.sort(constraints.speeds)[-replicas:].sum())


def primal_steiner(constraints: Constraints, strength: int) -> float:
    """Bound the peak in the primal layout, by the larger of two arguments.

    Some server holds all of the `strength` hottest chunks. Also, the servers of any one chunk hold
    every other chunk between them.
    """
    together = constraints.loads_with(
        np.sort(constraints.least_work)[-strength:].sum(), strength
    ).min()
    replicas = int(constraints.replicas[0])
    with_all_others = (
        constraints.total(replicas) - constraints.least_work
    ).max() + constraints.least_work.sum()
    return float(max(together, with_all_others / np.sort(constraints.speeds)[-replicas:].sum()))


def _strength(placement: Placement, *, primal: bool) -> int:
    """Return t = 2 or 3 if every t points are in exactly one block, and otherwise 0."""
    points, sizes = len(placement.cluster), placement.replica_counts
    if primal:
        points, sizes = placement.chunks, placement.server_counts
    size = int(sizes[0])
    if (sizes != size).any():
        return 0
    for strength in (2, 3):
        subsets = len(sizes) * math.comb(size, strength)
        if size < strength or subsets != math.comb(points, strength):
            continue
        members = placement.servers
        if primal:
            members = placement.replica_chunks[np.argsort(placement.servers)]
        blocks = np.sort(members.reshape(-1, size))
        places = np.array(list(combinations(range(size), strength)))
        codes = np.sort(blocks[:, places] @ points ** np.arange(strength), axis=None)
        if (codes[1:] != codes[:-1]).all():
            return strength
    return 0

"""Bounds on the peak load of any Steiner system, whatever its labelling."""

import math
from itertools import combinations

import numpy as np

from placement.floors.constraints import Rules
from placement.model import Placement


def steiner_peak(rules: Rules) -> float:
    """The best bound for the layouts in which the placement is a Steiner system; 0 if none."""
    peak = 0.0
    if strength := _strength(rules.placement, primal=False):
        peak = dual_steiner(rules, strength)
    if strength := _strength(rules.placement, primal=True):
        peak = max(peak, primal_steiner(rules, strength))
    return peak


def dual_steiner(rules: Rules, strength: int) -> float:
    """The other chunks on the hottest chunk's servers are different ones, so not all lightest."""
    servers, replicas = len(rules.capacities), int(rules.replicas[0])
    others = replicas * (int(rules.fewest[0]) - 1)
    # At strength 3, two of those servers share a fixed number of chunks, and no three share any.
    shared = (servers - 2) // (replicas - 2) if strength == 3 else 1
    twice = math.comb(replicas, 2) * (shared - 1)
    work = rules.total(replicas)
    hot = int(work.argmax())
    fill = rules.lightest(others - twice, besides=hot) + rules.lightest(twice, besides=hot)
    return float((work[hot] + fill) / np.sort(rules.capacities)[-replicas:].sum())


def primal_steiner(rules: Rules, strength: int) -> float:
    """Some server holds the `strength` hottest chunks, and one chunk's servers hold all others."""
    together = rules.loads_with(np.sort(rules.least)[-strength:].sum(), strength).min()
    replicas = int(rules.replicas[0])
    with_all_others = (rules.total(replicas) - rules.least).max() + rules.least.sum()
    return float(max(together, with_all_others / np.sort(rules.capacities)[-replicas:].sum()))


def _strength(placement: Placement, *, primal: bool) -> int:
    """2 or 3 if every that many points are in exactly one block, else 0."""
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

"""Bounds on the peak load from the hottest chunks. They hold with or without racks."""

import numpy as np

from placement.floors.constraints import Rules, descending, running_sums

# Past a few chunks on one server, the pigeonhole bound says no more than the mean does.
_MOST_PIGEONS = 8


def hot_server(rules: Rules) -> float:
    """A hot chunk's work on one server, plus the lightest chunks that fill that server."""
    bound = 0.0
    for replicas in np.unique(rules.replicas).tolist():
        longer = int((rules.replicas > replicas).sum())
        if longer and rules.pinned:  # every hot object could be pinned to one such chunk
            continue
        work = rules.work(rules.shares(replicas)[0])
        hot = int(np.argsort(-work, kind="stable")[longer])
        loads = rules.loads_with(work[hot], 1, besides=None if longer else hot)
        # Several of its servers can have the largest share, and not all can be the best server.
        bound = max(bound, np.sort(loads)[rules.busiest_holders - 1])
    return float(bound)


def hot_group(rules: Rules) -> float:
    """The hottest chunks together, on the largest servers that their replicas can reach."""
    largest, servers = running_sums(descending(rules.capacities)), len(rules.capacities)
    hottest = descending(rules.total(rules.replicas[0]))[:servers].cumsum()
    group = np.arange(1, len(hottest) + 1)
    reach = group * rules.replicas[-1]
    bound = (hottest / largest[np.minimum(reach, servers)]).max()
    if rules.split == "primary":
        on_primaries = rules.read_jobs * descending(rules.work(1.0))[:servers].cumsum()
        reach = group * rules.read_jobs
        bound = max(bound, (on_primaries / largest[np.minimum(reach, servers)]).max())
    return float(bound)


def pigeonhole(rules: Rules) -> float:
    """Once the hottest chunks have more replicas than there are servers, some server has two."""
    hottest = descending(rules.least)
    bound = 0.0
    for together in range(2, _MOST_PIGEONS + 1):
        among = (together - 1) * len(rules.capacities) // int(rules.replicas[0]) + 1
        if among > len(hottest):
            break
        work = hottest[among - together : among].sum()
        bound = max(bound, rules.loads_with(work, together).min())
    return float(bound)


def busiest_primary(rules: Rules) -> float:
    """Of the hottest chunks, some server is a primary of at least its share, rounded up."""
    if rules.split != "primary":
        return 0.0
    sums, servers = running_sums(descending(rules.work(1.0))), len(rules.capacities)
    among = np.arange(1, len(sums))
    together = -(-among * rules.read_jobs // servers)
    return float((sums[among] - sums[among - together]).max() / rules.capacities.max())

"""Simple lower bounds on the peak load that follow from the hottest chunks.

A hot chunk has to go somewhere, and its servers must hold other chunks too. Each function returns
a load per unit of speed that some server must reach. All of them hold with or without racks.
"""

import numpy as np

from placement.floors.constraints import Constraints, descending, running_sums

# With more chunks than this on one server, the pigeonhole bound is no better than the mean load.
_MAX_TOGETHER = 8


def hot_server(constraints: Constraints) -> float:
    """Bound the peak by a hot chunk's replica plus the lightest chunks that fill its server."""
    bound = 0.0
    for replicas in np.unique(constraints.replicas).tolist():
        with_more = int((constraints.replicas > replicas).sum())
        if with_more and constraints.pinned:  # every hot object could be pinned to one such chunk
            continue
        work = constraints.work(constraints.shares(replicas)[0])
        hot = int(np.argsort(-work, kind="stable")[with_more])
        loads = constraints.loads_with(work[hot], 1, besides=None if with_more else hot)
        # If k servers get the largest share, the busiest is at best the k-th least loaded.
        bound = max(bound, np.sort(loads)[constraints.busiest_holders - 1])
    return float(bound)


def hot_group(constraints: Constraints) -> float:
    """Bound the peak by spreading the j hottest chunks over the fastest servers they can reach."""
    largest, servers = running_sums(descending(constraints.speeds)), len(constraints.speeds)
    hottest = descending(constraints.total(constraints.replicas[0]))[:servers].cumsum()
    group = np.arange(1, len(hottest) + 1)
    reach = group * constraints.replicas[-1]
    bound = (hottest / largest[np.minimum(reach, servers)]).max()
    if constraints.split == "primary":
        on_primaries = constraints.read_jobs * descending(constraints.work(1.0))[:servers].cumsum()
        reach = group * constraints.read_jobs
        bound = max(bound, (on_primaries / largest[np.minimum(reach, servers)]).max())
    return float(bound)


def pigeonhole(constraints: Constraints) -> float:
    """Bound the peak by the hot chunks that must share a server.

    If the hottest chunks have more replicas than there are servers, some server holds two of them.
    The same argument applies to three and more.
    """
    hottest = descending(constraints.least_work)
    bound = 0.0
    for together in range(2, _MAX_TOGETHER + 1):
        among = (together - 1) * len(constraints.speeds) // int(constraints.replicas[0]) + 1
        if among > len(hottest):
            break
        work = hottest[among - together : among].sum()
        bound = max(bound, constraints.loads_with(work, together).min())
    return float(bound)


def busiest_primary(constraints: Constraints) -> float:
    """Bound the peak under primary routing, by the pigeonhole principle on primaries.

    Of the j hottest chunks on n servers, some server is the primary of at least ceil(j / n).
    """
    if constraints.split != "primary":
        return 0.0
    sums, servers = running_sums(descending(constraints.work(1.0))), len(constraints.speeds)
    among = np.arange(1, len(sums))
    together = -(-among * constraints.read_jobs // servers)
    return float((sums[among] - sums[among - together]).max() / constraints.speeds.max())

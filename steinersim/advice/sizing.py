"""Find the fewest servers on which a scenario sustains the required rate."""

import math
from dataclasses import dataclass
from itertools import count

from placement.local_search import MAX_SERVERS
from sim.metrics.bursts import isolated_max_rate
from steinersim.advice.scenarios import Scenario
from workloads.types import Progress

# The search goes up to this multiple of the cluster's size, and at least to this many servers.
_MOST_GROWTH, _LEAST_LIMIT = 16, 400
# It stops when the answer is known to within this share.
_PRECISION = 0.02
# The first steps assume that the rate is proportional to the servers. Later ones double or bisect.
_PROPORTIONAL_STEPS = 3
# A randomized placement that beats the required rate by less than this factor may have been lucky,
# so it must do so in this many trials.
_NARROW_MARGIN, _CONFIRMING_TRIALS = 1.1, 3


@dataclass(frozen=True)
class Sizing:
    """The fewest servers that meet the target, or None and the limit that prevents it.

    `isolated_rate` is set if the target would be missed even with dedicated servers for every hot
    object. Otherwise, None means that `most_tried` servers were too few.
    """

    servers: int | None
    most_tried: int
    isolated_rate: float | None = None


def fewest_servers(
    scenario: Scenario, rate_now: float, required: float, progress: Progress
) -> Sizing:
    """Search the cluster's size, starting from the rate that the scenario sustains now."""
    case, shape = scenario.case, scenario.table.shape
    servers, rate = len(shape.cluster), rate_now
    limit = max(servers, min(max(_MOST_GROWTH * servers, _LEAST_LIMIT), MAX_SERVERS))
    if rate < required and _has_fixed_hot_objects(scenario):
        isolated = isolated_max_rate(scenario.expected(), scenario.inputs.settings, case.p99_ms)
        if isolated < required:
            return Sizing(None, servers, max(isolated, rate))
    too_few, enough = shape.replicas - 1, None
    for step in count():
        if rate >= required:
            enough = servers
        else:
            too_few = servers
        if too_few == limit or (enough and enough - too_few <= max(1, _PRECISION * enough)):
            break
        if rate and step < _PROPORTIONAL_STEPS:
            servers = math.ceil(servers * required / rate)
        else:
            servers = 2 * servers if enough is None else round(math.sqrt(too_few * enough))
        servers = min(max(servers, too_few + 1), limit if enough is None else enough - 1)
        progress(f"Trying {servers:,} servers", 0.0)
        rate = _rate_on(scenario, servers, required)
    return Sizing(enough, limit)


def _has_fixed_hot_objects(scenario: Scenario) -> bool:
    """Whether more servers leave each hot object with the same traffic and the same replicas."""
    scales = scenario.workload.keys is None and not scenario.case.has_fixed_chunks
    return not (scales or scenario.inputs.options.extra_replicas)


def _rate_on(scenario: Scenario, servers: int, required: float) -> float:
    try:
        resized = scenario.changed(servers=servers)
        rate = resized.rate(0)
    except ValueError:  # for example, too few racks are left
        return 0.0
    if resized.is_randomized and required <= rate < required * _NARROW_MARGIN:
        return min(map(resized.rate, range(_CONFIRMING_TRIALS)))
    return rate

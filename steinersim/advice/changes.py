"""Choose the changes to try, and the best setting of each.

A setting that costs something, such as more pins, is kept only if it beats the cheaper one
significantly. Where there are many settings, one trial picks the candidate for that test.
"""

from collections.abc import Callable
from pathlib import Path

from placement.routing import ROUTINGS
from steinersim.advice.scenarios import SCREENING_TRIALS, Case, Scenario
from workloads import Trace
from workloads.threads import thread_map

CACHE = "1%"
_FEW_PINS, _MORE_PINS = 100, 1_000
_MOST_EXTRA_STORAGE, _LESS_EXTRA_STORAGE = 0.05, (0.002, 0.005, 0.01, 0.02)
_EXTENTS = {"512KiB": 2**19, "64KiB": 2**16}


def _balanced(case: Case) -> Scenario:
    no_extra = {"extra_replicas": 0.0} if case.options.extra_replicas else {}
    return case.scenario(strategy="balanced", pins=0, **no_extra)


def _pins(case: Case) -> Scenario:
    best, most = _balanced(case), case.options.pins
    if best.workload.keys is None:
        raise ValueError("the workload has no objects within its chunks")
    most = min(most, len(best.workload.keys))
    for pins in sorted({min(_FEW_PINS, most), most}):
        if case.improves(more := best.changed(pins=pins), best):
            best = more
    if best.changes["pins"] > _MORE_PINS:
        fewer = best.changed(pins=_MORE_PINS)
        if not case.improves(best, fewer):
            return fewer
    return best


def _extra_replicas(case: Case) -> Scenario:
    start = _balanced(case) if case.scenario().workload.keys is None else _pins(case)
    if start.table.shape.code:
        raise ValueError("an erasure code fixes the number of shards")
    most = start.changed(extra_replicas=_MOST_EXTRA_STORAGE)
    case.trials([most], start, SCREENING_TRIALS)  # runs its first searches side by side
    used = len(most.placement().servers) / len(start.placement().servers) - 1
    if not used:
        return start
    # Every replica repeats the writes, so fewer extra replicas can give a higher rate.
    less = [start.changed(extra_replicas=share) for share in _LESS_EXTRA_STORAGE if share < used]
    best = _ranked(case, [*less, most])[0]
    return best if case.improves(best, start) else start


def _routing(case: Case) -> Scenario:
    baseline = case.scenario()
    if case.options.code_reads == "shard":
        raise ValueError("a read of one shard has only one server to go to")
    skipped = {baseline.inputs.settings.routing}
    uses_ceph_counters = case.inputs.source.recorded is not None and not case.options.trace
    if uses_ceph_counters:  # `even` would then say how the reads were counted, not change them
        skipped.add("even")
    others = (name for name in ROUTINGS if name not in skipped)
    contenders = _ranked(case, [baseline.changed(routing=name) for name in others])[:2]
    trials = case.trials(contenders, baseline)
    return max(contenders, key=lambda scenario: trials.typical(scenario.label))


def _cache(case: Case) -> Scenario:
    if case.scenario().workload.cache_hit_share:
        raise ValueError("there already is one")
    return case.scenario(cache=CACHE)


def _extent(case: Case) -> Scenario | None:
    traces: tuple[Trace, ...] = case.inputs.options.trace
    extent = traces[0]._extent if traces else None
    if extent is None or case.scenario().workload.keys is None:
        return None
    if not all(isinstance(file, str) and Path(file).is_file() for file in case.options.trace):
        raise ValueError("the trace must be read again, so give it as a file")
    sizes = [name for name, size in _EXTENTS.items() if size < extent]
    if not sizes:
        raise ValueError("the extents are small already")
    return _ranked(case, [case.scenario(extent=size) for size in sizes])[0]


# Each change's name, and the function that finds its best setting. One that returns None does not
# concern this kind of workload, and one that cannot be made raises a ValueError with the reason.
CHANGES: dict[str, Callable[[Case], Scenario | None]] = {
    "balanced": _balanced,
    "pins": _pins,
    "extra-replicas": _extra_replicas,
    "routing": _routing,
    "cache": _cache,
    "extent": _extent,
}


def combine(case: Case, helpful: list[Scenario], required: float | None) -> Scenario:
    """Start from the best change, and add the next best while that helps and the target is missed.

    `helpful` is sorted best first. Changes that set the same option are alternatives.
    """
    best = helpful[0]
    while True:
        additions: list[Scenario] = []
        for other in helpful:
            # Of several alternatives, such as the settings of `balanced`, try only the best.
            if all(other.changes.keys().isdisjoint(each.changes) for each in (best, *additions)):
                additions.append(other)
        if not additions:
            return best
        candidates = [best.changed(**other.changes) for other in additions]
        first = case.trials(candidates, best, SCREENING_TRIALS)
        larger = max(candidates, key=lambda scenario: first.typical(scenario.label))
        if not case.improves(larger, best):
            return best
        best = larger
        if required and case.trials([], best).typical(best.label) >= required:
            return best


def _ranked(case: Case, scenarios: list[Scenario]) -> list[Scenario]:
    """Sort scenarios by their rate in one trial, highest first. Refused ones come last."""
    if len(scenarios) == 1:
        return scenarios

    def first_rate(scenario: Scenario) -> float:
        try:
            return scenario.rate(0)
        except ValueError:  # such as weighted routing on a cluster beyond its limit
            return -1.0

    rates = list(thread_map(first_rate, scenarios, threads=case.is_thread_safe))
    return sorted(scenarios, key=lambda scenario: -rates[scenarios.index(scenario)])

"""`advise`: simulate the baseline, then each change, then other cluster sizes."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from placement import Placement
from sim.metrics.bursts import peak_rate
from sim.metrics.max_rate import p99_target_ms
from steinersim.advice.changes import CHANGES, combine
from steinersim.advice.findings import Change, Cost, Findings
from steinersim.advice.result import Advice
from steinersim.advice.scenarios import BASELINE, Case, Scenario, is_resizable, with_trace
from steinersim.advice.sizing import Sizing, fewest_servers
from steinersim.analysis.bottlenecks import find_cliff, hot_key
from steinersim.inputs.load import Inputs, check_options, load_inputs
from steinersim.inputs.workload import open_trace
from steinersim.keywords import takes_options
from steinersim.options import Options
from steinersim.pipeline import simulate_layout
from workloads.cache import cache_capacity
from workloads.threads import map_with_progress
from workloads.types import Progress, silent


@takes_options
def advise(*, progress: Progress = silent, **options: Any) -> Advice:
    """Say whether a cluster meets its target, and rank the changes that could be made to it.

    The keywords are those of `compare`. The baseline is one `placement` or one `strategy`, and
    otherwise "equal-counts". The target is `p99_ms` at `rate`, which for a log is its real rate by
    default. Every change is simulated, on the part of a log that was not planned on.

    Parameters
    ----------
    **options : keywords
        Any of the following.
    {options}
    progress : callable
        Called with the name of the current task and the share of it that is done.

    Returns
    -------
    Advice
        The answer, the changes with their gains and costs, and the servers needed.

    Examples
    --------
    >>> advice = advise(servers=6, chunks=12, rate=9_000, requests=1_000)
    >>> advice.meets_target  # six servers that take 1 ms each cannot serve 9,000 a second
    False
    """
    return run_advice(Options.of(options), progress)


def run_advice(options: Options, progress: Progress) -> Advice:
    inputs = _load(options, progress)
    table = simulate_layout(inputs, inputs.tables[0], progress)
    (row,), (expected,), settings = table.rows, table.expected.values(), inputs.settings
    p99_ms = row["p99_target_ms"] or p99_target_ms([expected], settings)
    has_required_rate = settings.rate is not None or settings.utilization is not None
    required = row["requests_per_second"] if has_required_rate else None
    case = Case(options, inputs, p99_ms, progress)

    baseline = case.scenario()
    scenarios, not_tried = _find_changes(case, required)
    trials = case.trials(scenarios.values(), baseline)
    rate, trial_rates = trials.typical(baseline.label), trials.rates[baseline.label]
    row = row.copy()
    row["max_rate"], row["p99_target_ms"] = rate, p99_ms
    row["max_rate_low"], row["max_rate_high"] = min(trial_rates), max(trial_rates)

    def describe(name: str, scenario: Scenario) -> Change:
        gain = trials.ratio(scenario.label, baseline.label)
        changed_rate = rate * gain.value if rate else trials.typical(scenario.label)
        value, low, high = (end if rate and math.isfinite(end) else None for end in gain)
        return {
            "name": name,
            "options": _keywords(scenario),
            "max_rate": changed_rate,
            "gain": value,
            "gain_low": low,
            "gain_high": high,
            "helps": gain.is_gain and not _repeats_another(name, scenarios),
            "meets_target": None if required is None else changed_rate >= required,
            "cost": _cost(scenario, expected.placement),
        }

    changes = sorted(map(describe, scenarios, scenarios.values()), key=lambda c: -c["max_rate"])
    sizings: dict[str, Sizing] = {}
    if required is not None:
        starts = {"today": (baseline, rate)}
        if "combined" in scenarios:
            rates = {change["name"]: change["max_rate"] for change in changes}
            starts["changed"] = scenarios["combined"], rates["combined"]
        sizings = _sizings(case, starts, required)
    hot, chunk_names = row["hot_chunk"], expected.placement.chunk_names
    findings = Findings(
        options=options,
        table=table,
        baseline=row,
        required_rate=required,
        p99_ms=p99_ms,
        changes=changes,
        not_tried=not_tried,
        sizings=sizings,
        sizing_notes=_sizing_notes(case) if sizings else [],
        is_block_trace=any(trace._extent for trace in inputs.options.trace),
        peak_rate=peak_rate(table.workload),
        cliff=find_cliff(expected, settings, row),
        hot_key=None if hot is None else hot_key(expected, chunk_names.index(hot)),
    )
    return Advice(findings, (*inputs.notes, *table.notes_on(row["strategy"])), inputs.details)


def _load(options: Options, progress: Progress) -> Inputs:
    """Read the inputs, with the default baseline and, for a timed log, its real rate."""
    if options.placement is None:
        options.refuse(["pool"], "applies only with --placement")
        options = replace(options, strategy=options.strategy or (BASELINE,))
    if options.trace:
        check_options(options)
        options = with_trace(options, open_trace(options.trace, options, progress))
    inputs = load_inputs(options, progress, single=True)
    recorded, settings = inputs.source.recorded, inputs.settings
    if recorded and recorded.real_rate and settings.rate is None and settings.utilization is None:
        return replace(inputs, settings=replace(settings, rate="real"))
    return inputs


def _find_changes(case: Case, required: float | None) -> tuple[dict[str, Scenario], dict[str, str]]:
    """Return the best setting of each change, and the reason for each that cannot be made."""
    scenarios, not_tried, baseline = {}, {}, case.scenario()
    for done, (name, find) in enumerate(CHANGES.items()):
        case.start(f"Trying {name}", done / len(CHANGES))
        try:
            if scenario := find(case):
                case.trials([scenario], baseline)
                scenarios[name] = scenario
        except ValueError as error:
            not_tried[name] = str(error)
    trials = case.trials(scenarios.values(), baseline)
    helpful = [s for s in scenarios.values() if trials.ratio(s.label, baseline.label).is_gain]
    if helpful:
        case.start("Combining changes", 0.0)
        helpful.sort(key=lambda scenario: -trials.typical(scenario.label))
        scenarios["combined"] = combine(case, helpful, required)
    return scenarios, not_tried


def _repeats_another(name: str, scenarios: dict[str, Scenario]) -> bool:
    """Whether a change's best setting is no change at all from a simpler one, such as no pins."""
    return next(other for other in scenarios if scenarios[other] is scenarios[name]) != name


def _keywords(scenario: Scenario) -> dict[str, Any]:
    """Return what `compare` needs beyond the user's options, including defaults that differ."""
    options, layout = scenario.case.options, scenario.table.shape.layout
    keywords = {} if options.strategy or options.placement else {"strategy": BASELINE}
    if layout and "layout" not in options.given:
        keywords["layout"] = layout
    return keywords | scenario.changes


def _cost(scenario: Scenario, today: Placement) -> Cost:
    changes = scenario.changes
    after = scenario.placement() if "strategy" in changes else today
    before_pairs, after_pairs = (
        placed.replica_chunks * len(placed.cluster) + placed.servers for placed in (today, after)
    )
    copied = np.count_nonzero(~np.isin(after_pairs, before_pairs)) / len(today.servers)
    uncached = scenario.case.scenario(**{n: v for n, v in changes.items() if n == "extent"})
    planned = uncached.workload.planned
    seen = int(np.count_nonzero(planned.reads + planned.writes))
    return {
        "extra_storage": len(after.servers) / len(today.servers) - 1,
        "pins": len(after.grouping.pins) if after.grouping and after is not today else 0,
        # Smaller extents are new objects, which hash to other chunks.
        "moved_share": 1.0 if "extent" in changes else float(copied),
        "cache_objects": cache_capacity(changes["cache"], seen) if "cache" in changes else 0,
    }


def _sizings(
    case: Case, starts: dict[str, tuple[Scenario, float]], required: float
) -> dict[str, Sizing]:
    """Search the cluster's size from each scenario and its present rate."""
    found = map_with_progress(
        lambda start, progress: fewest_servers(*start, required, progress),
        starts.values(),
        case.progress,
        threads=case.is_thread_safe,
    )
    sizings = dict(zip(starts, found, strict=True))
    return sizings | {"changed": sizings.get("changed", sizings["today"])}


def _sizing_notes(case: Case) -> list[str]:
    baseline, notes = case.scenario(), []
    if not is_resizable(baseline.table):
        notes.append(f"At other sizes, {BASELINE} stands in for the baseline.")
    if case.has_fixed_chunks:
        notes.append(f"The number of chunks stays {baseline.table.shape.chunks:,}.")
    elif baseline.workload.keys is None:
        notes.append(
            "More servers also get more chunks, which spreads the Zipf load; --chunks or "
            "--objects holds it fixed."
        )
    return notes

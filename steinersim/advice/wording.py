"""Put the advice into sentences, a table and a figure."""

from __future__ import annotations

import shlex
from collections.abc import Iterator
from typing import TYPE_CHECKING

from steinersim.advice.findings import Change, Findings
from steinersim.advice.sizing import Sizing
from steinersim.analysis.trials import NEGLIGIBLE
from steinersim.options import OPTIONS
from steinersim.output.finishing import finish
from steinersim.output.formatting import chance, listed, number
from steinersim.output.logs import chunk_name, cliff_sentence, pace, real_rate_sentence
from steinersim.output.style import FLOOR_LINE, log_axis, panels, theme
from steinersim.output.summary import Grid, TableSummary, workload_sentence
from workloads.fileio.messages import counted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CAPTION = "The max rate after each change, with its 95% interval"
_COMBINATION = "the combination"
_NO_BETTER_SETTING = {
    "pins": "Pins add nothing significant to balanced.",
    "extra-replicas": "Extra replicas, up to 5% more storage, add nothing significant.",
    "combined": "No combination does significantly better than the best single change.",
}


def summarize(findings: Findings) -> TableSummary:
    table, row = findings.table, findings.baseline
    return TableSummary(
        f"{table.shape}. Baseline: {row['strategy']}",
        " ".join(_answer(findings)),
        [_grid(findings)],
        workload_sentence(table),
        [*_servers(findings), *_limits(findings), *_details(findings)],
    )


def _shown(findings: Findings) -> list[Change]:
    """Return the changes without those whose best setting repeats another change."""
    distinct: list[Change] = []
    for change in findings.changes:
        if all(change["options"] != other["options"] for other in distinct):
            distinct.append(change)
    return distinct


def _answer(findings: Findings) -> Iterator[str]:
    required, workload = findings.required_rate, findings.table.workload
    row = findings.baseline
    rate, target = row["max_rate"], f"p99 within {findings.p99_ms:g} ms"
    sustains = f"it sustains {pace(rate, workload)}" if rate else "even when idle it is too slow"
    if required is None:
        yield f"With {target}, {sustains}. Give --rate to check a required rate."
    else:
        start = "Yes, it keeps" if findings.meets_target else "No, it cannot keep"
        yield f"{start} {target} at {number(required)} requests a second: {sustains}."
        if not findings.meets_target and (p99 := row["latency_p99_ms"] or 0.0) > findings.p99_ms:
            yield f"At the required rate, p99 is about {number(p99)} ms."
        low, high = (row["max_rate_low"] or 0), (row["max_rate_high"] or 0)
        if low < required < high:
            yield f"It is a close call: trials gave {number(low)} to {number(high)} a second."
    helpful = [change for change in _shown(findings) if change["helps"]]
    if not helpful:
        yield "No change that was tried raises the rate significantly."
    elif findings.meets_target is not False:
        yield f"The largest gain comes from {_label(helpful[0])}."
    elif enough := [_label(change) for change in helpful if change["meets_target"]]:
        enough = [name for name in enough if name != _COMBINATION] or enough
        yield f"The target is met by {'each of ' * (len(enough) > 1)}{listed(enough)}."
    else:
        yield f"No change meets the target on this cluster; {_label(helpful[0])} comes closest."


def _label(change: Change) -> str:
    return _COMBINATION if change["name"] == "combined" else change["name"]


def _is_worse(change: Change) -> bool:
    return change["gain_high"] is not None and change["gain_high"] < 1 - NEGLIGIBLE


def _grid(findings: Findings) -> Grid:
    def cells(change: Change) -> list[str]:
        low, high = number(change["gain_low"]), number(change["gain_high"])
        outcome = (
            "meets target" if change["meets_target"] and not findings.meets_target else "helps"
        )
        if not change["helps"]:
            outcome = "worse" if _is_worse(change) else "no gain"
        rate, gain = number(change["max_rate"]), number(change["gain"])
        return [change["name"], rate, gain, f"{low}-{high}" if low != "-" else low, outcome]

    rows = [cells(change) for change in _shown(findings)]
    rows.append(["baseline", number(findings.baseline["max_rate"]), "", "", ""])
    legend = ["gain: the max rate over the baseline's, in paired trials."]
    return Grid(["change", "max rate", "gain", "95% interval", "result"], rows, legend)


def _servers(findings: Findings) -> Iterator[str]:
    if not findings.sizings:
        return
    today, changed = findings.sizings["today"], findings.sizings["changed"]
    text = f"Servers needed for this rate, storage aside: as it is, {_sizing(today, findings)}"
    if changed is not today:
        text += f"; with the best changes, {_sizing(changed, findings)}"
    found = today.servers or changed.servers
    yield " ".join([f"{text}.", *(findings.sizing_notes if found else [])])


def _sizing(sizing: Sizing, findings: Findings) -> str:
    if sizing.servers is not None:
        return f"{sizing.servers:,}"
    if sizing.isolated_rate is None:
        return f"more than the {sizing.most_tried:,} that were tried"
    if not sizing.isolated_rate:
        return "no number, since service times alone exceed the target"
    return (
        "no number, since hot objects allow only "
        f"{number(sizing.isolated_rate)} requests a second even on servers of their own"
    )


def _limits(findings: Findings) -> Iterator[str]:
    workload, hot = findings.table.workload, findings.baseline["hot_chunk"]
    if workload.real_rate and findings.peak_rate:
        rates = real_rate_sentence(workload.real_rate, findings.peak_rate)
        yield f"{rates} Rates here are means over the log."
    if findings.cliff:
        yield cliff_sentence(findings.cliff)
    if hot is not None:
        yield f"Chunk {chunk_name(hot, findings.hot_key)} is too hot for its servers."


def _details(findings: Findings) -> Iterator[str]:
    """Give each helpful change's options and cost, then what did not help and what is assumed."""
    shown = _shown(findings)
    helpful = [change for change in shown if change["helps"]]
    for change in helpful:
        yield f"{change['name']}: {flags(change)} ({_cost(change)})."
    yield from (_NO_BETTER_SETTING[c["name"]] for c in findings.changes if c not in shown)
    for name, reason in findings.not_tried.items():
        yield f"Not tried, {name}: {reason.rstrip('.')}."
    options = [change["options"] for change in helpful]
    if any(each.get("routing") in ("least-loaded", "two-choices") for each in options):
        yield "Queue-aware routing is assumed to see every queue without delay."
    if any("cache" in each for each in options):
        read_ahead = ", and caching an extent implies reading all of it ahead"
        yield f"A cache hit is assumed to cost nothing{read_ahead * findings.is_block_trace}."
    if any(change["name"] == "cache" and _is_worse(change) for change in shown):
        yield "The cache looks worse because p99 leaves out its hits, the quicker requests."
    if any("extent" in each for each in options):
        yield "With smaller extents, a request is still one job, on the extent of its first byte."
    if not findings.table.workload.unseen and any(o.get("strategy") == "balanced" for o in options):
        yield "The traffic measured is the traffic planned for, which flatters balanced."


def flags(change: Change) -> str:
    """Return the command-line options that reproduce a change."""
    pairs = ((OPTIONS[name].flag, str(value)) for name, value in change["options"].items())
    return shlex.join(word for pair in pairs for word in pair)


def _cost(change: Change) -> str:
    cost = change["cost"]
    parts = {
        f"{chance(cost['extra_storage'])} more storage": cost["extra_storage"] > 0,
        counted(cost["pins"], "pin"): cost["pins"],
        f"moves {cost['moved_share']:.0%} of the data": cost["moved_share"],
        f"caches {counted(cost['cache_objects'], 'object')}": cost["cache_objects"],
    }
    return ", ".join(text for text, applies in parts.items() if applies) or "moves no data"


def draw(findings: Findings) -> Figure:
    """Draw each change's max rate, beside the baseline and the required rate."""
    changes, baseline = _shown(findings)[::-1], findings.baseline["max_rate"] or 0.0
    with theme():
        figure, (axes,) = panels(width=7.5, height=1.9 + 0.4 * len(changes))
        for position, change in enumerate(changes):
            color, label = ("#0072B2", "helps") if change["helps"] else ("0.55", "does not help")
            ends = [baseline * (gain or 0) for gain in (change["gain_low"], change["gain_high"])]
            axes.plot(ends if baseline else [], [position] * 2 if baseline else [], color=color)
            axes.plot(change["max_rate"], position, "o", color=color, label=label, markersize=7)
        axes.axvline(baseline, color="0.3", label="baseline")
        # A required rate far below the baseline would squeeze the changes into one corner.
        if findings.required_rate and findings.required_rate > baseline / 10:
            axes.axvline(findings.required_rate, **FLOOR_LINE, label="required")
        axes.set_yticks(range(len(changes)), [change["name"] for change in changes])
        axes.set(title=CAPTION, ylim=(-0.6, len(changes) - 0.4))
        axes.set_xlabel(f"Requests a second with p99 within {findings.p99_ms:g} ms")
        if baseline:
            log_axis(axes, "x")
        finish(figure)
    return figure

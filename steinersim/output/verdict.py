"""Turn a table's analysis into sentences, including where a strategy did not help."""

from collections.abc import Iterator

from steinersim.analysis import Analysis
from steinersim.analysis.bottlenecks import BurstLimit, FloorLimit
from steinersim.analysis.durability import RarerLoss, RepairGap
from steinersim.analysis.holdout import Planning
from steinersim.analysis.ranking import Ranking, peak_work
from steinersim.analysis.replica_counts import OtherCounts
from steinersim.layout_results import ComparisonRow, LayoutResults
from steinersim.output.formatting import chance, names, number

_AT_FLOOR = 1.002

_MEASURES = {"load": "peak load", "max_rate": "throughput", "p99": "p99 latency"}
_OBSTACLES = {
    "code": "A code with more data shards spreads it over more servers.",
    "writes": "--extra-replicas spreads its reads, but writes go to every replica. Splitting it "
    "would help.",
    "primary": "Its primary takes all its reads; a --routing that spreads them would help.",
    "every rack": "--extra-replicas cannot copy it further, as every rack has it already. "
    "Splitting or caching it would help.",
    "unforeseen": "It was not the hot one when planning, so --extra-replicas would miss it.",
    "mixed servers": "Larger servers for it would help, as would splitting or caching it; "
    "--extra-replicas may.",
    "already extra": "A larger --extra-replicas may lower it further.",
}
_CAUSES = {
    None: "Planning did not help",
    "drift": "Popularity changed, and planning did not help",
    "too little data": "The log has too little data to plan on (its parts differ only by chance), "
    "and planning did not help",
}


def answer(ranking: Ranking) -> str:
    """Return the headline: which strategy is best, and by how much."""
    best, winners = ranking.best, ranking.winners
    name = best["strategy"]
    if ranking.measure == "p99" and best["latency_p99_ms"] is None:
        return "No strategy has a latency to be ranked by."
    if len(winners) > 1:
        return (
            f"No significant difference in {_MEASURES[ranking.measure]} between {names(winners)}. "
            f"Of those, {name} {_result(ranking, best)}."
        )
    if not ranking.beaten:
        return f"{name} {_result(ranking, best)}."
    rival = ranking.beaten[0]
    if ranking.measure == "load":
        less = 1 - peak_work(best) / peak_work(rival)
        text = (
            f"{name} wins: its hottest server carries {less:.1%} less than under "
            f"{rival['strategy']}, the next best"
        )
        if best["max_rate"]:
            rates = number(best["max_rate"]), number(rival["max_rate"])
            text += f", and it sustains {rates[0]} requests a second against {rates[1]}"
        return f"{text}."
    theirs = number(rival["max_rate" if ranking.measure == "max_rate" else "latency_p99_ms"])
    return (
        f"{name} wins: it {_result(ranking, best)}, against {theirs} under {rival['strategy']}, "
        "the next best."
    )


def findings(table: LayoutResults, analysis: Analysis) -> list[str]:
    """Return the other findings as sentences, most important first."""
    sentences = [_floor_gap(table, analysis.ranking.least_loaded)]
    if analysis.floor_limit:
        sentences.append(_floor_limit(table, analysis.floor_limit))
    for counts in analysis.other_counts:
        sentences += _other_counts(table, counts)
    if analysis.planning:
        sentences.append(planning_sentence(analysis.planning))
    if analysis.burst_limit:
        sentences += _bursts(analysis.burst_limit)
    sentences += _real_rate(table, analysis.ranking.best)
    sentences += [*_costs(table.rows), *_problems(table.rows)]
    if analysis.repair_gap:
        sentences.append(_repair_gap(analysis.repair_gap))
    sentences += _rarer_losses(analysis.rarer_losses)
    return sentences


def planning_sentence(planning: Planning) -> str:
    row = planning.row
    outcome = "Planning helped" if planning.helped else _CAUSES[planning.cause]
    if planning.beats_median and not planning.helped:
        outcome += " more than chance would"
    return (
        f"{outcome}: {planning.name} planned for {row['planned_imbalance']:.2f} and got "
        f"{row['imbalance']:.2f} on unseen traffic. With chunks assigned at random, the median "
        f"imbalance is {row['unplanned_imbalance']:.2f} and the best "
        f"{row['unplanned_imbalance_low']:.2f}."
    )


def outer_code(row: ComparisonRow) -> str:
    low, high = row["servers_to_read_low"], row["servers_to_read_high"]
    enough = f"{high:,} servers" if low == high else f"{high:,} servers (a bound; {low:,} at least)"
    return (
        f"{row['storage_overhead']:.3g} times the data, has repair degree "
        f"{row['repair_degree']}, and any {enough} can reconstruct the data"
    )


def _result(ranking: Ranking, row: ComparisonRow) -> str:
    if row["max_rate"]:
        text = f"sustains {number(row['max_rate'])} requests a second"
        if row["max_rate_high"]:
            text += f" ({number(row['max_rate_low'])} to {number(row['max_rate_high'])} in replays)"
        return text
    if ranking.measure == "p99":
        return f"has a p99 of {number(row['latency_p99_ms'])} ms"
    return f"has imbalance {row['imbalance']:.3f}"


def _floor_gap(table: LayoutResults, row: ComparisonRow) -> str:
    gap = row["imbalance"] / row["floor"]
    where = "at the floor" if gap < _AT_FLOOR else f"{gap - 1:.1%} above the floor"
    split = " under an even split" if table.queue_aware_routing else ""
    return f"The imbalance of {row['strategy']}{split}, {row['imbalance']:.3f}, is {where}."


def _floor_limit(table: LayoutResults, limit: FloorLimit) -> str:
    bound, placement = limit.bound, table.draws[limit.row["strategy"]].placement
    if bound.chunk is not None:
        return _hot_chunks(limit, placement.chunk_names[bound.chunk])
    server = None if bound.server is None else placement.cluster.names[bound.server]
    if bound.cause == "racks":
        return (
            "The racks set the floor: every chunk needs different racks, so a small one such as "
            f"{bound.rack!r} gets more than its share. Racks of more equal capacity would lower it."
        )
    if bound.cause == "large server":
        return (
            f"A large server sets the floor: {server!r} can hold each chunk only once, which is "
            "less than its share. Servers of more equal capacity would lower it."
        )
    if bound.cause == "counts":
        return (
            f"Replica counts set the floor: {server!r} has too many for its capacity. Counts in "
            "proportion to capacity, as balanced gives, would lower it."
        )
    if bound.cause == "design":
        return (
            "Being a Steiner system sets the floor. With --servers and a few more --chunks, "
            "balanced is free of it."
        )
    options = "--servers and more --chunks" if table.shape.layout else "more --chunks"
    return f"There are too few chunks to spread evenly, which sets the floor. Try {options}."


def _hot_chunks(limit: FloorLimit, hottest: str) -> str:
    if limit.bound.cause == "hot chunks":
        text = f"Several hot chunks, led by {hottest!r}, set the floor: there are too few "
        if limit.mixed_servers:
            return (
                f"{text}large servers to keep them apart. More large servers would help, as would "
                "splitting or caching those chunks."
            )
        return f"{text}servers to keep them apart. Splitting or caching them would help."
    text = f"One chunk, {hottest!r}, sets the floor: it is too hot for its servers. "
    if (rack := limit.bound.rack) is not None:
        return f"{text}Spreading the large servers of rack {rack!r} over the racks would help."
    if limit.obstacle:
        return text + _OBSTACLES[limit.obstacle]
    return f"{text}--extra-replicas {limit.extra_replicas:g} lets balanced copy it to more servers."


def _other_counts(table: LayoutResults, counts: OtherCounts) -> Iterator[str]:
    row, name = counts.row, counts.row["strategy"]
    subject = f"{name} leads with other replica counts: it" if counts.wins else name
    if counts.per_server:
        low, high = counts.per_server
        yield f"{subject} puts from {low:,} to {high:,} replicas on a server, not its even share."
        return
    assert counts.per_chunk is not None
    low, high = counts.per_chunk
    each = f"{low}" if low == high else f"{low} to {high}"
    text = f"{subject} gives a chunk {each} replicas, not {table.shape.replicas}"
    if counts.extra:
        change = abs(counts.extra) / (row["stored_replicas"] - counts.extra)
        what = ("extra", "more") if counts.extra > 0 else ("fewer", "less")
        text += f", and stores {abs(counts.extra):,} {what[0]} ({change:.2%} {what[1]} storage)"
    yield f"{text}."
    if counts.extra > 0 and table.workload.measured.writes.any():
        yield (
            f"Writes to those replicas raise its mean utilization to {row['utilization']:.1%}, "
            "which by itself lowers its imbalance."
        )


def _bursts(limit: BurstLimit) -> Iterator[str]:
    if limit.uneven:
        yield (
            f"The whole log hides its bursts: in windows of {limit.uneven.window:,} requests, the "
            f"imbalance of {limit.row['strategy']} averages {limit.uneven.imbalance:.1f}."
        )
    if limit.isolated_rate:
        yield (
            f"Bursts on single objects, such as {limit.hottest!r}, set the max rate, and no "
            "placement can help much: with servers to itself for every hot object it would be "
            f"{number(limit.isolated_rate)} a second."
        )


def _real_rate(table: LayoutResults, best: ComparisonRow) -> Iterator[str]:
    if (real := table.workload.real_rate) is None:
        return
    text = (
        f"The log's real rate is {number(real)} a second, and this run is at "
        f"{number(best['requests_per_second'] / real)} times that"
    )
    if best["max_rate"] and best["max_rate"] < real:
        text += (
            f". No row sustains the real rate with servers that take {table.settings.service_ms:g}"
            " ms; --service-ms gives their speed"
        )
    yield f"{text}."


def _costs(rows: list[ComparisonRow]) -> Iterator[str]:
    for row in rows:
        if row["pins"]:
            yield f"{row['strategy']} pins {row['pins']:,} objects, a table your system must keep."
    # Parity that all rows share is reported once, but a strategy may also add its own.
    with_parity = [row for row in rows if row["parity"]]
    for row in with_parity[-1:] if len({row["parity"] for row in rows}) == 1 else with_parity:
        yield f"With {row['parity']:,} parity, {row['strategy']} stores {outer_code(row)}."
        if row["reed_solomon_downloads"] is not None:
            yield (
                f"Its repair downloads {row['repair_downloads']:,} chunks, where Reed-Solomon "
                f"alone would need {row['reed_solomon_downloads']:,}."
            )


def _problems(rows: list[ComparisonRow]) -> Iterator[str]:
    if missing := [row for row in rows if row["max_rate"] == 0]:
        yield f"Even when idle, p99 is above --p99-ms under {names(missing)}."
    if overloaded := [row for row in rows if row["overloaded"]]:
        yield f"Overloaded, so without latency: {names(overloaded)}."
    if breaking := [row for row in rows if row["rack_violations"]]:
        yield f"The rack rule is broken by {names(breaking)} (marked *)."
    for row in rows:
        if row["lost_chunks"]:
            yield f"The failures cost {row['strategy']} {row['lost_chunks']:,} of its chunks."


def _repair_gap(gap: RepairGap) -> str:
    fastest, slowest = gap.fastest, gap.slowest
    return (
        f"Repair takes {number(fastest['repair_seconds'])} s under {fastest['strategy']}, against "
        f"{number(slowest['repair_seconds'])} s under {slowest['strategy']}"
        + ("." if gap.same_bytes else ", though they move different amounts of data.")
    )


def _rarer_losses(losses: list[RarerLoss]) -> Iterator[str]:
    for position, loss in enumerate(losses):
        row, best = loss.row, loss.best
        when = "In a year of independent failures"
        rarer, usual = row["annual_loss_probability"], best["annual_loss_probability"]
        if loss.kind == "at once":
            when = f"When {row['loss_failures']} servers fail at once"
            rarer, usual = row["loss_probability"], best["loss_probability"]
        chances = f"{chance(rarer)} against {chance(usual)}"
        if position and (losses[0].row, losses[0].larger) == (row, loss.larger):
            yield f"{when}, the chances are {chances}."
            continue
        text = (
            f"{when}, {row['strategy']} loses data less often than {best['strategy']} ({chances})"
        )
        if loss.larger:
            text += ", but more each time"
        text += ": the expected loss is the same." if loss.same_expected else "."
        if loss.parity_reverses:
            text += " With --parity 1 that order reverses."
        if row["lost_chunks"]:
            text += f" In this run, though, it lost {row['lost_chunks']:,} of its chunks."
        yield text

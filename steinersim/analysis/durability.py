"""Find significant differences between rows in repair time and in the probability of data loss.

A difference counts only if the confidence intervals are apart by more than a minimum ratio.
"""

import math
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from sim.metrics.durability import annual_loss_metrics
from steinersim.layout_results import ComparisonRow, LayoutResults

# The smallest ratios worth reporting. Below these, another seed of a placement differs as much.
_RARER = 1.5
_LARGER = 1.2
_FASTER = 1.15
_SAME_AMOUNT = 0.05
# Far below any probability for which the assumption of independent failures is credible.
NEGLIGIBLE_CHANCE = 1e-20
# Unreadable bits per bit read, as specified for most enterprise hard disks.
USUAL_READ_ERROR_RATE = 1e-15

LossKind = Literal["at once", "in a year"]


@dataclass(frozen=True)
class RepairGap:
    """The rows that repair fastest and slowest, and whether they move the same amount of data."""

    fastest: ComparisonRow
    slowest: ComparisonRow
    same_bytes: bool


@dataclass(frozen=True)
class ReadErrorCheck:
    """Two rows at `USUAL_READ_ERROR_RATE`, and what becomes of `row`'s lower annual loss."""

    row: ComparisonRow
    best: ComparisonRow
    outcome: Literal["holds", "shrinks", "vanishes", "reverses", "unknown"]


@dataclass(frozen=True)
class RarerLoss:
    """A `row` that loses data less often than `best`, the row with the best performance.

    `larger` says that each of its losses is larger, and `same_expected` that the expected amount
    lost is therefore the same. `parity_reverses` says that one parity chunk would prevent `best`'s
    losses, but not `row`'s.
    """

    kind: LossKind
    row: ComparisonRow
    best: ComparisonRow
    larger: bool
    same_expected: bool
    parity_reverses: bool
    with_read_errors: ReadErrorCheck | None


class _Estimate(NamedTuple):
    """A row's repair time or loss probability, its interval, and the amount moved or lost."""

    row: ComparisonRow
    value: float
    low: float
    high: float
    amount: float


def _estimate(row: ComparisonRow, *values: float | None) -> _Estimate | None:
    """Return an `_Estimate` of these four values, or None if the row lacks any of them."""
    known = [value for value in values if value is not None]
    return _Estimate(row, *known) if len(known) == len(values) else None


def _repair_time(row: ComparisonRow) -> _Estimate | None:
    interval = row["repair_seconds_low"], row["repair_seconds_high"]
    return _estimate(row, row["repair_seconds"], *interval, row["repair_bytes"])


def _loss(row: ComparisonRow, kind: LossKind) -> _Estimate | None:
    if kind == "at once":
        low, high = row["loss_probability_low"], row["loss_probability_high"]
        return _Estimate(row, row["loss_probability"], low, high, row["expected_lost_chunks"])
    interval = row["annual_loss_probability_low"], row["annual_loss_probability_high"]
    return _estimate(row, row["annual_loss_probability"], *interval, row["annual_lost_share"])


def repair_gap(table: LayoutResults) -> RepairGap | None:
    """Return the rows that repair fastest and slowest, or None if no difference is significant."""
    times = [time for row in table.rows if (time := _repair_time(row))]
    if not times:
        return None
    fastest = min(times, key=lambda time: time.value)
    slowest = max(times, key=lambda time: time.value)
    if fastest.high * _FASTER >= slowest.low:
        return None
    same = math.isclose(fastest.amount, slowest.amount, rel_tol=_SAME_AMOUNT)
    return RepairGap(fastest.row, slowest.row, same)


def rarer_losses(table: LayoutResults, best: ComparisonRow) -> list[RarerLoss]:
    """Return, for each kind of loss, the safest row if it is significantly safer than `best`."""
    found = []
    unchecked = table.settings.read_error_rate != USUAL_READ_ERROR_RATE
    for kind in ("in a year", "at once"):
        baseline = _loss(best, kind)
        if baseline is None or baseline.high < NEGLIGIBLE_CHANCE:
            continue
        losses = [loss for row in table.rows if (loss := _loss(row, kind))]
        safest = min(losses, key=lambda loss: loss.value)
        if safest.high * _RARER < baseline.low:
            same = math.isclose(safest.amount, baseline.amount, rel_tol=_SAME_AMOUNT)
            larger = safest.amount * baseline.value > _LARGER * baseline.amount * safest.value
            reverses = kind == "at once" and _parity_reverses(table, safest.row, best)
            to_check = unchecked and kind == "in a year"
            check = _check_read_errors(table, safest.row, best) if to_check else None
            found.append(RarerLoss(kind, safest.row, best, larger, same, reverses, check))
    return found


def _check_read_errors(
    table: LayoutResults, row: ComparisonRow, best: ComparisonRow
) -> ReadErrorCheck:
    settings = replace(table.settings, read_error_rate=USUAL_READ_ERROR_RATE)

    def with_errors(row: ComparisonRow) -> ComparisonRow:
        placement = table.simulations[row["strategy"]].placement
        return {**row, **annual_loss_metrics(placement, settings)}

    gap = best["annual_loss_probability_low"] / max(row["annual_loss_probability_high"], 1e-300)
    row, best = with_errors(row), with_errors(best)
    ours, theirs = _loss(row, "in a year"), _loss(best, "in a year")
    if ours is None or theirs is None:
        return ReadErrorCheck(row, best, "unknown")
    if theirs.high * (1 + _SAME_AMOUNT) < ours.low:
        return ReadErrorCheck(row, best, "reverses")
    if ours.high * (1 + _SAME_AMOUNT) >= theirs.low:
        return ReadErrorCheck(row, best, "vanishes")
    holds = ours.high * max(gap / 2, _RARER) < theirs.low
    return ReadErrorCheck(row, best, "holds" if holds else "shrinks")


def _parity_reverses(table: LayoutResults, row: ComparisonRow, best: ComparisonRow) -> bool:
    """Return whether one parity chunk would protect `best` but not `row`.

    If every chunk has its own copyset, losing a copyset loses one chunk, which one parity chunk can
    restore.
    """
    shape = table.shape
    only_replicated = all(
        not each["parity"] and each["stored_replicas"] == shape.chunks * shape.replicas
        for each in (row, best)
    )
    one_set = best["loss_failures"] == shape.replicas and not shape.code
    return only_replicated and one_set and row["copysets"] < best["copysets"] == shape.chunks

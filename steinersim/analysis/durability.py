"""Whether rows differ in repair time and in the chance of loss, beyond their uncertainty."""

import math
from dataclasses import dataclass
from typing import Literal

from steinersim.layout_results import ComparisonRow, LayoutResults

# Smaller factors are within what another draw of a placement gives.
_RARER = 1.5
_LARGER = 1.2
_FASTER = 1.15
_SAME_AMOUNT = 0.05
# Far below what independent failures can be trusted for.
NEGLIGIBLE_CHANCE = 1e-20

# The fields of the chance and of the expected amount, for each kind of loss.
_LOSS_FIELDS = {
    "at once": ("loss_probability", "expected_lost_chunks"),
    "in a year": ("annual_loss_probability", "annual_lost_share"),
}


@dataclass(frozen=True)
class RepairGap:
    fastest: ComparisonRow
    slowest: ComparisonRow
    same_bytes: bool


@dataclass(frozen=True)
class RarerLoss:
    """`row` loses data less often than the `best` row.

    With `larger`, each of its losses is larger, and with `same_expected` just so much that the
    expected loss is equal. With `parity_reverses`, one chunk of parity would end the best row's
    losses, but not this one's.
    """

    kind: Literal["at once", "in a year"]
    row: ComparisonRow
    best: ComparisonRow
    larger: bool
    same_expected: bool
    parity_reverses: bool


def repair_gap(table: LayoutResults) -> RepairGap | None:
    timed = [row for row in table.rows if row["repair_seconds_high"] is not None]
    if not timed:
        return None
    fastest = min(timed, key=lambda row: row["repair_seconds"])
    slowest = max(timed, key=lambda row: row["repair_seconds"])
    if fastest["repair_seconds_high"] * _FASTER >= slowest["repair_seconds_low"]:
        return None
    same = math.isclose(fastest["repair_bytes"], slowest["repair_bytes"], rel_tol=_SAME_AMOUNT)
    return RepairGap(fastest, slowest, same)


def rarer_losses(table: LayoutResults, best: ComparisonRow) -> list[RarerLoss]:
    found = []
    for kind in ("at once", "in a year"):
        chance, amount = _LOSS_FIELDS[kind]
        rows = [row for row in table.rows if row[chance] is not None]
        if best not in rows or best[f"{chance}_high"] < NEGLIGIBLE_CHANCE:
            continue
        row = min(rows, key=lambda row: row[chance])
        if row[f"{chance}_high"] * _RARER < best[f"{chance}_low"]:
            same = math.isclose(row[amount], best[amount], rel_tol=_SAME_AMOUNT)
            larger = row[amount] * best[chance] > _LARGER * best[amount] * row[chance]
            reverses = kind == "at once" and _parity_reverses(table, row, best)
            found.append(RarerLoss(kind, row, best, larger, same, reverses))
    return found


def _parity_reverses(table: LayoutResults, row: ComparisonRow, best: ComparisonRow) -> bool:
    """Where every chunk has its own set of servers, losing one set costs a single chunk."""
    shape = table.shape
    plain = all(
        not each["parity"] and each["stored_replicas"] == shape.chunks * shape.replicas
        for each in (row, best)
    )
    one_set = best["loss_failures"] == shape.replicas and not shape.code
    return plain and one_set and row["copysets"] < best["copysets"] == shape.chunks

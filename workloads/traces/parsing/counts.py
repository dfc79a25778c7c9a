"""A column of counts, and the rows of totals in it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from workloads.fileio.diagnostics import Diagnostics
from workloads.traces.inference.column_names import TOTAL
from workloads.traces.parsing.numbers import NumberColumn
from workloads.traces.records import READ, WRITE, Mask, Records, to_numpy
from workloads.types import Floats, Ints

# In a key of several parts, the first is the label.
_TOTAL_KEY = TOTAL + "|^(grand )?total/"
_ROUNDED = r"^[\d.,]+ ?(\pL[\pL/]*\+?|\+)$|^[\d.,]+ ?([kmgbt]|[mb]il)\b|^[~≈>] ?\d"


def parse_counts(
    cells: pa.Array, lines: Ints, numbers: NumberColumn, gaps: set[str]
) -> tuple[Floats, Mask]:
    """The counts, and where the cell is one of the `gaps`, which are no damage."""
    values, diagnostics = numbers.counts(cells), numbers.diagnostics
    unread = np.isnan(values)
    negative, absent = values < 0, np.zeros(len(values), bool)
    if unread.any():
        texts = pc.utf8_lower(pc.utf8_trim_whitespace(cells.cast(pa.string()).fill_null("")))
        negative |= to_numpy(pc.match_substring_regex(texts, r"^(\([\d.,]+\)|[\d.,]+-)$"))
        absent = to_numpy(pc.is_in(texts, pa.array(gaps, pa.string())))
        # Only large counts are shortened, so to skip one would drop a hot object.
        worded = unread & to_numpy(pc.match_substring_regex(texts, _ROUNDED))
        if worded.any():
            row = int(worded.argmax())
            raise diagnostics.error(
                f"{diagnostics.unit} {lines[row]} has the count {cells[row].as_py()[:40]!r}, "
                "whose unit is unknown or inexact. Export plain numbers, or name another --count."
            )
    if negative.any():
        row = int(negative.argmax())
        raise diagnostics.error(
            f"{diagnostics.unit} {lines[row]} has a negative count ({cells[row]}). "
            "Mend it, or name the right column with --count."
        )
    return values, absent


def without_totals(
    blocks: Iterable[Records], split: bool, diagnostics: Diagnostics
) -> Iterator[Records]:
    """Hold back rows called "Total" until it is known whether they add up the others.

    With `split`, reads and writes are in columns of their own, and each has its total.
    """

    def side(records: Records) -> int:
        return WRITE if split and records.operations.any() else READ

    held: list[Records] = []
    sums = {READ: 0.0, WRITE: 0.0}
    for records in blocks:
        assert records.counts is not None
        totals = to_numpy(pc.match_substring_regex(records.keys, _TOTAL_KEY))
        held += [records.take(row) for row in np.argwhere(totals)]
        with np.errstate(over="ignore"):
            sums[side(records)] += float(records.counts[~totals].sum())
        yield records.where(~totals)
    dropped = set()
    for row in held:
        assert row.counts is not None
        key = row.keys[0].as_py()
        if math.isclose(row.counts[0], sums[side(row)], rel_tol=1e-4):
            diagnostics.info("total", f"The row {key!r} is the sum of the rest, and is left out.")
            dropped.add(key)
            continue
        if "total" in key.lower():
            diagnostics.note("kept", f"{key!r} is not the sum of the rest, so it is an object.")
        yield row
    diagnostics.records -= len(dropped)

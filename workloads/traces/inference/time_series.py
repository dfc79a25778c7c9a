"""Exports of monitoring systems: a value for each series at each time."""

from __future__ import annotations

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from workloads.fileio.diagnostics import Diagnostics
from workloads.traces.inference.column_names import NESTED, TOTAL, role_of, words
from workloads.traces.inference.column_profile import (
    COUNTS,
    Roles,
    Sample,
    label,
    rows_of,
    variety,
    without_role,
)
from workloads.traces.records import Records, to_numpy

TOTAL_WORDS = {"total", "counter", "cumulative", "cum"}
# Rates that only rise are rare over this many samples, and rarely triple or barely move.
LONG_RISE, STEEP_RISE, FLAT_RISE = 10, 3, 1.005
# Rates in no order would all be rising less than once in this many exports.
UNLIKELY = 200


def is_value(sample: Sample) -> bool:
    """Whether a column is named as monitoring systems name a sample's value."""
    parts = sample.words or [""]
    return parts[0] in ("value", "values") or parts[-1] in ("total", "count", "sum", "rate")


def is_wide(samples: list[Sample], time: list[int]) -> bool:
    """Whether each row is a time, and each other column a series that is named in the header."""
    series = [
        x for i, x in enumerate(samples) if i not in time and (x.kind == "number" or not x.sparse)
    ]
    stamps = rows_of(samples, time)
    if not time or len(series) < 2 or len(set(stamps)) < len(stamps):
        return False
    if any(not x.name or x.kind != "number" for x in series):
        return False
    named = [role for role, rank in (role_of(x.name) for x in series) if rank < NESTED]
    if {"key", "op", "offset", "reads", "writes"} & set(named):
        return False
    shapes = {re.sub(r"\d+|[{=].*|(?<=[-_./: ])[^-_./: ]+$", "0", x.name) for x in series}
    return len(shapes) == 1 or (len(series) > 2 and samples[time[-1]].step is not None)


def series_columns(samples: list[Sample], roles: Roles) -> list[int]:
    """The columns that tell series apart: the key, the operation, and what else is needed."""
    ids = [*roles["key"], *roles.get("op", ())]
    labels = [i for i in without_role(samples, roles) if not samples[i].fractional]
    time = roles.get("time", [])
    for i in sorted(labels, key=lambda i: samples[i].variety) if time else ():
        if not is_value(samples[i]) and variety(samples, [*ids, i, *time]) > variety(
            samples, ids + time
        ):
            ids.append(i)
    return ids


def is_sampled(samples: list[Sample], roles: Roles, value: int) -> bool:
    """Whether the rows are samples: each series once at a time, and all about equally often."""
    ids = series_columns(samples, roles | {"count": [value]})
    series, stamps = rows_of(samples, ids), rows_of(samples, roles["time"])
    if not series or len(set(zip(series, stamps, strict=True))) < len(series):
        return False
    lengths, moments = sorted(Counter(series).values()), len(set(stamps))
    if moments == 1:
        return is_value(samples[value])
    if len(lengths) == 1:
        return samples[roles["time"][-1]].step is not None
    shared = len(series) >= 0.7 * len(lengths) * moments and lengths[-1] > 1
    even = lengths[1] >= max(lengths[-1] - 1, 2)
    plain = "op" not in roles and "size" not in roles and lengths[1] > 2
    return shared or (even and (plain or is_value(samples[value])))


def check_not_totals(samples: list[Sample], roles: Roles, diagnostics: Diagnostics) -> None:
    """Refuse counts that look like running totals, which must not be added up."""
    stamps = ["".join(x) for x in rows_of(samples, roles.get("time", []))]
    stamps = stamps or [""] * len(samples[0].cells)
    series = rows_of(samples, series_columns(samples, roles)) or [()] * len(stamps)
    columns = [i for role in COUNTS for i in roles.get(role, ())]
    if "series" not in roles and not roles["key"]:
        return
    runs = defaultdict(list)
    dated = [row for row, stamp in enumerate(stamps) if not re.match(TOTAL, stamp)]
    for row in sorted(dated, key=lambda row: (len(stamps[row]), stamps[row])):
        for i in columns:
            if not np.isnan(value := samples[i].numbers[row]):
                runs[i, series[row]].append(value)
    steps = np.concatenate([[], *map(np.diff, runs.values())])
    rises, falls = (steps > 0).sum(), (steps < 0).sum()
    # A counter falls only when it starts again, from near zero.
    resets = sum(b < a / 2 for x in runs.values() for a, b in pairwise(x))
    if not rises or falls > resets + rises / 20 or falls > rises / 3:
        return
    # With no times, only a like number of rows for each series makes them samples.
    lengths = [len(x) for x in runs.values()]
    timed, alike = "time" in roles, min(lengths) >= max(max(lengths) - 1, 2)
    names = [samples[i].name for i in columns] + ["".join(x) for x in series[:1]]
    named = (timed or 2 * len(steps) > len(runs)) and any(
        TOTAL_WORDS & set(words(x)) for x in names if len(words(x)) > 1
    )
    rising = [x for x in runs.values() if max(x) > x[0]]
    flat = rises > 1 and any(max(x) < FLAT_RISE * x[0] for x in rising)
    long = any(len(x) >= LONG_RISE or (len(x) > 2 and max(x) >= STEEP_RISE * x[0]) for x in rising)
    called = "each series" if "series" in roles else label(samples, columns[0])
    # Equal steps are as likely a load that is being ramped up.
    uneven = resets or any(len(x) == 2 or np.ptp(np.diff(x)) > 1e-9 * max(x) for x in rising)
    in_order = timed or (alike and samples[columns[0]].rising < 1)
    steady = in_order and uneven and sum(map(_surprise, runs.values())) > math.log(UNLIKELY)
    if named or flat or steady or (long and rises >= LONG_RISE - 1):
        raise diagnostics.error(
            f"{called} keeps rising, like a running total. Give --cumulative to count its "
            "increases, --no-cumulative to add its values up, or --count none to ignore it."
        )
    if rises > 2 and falls == resets:
        diagnostics.note(
            "totals",
            f"Since {called} keeps rising, it may be a running total; if so, give --cumulative.",
        )


def _surprise(values: list[float]) -> float:
    """Minus the log of the chance of so few falls: of n! orders, at most (f + 1)^n have f."""
    n, falls = len(set(values)), sum(b < a for a, b in pairwise(values))
    return max(math.lgamma(n + 1) - n * math.log(falls + 1), 0)


def increases(blocks: Iterable[Records]) -> Iterator[Records]:
    """From running totals to what each sample adds. A fall is a restart from zero."""
    parts = list(blocks)
    if not parts:
        return
    if any(part.series is None for part in parts):
        raise ValueError("--cumulative needs a column of running totals; name it with --count.")
    timed = all(part.times is not None for part in parts)
    columns = [
        (x.counts, x.operations, x.times / x.per_second if x.times is not None else x.counts)
        for x in parts
    ]
    totals, ops, times = map(np.concatenate, zip(*columns, strict=True))
    names = pc.dictionary_encode(pa.concat_arrays([part.series for part in parts]))
    series = to_numpy(names.indices).astype(np.int64) * 3 + ops
    order = np.lexsort((times, series) if timed else (series,))
    before, after = order[:-1], order[1:]
    same = series[before] == series[after]
    before, after = before[same], after[same]
    if not len(after):
        raise ValueError(
            "--cumulative needs two samples of a series. Without it, totals are counts."
        )
    if timed and ((times[before] == times[after]) & (totals[before] != totals[after])).any():
        raise ValueError("A series has two totals at one time; give all of its columns as --key.")
    added = np.zeros(len(totals))
    steps = totals[after] - totals[before]
    added[after] = np.where(steps < 0, totals[after], steps)
    keys = pa.concat_arrays([part.keys for part in parts])
    yield Records(keys, ops, added, times if timed else None, is_log=timed).take(np.sort(after))

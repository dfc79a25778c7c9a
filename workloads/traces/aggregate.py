"""Adds up the records of every reader, and spools those of a log."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from workloads.fileio.messages import counted
from workloads.traces.key_index import KeyIndex, Numbers, grown
from workloads.traces.records import OTHER, READ, WRITE, Records
from workloads.traces.replay import Log
from workloads.traces.spool import Spool
from workloads.traces.trace import Record, plain
from workloads.types import Floats, Progress
from workloads.workload import Traffic

# Past this, a float64 no longer counts by ones.
MAX_REQUESTS = 2**53
FIRST_RECORDS = 5
# With this many requests a line, the lines are a monitor's samples.
SAMPLE_REQUESTS = 20


class Tally:
    """`notes` ask something of the user; `remarks` only say how the trace was understood."""

    def __init__(self, ops: str) -> None:
        self.kept = {"all": (READ, WRITE), "reads": (READ,), "writes": (WRITE,)}[ops]
        self.by_op = np.zeros(3)
        self.index = KeyIndex()
        self.is_log: bool | None = None
        self.first_records: list[Record] = []
        self.notes: list[str] = []
        self.remarks: list[str] = []
        # An object's reads are in cell 2i and its writes in cell 2i + 1.
        self._requests = np.zeros(0)
        self._bytes = np.zeros(0)
        self._spool: Spool | None = None
        self._fields: Counter[str] = Counter()
        self._whole = True
        self._origin: int | None = None
        self._steps = _Steps()

    def add(self, records: Records) -> None:
        if self.is_log not in (None, records.is_log):
            raise ValueError("Some files are logs and some are tables of counts; give one kind.")
        self.is_log = records.is_log
        ops = records.operations
        for row in range(min(len(ops), FIRST_RECORDS - len(self.first_records))):
            self.first_records.append(_record(records, row))
        self.by_op += np.bincount(ops, records.counts, 3)
        keep = ops != OTHER if len(self.kept) == 2 else ops == self.kept[0]
        if records.counts is not None:
            keep &= records.counts > 0
        if not keep.any():
            return
        records = records.where(keep)
        objects, writes = self.index.number(records.keys), ops[keep] == WRITE
        cells = 2 * objects.astype(np.int64) + writes
        counts = 1.0 if records.counts is None else records.counts
        self._requests = grown(self._requests, 2 * self.index.size)
        np.add.at(self._requests, cells, counts)
        if self.is_log:
            if records.sizes is not None:
                self._bytes = grown(self._bytes, 2 * self.index.size)
                np.add.at(self._bytes, cells, counts * records.sizes)
            self._append(objects, writes, records)

    def _append(self, objects: Numbers, writes: np.ndarray, records: Records) -> None:
        columns: dict[str, np.ndarray] = {"object": objects, "write": writes}
        if records.times is not None:
            columns["time"] = self._seconds(records.times, records.per_second)
            self._steps.add(columns["time"])
        if records.sizes is not None:
            columns["size"] = records.sizes
        if records.counts is not None:
            columns["count"] = np.minimum(records.counts, MAX_REQUESTS).astype(np.int64)
            self._whole &= bool((columns["count"] == records.counts).all())
        self._fields.update(list(columns))
        if self._spool is None:
            self._spool = Spool(np.dtype([(name, part.dtype) for name, part in columns.items()]))
        names = self._spool.dtype.names or ()
        if ("count" in columns) != ("count" in names):
            raise ValueError("Some logs have a column of counts and some do not; give one kind.")
        rows = np.empty(len(objects), self._spool.dtype)
        for name in names:
            rows[name] = columns.get(name, 0)
        self._spool.append(rows)

    def _seconds(self, times: np.ndarray, per_second: int) -> Floats:
        """Subtract before dividing: nanoseconds since 1970 do not fit a float64."""
        if self._origin is None:
            self._origin = int(times[0]) // per_second
        origin = self._origin * per_second
        return (times - (origin if abs(origin) < 2**63 else float(origin))) / per_second

    def finish(self, progress: Progress) -> tuple[tuple[str, ...], Traffic, Log | None]:
        """The keys, their totals, and the log if it is one."""
        self._check_keys()
        log = self._log(progress)
        totals = [self._requests, self._bytes] if log and log.sized else [self._requests]
        traffic = Traffic(
            *(t[op : 2 * self.index.size : 2].copy() for t in totals for op in (0, 1))
        )
        return tuple(self.index.keys().to_pylist()), traffic, log

    def _check_keys(self) -> None:
        keys, notes = self.index.keys(), self.notes
        suspects = keys.filter(pc.match_substring(keys, "+"))
        rounded = suspects.filter(pc.match_substring_regex(suspects, r"^\d[.,]\d+[eE]\+[1-9]\d$"))
        if len(rounded):
            notes.append(
                f"Keys such as {rounded[0]} look like long ids that a spreadsheet has rounded, "
                "which merges objects. Export the column as text."
            )
        if len(keys) == 1:
            notes.append("There is only one object. Check that --key is the right column.")
        elif self.is_log and self._requests.sum() == len(keys):
            notes.append(
                "No object is requested twice. Check that --key is the right column, "
                "and give --count if a column holds counts."
            )

    def _log(self, progress: Progress) -> Log | None:
        spool, length, notes = self._spool, self._requests.sum(), self.notes
        if spool is None:
            return None
        if not self._whole or length >= MAX_REQUESTS:
            self.remarks.append(
                "The counts are not whole requests, so the log is taken as a table."
            )
            return None
        has = {name: self._fields[name] == self._fields["object"] for name in ("time", "size")}
        for name in has:
            if self._fields[name] and not has[name]:
                notes.append(f"Only some of the files have {name}s, so none are used.")
        sampled = bool(has["time"] and length >= SAMPLE_REQUESTS * spool.rows)
        if length >= 2 * spool.rows:
            how = "mixed with the others of its time" if sampled else "replayed back to back"
            self.remarks.append(f"A line stands for several requests, which are {how}.")
        log = Log(spool, self.index.size, int(length), has["size"] and bool(self._bytes.any()))
        if not has["time"]:
            return log
        steps = self._steps
        if steps.backward:
            self.remarks.append(
                f"Time goes backwards at {counted(steps.backward, 'request')}, "
                "so the log is sorted by time."
            )
            spool, steps = spool.by_time(progress), _Steps()
            for rows in spool.requests(0, log.length):
                steps.add(rows["time"])
        tick = steps.shortest if steps.shortest < np.inf else None
        if tick and steps.level > spool.rows / 10:
            self.remarks.append(
                f"Times are coarse: {steps.level / spool.rows:.0%} of requests have the time of "
                f"the one before. Replay spreads them over their tick of {tick:.6g} s."
            )
        span = round(steps.last - steps.first, 9)
        if tick and spool.rows > 20 and not steps.level and span < 1.001 * tick * (spool.rows - 1):
            notes.append(
                "Times are evenly spaced, like row numbers, which understates queueing; "
                "--arrivals poisson replaces them."
            )
        return replace(log, spool=spool, span=span, tick=tick, sampled=sampled)


def _record(records: Records, row: int) -> Record:
    time, size, count = (
        None if column is None else column[row].item()
        for column in (records.times, records.sizes, records.counts)
    )
    return Record(
        None if time is None else time / records.per_second,
        {READ: "read", WRITE: "write", OTHER: "other"}[int(records.operations[row])],
        records.keys[row].as_py() or "",
        None if size is None else plain(size),
        plain(1 if count is None else count),
    )


class _Steps:
    """How time moves from each request to the next."""

    def __init__(self) -> None:
        self.first = self.last = np.nan
        self.backward = self.level = 0
        self.shortest = np.inf

    def add(self, times: Floats) -> None:
        steps = np.diff(times, prepend=self.last)
        if np.isnan(self.first):
            self.first = float(times[0])
        self.last = float(times[-1])
        self.backward += int(np.count_nonzero(steps < 0))
        self.level += int(np.count_nonzero(steps == 0))
        self.shortest = float(np.where(steps > 0, steps, np.inf).min(initial=self.shortest))

"""From the cells of any table to records."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from workloads.fileio.diagnostics import Diagnostics
from workloads.fileio.source import SAMPLE_LINES
from workloads.fileio.units import PER_SECOND
from workloads.traces.inference.ambiguity import (
    block_units,
    check_count,
    check_key,
    check_unused_operations,
)
from workloads.traces.inference.column_names import FRACTIONS, TOTAL
from workloads.traces.inference.column_profile import (
    COUNTS,
    FEW_VALUES,
    MISSING,
    Roles,
    Sample,
    label,
    rows_of,
    texts_of,
    unused,
)
from workloads.traces.inference.composite_keys import Splitters
from workloads.traces.inference.request_stages import first_stage
from workloads.traces.inference.role_guessing import find_roles
from workloads.traces.inference.time_series import check_not_totals, series_columns
from workloads.traces.options import NO_CONVENTIONS, Conventions
from workloads.traces.parsing.counts import parse_counts, without_totals
from workloads.traces.parsing.keys import Keys
from workloads.traces.parsing.numbers import NumberColumn
from workloads.traces.parsing.operations import FLAGS, HTTP, REDIS, is_redis, parse_ops, squeezed
from workloads.traces.parsing.timestamps import UNITS, TimeColumn
from workloads.traces.parsing.urls import split_requests
from workloads.traces.records import OTHER, READ, WRITE, Mask, Records, joined, to_numpy
from workloads.types import Floats, Ints

# A block of rows: the columns in use by position, and each row's line number.
Cells = tuple[Mapping[int, pa.Array], Ints]


class Converter:
    """Finds a table's columns in their `samples`, and turns blocks of its cells into records.

    `what` names the kind of file. `delimiter` is set for text files, whose numbers may follow any
    country's custom. Readers need only split the columns in `used`.
    """

    def __init__(
        self,
        samples: list[Sample],
        diagnostics: Diagnostics,
        what: str,
        conventions: Conventions = NO_CONVENTIONS,
        delimiter: str | None = None,
    ) -> None:
        self.samples, self.diagnostics, self.conventions = samples, diagnostics, conventions
        self.roles = roles = find_roles(samples, conventions, diagnostics)
        options, counted = diagnostics.options, bool(roles.keys() & COUNTS)
        if not conventions.fixed and "key" not in options.chosen and diagnostics.format != "keys":
            check_key(samples, roles, diagnostics)
        if not conventions.fixed:
            check_unused_operations(samples, roles, diagnostics)
        # The roles with which to look for running totals again, where no key has come back yet.
        self._unchecked: Roles = {}
        if counted and options.cumulative is None and conventions.is_log is None:
            if "count" not in options.chosen:
                check_count(samples, roles, diagnostics)
            check_not_totals(samples, roles, diagnostics)
            timed = "time" in roles or options.left_out("time")
            if timed and roles["key"] and len(samples[0].cells) > SAMPLE_LINES / 2:
                self._unchecked = dict(roles)
        self._series = series_columns(samples, roles) if counted and options.cumulative else None
        self.is_log = not counted or self._timed_counts()
        if conventions.is_log is not None:
            self.is_log = conventions.is_log
        self._splitters = Splitters(samples, roles, conventions, diagnostics)
        if not self.is_log:
            diagnostics.unused_time = " and ".join(label(samples, i) for i in roles.pop("time", ()))
            roles.pop("size", None)
        used = chain(*(self._unchecked or roles).values(), self._splitters.used, self._series or ())
        self.used = sorted(set(used))
        usual = "." if delimiter in (None, ",") else None
        decimal = "." if conventions.fixed else None
        self._numbers = {
            role: NumberColumn(diagnostics, usual, self._whole(role), delimiter, decimal)
            for role in (*COUNTS, "size", "offset")
        }
        offset_bytes, self._size_bytes = block_units(samples, roles, conventions, diagnostics)
        self._keys = Keys(
            samples,
            roles,
            conventions,
            diagnostics,
            self.is_log,
            offset_bytes,
            self._numbers["offset"],
        )
        unit = next((UNITS[word] for word in self._words("time") if word in UNITS), "")
        self._times = TimeColumn(
            diagnostics,
            NumberColumn(diagnostics, "," if delimiter == ";" else ".", decimal=decimal),
            PER_SECOND.get(unit, conventions.per_second),
            conventions.time_format,
            dated=False if conventions.fixed and conventions.per_second else None,
        )
        self._stage = first_stage(samples[roles["stage"][0]]) if "stage" in roles else None
        if self._stage:
            diagnostics.info("stage", f"A request is counted once, at its stage {self._stage!r}.")
        diagnostics.understood = self._described(what)

    def _words(self, role: str) -> list[str]:
        return [word for i in self.roles.get(role, ()) for word in self.samples[i].words]

    def _whole(self, role: str) -> bool:
        """Whether the column's name promises whole numbers."""
        named = any(self.samples[i].role for i in self.roles.get(role, ()))
        return named and not FRACTIONS & set(self._words(role))

    def is_footer(self, row: list[str]) -> bool:
        """Whether a row is a spreadsheet's totals: it has their label and cannot be a request."""
        if not re.match(TOTAL, row[0]):
            return False
        if 0 in self.roles["key"] or self.samples[0].kind == "text":
            marks = [i for role in ("time", "op") for i in self.roles.get(role, ())]
            if not marks or any("".join(row[i : i + 1]) for i in marks):
                return False
        self.diagnostics.info("total", f"The row {row[0]!r} is left out.")
        return True

    def _timed_counts(self) -> bool:
        """Counts with times are a log if keys come back; otherwise the time only dates a row."""
        keys = rows_of(self.samples, self.roles["key"])
        repeats = not keys or len(set(keys)) < len(keys)
        told = "time" in self.diagnostics.options.chosen or self._series is not None
        wanted = self._series is not None or not self.diagnostics.options.left_out("time")
        return "time" in self.roles and wanted and (repeats or told)

    def _described(self, what: str) -> str:
        an_object = f"An object is {self._keys.description}."
        if self.conventions.fixed:
            return f"{what}. {an_object}"
        parts = [
            f"{'device' if role == 'key' else role} from "
            + " and ".join(label(self.samples, i) for i in positions)
            for role, positions in self.roles.items()
            if positions and role != "series" and (role != "key" or "offset" in self.roles)
        ]
        log = "A log of counts" if self.roles.keys() & COUNTS else "A request log"
        text = f"{log if self.is_log else 'A table of counts'} in {what}"
        text += f": {', '.join(parts)}. {an_object}" if parts else f". {an_object}"
        if others := [label(self.samples, i) for i in unused(self.samples, self.roles)]:
            text += f" Not used: {', '.join(others[:6])}{' and more' * (len(others) > 6)}."
        return text

    def records(self, blocks: Iterable[Cells]) -> Iterator[Records]:
        converted = (part for cells, lines in blocks for part in self._convert(cells, lines))
        try:
            may_have_totals = not self.is_log and self._series is None
            yield from (
                without_totals(converted, "count" not in self.roles, self.diagnostics)
                if may_have_totals
                else converted
            )
        except (pa.ArrowInvalid, pa.ArrowTypeError, pa.ArrowNotImplementedError) as error:
            raise self.diagnostics.error(
                f"a column does not suit its use ({str(error).splitlines()[0][:100]}). "
                "Check --key, --count, --time, --op and --size."
            ) from error

    def _convert(self, cells: Mapping[int, pa.Array], lines: Ints) -> Iterator[Records]:
        cells, lines = self._requests_only(cells, lines)
        if not len(lines):
            return
        diagnostics, sound = self.diagnostics, np.ones(len(lines), bool)
        columns = {role: [cells[i] for i in positions] for role, positions in self.roles.items()}

        def require(good: Mask, reason: str) -> None:
            if not good.all():
                diagnostics.damaged(lines[sound & ~good], reason)
                sound[~good] = False

        records = Records(pa.nulls(len(lines)), is_log=self.is_log)
        if "time" in columns:
            parts = columns["time"]
            times, good = self._times(parts[0] if len(parts) == 1 else joined(parts, " "))
            require(good, "has no readable time")
            records = replace(records, times=times, per_second=self._times.per_second)
        counts = {
            (role, i): parse_counts(cells[i], lines, self._numbers[role], self._gaps(role))
            for role in COUNTS
            for i in self.roles.get(role, ())
        }
        for values, absent in counts.values():
            require(np.isfinite(values) | absent, "has no readable count")
        if "op" in columns:
            records = replace(records, ops=self._ops(columns["op"][0], sound))
        keys, owners, keyed = self._keys(columns, len(lines))
        self._splitters.check(cells, keys)
        if self._unchecked and owners is None:
            self._check_first_series(cells, keys)
        if not keyed.all():
            require(keyed | (records.operations == OTHER), "has no key")
        if "size" in columns:
            records = replace(records, sizes=self._sizes(columns["size"], lines, sound))
        if self._series is not None:
            labels = [cells[i].cast(pa.string()).fill_null("") for i in self._series]
            records = replace(records, series=joined(labels, "\0") if labels else keys)
        diagnostics.records += int(sound.sum())
        if not counts:
            yield _spread(records, keys, owners, sound)
        for (role, i), (values, absent) in counts.items():
            part = replace(records, counts=values)
            if role == "series":
                keys = pa.repeat(self.samples[i].name, len(lines))
                part = replace(part, series=None if self._series is None else keys)
            elif role != "count":
                op = WRITE if role == "writes" else READ
                part = replace(part, ops=np.full(len(lines), op, np.int8))
            yield _spread(part, keys, owners, sound & ~absent)

    def _check_first_series(self, cells: Mapping[int, pa.Array], keys: pa.Array) -> None:
        """An export of many series shows each once or twice in its first lines, so follow a few."""
        rows = np.flatnonzero(to_numpy(pc.is_in(keys, keys[:FEW_VALUES])))[:SAMPLE_LINES]
        blank = pa.nulls(len(keys))
        samples = [
            Sample(texts_of(cells.get(i, blank).take(rows)), sample.name)
            for i, sample in enumerate(self.samples)
        ]
        check_not_totals(samples, self._unchecked, self.diagnostics)
        self._unchecked = {}

    def _requests_only(self, cells: Mapping[int, pa.Array], lines: Ints) -> Cells:
        if self._stage is None or not len(lines):
            return cells, lines
        kept = to_numpy(pc.equal(cells[self.roles["stage"][0]], self._stage).fill_null(False))
        return {i: column.filter(kept) for i, column in cells.items()}, lines[kept]

    def _ops(self, words: pa.Array, sound: Mask) -> np.ndarray:
        ops = np.zeros(len(sound), np.int8)
        words = words if sound.all() else words.filter(sound)
        if self.samples[self.roles["op"][0]].has_requests:
            words = split_requests(words)["op"]
        ops[sound] = parse_ops(words, self.diagnostics, self._operations)
        return ops

    @cached_property
    def _operations(self) -> Mapping[str, int] | None:
        """The words of the column of operations, where they are not the usual ones."""
        sample = self.samples[self.roles["op"][0]]
        by_values = HTTP if sample.has_requests else REDIS if is_redis(sample.filled) else None
        return self.conventions.operations or FLAGS.get(squeezed(sample.name)) or by_values

    def _gaps(self, role: str) -> set[str]:
        """A series may have gaps, and an object that is only read no figure for writes."""
        if role == "series" or self._words(role)[:1] == ["value"]:
            return MISSING
        return set() if role == "count" else {""}

    def _sizes(self, columns: list[pa.Array], lines: Ints, sound: Mask) -> Floats:
        """The largest of the columns, as of bytes received and bytes sent."""
        if self.conventions.fixed:  # a format leaves out a size of 0
            columns = [pc.if_else(pc.equal(x, ""), "0", x).fill_null("0") for x in columns]
        sizes = np.fmax.reduce([self._numbers["size"](x).astype(np.float64) for x in columns])
        known = (sizes >= 0) & (sizes < 2**63)
        if (sound & ~known).any():
            self.diagnostics.note(
                "size",
                f"Requests with no readable size, from {self.diagnostics.unit} "
                f"{lines[sound & ~known][0]}, count as 0 bytes; --size none leaves sizes out.",
            )
        return np.where(known, sizes, 0) * self._size_bytes


def _spread(records: Records, keys: pa.Array, owners: Ints | None, kept: Mask) -> Records:
    """A record for each key of the rows that are kept."""
    if owners is None:
        return replace(records, keys=keys).where(kept)
    return replace(records.take(owners), keys=keys).where(kept[owners])

"""`read_trace`: from files or tables in memory to a `Trace`."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

from workloads.fileio.messages import counted
from workloads.fileio.units import parse_size
from workloads.traces.trace import Trace, plain
from workloads.types import Progress

if TYPE_CHECKING:
    from workloads.fileio.diagnostics import Diagnostics
    from workloads.traces.aggregate import Tally
    from workloads.traces.options import ReadOptions
    from workloads.traces.records import Records

Column = str | int
Reader = Callable[[BinaryIO], Iterable[Any]]


def read_trace(
    source: Any,
    *,
    format: str | Reader | None = None,
    key: Column | Sequence[Column] | None = None,
    count: Column | None = None,
    time: Column | Sequence[Column] | None = None,
    op: Column | None = None,
    size: Column | None = None,
    extent: str | int = "4MiB",
    ops: str = "all",
    header: bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    time_unit: str | None = None,
    time_format: str | None = None,
    read_op: str | None = None,
    write_op: str | None = None,
    max_damaged: float = 0.05,
    offset: Column | None = None,
    device: Column | Sequence[Column] | None = None,
    offset_unit: str | None = None,
    pattern: str | None = None,
    cumulative: bool | None = None,
    query: str | None = None,
    progress: Progress | None = None,
) -> Trace:
    """Read a request log or a table of counts. docs/traces.md has the formats and the rules.

    `source` is a path, "-" for standard input, a list of paths, or a Series, DataFrame, array or
    mapping. `format` is a reader's name, or a function that takes an open binary file and yields
    DataFrames or dicts of columns. A column is given by name or by position from 1, and "none"
    leaves it out. Whatever is not given is found from the content, or asked for in a ValueError.

    `offset` and `device` are the columns of a block trace, and `offset_unit` is "bytes" or
    "sectors". `pattern` is a regular expression whose named groups are a line's columns. With
    `cumulative`, counts are running totals. `query` is "keep" or "drop", for keys that are URLs.

    >>> trace = read_trace({"a": 3, "b": 1})
    >>> trace.keys, trace.reads
    (('a', 'b'), 4)
    """
    from workloads.traces.aggregate import Tally
    from workloads.traces.inference.time_series import increases
    from workloads.traces.options import ReadOptions

    if ops not in ("all", "reads", "writes"):
        raise ValueError(f"--ops is all, reads or writes, not {ops!r}.")
    options = ReadOptions(
        columns={"key": key, "count": count, "time": time, "op": op, "size": size}
        | {"offset": offset, "device": device},
        extent=parse_size(extent),
        header=header,
        delimiter=delimiter,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        time_unit=time_unit,
        time_format=time_format,
        read_op=read_op,
        write_op=write_op,
        max_damaged=max_damaged,
        offset_unit=offset_unit,
        pattern=pattern,
        cumulative=cumulative,
        query=query,
    )
    progress = progress or (lambda task, done: None)
    tally = Tally(ops)
    files: list[Diagnostics] = []
    blocks = _records(source, format, options, files, progress)
    # Arrow and NumPy release the GIL, so one block is added up while the next is parsed.
    with ThreadPoolExecutor(1) as adder:
        adding: Future[None] | None = None
        for records in increases(blocks) if cumulative else blocks:
            if options.left_out("time"):
                records = replace(records, times=None, is_log=records.is_log and not cumulative)
            if options.left_out("size"):
                records = replace(records, sizes=None)
            if adding:
                adding.result()
            adding = adder.submit(tally.add, records)
        if adding:
            adding.result()
    return _trace(tally, files, ops, progress)


def _records(
    source: Any,
    format: str | Reader | None,
    options: ReadOptions,
    files: list[Diagnostics],
    progress: Progress,
) -> Iterator[Records]:
    from workloads.fileio.diagnostics import Diagnostics
    from workloads.fileio.source import opened
    from workloads.traces.formats import read_file

    paths = _paths(source)
    if paths is None:
        from workloads.traces.formats import dataframe

        if format is not None or options.pattern is not None:
            raise ValueError(
                "`format` and `pattern` are for files; a table in memory takes `key` and `count`."
            )
        files.append(Diagnostics(f"the {type(source).__name__}", options, unit="row"))
        yield from dataframe.read(source, files[0])
        files[0].check()
        return
    sizes = [0 if path == "-" else os.stat(path).st_size for path in paths]  # noqa: PTH116
    passed, total = 0, sum(sizes)
    for path, size in zip(paths, sizes, strict=True):
        with opened(path, options) as file:
            diagnostics = file.diagnostics
            files.append(diagnostics)
            for records in read_file(file, format):
                yield records
                if size:
                    progress(
                        f"Reading {diagnostics.name}", min((passed + file.position) / total, 1)
                    )
                else:
                    progress(
                        f"Reading {diagnostics.name}: {counted(diagnostics.records, 'record')}", 0
                    )
            diagnostics.check()
        passed += size
    progress(f"Reading {files[-1].name}", 1)


def _paths(source: Any) -> list[str] | None:
    items = source if isinstance(source, list | tuple) else [source]
    if not all(isinstance(item, str | os.PathLike) for item in items):
        return None
    if not items:
        raise ValueError("No trace was given.")
    paths = [os.fspath(item) for item in items]
    seen = set()
    for path in paths:
        if os.path.realpath(path) in seen:
            raise ValueError(f"{path} is given twice, which would count its requests twice.")
        seen.add(os.path.realpath(path))
    return paths


def _trace(tally: Tally, files: list[Diagnostics], ops: str, progress: Progress) -> Trace:
    from workloads.fileio.diagnostics import merged_notes

    name = files[0].name if len(files) == 1 else counted(len(files), "file")
    read = [diagnostics for diagnostics in files if diagnostics.records]
    if not read:
        problem = "has no records" if any(r.understood for r in files) else "is empty"
        raise ValueError(f"{name if len(files) == 1 else 'Every file'} {problem}.")
    with np.errstate(over="ignore"):
        if not np.isfinite(tally.by_op.sum()):
            raise ValueError(f"The counts in {name} are too large to add up; scale them down.")
    reads, writes, other = (plain(total) for total in tally.by_op)
    notes = merged_notes(files)
    if not reads + writes + other:
        raise ValueError(f"Every count in {name} is zero; is --count the right column?")
    if not reads + writes:
        words = ", ".join(word for word, _ in read[0].other_ops.most_common(3))
        raise ValueError(
            f"No request in {name} reads or writes an object (found: {words}). "
            "Name the operations with --read-op and --write-op, or use --op none."
        )
    if not tally.index.size:
        raise ValueError(f"There are no {ops} in {name}; use --ops all.")
    remarks = [text for diagnostics in read for text in diagnostics.remarks.values()]
    if others := sum((diagnostics.other_ops for diagnostics in read), Counter()):
        words = ", ".join(word for word, _ in others.most_common(5)) + ", ..." * (len(others) > 5)
        doubtful = other > reads + writes or any(diagnostics.unknown_ops for diagnostics in read)
        advice = " --read-op and --write-op place them." if doubtful else ""
        (notes if doubtful else remarks).append(
            f"Counted as other and not placed: {words}.{advice}"
        )
    if ops == "reads" and writes:
        remarks.append(f"--ops reads leaves out {counted(writes, 'write')}.")
    if ops == "writes" and reads:
        remarks.append(f"--ops writes leaves out {counted(reads, 'read')}.")
    if (
        read[0].unused_time
        and sum(diagnostics.records for diagnostics in read) > 1.1 * tally.index.size
    ):
        notes.append(
            f"Keys come back, and their counts are added up. To plan on the earlier rows and "
            f"measure on the later, give {read[0].unused_time} as --time."
        )
    keys, traffic, log = tally.finish(progress)
    understood = [diagnostics.understood for diagnostics in read] + remarks + tally.remarks
    return Trace(
        name=name,
        format=", ".join(dict.fromkeys(diagnostics.format for diagnostics in read)),
        records=sum(diagnostics.records for diagnostics in read),
        reads=0 if ops == "writes" else reads,
        writes=0 if ops == "reads" else writes,
        other=other,
        skipped=sum(diagnostics.skipped for diagnostics in files),
        keys=keys,
        traffic=traffic,
        understood=" ".join(dict.fromkeys(understood)),
        notes=(*notes, *tally.notes),
        _log=log,
        first_records=tuple(tally.first_records),
    )

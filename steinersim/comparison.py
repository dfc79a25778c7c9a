"""`compare`, the front door from Python."""

from __future__ import annotations

import functools
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ParamSpec

from placement import Cluster, Code, Design, Placement
from placement.strategies import Strategy
from sim.routing import Rule
from steinersim.options import OPTIONS, Options, check_known
from steinersim.pipeline import run_comparison
from steinersim.results import Comparison
from workloads.types import Progress, silent

Keywords = ParamSpec("Keywords")
File = str | os.PathLike[str]
Column = str | int
Size = str | float
NamedStrategies = Mapping[str, str | Strategy]


def _suggesting_names(function: Callable[Keywords, Comparison]) -> Callable[Keywords, Comparison]:
    """A mistyped keyword is bad input like any other: a ValueError that gives the nearest name."""

    @functools.wraps(function)
    def checked(*arguments: Keywords.args, **keywords: Keywords.kwargs) -> Comparison:
        for name in keywords:
            check_known(name, [*OPTIONS, "progress"], "option")
        return function(*arguments, **keywords)

    return checked


@_suggesting_names
def compare(
    *,
    order: int | None = None,
    layout: str | None = None,
    design: File | Design | None = None,
    servers: int | None = None,
    chunks: int | None = None,
    replicas: int | None = None,
    code: str | Code | None = None,
    racks: int | None = None,
    cluster: File | Cluster | None = None,
    failure_domain: str | None = None,
    pool: int | str | None = None,
    zipf: float | None = None,
    writes: float = 0.0,
    drift: float = 0.0,
    trace: Any = None,
    plan_on: float = 0.5,
    keys_are: str = "auto",
    ignore_sizes: bool = False,
    counters: bool = False,
    since: File | None = None,
    format: Any = None,
    pattern: str | None = None,
    key: Column | None = None,
    query: str | None = None,
    count: Column | None = None,
    cumulative: bool | None = None,
    time: Column | None = None,
    op: Column | None = None,
    size: Column | None = None,
    offset: Column | None = None,
    offset_unit: str | None = None,
    device: Column | None = None,
    extent: Size = "4MiB",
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
    strategy: str | Strategy | Sequence[str | Strategy] | NamedStrategies | None = None,
    placement: File | Placement | None = None,
    pins: int = 10_000,
    extra_replicas: float = 0.0,
    parity: int | None = None,
    scatter_width: int | None = None,
    routing: str | Rule | None = None,
    seed: int = 0,
    draws: int | None = None,
    requests: float | None = None,
    rate: float | None = None,
    utilization: float | None = None,
    p99_ms: float | None = None,
    service_ms: float = 1.0,
    service: str = "exponential",
    arrivals: str = "auto",
    engine: str = "auto",
    fail: str | int | Sequence[str | int] | None = None,
    detection_seconds: float = 0.0,
    chunk_size: Size = "16MiB",
    bandwidth: Size = "200MiB",
    intake: Size | None = None,
    repair_rate: Size | None = None,
    helpers: str = "planned",
    rebuild: str = "replacement",
    loss_failures: int | None = None,
    afr: float = 0.015,
    server_size: Size = "8TB",
    repair_hours: float | None = None,
    progress: Progress = silent,
) -> Comparison:
    """Place by several strategies, simulate each on the same requests, and rank them.

    The keywords are the options of `steinersim compare`, with _ for -. Nothing is written until
    the result's `save` is called.

    Parameters
    ----------
    order, layout, design
        The shape of the Steiner triple system on `order` points (31), or of your own design, as
        "primal" or "dual"; by default a table for each.
    servers, chunks, replicas, code
        Any other shape. `code` is an erasure code such as "4+2", in place of replicas.
    racks, cluster
        A number of racks; or a `Cluster`, or a file of names, racks and capacities.
    failure_domain, pool, counters, since
        For Ceph's files: "host" or "rack"; the pool; and heat from a dump's counters, less those
        of an earlier dump.
    zipf, writes, drift
        Synthetic popularity (0.8), the share of writes, and the share of chunks that trade ranks
        after planning.
    trace
        Counts or a log: a file, a list of files, a `Trace`, a Series, a DataFrame or a dict.
    plan_on, keys_are, ignore_sizes, arrivals
        The share of a log to plan on; whether keys are a placement's "chunks" or "objects"; whether
        all requests are equal work; and "trace" or "poisson" timing.
    format, pattern
        The trace's format, as a name or your reader; or a regular expression with named groups.
    key, count, time, op, size, offset, device
        The trace's columns, by name or by position from 1.
    query, cumulative, offset_unit, extent, ops, header, delimiter, decimal, encoding, sheet
        What settles a doubt about a trace, as in `workloads.read_trace`.
    time_unit, time_format, read_op, write_op, max_damaged
        Likewise.
    strategy
        A name, your function or "FILE.py:FUNCTION"; a list of those; or a dict from rows' names to
        them. By default, all that suit the shape.
    placement
        An existing `Placement` or its file. Its row is named "imported".
    pins, extra_replicas, parity, scatter_width
        Hot objects that `balanced` may pin, and extra storage that it may spend; chunks of MDS
        parity; and the scatter width of `copyset`.
    routing
        "even", "primary", "weighted", "least-loaded", "two-choices" or your function.
    seed, draws
        The same seed gives the same result. A strategy that depends on luck is drawn `draws` times
        (39), and its row is the median draw.
    requests, rate, utilization
        The run's length, and its requests a second or the cluster's mean utilization.
    p99_ms
        The p99 that `max_rate` keeps; by default five times that of the idle cluster.
    service_ms, service, engine
        The mean service time; "exponential", "fixed" or "lognormal"; and "compiled" or "simpy".
    fail, detection_seconds
        Who fails: "any", "none", or one or more of "WHO[@SECONDS]"; and the delay before repair.
    chunk_size, bandwidth, intake, repair_rate
        Bytes, or text such as "16MiB": in a chunk; and in a second, from a helper, into a server
        ("none" for no limit) and in all.
    helpers, rebuild
        "planned" or "random" sources; and onto a "replacement", or the survivors' "spare" room.
    loss_failures, afr, server_size, repair_hours
        How many servers fail at once in `loss_probability`. For loss in a year: failures of a
        server in a year, its data, and a fixed repair time in place of the model's.
    progress
        A function that is called with a task's name and the share of it that is done.

    Returns
    -------
    Comparison
        The rows, the verdict, the figures and the placements.

    Raises
    ------
    ValueError
        For bad input, with the cause and a way out.

    Examples
    --------
    >>> result = compare(order=31, strategy="dual-yxi", requests=1000)
    >>> round(float(result.table["imbalance"][0]), 3)
    2.137
    """
    given = {name: value for name, value in locals().items() if name != "progress"}
    return run_comparison(Options.of(given), progress)

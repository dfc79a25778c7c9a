"""The jobs that a request causes, and the work of each.

A *job* is what one request asks of one server, and its *work* is the service time that it takes.
Load, the floor, the searches and both engines all take these rules from here:

- A write causes a job on every server that holds its chunk.
- A read causes a job on one replica or, with an erasure code K+M, on K shards.
- The workload's `fixed_share` of a job's mean service time is fixed, and the rest is proportional
  to its size. A shard's job has 1/K of the request's size.
- If the workload's `code_reads` is "shard", a read is instead one job of the full size, on a data
  shard chosen uniformly. On average that is 1/K of the job on each data shard, so expected load
  treats it as a read of the K data shards, which is the "primary" split.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from numbers import Integral
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from placement.demand import Demand
from workloads import Traffic, Workload, defaults
from workloads.types import Floats, Ints

Amount = TypeVar("Amount", float, Floats)

MAX_SHARDS = 32


@dataclass(frozen=True)
class Code:
    """An erasure code K+M: a chunk is stored as K data shards followed by M parity shards.

    Any K of the shards are enough to read the chunk, as with a Reed-Solomon code.

    Parameters
    ----------
    data : int
        K, the number of data shards. At least 1.
    parity : int
        M, the number of parity shards. At least 1, and K + M is at most 32.

    Examples
    --------
    >>> code = Code.of("4+2")
    >>> code.data, code.shards, str(code)
    (4, 6, '4+2')
    """

    data: int
    parity: int

    def __post_init__(self) -> None:
        if not (isinstance(self.data, Integral) and isinstance(self.parity, Integral)):
            raise TypeError(
                f"Code takes two whole numbers, as in Code(4, 2), not {self.data!r} and "
                f"{self.parity!r}. For text, use Code.of('4+2')."
            )
        if self.data < 1 or self.parity < 1 or self.shards > MAX_SHARDS:
            raise ValueError(
                f"--code K+M needs at least one data shard and one parity shard, and at most "
                f"{MAX_SHARDS} in all, as in 4+2; it is {self}."
            )

    @classmethod
    def of(cls, code: str | Code) -> Code:
        """Parse text such as `4+2`. A `Code` is returned unchanged."""
        if isinstance(code, Code):
            return code
        found = re.fullmatch(r"\s*([0-9]{1,9})\s*\+\s*([0-9]{1,9})\s*", str(code))
        if not found:
            raise ValueError(f"--code is data shards + parity shards, as in 4+2; not {code!r}.")
        return cls(int(found[1]), int(found[2]))

    @property
    def shards(self) -> int:
        """The number of shards of each chunk, K + M."""
        return self.data + self.parity

    def __str__(self) -> str:
        return f"{self.data}+{self.parity}"


def read_jobs(code: Code | None) -> int:
    """Return the number of servers that one read needs."""
    return 1 if code is None else code.data


def job_work(
    requests: Amount | float,
    size: Amount,
    code: Code | None,
    fixed_share: float = defaults.FIXED_SHARE,
) -> Amount:
    """Return the total work of one job from each of `requests` requests, of total size `size`.

    Size is in units of the mean request size. One unit of work is a replica's job of that size.

    >>> job_work(1.0, 1.0, None), job_work(1.0, 3.0, None), job_work(1.0, 1.0, Code(4, 2))
    (1.0, 2.0, 0.625)
    """
    return fixed_share * requests + (1 - fixed_share) * size / read_jobs(code)


def read_work(
    requests: Amount | float, size: Amount, code: Code | None, fixed_share: float, code_reads: str
) -> Amount:
    """Return the mean work that these reads bring to each of the `read_jobs` servers."""
    if code_reads == "shard":
        return job_work(requests, size, None, fixed_share) / read_jobs(code)
    return job_work(requests, size, code, fixed_share)


def reads_one_shard(given: object, code: Code | None) -> bool:
    """Return whether `given` is a workload whose reads need one shard of this code."""
    return code is not None and isinstance(given, Workload) and given.code_reads == "shard"


def routing_for(given: object, code: Code | None, routing: str) -> str:
    """Return the routing in force for a user's `demand`. A one-shard read has no choice."""
    if not reads_one_shard(given, code):
        return routing
    if routing not in (defaults.ROUTING, "primary"):
        raise ValueError(
            "With --code-reads shard a read has only one server to go to; leave out --routing."
        )
    return "primary"


def fixed_shares(positions: Ints, holders: Ints | int, split: str, code: Code | None) -> Floats:
    """Return the share of a chunk's reads that each replica serves, for an even or primary split.

    `positions` is each replica's position in its chunk, and `holders` its chunk's replica count.

    >>> fixed_shares(np.arange(3), 3, "primary", Code(2, 1)).tolist()
    [1.0, 1.0, 0.0]
    """
    if split == "primary":
        return (positions < read_jobs(code)).astype(np.float64)
    return np.full(len(positions), float(read_jobs(code))) / holders


def holder_work(reads: Floats | float, writes: Floats | float, shares: Floats | float) -> Floats:
    """Return a chunk's work on a server that gets all of its writes and `shares` of its reads."""
    return np.asarray(reads * shares + writes)


def total_work(demand: Demand, holders: Ints | int, code: Code | None) -> Floats:
    """Return the work of each object or chunk, summed over its `holders` servers."""
    return read_jobs(code) * demand.reads + holders * demand.writes


def planned_demand(workload: Workload, *, code: Code | None = None) -> Demand:
    """Convert a workload's planning traffic into the work that it causes.

    This is the demand that `place` and `rebalance` see when they are given the workload. For a log
    it covers the planning part only. Larger requests count as more work.

    Parameters
    ----------
    workload : Workload
        The workload, for example from `zipf` or `Trace.workload`.
    code : Code, optional
        The placement's erasure code. A shard's job is less work than a replica's. For one-shard
        reads, use the result with ``routing="primary"``.

    Returns
    -------
    Demand
        The read and write work of each object, counting one job for each request. One unit is a
        replica's job for a request of mean size.

    Examples
    --------
    >>> from workloads import zipf
    >>> planned_demand(zipf(4, 0.0)).reads.tolist()
    [0.25, 0.25, 0.25, 0.25]
    """
    check_workload(workload)
    return _demand(workload, workload.planned, code)


def measured_demand(workload: Workload, *, code: Code | None = None) -> Demand:
    """Convert the traffic that a placement is evaluated on into the work that it causes."""
    return _demand(workload, workload.measured, code)


def demand_to_plan_for(given: Workload | Demand | ArrayLike, code: Code | None) -> Demand:
    """Convert a user's `demand` argument for planning: a workload gives its planning traffic."""
    return planned_demand(given, code=code) if isinstance(given, Workload) else Demand.of(given)


def demand_to_measure(given: Workload | Demand | ArrayLike, code: Code | None) -> Demand:
    """Convert a user's `demand` argument for evaluation: a workload gives its measured traffic."""
    return measured_demand(given, code=code) if isinstance(given, Workload) else Demand.of(given)


def check_workload(workload: object) -> None:
    """Raise a TypeError unless this is a `Workload`."""
    if not isinstance(workload, Workload):
        raise TypeError(
            f"workload must be a Workload, not {type(workload).__name__}. Make one with "
            "zipf(chunks, alpha) or read_trace(path).workload()."
        )


def _demand(workload: Workload, traffic: Traffic, code: Code | None) -> Demand:
    read_sizes, write_sizes = traffic.reads, traffic.writes
    if unit := traffic.mean_bytes:
        assert traffic.read_bytes is not None and traffic.write_bytes is not None
        read_sizes, write_sizes = traffic.read_bytes / unit, traffic.write_bytes / unit
    return Demand(
        read_work(traffic.reads, read_sizes, code, workload.fixed_share, workload.code_reads),
        job_work(traffic.writes, write_sizes, code, workload.fixed_share),
        workload.keys,
        workload.key_hashes,
    )

"""Which jobs a request causes, and the work of each.

Load, the floor, the search and both engines take these rules from here:

- A write is a job on every server of its chunk.
- A read is a job on one replica, or under an erasure code on K shards.
- Half of a job's mean time is fixed and half follows its size. A shard is 1/K of the size.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from placement.demand import Demand
from workloads import Traffic, Workload
from workloads.types import Floats, Ints

Amount = TypeVar("Amount", float, Floats)

# The share of a mean-sized request's service time that grows with its size.
SIZE_SHARE = 0.5
MAX_SHARDS = 32


@dataclass(frozen=True)
class Code:
    """An erasure code: each chunk is `data` shards, then `parity` shards. Any `data` give it back.

    >>> code = Code.of("4+2")
    >>> code.data, code.shards, str(code)
    (4, 6, '4+2')
    """

    data: int
    parity: int

    def __post_init__(self) -> None:
        if self.data < 1 or self.parity < 1 or self.shards > MAX_SHARDS:
            raise ValueError(
                f"--code K+M needs at least one data shard and one parity shard, and at most "
                f"{MAX_SHARDS} in all, as in 4+2; it is {self}."
            )

    @classmethod
    def of(cls, code: str | Code) -> Code:
        """Read text such as `4+2`. A `Code` passes through."""
        if isinstance(code, Code):
            return code
        found = re.fullmatch(r"\s*([0-9]{1,9})\s*\+\s*([0-9]{1,9})\s*", str(code))
        if not found:
            raise ValueError(f"--code is data shards + parity shards, as in 4+2; not {code!r}.")
        return cls(int(found[1]), int(found[2]))

    @property
    def shards(self) -> int:
        return self.data + self.parity

    def __str__(self) -> str:
        return f"{self.data}+{self.parity}"


def read_jobs(code: Code | None) -> int:
    """How many of a chunk's servers one read needs."""
    return 1 if code is None else code.data


def job_work(requests: Amount | float, size: Amount, code: Code | None) -> Amount:
    """The work of one job from each of some requests, whose sizes add up to `size`.

    The unit of size is the mean request, and the unit of work is a replica's job of that size.

    >>> job_work(1.0, 1.0, None), job_work(1.0, 3.0, None), job_work(1.0, 1.0, Code(4, 2))
    (1.0, 2.0, 0.625)
    """
    return (1 - SIZE_SHARE) * requests + SIZE_SHARE * size / read_jobs(code)


def fixed_shares(positions: Ints, holders: Ints | int, split: str, code: Code | None) -> Floats:
    """The share of a chunk's reads with a job on the server at each position among its `holders`.

    >>> fixed_shares(np.arange(3), 3, "primary", Code(2, 1)).tolist()
    [1.0, 1.0, 0.0]
    """
    if split == "primary":
        return (positions < read_jobs(code)).astype(np.float64)
    return np.full(len(positions), float(read_jobs(code))) / holders


def holder_work(reads: Floats | float, writes: Floats | float, shares: Floats | float) -> Floats:
    """The work that a chunk brings to a server that has a job in `shares` of its reads."""
    return np.asarray(reads * shares + writes)


def total_work(demand: Demand, holders: Ints | int, code: Code | None) -> Floats:
    """The work that each object or chunk brings to all of its `holders` servers together."""
    return read_jobs(code) * demand.reads + holders * demand.writes


def mean_bytes(traffic: Traffic) -> float | None:
    """The mean size of a request, or None if sizes play no part."""
    if traffic.read_bytes is None or traffic.write_bytes is None:
        return None
    requests = traffic.reads.sum() + traffic.writes.sum()
    return float((traffic.read_bytes.sum() + traffic.write_bytes.sum()) / requests) or None


def planned_demand(workload: Workload, *, code: Code | None = None) -> Demand:
    """The work of the traffic that a strategy may plan for, sizes included."""
    return _demand(workload, workload.planned, code)


def measured_demand(workload: Workload, *, code: Code | None = None) -> Demand:
    """The work of the traffic that a placement is judged on, sizes included."""
    return _demand(workload, workload.measured, code)


def demand_to_plan_for(given: Workload | Demand | ArrayLike, code: Code | None) -> Demand:
    """A workload's planned traffic, a `Demand` as it is, or a plain array of each chunk's reads."""
    return planned_demand(given, code=code) if isinstance(given, Workload) else Demand.of(given)


def _demand(workload: Workload, traffic: Traffic, code: Code | None) -> Demand:
    read_sizes, write_sizes = traffic.reads, traffic.writes
    if unit := mean_bytes(traffic):
        assert traffic.read_bytes is not None and traffic.write_bytes is not None
        read_sizes, write_sizes = traffic.read_bytes / unit, traffic.write_bytes / unit
    return Demand(
        job_work(traffic.reads, read_sizes, code),
        job_work(traffic.writes, write_sizes, code),
        workload.keys,
        workload.key_hashes,
    )

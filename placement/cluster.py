"""Servers, with their racks and capacities."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from workloads.types import Floats, Ints, read_only

MAX_SERVERS = 200_000


@dataclass(frozen=True)
class Server:
    """`capacity` is relative size and speed. A server without a rack fails on its own."""

    name: str
    rack: str | None = None
    capacity: float = 1.0

    def __post_init__(self) -> None:
        if not (math.isfinite(self.capacity) and self.capacity > 0):
            raise ValueError(
                f"Server {self.name!r} has capacity {self.capacity}; it must be above 0."
            )


@dataclass(frozen=True, repr=False)
class Cluster:
    """Servers in order. Placements refer to them by position.

    >>> Cluster.uniform(4, racks=2).rack_ids.tolist()
    [0, 0, 1, 1]
    """

    servers: tuple[Server, ...]

    def __post_init__(self) -> None:
        object.__setattr__(self, "servers", tuple(self.servers))
        _check_size(len(self.servers))
        name, uses = Counter(self.names).most_common(1)[0]
        if uses > 1:
            raise ValueError(f"{uses} servers are named {name!r}; names must differ.")

    @classmethod
    def uniform(cls, servers: int, *, racks: int | None = None) -> Cluster:
        """Equal servers named 0, 1, 2 and so on."""
        _check_size(servers)
        cluster = cls(tuple(Server(str(i)) for i in range(servers)))
        return cluster if racks is None else cluster.in_racks(racks)

    def in_racks(self, racks: int) -> Cluster:
        """The same servers, with server i of N in rack i * racks // N."""
        if not 1 <= racks <= len(self):
            raise ValueError(f"--racks must be from 1 to the {len(self)} servers, not {racks}.")
        return Cluster(
            tuple(
                Server(server.name, str(i * racks // len(self)), server.capacity)
                for i, server in enumerate(self.servers)
            )
        )

    def __repr__(self) -> str:
        racks = f" in {self.rack_count:,} racks" if self.has_racks else ""
        return f"<Cluster of {len(self):,} servers{racks}>"

    def __len__(self) -> int:
        return len(self.servers)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(server.name for server in self.servers)

    @cached_property
    def capacities(self) -> Floats:
        return read_only(np.array([server.capacity for server in self.servers], dtype=np.float64))

    @cached_property
    def rack_ids(self) -> Ints:
        """Racks numbered from 0. A server without a rack gets a number of its own."""
        ids: dict[str | int, int] = {}
        racks = (i if s.rack is None else s.rack for i, s in enumerate(self.servers))
        return read_only(np.array([ids.setdefault(rack, len(ids)) for rack in racks], np.int64))

    @property
    def rack_count(self) -> int:
        return int(self.rack_ids.max()) + 1

    @property
    def has_racks(self) -> bool:
        """Whether any rack holds two servers, so that the rack rule rules something out."""
        return self.rack_count < len(self)


def _check_size(servers: int) -> None:
    if not 1 <= servers <= MAX_SERVERS:
        raise ValueError(f"A cluster has 1 to {MAX_SERVERS:,} servers, not {servers:,}.")

"""The placement: which servers hold each chunk.

Chunks may have different numbers of replicas, so the server lists are stored end to end in one
array with an array of offsets, like the rows of a compressed sparse row (CSR) matrix.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import chain, pairwise
from numbers import Integral

import numpy as np

from placement.cluster import MAX_SERVERS, Cluster
from placement.demand import Grouping
from placement.jobs import Code
from workloads.types import Ints

# The limit on the total number of replicas in a shape, an imported file or a search.
MAX_REPLICAS = 2_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Placement:
    """An assignment of each chunk to an ordered list of servers, the first being its primary.

    Get one from `place`, `read_placement` or `Placement.from_rows`.

    Parameters
    ----------
    cluster : Cluster
        The servers.
    offsets : ndarray of int, shape (chunks + 1,)
        Chunk c is on `servers[offsets[c]:offsets[c + 1]]`.
    servers : ndarray of int, shape (total replicas,)
        The position in `cluster` of each replica's server, chunk by chunk.
    chunk_names : tuple of str
        A unique name for each chunk.
    grouping : Grouping, optional
        How objects map to chunks. None if the placement was not made for a trace.
    parity : tuple of int, default ()
        The chunks that hold the parity of an outer MDS code over all the chunks.
    code : Code, optional
        The erasure code of each chunk. Its servers then hold its shards in order, data first.
    max_per_rack : int, default 1
        The rack rule: the most replicas or shards of one chunk that a rack should hold.

    Examples
    --------
    >>> Placement.from_rows(Cluster.uniform(3), [[0, 1], [2, 1, 0]]).replica_counts.tolist()
    [2, 3]
    """

    cluster: Cluster
    offsets: Ints
    servers: Ints
    chunk_names: tuple[str, ...]
    grouping: Grouping | None = None
    parity: tuple[int, ...] = ()
    code: Code | None = None
    max_per_rack: int = 1

    @classmethod
    def from_rows(
        cls,
        cluster: Cluster,
        rows: Iterable[Sequence[int]] | Ints,
        *,
        chunk_names: Sequence[str] | None = None,
        grouping: Grouping | None = None,
        parity: Sequence[int] = (),
        code: Code | None = None,
        max_per_rack: int = 1,
    ) -> Placement:
        """Build a placement from one list of server positions for each chunk, primary first.

        Chunks are named 0, 1, 2 and so on unless `chunk_names` is given.
        """
        if isinstance(rows, np.ndarray) and rows.ndim == 2:
            offsets, servers = np.arange(len(rows) + 1) * rows.shape[1], rows.ravel()
        else:
            try:
                listed = [list(row) for row in rows]
            except TypeError as error:
                raise TypeError(
                    "rows must have a list of server positions for each chunk, as in "
                    "[[0, 1], [1, 2]]."
                ) from error
            offsets = np.cumsum([0, *map(len, listed)], dtype=np.int64)
            servers = np.array(list(chain.from_iterable(listed)))
        if servers.ndim != 1 or (servers.size and servers.dtype.kind not in "iu"):
            raise ValueError("A chunk's servers must be whole numbers: positions in the cluster.")
        names = _numbered(len(offsets) - 1) if chunk_names is None else chunk_names
        servers = servers.astype(np.int64)
        return cls(
            cluster, offsets, servers, tuple(names), grouping, tuple(parity), code, max_per_rack
        )

    def __post_init__(self) -> None:
        if not isinstance(self.cluster, Cluster):
            raise TypeError(
                f"cluster must be a Cluster, such as Cluster.uniform(N), not "
                f"{type(self.cluster).__name__}."
            )
        self._check_chunks()
        self._check_servers()
        self._check_code()
        check_max_per_rack(self.max_per_rack)
        pins = self.grouping.pins.values() if self.grouping else ()
        if not all(0 <= chunk < self.chunks for chunk in chain(pins, self.parity)):
            raise ValueError(f"A pin or parity chunk is not one of the {self.chunks} chunks.")
        if len(self.parity) >= self.chunks or len(set(self.parity)) < len(self.parity):
            raise ValueError("Parity chunks must be distinct and leave at least one data chunk.")

    def __repr__(self) -> str:
        held = f"{self.code} shards" if self.code else f"{len(self.servers):,} replicas"
        return f"<Placement of {self.chunks:,} chunks as {held} on {len(self.cluster):,} servers>"

    def _check_chunks(self) -> None:
        if self.chunks < 1:
            raise ValueError("A placement needs at least one chunk.")
        if len(self.chunk_names) != self.chunks:
            raise ValueError(f"{len(self.chunk_names)} names were given for {self.chunks} chunks.")
        is_numbered = self.chunk_names[0] == "0" and self.chunk_names is _numbered(self.chunks)
        if not is_numbered and len(set(self.chunk_names)) < self.chunks:
            name, uses = Counter(self.chunk_names).most_common(1)[0]
            raise ValueError(f"{uses} chunks are named {name!r}; names must differ.")
        if self.replica_counts.min() < 1:
            name = self.chunk_names[int(self.replica_counts.argmin())]
            raise ValueError(f"Chunk {name!r} is on no server.")

    def _check_servers(self) -> None:
        count = len(self.cluster)
        outside = np.flatnonzero((self.servers < 0) | (self.servers >= count))
        if outside.size:
            name = self.chunk_names[self.replica_chunks[outside[0]]]
            raise ValueError(
                f"Chunk {name!r} is on server {self.servers[outside[0]]}, "
                f"but positions run from 0 to {count - 1}."
            )
        pairs = np.sort(self.replica_chunks * count + self.servers)
        repeated = pairs[1:][pairs[1:] == pairs[:-1]]
        if repeated.size:
            chunk, server = divmod(int(repeated[0]), count)
            raise ValueError(
                f"Chunk {self.chunk_names[chunk]!r} is on server "
                f"{self.cluster.names[server]!r} twice; replicas need different servers."
            )

    def _check_code(self) -> None:
        if self.code is None:
            return
        if self.parity:
            raise ValueError("--code and --parity are different codes; give only one of them.")
        wrong = np.flatnonzero(self.replica_counts != self.code.shards)
        if wrong.size:
            raise ValueError(
                f"Chunk {self.chunk_names[wrong[0]]!r} is on {self.replica_counts[wrong[0]]} "
                f"servers, but the code {self.code} has {self.code.shards} shards."
            )

    @property
    def chunks(self) -> int:
        """The number of chunks."""
        return len(self.offsets) - 1

    @cached_property
    def replica_counts(self) -> Ints:
        """The number of replicas of each chunk."""
        return np.diff(self.offsets)

    @property
    def usual_replicas(self) -> int:
        """The most common replica count, which ignores a few degraded or over-replicated chunks."""
        return int(np.bincount(self.replica_counts).argmax())

    @cached_property
    def replica_chunks(self) -> Ints:
        """The chunk of each entry of `servers`."""
        return np.repeat(np.arange(self.chunks), self.replica_counts)

    @cached_property
    def server_counts(self) -> Ints:
        """The number of replicas on each server."""
        return np.bincount(self.servers, minlength=len(self.cluster))

    def rows(self) -> list[list[int]]:
        """Return each chunk's list of server positions, primary first."""
        flat = self.servers.tolist()
        return [flat[start:end] for start, end in pairwise(self.offsets.tolist())]


@lru_cache(maxsize=1)
def _numbered(chunks: int) -> tuple[str, ...]:
    """Return the default chunk names. They are cached for strategies that are drawn many times."""
    return tuple(map(str, range(chunks)))


def check_placement(value: object) -> None:
    """Raise a TypeError that says what is expected, unless `value` is a Placement."""
    if not isinstance(value, Placement):
        raise TypeError(
            f"Expected a Placement, not {type(value).__name__}. Get one from place, "
            "read_placement or Placement.from_rows."
        )


def check_max_per_rack(value: object) -> None:
    """Raise a ValueError unless `value` is a valid limit on one chunk's replicas in a rack."""
    if not isinstance(value, Integral) or not 1 <= int(value) <= MAX_SERVERS:
        raise ValueError(
            f"--max-per-rack must be a whole number from 1 to {MAX_SERVERS:,}, not {value!r}."
        )

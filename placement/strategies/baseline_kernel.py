"""The compiled loops of the baseline strategies, which are drawn many times in one comparison."""

import numpy as np

from workloads.jit import compiled, jit_internal
from workloads.types import Floats, Ints


@compiled
def walk_ring(circle: Ints, racks: Ints, max_per_rack: int, rows: Ints) -> None:
    """Fill `rows` with each chunk's next servers on the ring, skipping those in full racks.

    `circle` lists the ring backwards: servers, and chunk c as the negative number ~c. The walk
    keeps the row that a chunk would get at each point. A first lap handles the wrap-around.
    """
    row = np.full(rows.shape[1], -1)
    for _ in range(2):
        for entry in circle:
            if entry < 0:
                for i in range(len(row)):
                    rows[~entry, i] = row[i]
                continue
            # Push the server onto the front, and drop the first one that then breaks a rule.
            carried, in_rack = entry, 0
            for i in range(len(row)):
                row[i], carried = carried, row[i]
                in_rack += carried >= 0 and racks[carried] == racks[entry]
                if carried == entry or in_rack == max_per_rack:
                    break


@compiled
def spread_primaries(rows: Ints, step: Floats, read_positions: int) -> None:
    """Move to the front of each row the servers that have been read least so far.

    Being read for one chunk adds `step[s]` to the load of server s.
    """
    load = np.zeros(len(step))
    for row in rows:
        for position in range(read_positions):
            best = position
            for i in range(position + 1, len(row)):
                if load[row[i]] + step[row[i]] < load[row[best]] + step[row[best]]:
                    best = i
            load[row[best]] += step[row[best]]
            for i in range(best, position, -1):
                row[i], row[i - 1] = row[i - 1], row[i]


@compiled
def swap_servers(rows: Ints, racks: Ints, max_per_rack: int, draws: Ints) -> None:
    """Shuffle servers between rows, keeping the rack rule and each server's number of replicas.

    Each replica in turn swaps with the first suitable one in a random row. `draws` holds random
    replicas, in one array shaped like `rows` for each pass.
    """
    width = rows.shape[1]
    for others in draws:
        for one in range(len(rows)):
            for i in range(width):
                other, j = divmod(others[one, i], width)
                for _ in range(width):
                    mine, theirs = rows[one, i], rows[other, j]
                    fits = _fits(rows, one, i, theirs, racks, max_per_rack)
                    if fits and _fits(rows, other, j, mine, racks, max_per_rack):
                        rows[one, i], rows[other, j] = theirs, mine
                        break
                    j = j + 1 if j + 1 < width else 0


@jit_internal
def _fits(rows: Ints, row: int, position: int, server: int, racks: Ints, limit: int) -> bool:
    """Return whether `server` is new to a row, and may replace the one at `position`."""
    in_rack = 0
    for i in range(rows.shape[1]):
        if rows[row, i] == server:
            return False
        in_rack += (i != position) & (racks[rows[row, i]] == racks[server])
    return in_rack < limit

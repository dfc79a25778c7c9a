"""Parse `--fail` entries into a schedule of failures.

An entry has the form `WHO[@SECONDS]`. WHO is a server's name, `any`, `hottest` or `rack:NAME`. A
server that is really named "any" or "hottest" takes precedence over the keyword.
"""

import math
from collections import defaultdict
from collections.abc import Sequence

from placement.cluster import Cluster

# Maps a time in seconds to the servers that fail at that time. Times are in ascending order.
Schedule = dict[float, list[int]]


def schedule_failures(
    entries: Sequence[str], cluster: Cluster, hottest: int, default_time: float, any_server: int = 0
) -> Schedule:
    """Return the schedule that the entries describe.

    `hottest` and `any_server` are the servers that the keywords stand for. An entry without a time
    fails at `default_time`.
    """
    if len(entries) > 1 and is_sampled(entries, cluster):
        raise ValueError("--fail any fails one server at a time. To fail several, name them.")
    failing: dict[float, set[int]] = defaultdict(set)
    for entry in entries:
        who, seconds = _split_entry(entry, cluster)
        time = default_time if seconds is None else _parse_seconds(seconds, entry)
        failing[time].update(
            _resolve_servers(who, cluster, {"hottest": hottest, "any": any_server})
        )
    return {time: sorted(failing[time]) for time in sorted(failing)}


def is_sampled(entries: Sequence[str], cluster: Cluster) -> bool:
    """Return whether the entries use `any`, which leaves the failed server to be sampled."""
    return "any" not in cluster.names and any(_split_entry(e, cluster)[0] == "any" for e in entries)


def _split_entry(entry: str, cluster: Cluster) -> tuple[str, str | None]:
    if "@" not in entry or entry in cluster.names:
        return entry, None
    who, _, seconds = entry.rpartition("@")
    return who, seconds


def _parse_seconds(text: str, entry: str) -> float:
    try:
        seconds = float(text)
    except ValueError:
        seconds = math.nan
    if not 0 <= seconds < math.inf:
        raise ValueError(
            f"--fail {entry}: the time after @ must be zero or more seconds, as in 3@1.5."
        )
    return seconds


def _resolve_servers(who: str, cluster: Cluster, keywords: dict[str, int]) -> list[int]:
    for name in (who, f"osd.{who}"):
        if name in cluster.names:
            return [cluster.names.index(name)]
    if who in keywords:
        return [keywords[who]]
    racks = list(dict.fromkeys(s.rack for s in cluster.servers if s.rack is not None))
    rack = who.removeprefix("rack:")
    if rack == who:
        raise ValueError(
            f"--fail: no server is named {who!r}. Use one of {_abbreviate(cluster.names)}, "
            "or any, hottest, rack:NAME or none."
        )
    if rack not in racks:
        remedy = (
            f"Use one of {_abbreviate(racks)}." if racks else "Set racks with --racks or --cluster."
        )
        raise ValueError(f"--fail: no rack is named {rack!r}. {remedy}")
    return [i for i, server in enumerate(cluster.servers) if server.rack == rack]


def _abbreviate(names: Sequence[str]) -> str:
    return ", ".join(names if len(names) <= 4 else [*names[:2], "...", names[-1]])

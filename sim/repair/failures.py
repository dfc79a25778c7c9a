"""From `--fail` entries to a schedule of failures."""

import math
from collections import defaultdict
from collections.abc import Sequence

from placement.cluster import Cluster

# For each time in seconds, in order, the servers that fail together then.
Schedule = dict[float, list[int]]


def schedule_failures(
    entries: Sequence[str], cluster: Cluster, hottest: int, default_time: float, any_server: int = 0
) -> Schedule:
    """Read entries of the form `WHO[@SECONDS]`; WHO is a name, `any`, `hottest` or `rack:NAME`."""
    if len(entries) > 1 and is_sampled(entries, cluster):
        raise ValueError("--fail any is one server at a time. To fail several, give their names.")
    failing: dict[float, set[int]] = defaultdict(set)
    for entry in entries:
        who, seconds = _parts(entry, cluster)
        time = default_time if seconds is None else _seconds(seconds, entry)
        failing[time].update(_servers(who, cluster, {"hottest": hottest, "any": any_server}))
    return {time: sorted(failing[time]) for time in sorted(failing)}


def is_sampled(entries: Sequence[str], cluster: Cluster) -> bool:
    """Whether the entries leave open which server fails. A server's own name comes first."""
    return "any" not in cluster.names and any(_parts(e, cluster)[0] == "any" for e in entries)


def _parts(entry: str, cluster: Cluster) -> tuple[str, str | None]:
    if "@" not in entry or entry in cluster.names:
        return entry, None
    who, _, seconds = entry.rpartition("@")
    return who, seconds


def _seconds(text: str, entry: str) -> float:
    try:
        seconds = float(text)
    except ValueError:
        seconds = math.nan
    if not 0 <= seconds < math.inf:
        raise ValueError(
            f"--fail {entry}: the time after @ must be seconds from 0 up, as in 3@1.5."
        )
    return seconds


def _servers(who: str, cluster: Cluster, words: dict[str, int]) -> list[int]:
    for name in (who, f"osd.{who}"):
        if name in cluster.names:
            return [cluster.names.index(name)]
    if who in words:
        return [words[who]]
    racks = list(dict.fromkeys(s.rack for s in cluster.servers if s.rack is not None))
    rack = who.removeprefix("rack:")
    if rack == who:
        raise ValueError(
            f"--fail: no server is named {who!r}. Give one of {_some(cluster.names)}, "
            "or any, hottest, rack:NAME or none."
        )
    if rack not in racks:
        way_out = f"Give one of {_some(racks)}." if racks else "Give racks by --racks or --cluster."
        raise ValueError(f"--fail: no rack is named {rack!r}. {way_out}")
    return [i for i, server in enumerate(cluster.servers) if server.rack == rack]


def _some(names: Sequence[str]) -> str:
    return ", ".join(names if len(names) <= 4 else [*names[:2], "...", names[-1]])

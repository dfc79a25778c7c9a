"""Generate synthetic Ceph clusters, as the JSON of `ceph report` and `ceph pg dump`.

Each PG satisfies its pool's rule, but its OSDs are drawn at random and not by CRUSH's hash.
"""

import random
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

Json = dict[str, Any]

TIB = 2**40
_WEIGHT_UNIT = 0x10000


@dataclass(frozen=True)
class PoolSpec:
    """A pool to generate. `rule` is like `take default~hdd; chooseleaf_firstn 0 host; emit`.

    The pool is erasure-coded if it has `data` shards. `reads` and `writes` are the median PG's
    counts.
    """

    name: str
    rule: str
    size: int
    groups: int
    data: int = 0
    reads: int = 10_000
    writes: int = 2000
    group_bytes: int = 2**30


def synthetic_cluster(
    pools: Sequence[PoolSpec],
    *,
    sites: int = 2,
    hosts: int = 4,
    disks: Sequence[tuple[str, float]] = (("hdd", 1), ("hdd", 1)),
    seed: int = 0,
) -> tuple[Json, Json]:
    """Return a report and a dump. `hosts` is per site; `disks` lists each host's (class, TiB)."""
    rng = random.Random(seed)
    osds = list(disks) * sites * hosts
    buckets = _buckets(sites, hosts, osds)
    rules = [[_step(text, buckets) for text in pool.rule.split(";")] for pool in pools]
    groups, used = [], Counter[int]()
    for number, (pool, steps) in enumerate(zip(pools, rules, strict=True), 1):
        for index in range(pool.groups):
            up, popularity = _draw(steps, pool.size, buckets, rng), rng.lognormvariate(0, 1)
            used.update(dict.fromkeys(up, pool.group_bytes // max(pool.data, 1)))
            counts = {
                "num_read": int(pool.reads * popularity),
                "num_write": int(pool.writes * popularity),
            }
            places = {"up": up, "acting": up, "up_primary": up[0], "acting_primary": up[0]}
            sums = counts | {"num_bytes": pool.group_bytes}
            name = f"{number}.{index:x}"
            groups.append({"pgid": name, "state": "active+clean", **places, "stat_sum": sums})
    space = [
        {"osd": osd, "kb": int(size * TIB) // 1024, "kb_used": used[osd] // 1024}
        for osd, (_, size) in enumerate(osds)
    ]
    crush = {
        "devices": [{"id": osd, "class": kind} for osd, (kind, _) in enumerate(osds)],
        "buckets": list(buckets.values()),
        "rules": [{"rule_id": number, "steps": steps} for number, steps in enumerate(rules)],
    }
    report = {"osdmap": _osdmap(pools, len(osds)), "crushmap": crush}
    return report, {"pg_map": {"pg_stats": groups, "osd_stats": space}}


def _osdmap(pools: Sequence[PoolSpec], osds: int) -> Json:
    return {
        "epoch": 100,
        "fsid": "5e1f0000-0000-0000-0000-000000000000",
        "crush_version": 7,
        "nearfull_ratio": 0.85,
        "backfillfull_ratio": 0.9,
        "require_min_compat_client": "luminous",
        "pools": [
            {
                "pool": number,
                "pool_name": pool.name,
                "type": 3 if pool.data else 1,
                "size": pool.size,
                "crush_rule": number - 1,
                "pg_num": pool.groups,
                "erasure_code_profile": pool.name if pool.data else "",
            }
            for number, pool in enumerate(pools, 1)
        ],
        "osds": [
            {"osd": osd, "up": 1, "in": 1, "weight": 1, "primary_affinity": 1}
            for osd in range(osds)
        ],
        "pg_upmap": [],
        "pg_upmap_items": [],
        "erasure_code_profiles": {
            pool.name: {"k": str(pool.data), "m": str(pool.size - pool.data)}
            for pool in pools
            if pool.data
        },
    }


def _buckets(sites: int, hosts: int, osds: list[tuple[str, float]]) -> dict[int, Json]:
    """Build the CRUSH tree, and its shadow tree for each device class."""
    buckets: dict[int, Json] = {}
    each = len(osds) // (sites * hosts)

    def add(kind: str, name: str, items: list[Json]) -> Json:
        number = -1 - len(buckets)
        buckets[number] = {"id": number, "name": name, "type_name": kind, "items": items}
        return {"id": number, "weight": sum(item["weight"] for item in items)}

    for wanted in ("", *sorted({kind for kind, _ in osds})):
        suffix, in_root = f"~{wanted}" if wanted else "", []
        for site in range(sites):
            in_site = []
            for host in range(site * hosts, (site + 1) * hosts):
                ids = [
                    o for o in range(host * each, (host + 1) * each) if wanted in ("", osds[o][0])
                ]
                items = [{"id": osd, "weight": int(osds[osd][1] * _WEIGHT_UNIT)} for osd in ids]
                in_site.append(add("host", f"host{host}{suffix}", items))
            in_root.append(add("datacenter", f"site{site}{suffix}", in_site))
        add("root", f"default{suffix}", in_root)
    return buckets


def _step(text: str, buckets: dict[int, Json]) -> Json:
    op, *words = text.split()
    if op == "take":
        return {"op": op, "item": next(n for n, b in buckets.items() if b["name"] == words[0])}
    return {"op": op, "num": int(words[0]), "type": words[1]} if words else {"op": op}


def _draw(steps: list[Json], size: int, buckets: dict[int, Json], rng: random.Random) -> list[int]:
    def below(item: Json, kind: str) -> list[Json]:
        if item["id"] >= 0 or buckets[item["id"]]["type_name"] == kind:
            return [item]
        return [found for child in buckets[item["id"]]["items"] for found in below(child, kind)]

    def pick(parent: Json, kind: str, count: int) -> list[Json]:
        return sorted(below(parent, kind), key=lambda i: rng.expovariate(i["weight"]))[:count]

    chosen, working = [], []
    for step in steps:
        if step["op"] == "take":
            working = [{"id": step["item"]}]
        elif step["op"] == "emit":
            chosen += [item["id"] for item in working]
        else:
            count = step["num"] if step["num"] > 0 else size + step["num"]
            working = [item for parent in working for item in pick(parent, step["type"], count)]
            if step["op"].startswith("chooseleaf"):
                working = [pick(item, "osd", 1)[0] for item in working]
    return chosen[:size]

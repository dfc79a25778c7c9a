"""Synthetic clusters with upmap entries, primary affinities, and OSDs that are down or out."""

import json
import random
from pathlib import Path

from experiments.benchmarks.synthetic_ceph import PoolSpec, synthetic_cluster
from tests.placement.ceph.checker import Monitor, commands, keeps_rule

HOSTS = "take default; chooseleaf_firstn 0 host; emit"
SITES = "take default; choose_firstn 2 datacenter; chooseleaf_firstn 2 host; emit"
TAKES = "take site0; chooseleaf_firstn 2 host; emit; take site1; chooseleaf_firstn 2 host; emit"
CODED = "take default; chooseleaf_indep 0 host; emit"
POOLS = (PoolSpec("images", SITES, 4, 32), PoolSpec("archive", CODED, 3, 16, data=2))
PLAN = "rebalance dump.json --cluster report.json"


class Scene:
    """A cluster whose files follow what its `monitor` is told."""

    def __init__(self, pools=POOLS, **shape):
        self.report, self.dump = synthetic_cluster(pools, **shape)
        self.osdmap = self.report["osdmap"]
        self.groups = {group["pgid"]: group for group in self.dump["pg_map"]["pg_stats"]}
        self.monitor = Monitor(self.report, {name: g["up"] for name, g in self.groups.items()})
        self.rng = random.Random(shape.get("seed", 0))

    def replacement(self, name, osds, old):
        """An OSD that can stand in for another under the group's rule, or None."""
        others = [o["osd"] for o in self.osdmap["osds"] if o["in"] and o["osd"] not in osds]
        for new in self.rng.sample(others, len(others)):
            if keeps_rule(self.report, name, [new if osd == old else osd for osd in osds]):
                return new
        return None

    def mark_out(self, osd):
        """As CRUSH would, give its groups another OSD. Entries that name it stay."""
        self.osdmap["osds"][osd] |= {"in": 0, "weight": 0}
        for name, raw in self.monitor.raw.items():
            if osd in raw:
                raw[raw.index(osd)] = self.replacement(name, raw, osd)
                self.monitor.entries["-items"].pop(name, None)
        for name, items in list(self.monitor.entries["-items"].items()):
            if osd in items:
                del self.monitor.entries["-items"][name]

    def add_entries(self, share):
        """Items, whole lists and, from Reef on, primaries, each on about this share of groups."""
        monitor, rng = self.monitor, self.rng
        for name, raw in monitor.raw.items():
            for old in rng.sample(raw, 2):
                if rng.random() < share and (
                    new := self.replacement(name, monitor.placed(name), old)
                ):
                    monitor.entries["-items"].setdefault(name, []).extend([old, new])
            if rng.random() < share / 2:
                monitor.entries[""][name] = monitor.placed(name)
                monitor.entries["-items"].pop(name, None)
            is_reef = self.osdmap["require_min_compat_client"] == "reef"
            if is_reef and rng.random() < share and not monitor.is_coded(name):
                monitor.entries["-primary"][name] = [rng.choice(monitor.placed(name))]

    def save(self, dump="dump.json"):
        entries = self.monitor.entries
        self.osdmap["pg_upmap"] = [{"pgid": g, "osds": osds} for g, osds in entries[""].items()]
        self.osdmap["pg_upmap_items"] = [
            {
                "pgid": g,
                "mappings": [{"from": a, "to": b} for a, b in zip(v[::2], v[1::2], strict=True)],
            }
            for g, v in entries["-items"].items()
        ]
        self.osdmap["pg_upmap_primaries"] = [
            {"pgid": g, "primary_osd": osd} for g, (osd,) in entries["-primary"].items()
        ]
        for name, group in self.groups.items():
            up = self.monitor.up(name)
            group |= {"up": up, "acting": up, "up_primary": up[0], "acting_primary": up[0]}
        return self.write(dump)

    def write(self, dump="dump.json"):
        """Write the files as they are, without asking the monitor."""
        Path("report.json").write_text(json.dumps(self.report))
        Path(dump).write_text(json.dumps(self.dump))
        return self

    def run(self, script):
        for line in commands(Path(script).read_text()):
            self.monitor.run(line)

"""An independent judge of plans. It shares no code with the planner."""

import re
from collections import Counter
from copy import deepcopy
from itertools import pairwise

from pytest import approx

COMMAND = re.compile(r"^ceph osd (rm-)?pg-upmap(-items|-primary|) (\S+)(.*)$", re.M)


def keeps_rule(report, group, osds):
    """Whether CRUSH could have given these OSDs: in this order if coded, else within each take."""
    crush = report["crushmap"]
    pool = next(p for p in report["osdmap"]["pools"] if p["pool"] == int(group.split(".")[0]))
    buckets = {bucket["id"]: bucket for bucket in crush["buckets"]}
    steps = next(r["steps"] for r in crush["rules"] if r["rule_id"] == pool["crush_rule"])

    def under(item, kind):
        if item >= 0 or buckets[item]["type_name"] == kind:
            return [item] if item < 0 or kind == "osd" else []
        children = (child["id"] for child in buckets[item]["items"] if child["weight"])
        return [found for child in children for found in under(child, kind)]

    def capacity(choices):
        return choices[0][0] * capacity(choices[1:]) if choices else 1

    def could_give(item, choices, part):
        if not choices:
            return len(part) == 1
        each = capacity(choices[1:])
        owner = {osd: b for b in under(item, choices[0][1]) for osd in under(b, "osd")}
        if not set(part) <= owner.keys():
            return False
        if pool["type"] == 1:
            held = Counter(owner[osd] for osd in part)
            part = sorted(part, key=lambda osd: (-held[owner[osd]], owner[osd]))
        runs = [part[start : start + each] for start in range(0, len(part), each)]
        chosen = [owner[run[0]] for run in runs]
        return len(set(chosen)) == len(chosen) and all(
            {owner[osd] for osd in run} == {bucket} and could_give(bucket, choices[1:], run)
            for run, bucket in zip(runs, chosen, strict=True)
        )

    left = list(osds)
    for step in steps:
        if step["op"] == "take":
            root, choices = step["item"], []
        elif step["op"].startswith("choose"):
            choices.append((step["num"] + pool["size"] * (step["num"] <= 0), step["type"]))
        elif step["op"] == "emit":
            part, left = left[: capacity(choices)], left[capacity(choices) :]
            if not could_give(root, choices, part):
                return False
    return len(set(osds)) == len(osds) == pool["size"] and not left


class Monitor:
    """Maps groups as Ceph does, from their raw sets and a report that its commands change.

    An OSD with a primary affinity below 1 is passed over in about that share of its groups.
    """

    def __init__(self, report, raw):
        self.report, self.raw, osdmap = report, raw, report["osdmap"]
        self.osds = {osd["osd"]: osd for osd in osdmap["osds"]}
        self.coded = {pool["pool"] for pool in osdmap["pools"] if pool["type"] == 3}
        self.entries = {
            "": {entry["pgid"]: entry["osds"] for entry in osdmap["pg_upmap"]},
            "-items": {
                entry["pgid"]: [pair[end] for pair in entry["mappings"] for end in ("from", "to")]
                for entry in osdmap["pg_upmap_items"]
            },
            "-primary": {
                e["pgid"]: [e["primary_osd"]] for e in osdmap.get("pg_upmap_primaries", [])
            },
        }

    def is_coded(self, group):
        return int(group.split(".")[0]) in self.coded

    def placed(self, group):
        """The OSDs in the order of the rule, before a primary is chosen."""
        osds = list(self.entries[""].get(group, self.raw[group]))
        if not all(self.osds[osd]["in"] for osd in osds):
            return list(self.raw[group])
        items = self.entries["-items"].get(group, [])
        for old, new in zip(items[::2], items[1::2], strict=True):
            if old in osds and new not in osds:
                osds[osds.index(old)] = new
        return osds

    def up(self, group):
        osds = self.placed(group)
        for primary in set(self.entries["-primary"].get(group, [])) & set(osds):
            osds[osds.index(primary)], osds[0] = osds[0], primary
        if self.is_coded(group):
            return [osd if self.osds[osd]["up"] else 2**31 - 1 for osd in osds]
        osds = [osd for osd in osds if self.osds[osd]["up"]]
        number = int(group.split(".")[1], 16)
        willing = (
            o for o in osds if (number * 7 + o * 3) % 10 < 10 * self.osds[o]["primary_affinity"]
        )
        primary = next(willing, osds[0])
        return sorted(osds, key=lambda osd: osd != primary)

    def run(self, line):
        """Carry out a command, with the checks that a monitor makes of its arguments."""
        removing, kind, group, words = COMMAND.fullmatch(line).groups()
        osds = list(map(int, words.split()))
        if removing:
            self.entries[kind].pop(group, None)
            return group
        if kind == "-items":
            assert set(osds[::2]) <= set(self.raw[group]), "Ceph drops a pair that is not raw"
        if kind == "-primary":
            assert self.report["osdmap"]["require_min_compat_client"] in ("reef", "squid")
            assert osds[0] in self.up(group)[1:] and not self.is_coded(group)
        self.entries[kind][group] = osds
        return group


def commands(script):
    return [found[0] for found in COMMAND.finditer(script)]


def work_by_osd(report, dump, monitor):
    """Reads at the primary or the data shards, and writes everywhere. A shard's job is smaller."""
    osdmap, work = report["osdmap"], Counter()
    profiles = osdmap["erasure_code_profiles"]
    data = {
        pool["pool"]: int(profiles[pool["erasure_code_profile"]]["k"]) if pool["type"] == 3 else 1
        for pool in osdmap["pools"]
    }
    for group in dump["pg_map"]["pg_stats"]:
        k, sums = data[int(group["pgid"].split(".")[0])], group["stat_sum"]
        live = [osd for osd in monitor.up(group["pgid"]) if osd in monitor.osds]
        for place, osd in enumerate(live):
            work[osd] += (sums["num_write"] + sums["num_read"] * (place < k)) * (1 + 1 / k) / 2
    return work


def check_scripts(report, dump, monitor, plan, script, undo):
    """Run both scripts' commands, and judge every state on the way against the plan's JSON."""
    classes = {device["id"]: device.get("class") for device in report["crushmap"]["devices"]}
    start = {group: (monitor.placed(group), monitor.up(group)) for group in monitor.raw}
    entries = deepcopy(monitor.entries)

    def predicted(field):
        return {int(s["server"][4:]): approx(s[field]) for s in plan["servers"] if s[field] > 1e-6}

    assert +work_by_osd(report, dump, monitor) == predicted("work_before")
    for line in commands(script):
        group = monitor.run(line)
        assert keeps_rule(report, group, monitor.placed(group)), line
    copied = []
    for group, (placed, up) in start.items():
        now = monitor.placed(group)
        if monitor.is_coded(group):
            pairs = [(old, new) for old, new in zip(placed, now, strict=True) if old != new]
        else:
            pairs = list(zip(set(placed) - set(now), set(now) - set(placed), strict=True))
        for old, new in pairs:
            assert classes[old] == classes[new]
            assert monitor.osds[new]["in"] and monitor.osds[new]["up"]
            copied.append({"chunk": group, "from": f"osd.{old}", "to": f"osd.{new}"})
        if (primary := monitor.up(group)[0]) != up[0] and not monitor.is_coded(group):
            assert monitor.osds[primary]["primary_affinity"] == 1
    assert sorted(copied, key=str) == sorted(plan["moves"], key=str)
    assert (
        sum(monitor.up(group) != up for group, (_, up) in start.items()) == plan["changed_chunks"]
    )
    assert +work_by_osd(report, dump, monitor) == predicted("work_after")
    assert plan["floor"] <= plan["budget_floor"] <= plan["after"]["imbalance"]
    curve = [point["imbalance"] for point in plan["curve"]]
    assert all(later <= earlier * (1 + 1e-9) for earlier, later in pairwise(curve))
    for line in commands(undo):
        group = monitor.run(line)
        assert keeps_rule(report, group, monitor.placed(group)), line
    assert monitor.entries == entries

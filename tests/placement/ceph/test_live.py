"""Plans applied with `sh` to a real Ceph cluster on loopback, and judged by Ceph's own figures."""

import json
import os

import numpy as np
import pytest

from tests.placement.ceph import live
from tests.placement.ceph.checker import keeps_rule

OSDS = 8
RULES = {
    "hosts": ("replicated", "take default", "chooseleaf firstn 0 type host", "emit"),
    "sites": (
        "replicated",
        *("take default", "choose firstn 2 type site", "chooseleaf firstn 2 type host", "emit"),
    ),
    "takes": (
        "replicated",
        *("take site0", "chooseleaf firstn 2 type host", "emit"),
        *("take site1", "chooseleaf firstn 1 type host", "emit"),
    ),
    "coded": ("erasure", "take default", "chooseleaf indep 0 type host", "emit"),
}
SIZES = {"sites": 4, "takes": 3, "coded": 3}
PLAN = "rebalance later.json --since earlier.json --cluster report.json --to ceph --json"


def crush_text():
    """Two sites of four hosts of one OSD."""

    def bucket(kind, name, number, members):
        items = "".join(f"item {member}\n" for member in members)
        return f"{kind} {name} {{\nid {number}\nalg straw2\n{items}}}"

    tunables = {"choose_local_tries": 0, "choose_local_fallback_tries": 0, "choose_total_tries": 99}
    tunables |= dict.fromkeys(("chooseleaf_descend_once", "chooseleaf_vary_r"), 1)
    lines = [f"tunable {name} {value}" for name, value in tunables.items()]
    lines += [f"device {osd} osd.{osd}" for osd in range(OSDS)]
    lines += [f"type {i} {kind}" for i, kind in enumerate(("osd", "host", "site", "root"))]
    lines += [bucket("host", f"h{osd}", -10 - osd, [f"osd.{osd}"]) for osd in range(OSDS)]
    for site in range(2):
        lines.append(
            bucket("site", f"site{site}", -2 - site, [f"h{4 * site + i}" for i in range(4)])
        )
    lines.append(bucket("root", "default", -1, ["site0", "site1"]))
    for number, (name, (kind, *steps)) in enumerate(RULES.items()):
        lines += [f"rule {name} {{", f"id {number}", f"type {kind}", "min_size 1", "max_size 10"]
        lines += [*(f"step {step}" for step in steps), "}"]
    return "\n".join(lines) + "\n"


def add_balancer_entries(cluster):
    """Pairs as the balancer writes them, on every third group. Its own differ from run to run."""
    for name in (f"{pool}.{group:x}" for pool in (1, 2, 3) for group in range(0, 32, 3)):
        up = cluster.command("pg map", pgid=name)["up"]
        site = range(up[-1] // 4 * 4, up[-1] // 4 * 4 + 4)
        cluster.command("osd pg-upmap-items", pgid=name, id=[up[-1], min(set(site) - set(up))])


@pytest.fixture
def ceph():
    if not live.is_installed():
        assert not os.environ.get("STEINERSIM_NEEDS_CEPH"), "Ceph's daemons are not installed"
        pytest.skip("Ceph's daemons and python3-rados are not installed")
    with live.live_cluster(crush_text(), OSDS) as cluster:
        cluster.command("osd erasure-code-profile set", name="two", profile=["k=2", "m=1"])
        for pool, size in SIZES.items():
            kind = {"erasure_code_profile": "two"} if pool == "coded" else {"size": size}
            fields = {"pool": pool, "pool_type": RULES[pool][0], "rule": pool, **kind}
            cluster.command("osd pool create", pg_num=32, pgp_num=32, **fields)
        cluster.command("osd primary-affinity", id=5, weight=0.5)
        add_balancer_entries(cluster)
        cluster.settle()
        for pool in SIZES:
            cluster.ask("fill", pool=pool)
        yield cluster


def entries(ceph):
    osdmap = ceph.command("osd dump")
    return osdmap["pg_upmap"], osdmap["pg_upmap_items"]


def record(ceph, folder, command=None, **writes):
    """Save two dumps around traffic, and a report. Returns the OSDs' own counts.

    `writes` names the busy pools, with the share of their requests that write. `command` is
    run as further traffic.
    """
    (folder / "earlier.json").write_text(json.dumps(ceph.dump()))
    start = ceph.operations()
    for order, pool in enumerate(writes):
        ceph.ask("traffic", pool=pool, requests=600, writes=writes[pool], order=order, seed=1)
    if command:
        ceph.run(command)
    counts = np.subtract(ceph.operations(), start)
    ceph.dump()
    (folder / "later.json").write_text(ceph.run("ceph pg dump -f json").stdout)
    (folder / "report.json").write_text(ceph.run("ceph report").stdout)
    return counts


def check_clone_writes(ceph, cli, folder):
    """Ceph counts a read for each write to an RBD clone, which the OSDs' own counters do not."""
    bench = "rbd bench sites/clone --io-type write --rbd_cache=false --rbd_io_scheduler=none"
    for command in (
        "rbd create sites/parent --size 1M --object-size 64K --image-feature layering",
        "rbd snap create sites/parent@base",
        "rbd snap protect sites/parent@base",
        "rbd clone sites/parent@base sites/clone",
        f"{bench} --io-size 64K --io-total 1M",
    ):
        ceph.run(command)
    counts = record(ceph, folder, f"{bench} --io-size 4K --io-total 8M --io-pattern rand")
    plan = cli(f"{PLAN} --max-moves 0 -o clone.sh").json
    assert "RBD clone" in plan["notes"][0]
    # Opening the image takes a few dozen reads, some of which Ceph counts in parts.
    # Uncorrected, the 2,048 writes would add about 250 reads to an average OSD.
    work = [server["work_before"] for server in plan["servers"]]
    assert work == pytest.approx(counts.tolist(), abs=100)


def test_plans_do_what_they_predict_and_are_undone_exactly(ceph, cli, tmp_path, monkeypatch):
    # Each change starts `ceph` several times, so a short plan is given short stages.
    monkeypatch.setattr("placement.ceph.scripts.staged._SMALLEST_STAGE", 4)
    groups, balanced = ceph.mapping(), entries(ceph)
    assert len(balanced[1]) == 33
    counts = record(ceph, tmp_path, sites=0.1, takes=1)
    report = json.loads((tmp_path / "report.json").read_text())
    plan = cli(f"{PLAN} --max-moves 3 --max-changes 7 -o plan.sh").json
    assert [server["work_before"] for server in plan["servers"]] == counts.tolist()
    assert plan["moves"] and plan["primary_changes"]
    assert "rm-pg-upmap-items" in (tmp_path / "plan.sh").read_text()
    assert plan["after"]["imbalance"] < 0.9 * plan["before"]["imbalance"]
    cli("verify plan.sh later.json", status=1)

    assert "Stage 2 of 2" in ceph.run(f"sh {tmp_path}/plan.sh").stdout
    placed = ceph.settle()
    assert sum(placed[name] != groups[name] for name in groups) == plan["changed_chunks"]
    assert [name for name, osds in placed.items() if not keeps_rule(report, name, osds)] == []
    counts = record(ceph, tmp_path, sites=0.1, takes=1)
    assert counts.max() / counts.mean() == pytest.approx(plan["after"]["imbalance"], rel=0.01)
    verdict = cli("verify plan.sh later.json --since earlier.json --json").json
    assert verdict["measured_imbalance"] == pytest.approx(counts.max() / counts.mean())
    assert verdict["imbalance_without_plan"] == pytest.approx(plan["before"]["imbalance"])

    # A second plan moves shards and replicas on top of the first, which is then out of date.
    record(ceph, tmp_path, coded=0.1, sites=1)
    limits = "--max-moves 4 --max-changes 4 --pool coded --pool 1"
    moves = cli(f"{PLAN} {limits} -o second.sh").json["moves"]
    ceph.run(f"sh {tmp_path}/second.sh")
    assert {move["chunk"][0] for move in moves} == {"1", "3"}
    for move in moves:
        old, new = (int(move[end].removeprefix("osd.")) for end in ("from", "to"))
        placed[move["chunk"]] = [new if osd == old else osd for osd in placed[move["chunk"]]]
    assert ceph.settle() == placed
    assert all(keeps_rule(report, name, osds) for name, osds in placed.items())
    assert "have moved" in ceph.run(f"sh {tmp_path}/plan.sh", status=1).stderr

    ceph.run(f"sh {tmp_path}/second.undo.sh")
    ceph.run(f"sh {tmp_path}/plan.undo.sh")
    assert (ceph.settle(), entries(ceph)) == (groups, balanced)

    check_clone_writes(ceph, cli, tmp_path)

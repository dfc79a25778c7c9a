import json
from pathlib import Path

import pytest

from placement.ceph.scripts.single_pool import export_ceph
from placement.cluster import Server
from placement.files.cluster_table import read_cluster
from placement.files.importing import import_placement, read_placement
from placement.model import Placement

DATA = Path(__file__).parents[1] / "data"
HOLE = 2147483647


def group(pgid, up, reads=0, writes=0, **more):
    sums = {"num_read": reads, "num_write": writes}
    return {"pgid": pgid, "state": "active+clean", "up": up, "acting": up, "stat_sum": sums} | more


GROUPS = [group("3.10", [10, 2, 1], 7, 1), group("3.1", [1, 0, 2], 5)]


@pytest.fixture
def save(tmp_path):
    def save(content):
        text = content if isinstance(content, str) else json.dumps(content)
        (tmp_path / "file").write_text(text)
        return tmp_path / "file"

    return save


def osd_rows(placement):
    return [[int(placement.cluster.names[i][4:]) for i in row] for row in placement.rows()]


@pytest.mark.parametrize(
    "content",
    [
        GROUPS,
        {"pg_ready": True, "pg_stats": GROUPS},
        {"pg_ready": True, "pg_map": {"pg_stats": GROUPS}},
        "\n" + json.dumps({"pg_stats": GROUPS}, indent=4) + "\ndumped all\n",
        "dumped pgs\n" + json.dumps(GROUPS),
        json.dumps({"score": 0.5, "pg_stats": GROUPS}).replace("0.5", "inf"),
    ],
    ids=range(6),
)
def test_every_shape_of_pg_json(save, content):
    imported = import_placement(save(content))
    assert (imported.format, imported.pool) == ("ceph-pg", 3)
    assert imported.placement.chunk_names == ("3.10", "3.1")
    assert imported.placement.cluster.names == ("osd.0", "osd.1", "osd.2", "osd.10")
    assert osd_rows(imported.placement) == [[10, 2, 1], [1, 0, 2]]
    assert imported.counters.reads.tolist() == [7, 5]
    assert imported.counters.writes.tolist() == [1, 0]


def test_both_osdmaptool_dumps():
    short = import_placement(DATA / "osdmaptool-dump.txt")
    full = import_placement(DATA / "osdmaptool-dump-all.txt")
    assert osd_rows(short.placement) == osd_rows(full.placement)
    assert osd_rows(full.placement)[:2] == [[4, 1, 3], [0, 2, 4]]
    assert full.placement.server_counts.tolist() == [4, 4, 3, 5, 3, 5]
    assert (short.raw, full.raw["1.1"], full.notes) == ({}, [0, 2, 5], ())


def test_osdmaptool_lists_weights_and_empty_osds(save):
    table = "#osd\tcount\n" + "".join(f"osd.{i}\t1\t1\t1\t{i + 1}\t0.5\n" for i in range(3))
    few = import_placement(save("1.0\t[0,2]\t0\n" + table))
    assert few.placement.cluster.capacities.tolist() == [0.5, 1, 1.5]
    many = import_placement(save("".join(f"1.{i:x}\t[0,2]\t0\n" for i in range(16)) + table))
    assert many.placement.cluster.names == ("osd.0", "osd.2")
    assert "holding nothing of this pool: 1 OSD (osd.1)" in many.notes[0]


def test_a_pool_is_chosen_by_number(save):
    path = save([*GROUPS, group("31.0", [0, 1], 1)])
    assert read_placement(path, pool="31").chunk_names == ("31.0",)
    assert "1 other pool" in import_placement(path, pool=3).notes[0]
    for pool, message in [
        (None, r"2 pools.*--pool.*3 \(2 groups\), 31 \(1 group\)"),
        (1, "no pool 1"),
        ("rbd", "pool's number"),
    ]:
        with pytest.raises(ValueError, match=message):
            read_placement(path, pool=pool)


@pytest.mark.parametrize(
    ("extra", "note"),
    [
        (group("3.2", [0, 1]), "degraded in 1 group (3.2)"),
        (group("3.2", [0, 1, 2], state="active+undersized"), "degraded in 1 group (3.2)"),
        (group("3.2", []), "on no OSD: 1 group (3.2)"),
        (group("3.2", [0, 1, 2], acting=[0, 1, 10]), "Still moving"),
        (group("3.2", [0, 1, 2, 3, 4, 5]), "healthy erasure-coded pool looks the same"),
        (group("3.2", [0, 1, 2], -4), "negative counters"),
    ],
)
def test_the_state_of_a_pool_is_noted(save, extra, note):
    assert note in " ".join(import_placement(save([*GROUPS, extra])).notes)


@pytest.mark.parametrize(
    ("entry", "note"),
    [(group("1.0", [0, 1]), "Every counter is zero"), ({"pgid": "1.0", "up": [0]}, "no counters")],
)
def test_no_load_is_noted(save, entry, note):
    imported = import_placement(save([entry]))
    assert imported.counters is None
    assert note in imported.notes[0]


def test_the_primary_comes_first(save):
    assert osd_rows(read_placement(save([group("1.0", [0, 1, 2], up_primary=2)]))) == [[2, 0, 1]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ([group("2.0", [0, HOLE, 1])], "Pool 2 is erasure-coded"),
        ([group("2.0", [0, 2, 1], avail_no_missing=["0(0)"])], "erasure-coded"),
        (f"2.0\t[0,{HOLE},1]\t0\n", "erasure-coded"),
        ({"pg_ready": True}, "no placement groups"),
        ([group(1.1, [0])], "`pgid` in quotes"),
        ([group("1.0", None)], "list `up`"),
        ([group("1.0", [0], "many")], "not numbers"),
        ("[]\n[]", "More JSON"),
        ("pool 1 pg_num 2\n1.0\t[0,1]\t0\n", "1 of the 2 groups of pool 1"),
        ("1.0\t[0,1]\t0\n1.1\t[0,", "Line 2"),
        ("1.0\t[]\t-1\n", "--mark-up-in"),
        ("PG_STAT  OBJECTS  BYTES\n1.0 0 0\n", "-f json"),
        ({"nodes": []}, "--cluster"),
    ],
)
def test_bad_dumps_are_refused(save, content, message):
    with pytest.raises(ValueError, match=message):
        read_placement(save(content))


def tree(racks=3, changes=None):
    """Two hosts to a rack and two OSDs to a host."""

    def bucket(number, name, children):
        return {"id": number, "name": name, "type": name.rstrip("0123456789"), "children": children}

    nodes = [bucket(-1, "root", [-10 - r for r in range(racks)])]
    nodes += [bucket(-10 - r, f"rack{r}", [-20 - 2 * r, -21 - 2 * r]) for r in range(racks)]
    nodes += [bucket(-20 - h, f"host{h}", [2 * h, 2 * h + 1]) for h in range(2 * racks)]
    for i in reversed(range(4 * racks)):
        osd = {"id": i, "name": f"osd.{i}", "type": "osd", "device_class": "hdd", "status": "up"}
        nodes.append(osd | {"crush_weight": 4, "reweight": 1} | (changes or {}).get(i, {}))
    return {"nodes": nodes, "stray": [{"id": 99, "name": "osd.99"}]}


@pytest.mark.parametrize("kind", ["hdd", "ssd"])
def test_an_export_across_device_classes_is_noted(save, tmp_path, kind):
    cluster = read_cluster(save(tree(changes={0: {"device_class": kind}})))
    _, notes = export_ceph(Placement.from_rows(cluster, [[0, 4, 8]]), tmp_path / "plan", pool=1)
    assert any("several device classes" in note for note in notes) == (kind == "ssd")


@pytest.mark.parametrize(
    ("racks", "domain", "expected"),
    [(3, "host", "host2"), (3, "rack", "rack1"), (3, None, "rack1"), (2, None, "host2")],
)
def test_the_failure_domain_becomes_the_rack(save, racks, domain, expected):
    cluster = read_cluster(save(tree(racks)), failure_domain=domain)
    assert cluster.servers[4:6] == (Server("osd.4", expected, 4), Server("osd.5", expected, 4))
    assert any(f"different {expected[:4]}s" in note for note in cluster.notes) == (domain is None)


def test_osds_that_cannot_take_data_are_missing_or_left_out(save):
    changes = {0: {"reweight": 0}, 3: {"crush_weight": 0}, 4: {"status": "destroyed"}}
    changes |= {5: {"device_class": "ssd"}, 6: {"status": "down"}, 7: {"reweight": 0.5}}
    cluster = read_cluster(save(tree(changes=changes)), failure_domain="rack")
    imported = import_placement(save(GROUPS), cluster=cluster)
    servers = imported.placement.cluster.servers
    assert [servers[i].name for i in imported.missing] == ["osd.0"]
    assert [servers[i].name[4:] for i in imported.added] == ["6", "7", "8", "9", "11"]
    assert Server("osd.7", "rack1", 2) in servers
    for words in ["(osd.0, osd.3, osd.4)", "(osd.99)", "working: 1 OSD (osd.6)", "(osd.5)"]:
        assert words in " ".join(imported.notes)
    assert "share a rack in 2 chunks" in imported.notes[-1]


def test_bad_trees_are_refused(save):
    looped = tree()
    looped["nodes"][1]["children"].append(-1)
    for content, message in [
        (tree(), "no room above 12 OSDs.*: host, rack"),
        (tree(1, {i: {"reweight": 0} for i in range(4)}), "No OSD in the tree is in"),
        (tree(1, {0: {"crush_weight": None}}), "'osd.0' lacks"),
        (looped, "inside itself"),
    ]:
        with pytest.raises(ValueError, match=message):
            read_cluster(save(content), failure_domain="room")


def test_real_output_agrees_across_formats(shared):
    folder = shared / "ceph"
    cluster = read_cluster(folder / "n99_racks_tree.json")
    table = import_placement(folder / "n99_p1617_racks_upmap.csv", cluster=cluster)
    assert (
        table.placement.rows() == read_placement(folder / "n99_p1617_racks_upmap.dump.txt").rows()
    )
    assert table.placement.cluster.rack_ids.tolist() == [i // 11 for i in range(99)]
    assert (table.added, table.missing) == ((), ())
    pools = [import_placement(folder / "idle_pg_dump.json", pool=pool) for pool in (1, 2, 3, 4)]
    assert sum(pool.placement.chunks for pool in pools) == 69
    assert [pool.counters for pool in pools] == [None] * 4

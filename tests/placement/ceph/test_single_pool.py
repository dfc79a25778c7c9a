from dataclasses import replace
from pathlib import Path

import pytest

from placement.ceph.scripts.single_pool import export_ceph
from placement.cluster import Cluster, Server
from placement.demand import Grouping
from placement.files.importing import import_placement
from placement.model import Placement
from tests.placement.ceph.clusters import PLAN, Scene

DATA = Path(__file__).parents[1] / "data"
SMALL = Placement.from_rows(Cluster.uniform(4, racks=2), [[0, 2], [3, 1]])


def commands(path):
    lines = path.read_text().splitlines()
    return [line.removeprefix("ceph osd ") for line in lines if line and line[0] != "#"]


def with_rows(placement, changes):
    rows = [changes.get(chunk, row) for chunk, row in enumerate(placement.rows())]
    return Placement.from_rows(placement.cluster, rows, chunk_names=placement.chunk_names)


def test_only_changed_groups_are_set_and_restored(tmp_path):
    before = import_placement(DATA / "osdmaptool-dump.txt")
    after = with_rows(before.placement, {0: [1, 4, 3], 1: [0, 3, 4]})
    (plan, undo), notes = export_ceph(after, tmp_path / "plan.sh", before=before)
    assert undo == tmp_path / "plan.undo.sh"
    assert commands(plan) == [
        *("rm-pg-upmap-items 1.0", "pg-upmap 1.0 1 4 3"),
        *("rm-pg-upmap-items 1.1", "pg-upmap 1.1 0 3 4"),
    ]
    assert commands(undo) == [
        *("rm-pg-upmap-items 1.0", "pg-upmap 1.0 4 1 3"),
        *("rm-pg-upmap-items 1.1", "pg-upmap 1.1 0 2 4"),
    ]
    assert "Sets 2 of 8 groups of pool 1 and copies 1 replica." in plan.read_text()
    assert "No hosts or racks were given" in notes[0]


def test_known_crush_sets_leave_no_needless_entry(tmp_path):
    before = import_placement(DATA / "osdmaptool-dump-all.txt")
    after = with_rows(before.placement, {0: [1, 4, 3], 1: [0, 2, 5]})
    (plan, undo), _ = export_ceph(after, tmp_path / "plan", before=before)
    assert commands(plan)[2:] == ["rm-pg-upmap-items 1.1", "rm-pg-upmap 1.1"]
    assert commands(undo) == [
        *("rm-pg-upmap-items 1.0", "rm-pg-upmap 1.0"),
        *("rm-pg-upmap 1.1", "pg-upmap-items 1.1 5 4"),
    ]


@pytest.mark.parametrize(
    ("up", "expected"),
    [("2,4,3", "pg-upmap-items 1.0 2 4 1 2"), ("2,1,3", "pg-upmap 1.0 2 1 3")],
)
def test_items_are_ordered_so_that_each_applies(tmp_path, up, expected):
    line = f"1.0 raw ([1,2,3], p1) up ([{up}], p2) acting ([{up}], p2)\n"
    (tmp_path / "dump").write_text(line)
    before = import_placement(tmp_path / "dump")
    after = with_rows(before.placement, {0: before.placement.rows()[0][::-1]})
    assert commands(export_ceph(after, tmp_path / "plan", before=before)[0][1])[1] == expected


def test_decimal_names_become_hexadecimal_groups(tmp_path):
    placement = replace(SMALL, chunk_names=("10", "16"))
    (plan, undo), _ = export_ceph(placement, tmp_path / "a\nb.sh", pool=7)
    assert commands(plan)[1::2] == ["pg-upmap 7.a 0 2", "pg-upmap 7.10 3 1"]
    assert commands(undo) == ["rm-pg-upmap 7.a", "rm-pg-upmap 7.10"]


def test_no_change_gives_no_commands(tmp_path):
    before = import_placement(DATA / "osdmaptool-dump.txt")
    paths, notes = export_ceph(before.placement, tmp_path / "plan", before=before)
    assert [commands(path) for path in paths] == [[], []]
    assert "No group changes" in notes[0]


@pytest.mark.parametrize(
    ("placement", "pool", "message"),
    [
        (SMALL, None, "--pool"),
        (replace(SMALL, grouping=Grouping({"key": 0})), 1, "--pins 0"),
        (replace(SMALL, parity=(1,)), 1, "--parity"),
        (replace(SMALL, max_per_rack=2), 1, "--max-per-rack cannot describe"),
        (with_rows(SMALL, {0: [0, 2, 3]}), 1, "--extra-replicas"),
        (with_rows(SMALL, {0: [0, 1]}), 1, r"share a rack in 1 group \(0\)"),
        (replace(SMALL, chunk_names=("0", "1; reboot")), 1, "not a Ceph group"),
        (replace(SMALL, chunk_names=("1.0", "2.0")), None, "not in pool 1"),
        (replace(SMALL, chunk_names=("1.a", "10")), 1, "same Ceph group"),
        (replace(SMALL, cluster=Cluster(tuple(map(Server, "012x")))), 1, "'x' is not an OSD"),
    ],
)
def test_what_ceph_cannot_express_is_refused(tmp_path, placement, pool, message):
    with pytest.raises(ValueError, match=message):
        export_ceph(placement, tmp_path / "plan", before=None, pool=pool)
    assert not list(tmp_path.iterdir())


def test_a_degraded_pool_is_refused(tmp_path):
    (tmp_path / "dump").write_text('[{"pgid": "1.0", "up": [0, 1], "state": "undersized"}]')
    before = import_placement(tmp_path / "dump")
    with pytest.raises(ValueError, match="degraded"):
        export_ceph(before.placement, tmp_path / "plan", before=before)


def test_the_figure_of_a_whole_cluster_counts_new_primaries_too(cli, tmp_path):
    Scene().save()
    cli(f"{PLAN} --max-moves 0 --max-changes 5 --figure-format svg")
    figure = (tmp_path / "results" / "rebalance.svg").read_text()
    assert "Groups changed" in figure and "budget of 5" in figure

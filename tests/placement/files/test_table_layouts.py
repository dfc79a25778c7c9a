"""Placement tables as other systems export them, and what a saved placement remembers."""

import json
from dataclasses import replace

import pytest

from placement import Cluster, Code, Placement, Server, read_placement, write_placement
from placement.files.importing import import_placement

BOTH = {"chunk_columns": "topic,part", "server_column": "broker"}


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "table").write_text(text, encoding="utf-8")
        placement = read_placement(tmp_path / "table", **options)
        rows = [[placement.cluster.names[i] for i in row] for row in placement.rows()]
        return dict(zip(placement.chunk_names, rows, strict=True))

    return read


@pytest.mark.parametrize(
    "text",
    [
        "shardid,nodename\n1,b\n1,a\n2,a\n2,c\n",
        "node;partition\nb;1\na;2\na;1\nc;2\n",
        " shard | host \n-------+------\n 1 | b\n 1 | a\n 2 | a\n 2 | c\n(4 rows)\n",
        "1,b\n1,a\n2,a\n2,c\n",
    ],
)
def test_one_row_for_each_replica_needs_no_option(read, text):
    assert read(text) == {"1": ["b", "a"], "2": ["a", "c"]}


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("topic,part,broker\nt,0,5\nt,0,4\nu,0,4\nu,0,6\n", BOTH),
        ("Broker,Part,Topic\n5,0,t\n4,0,u\n4,0,t\n6,0,u\n", BOTH),
        ('topic,part,broker,size\nt,0,"[5, 4]",9\nu,0,"{4,6}",9\n', BOTH),
        ("topic part role broker\nt 0 r 4\nt 0 p 5\nt 0 r\nu 0 p 4\nu 0 r 6\n", BOTH),
        ("topic,part,broker,is_leader\nt,0,4,0\nt,0,5,1\nu,0,4,1\nu,0,6,0\n", BOTH),
        ("topic\tpart\tleader\tbroker\nt\t0\t5\t4,5\nu\t0\t4\t4,6\n", BOTH),
        ("topic,part,replica0,replica1\nt,0,5,4\nu,0,4,6\n", {"chunk_columns": ["topic", "part"]}),
        ("t,0,5\nt,0,4\nu,0,4\nu,0,6\n", {"chunk_columns": "1,2", "server_column": 3}),
    ],
)
def test_options_choose_the_columns(read, text, options):
    assert read(text, **options) == {"t/0": ["5", "4"], "u/0": ["4", "6"]}


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("index,shard,node\na,0,x\nb,0,y\n", {}, "--chunk-columns and --server-column"),
        ("index,shard,node\na,0,x\nb,0,y\n", {"server_column": "node"}, "repeats.*--chunk-columns"),
        ("chunk,replica,server\na,0,x\na,1,y\n", {}, "repeats.*--server-column"),
        ("chunk,server\na,x\na,x\n", {}, "Line 3 repeats"),
        ("pg,osd\n1.1,1\n1.1,2\n1.2,3\n1.3,3\n", {}, "spreadsheet"),
        ("topic,part,node\nt,0,4\n", BOTH, "'broker' matches no column.*'node'"),
        ("topic part broker\nt 0 4 -> 5\n", BOTH, "Line 2 has 5 cells for 3 columns"),
        ("chunk,server\na,x\n", {"chunk_columns": 1, "server_column": "chunk"}, "same column"),
    ],
)
def test_unclear_layouts_are_refused(read, text, options, message):
    with pytest.raises(ValueError, match=message):
        read(text, **options)


CLUSTER = Cluster([Server("s10", "r", 4, 1.5), Server("s9", "r", 8, 1), Server("t", "q", 8, 2)])
SAVED = Placement.from_rows(CLUSTER, [[0, 1, 2], [2, 0]], max_per_rack=2)


def test_json_remembers_the_rack_limit_and_speeds(tmp_path):
    write_placement(SAVED, tmp_path / "p.json")
    again = read_placement(tmp_path / "p.json")
    assert again.max_per_rack == 2
    assert {s.name: s.speed for s in again.cluster.servers} == {"s10": 1.5, "s9": 1, "t": 2}


@pytest.mark.parametrize("cluster", [CLUSTER, CLUSTER.with_speed("equal")])
def test_csv_remembers_the_rack_limit_and_says_that_it_drops_speeds(tmp_path, cluster):
    (note,) = write_placement(replace(SAVED, cluster=cluster), tmp_path / "p.csv")
    assert "the speeds" in note
    assert read_placement(tmp_path / "p.csv").max_per_rack == 2


def test_labelled_cells_are_not_taken_for_servers(read):
    with pytest.raises(ValueError, match="not a chunk's name followed by its servers"):
        read("Topic: a\tPartition: 0\tReplicas: 1,2\nTopic: b\tPartition: 1\tReplicas: 2,3\n")


@pytest.mark.parametrize("mark", " :")
def test_a_list_with_an_unusual_separator_gets_a_note(tmp_path, mark):
    (tmp_path / "p.csv").write_text(f"t,r\nx,a{mark}b\ny,b{mark}c\n")
    assert "one server" in import_placement(tmp_path / "p.csv", server_column="r").notes[-1]


@pytest.mark.parametrize(
    ("speed", "limit", "code", "version"),
    [("size", 1, None, 1), ("size", 1, "2+1", 2), ("equal", 1, None, 3), ("size", 2, "2+1", 3)],
)
def test_the_lowest_possible_version_is_written(tmp_path, speed, limit, code, version):
    placement = Placement.from_rows(CLUSTER.with_speed(speed), [[0, 1, 2]], max_per_rack=limit)
    placement = replace(placement, code=code and Code.of(code))
    write_placement(placement, tmp_path / "p.json")
    assert json.loads((tmp_path / "p.json").read_text())["version"] == version
    again = read_placement(tmp_path / "p.json")
    assert (again.cluster, again.code) == (placement.cluster, placement.code)


def test_speeds_survive_a_merge_with_a_cluster(tmp_path):
    write_placement(SAVED, tmp_path / "p.json")

    def speeds(*servers):
        merged = import_placement(tmp_path / "p.json", cluster=Cluster(servers))
        return merged.placement.cluster.speeds.tolist()

    assert speeds(Server("s9"), Server("t"), Server("new")) == [1.5, 1, 2, 1.5]
    # The server that the cluster lacks keeps its speed, in the cluster's unit.
    assert speeds(Server("s9", speed=200), Server("t", speed=100)) == [150, 200, 100]

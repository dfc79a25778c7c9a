from pathlib import Path

import pandas as pd
import pytest

from placement.cluster import Cluster, Server
from placement.files.cluster_table import read_cluster
from placement.files.importing import import_placement
from placement.files.writing import write_placement

DATA = Path(__file__).parents[1] / "data"
TWO = Cluster((Server("a", "r1", 1.5), Server("b", "r2", 4)))


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "cluster").write_text(text, encoding="utf-8")
        return read_cluster(tmp_path / "cluster", **options)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "name,rack,capacity\na,r1,1.5\nb,r2,4\n",
        "a,r1,1.5\nb,r2,4",
        "a;r1;1,5\nb;r2;4\n",
        "a r1  1.5\nb r2  4\n",
        "Capacity (TB)\tServer\tRack\n1.5\ta\tr1\n4\tb\tr2\n",
        'sep=;\nname;rack;capacity\n"a";"r1";"1,5"\nb;r2;4\n',
        'name,rack,capacity\na,r1,"1,5"\nb,r2,4\n',
        "Our servers,,\n\nname , rack , weight,\n a , r1 , 1.5,\n,,\n# old: c\nb,r2,4\nTotal,,5.5",
        ",name,rack,capacity\n0,a,r1,1.5\n1,b,r2,4.0\n",
        ",name,rack,capacity\n,a,r1,1.5\n,b,r2,4\n",
        ",,a,r1,1.5\n,,b,r2,4\n",
        "```csv\nname,rack,capacity\na,r1,1.5\nb,r2,4\n```\n",
        "| name | rack | capacity |\n|:-|---|--:|\n| a | r1 | 1.5 |\n| b | r2 | 4 |\n",
        "~~~ csv\na,r1,1.5\nb,r2,4\n~~~\n",
        "````text title=x\na,r1,1.5\nb,r2,4\n````\n",
        "name,rack,capacity\nname,id,TB\na,r1,1.5\nb,r2,4\n",
        "name,rack,capacity\n,,in terabytes\na,r1,1.5\nb,r2,4\n",
        "name,rack,capacity\n,,TB\na,r1,1.5\nb,r2,4\n",
        "name;rack;capacity\n(text);-;[TB]\na;r1;1,5\nb;r2;4\n",
        "Our cluster, March\nname,rack,capacity\na,r1,1.5\nb,r2,4\nGrand Total:,,5.5\n",
        "All,Values,Values\nname,rack,capacity\na,r1,1.5\nb,r2,4\n",
        "# capacity,name,rack\n1.5,a,r1\n4,b,r2\n",
        "host,rack,size,ip\na,r1,1500 GB,x\nb,r2,4TB,y\n",
    ],
)
def test_tables_as_people_save_them(read, text):
    assert read(text) == TWO


@pytest.mark.parametrize(
    ("text", "servers"),
    [
        ("a\nb\n", [Server("a"), Server("b")]),
        ("name,rack\na,-\nb,N/A\n", [Server("a"), Server("b")]),
        ("name\nbig one\n", [Server("big one")]),
        ("host1,rack1\nhost2,rack2\n", [Server("host1", "rack1"), Server("host2", "rack2")]),
        ("a,4TB\nb,8TB\n", [Server("a", None, 4), Server("b", None, 8)]),
        ("name,rack\n007,1\n'=x,1\n", [Server("007", "1"), Server("=x", "1")]),
    ],
)
def test_rack_and_capacity_are_optional(read, text, servers):
    assert list(read(text).servers) == servers


@pytest.mark.parametrize(
    ("delimiter", "cells", "values"),
    [
        (",", ["3.638", "1"], [3.638, 1]),
        (",", ['"1,000"', "2.5"], [1000, 2.5]),
        (";", ["1.000,5", "2.000"], [1000.5, 2000]),
        (";", ["1,250", "2,5"], [1.25, 2.5]),
        (";", ["1,250", "2,500"], [1.25, 2.5]),
        (";", ["1 000", "5e2"], [1000, 500]),
        (",", ["1TiB", "1TB"], [1.099511627776, 1]),
        (",", ["4T", "8T"], [4, 8]),
    ],
)
def test_capacities(read, delimiter, cells, values):
    text = f"name{delimiter}capacity\na{delimiter}{cells[0]}\nb{delimiter}{cells[1]}\n"
    assert read(text).capacities.tolist() == pytest.approx(values)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("name,rack\n", "no rows"),
        ("a,1\nb,2\n", "racks or capacities"),
        ("name,capacity\na,1,5\n", "Line 2 has 3 cells"),
        ('name,capacity\na,"1,000"\nb,500\n', "Line 2 .* decimal mark is unclear"),
        ("name;capacity\na;500\nb;1.000\n", "Line 3 .* decimal mark is unclear"),
        ("name,capacity\na,4TB\nb,4\n", "Line 3 .* full unit"),
        ("name,capacity\na,1\nb,0\n", "Line 3 .* above 0"),
        ("name,capacity\na,1\nb,\n", "Line 3 .* above 0"),
        ("name,capacity\na,nan\n", "above 0"),
        ("name,capacity\na,1e999\n", "above 0"),
        ("name,capacty\na,1\n", "Is column 'capacty' the capacity"),
        ("name,rack,rack\na,1,2\n", "Two columns"),
        ("rack,capacity\n1,2\n", "No column is headed name"),
        ("name,rack\n,r1\n", "Line 2 has no server name"),
        ("name,rack\na,r1\na,r2\n", "2 servers are named 'a'"),
        ("name,rack\na,Rack 1\nb,rack1\n", "differ only in case"),
        ("name,rack\na,north\nb,north.\n", "differ only in case"),
        ("name,rack\na,r-1\nb,r\u20131\n", "differ only in case"),
        ("name,rack\nFIR,a\nfir,b\n", "Servers 'FIR' and 'fir' differ only in case"),
        ("name,rack\nköln,a\nko\u0308ln,b\n", "2 servers are named 'köln'"),
        ("name,rack\na,r1\nb,#N/A\n", "Line 3 holds the spreadsheet error #N/A"),
        ('name,rack\n"a,r1\nb,r2\n', "Line 2 is not valid CSV"),
        ("pg,osd0,osd1,osd2\n0,1,2,3\n", "looks like a placement"),
        ("chunk,server0,server1,server2\n0,1,2,3\n", "looks like a placement"),
        ("ID  CLASS  WEIGHT   TYPE NAME  STATUS\n", "-f json"),
        ('{"format": "steinersim-placement"}', "not a cluster"),
    ],
)
def test_unclear_tables_are_refused(read, text, message):
    with pytest.raises(ValueError, match=f"cluster: .*{message}"):
        read(text)


def test_unicode_forms_of_a_rack_are_one_rack(read):
    assert [s.rack for s in read("name,rack\na,köln\nb,ko\u0308ln\n").servers] == ["köln"] * 2


def test_blank_racks_and_unknown_columns_are_noted(read):
    notes = read("name,rack,owner\na,r1,x\nb,,y\n").notes
    assert "1 column (owner)" in notes[0]
    assert "No rack is given for 1 server (b)" in notes[1]


def test_a_host_column_can_be_the_failure_domain(read):
    text = "osd,host,rack\n0,h1,r1\n"
    assert read(text, failure_domain="host").servers == (Server("0", "h1"),)
    assert read(text).servers == (Server("0", "r1"),)
    with pytest.raises(ValueError, match="leave out --failure-domain"):
        read("name,rack\na,r1\n", failure_domain="host")


def test_a_cluster_joins_a_placement_by_name(tmp_path, read):
    (tmp_path / "p.csv").write_text("pg,osd0,osd1\n0,8,10\n1,9,8\n")
    cluster = read("name,rack,capacity\nosd.11,c,8\nosd.10,b,6\nosd.8,a,2\n")
    imported = import_placement(tmp_path / "p.csv", cluster=cluster)
    assert imported.placement.cluster.servers == (
        Server("8", "a", 2),
        Server("9", None, 4),
        Server("10", "b", 6),
        Server("11", "c", 8),
    )
    assert (imported.added, imported.missing) == ((3,), (1,))
    write_placement(imported.placement, tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text() == "chunk,server0,server1\n0,8,10\n1,9,8\n"


def test_a_list_of_names_keeps_the_racks_and_capacities_of_the_file(read):
    imported = import_placement(DATA / "placement-v1.json", cluster=read("köln-2\nnew\n"))
    assert imported.placement.cluster.servers[1] == Server("köln-2", "north", 7.68)
    assert imported.placement.grouping.pins == {"/index.html": 2}
    assert (imported.added, imported.missing) == ((6,), (0, 2, 3, 4, 5))


def test_a_cluster_with_other_names_is_refused():
    with pytest.raises(ValueError, match="None of its servers"):
        import_placement(DATA / "placement-v1.csv", cluster=TWO)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name\n8\nosd.8\n", "name one server"),
        ("name,rack\na,`r1`\nb,r1\n", "spell them alike"),
        ("box,cabinet\nb1,c1\nb2,c1\nb3,c2\n", "a header or a server"),
    ],
)
def test_no_server_or_rack_is_made_up(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame({"name": ["a", "b"], "rack": ["r1", "r2"], "capacity": [1.5, 4]}),
        pd.DataFrame({"Size": ["1500GB", "4 TB"], "Host": ["a", "b"], "Zone": ["r1", " r2"]}),
        pd.DataFrame([["a", "r1", 1.5], [None, None, None], ["b", "r2", 4]]),
        pd.DataFrame({"rack": ["r1", "r2"], "weight": [1.5, 4]}, pd.Index(["a", "b"], name="name")),
        pd.DataFrame({"name": ["a", "b"], "rack": pd.Categorical(["r1", "r2"]), "size": [1.5, 4]}),
    ],
)
def test_a_dataframe_is_read_like_a_file(frame):
    assert read_cluster(frame) == TWO


@pytest.mark.parametrize("dtype", ["float64", "float32", "Int64"])
def test_numbered_racks_with_a_gap_keep_their_names(dtype):
    frame = pd.DataFrame({"name": [0, 1, 2], "rack": pd.Series([1, None, 2], dtype=dtype)})
    assert read_cluster(frame).servers == (Server("0", "1"), Server("1"), Server("2", "2"))


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"name": ["a", "b"], "capacity": [1, None]}, "Row 1 has capacity ''"),
        ({"name": ["a", "b"], "capacity": [-1, 1]}, "Row 0 has capacity '-1'"),
        ({"name": ["a", None], "rack": [1, 2]}, "Row 1 has no server name"),
        ({"name": ["a", "a"]}, "2 servers are named 'a'"),
        ({"name": ["a"], "capacty": [1]}, "rename it to capacity"),
        ({"rack": [1]}, "No column is headed name"),
        ({"name": []}, "no rows"),
    ],
)
def test_a_dataframe_gets_the_checks_of_a_file(columns, message):
    with pytest.raises(ValueError, match=message):
        read_cluster(pd.DataFrame(columns))


@pytest.mark.parametrize(
    "text",
    [
        "Datacenter: dc1\n====\nStatus=Up/Down\nUN  192.0.2.1  117 GiB  rack1\n",
        "servers:\n  - a\n  - b\n",
        "nodes:\n  a:\n    rack: r1\n",
        "a=1\nb=2\n",
        "<cluster>\n<node/>\n</cluster>\n",
        "Host a\n  HostName 192.0.2.1\n  IdentityFile some key\n",
        "The server list follows\nsoon\n",
        "Connection refused\nRetrying\n",
        "Inventory\na,r1\nb,r2\n",
        "name,rack\na,r1\nb,r2\n2 rows in set (0.00 sec)\n",
    ],
)
def test_text_that_is_not_a_table_is_refused(read, text):
    with pytest.raises(ValueError, match="does not look like a row of a table"):
        read(text)


def test_every_ignored_column_is_named(read):
    assert "5 columns (a, b, c, d, e)" in read("name,a,b,c,d,e\nx,1,2,3,4,5\n").notes[0]


@pytest.mark.parametrize(
    ("text", "speeds", "is_noted"),
    [
        ("name,capacity,speed\na,8TB,200MB/s\nb,16TB,250MB/s\n", [200, 250], False),
        ("name;Speed (IOPS)\na;1,5\nb;2\n", [1.5, 2], False),
        ("name,capacity\na,8TB\nb,16TB\n", [8, 16], True),
        ("name,capacity_tb,speed\na,8,\nb,16,\n", [8, 16], True),
        ("name,capacity\na,8e12\nb,16e12\n", [8e12, 16e12], True),
        ("name,capacity\na,8TB\nb,8TB\n", [8, 8], False),
        ("name,weight\na,1\nb,2\n", [1, 2], False),
    ],
)
def test_speeds_are_read_or_their_assumption_is_noted(read, text, speeds, is_noted):
    cluster = read(text)
    assert cluster.speeds.tolist() == speeds
    assert any("--speed equal" in note for note in cluster.notes) == is_noted


def test_a_missing_speed_is_refused(read):
    with pytest.raises(ValueError, match="Line 3 has speed ''"):
        read("name,speed\na,1\nb,\n")


def test_speeds_that_mix_bits_and_bytes_are_refused(tmp_path):
    (tmp_path / "c.csv").write_text("name,speed\na,6 Gb/s\nb,750 MB/s\n")
    with pytest.raises(ValueError, match="Line 2 is in bits"):
        read_cluster(tmp_path / "c.csv")

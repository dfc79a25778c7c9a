import json
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from placement.cluster import Cluster, Server
from placement.demand import Grouping
from placement.files.cluster_table import read_cluster
from placement.files.importing import import_placement, read_placement
from placement.files.writing import write_placement
from placement.model import Placement

DATA = Path(__file__).parents[1] / "data"
STORED = {
    "logs": ["köln-1", "oslo-1", "riga-1"],
    "=1+1": ["oslo-2", "köln-2", "riga-1", "oslo-1"],
    "a, b": ["riga-1", "köln-1", "oslo-2"],
    "1.10": ["köln-2", "oslo-1", "riga-1"],
}
SMALL = Placement.from_rows(Cluster.uniform(3), [[0, 1], [2, 1]])


def by_name(placement):
    rows = zip(placement.chunk_names, placement.rows(), strict=True)
    return {name: [placement.cluster.names[i] for i in row] for name, row in rows}


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "placement").write_text(text, encoding="utf-8")
        return import_placement(tmp_path / "placement", **options)

    return read


def test_version_1_files_open_for_ever():
    assert by_name(read_placement(DATA / "placement-v1.csv")) == STORED
    stored = read_placement(DATA / "placement-v1.json")
    assert by_name(stored) == STORED
    assert stored.cluster.servers == (*read_cluster(DATA / "cluster.csv").servers, Server("spare"))
    assert (stored.grouping, stored.parity) == (Grouping({"/index.html": 2}), (3,))


@pytest.mark.parametrize("name", ["placement-v1.json", "placement-v1.csv"])
def test_what_is_written_is_the_stored_format(tmp_path, name):
    write_placement(read_placement(DATA / name), tmp_path / name)
    assert (tmp_path / name).read_text("utf-8") == (DATA / name).read_text("utf-8")


awkward = st.sampled_from(["chunk", "name", "NA", "-1", "1 2", "[1]", "{", "sep=;", "osd.3", "007"])
names = st.text("=+-@#'\",; \t\n|aé1", min_size=1, max_size=4) | awkward


@pytest.mark.parametrize("to", ["json", "csv"])
@given(
    servers=st.lists(names, min_size=2, max_size=3, unique=True).map(lambda s: ["s", *s]),
    chunks=st.lists(names, min_size=1, max_size=4, unique=True),
)
def test_names_survive_the_round_trip(tmp_path_factory, to, servers, chunks):
    path = tmp_path_factory.getbasetemp() / "round-trip"
    rows = [range(len(servers))] * len(chunks)
    placement = Placement.from_rows(Cluster(tuple(map(Server, servers))), rows, chunk_names=chunks)
    if to == "csv" and len({"".join(name.split()) or name for name in servers}) < len(servers):
        with pytest.raises(ValueError, match="Write JSON"):
            write_placement(placement, path, to=to)
        return
    write_placement(placement, path, to=to)
    assert by_name(read_placement(path)) == by_name(placement)


@pytest.mark.parametrize("other", ["FIR", "fir.", "ｆｉｒ", "fi\u200br", "fi\xadr", "fir。"])
def test_two_spellings_of_a_server_are_refused_but_json_keeps_them(tmp_path, read, other):
    with pytest.raises(ValueError, match="differ only in case"):
        read(f"chunk,server0,server1\na,fir,oak\nb,oak,{other}\n")
    names = ("fir", other, "é", "e\u0301", "a\ufeff")
    placement = Placement.from_rows(Cluster(tuple(map(Server, names))), [range(5)])
    write_placement(placement, tmp_path / "p.json")
    assert read_placement(tmp_path / "p.json").cluster.names == names


def test_a_first_chunk_is_not_lost_as_a_row_of_units(read):
    placement = read("chunk,server0,server1\ntext,s,tb\nlogs,tb,s\n").placement
    assert placement.chunk_names == ("text", "logs")
    assert "row of units" in read("chunk,server0\nid,(name)\nlogs,a\n").notes[0]


def test_unicode_forms_of_a_name_are_one_name(read):
    cluster = Cluster((Server("köln", "north"), Server("oslo", "south")))
    placement = read("chunk,s0,s1\na,ko\u0308ln,oslo\nb,oslo,köln\n", cluster=cluster).placement
    assert placement.cluster.servers == (Server("ko\u0308ln", "north"), Server("oslo", "south"))
    with pytest.raises(ValueError, match="repeats chunk"):
        read("chunk,server0\né,a\ne\u0301,b\n")


@pytest.mark.parametrize(
    "text",
    [
        "chunk,server0,server1\na,10,2\nb,2,9\n",
        "a,10,2\nb,2,9",
        "PG;OSD 1;OSD 2;;\n\n a ; 10 ; 2 ;;\n;;;;\nb;2;9;;\n",
        "Placement of May\nchunk\tprimary\treplica\na\t10\t2\nb\t2\t9\n",
        "a 10 2\nb 2 9\n",
        ",0,1\na,10,2\nb,2,9\n",
        ",chunk,server0,server1\n0,a,10,2\n1,b,2,9\n",
        "osd0,osd1,pg\n10,2,a\n2,9,b\n",
        "Stück,Kopie1,Kopie2\na,10,2\nb,2,9\n",
        'pg,up\na,"[10,2]"\nb,"[2, 9]"\n',
        "osd1,pg,osd0\n2,a,10\n9,b,2\n",
        "chunk,replica,primary\na,2,10\nb,9,2\n",
        "chunk,server0,server1\na,10,2.0\nb,2,9.0\n",
        "chunk,server0,server1,remarks\na,10,2,hot\nb,2,9\n",
        "chunk,servers\na,10;2\nb,2;9\n",
        "chunk,servers\na,10,2\nb,2,9\n",
        "chunk,s0,s1,s2\na,10,2,NA\nb,2,9,NA\n",
        ",chunk,server0,server1\n,a,10,2\n,b,2,9\n",
        ",a,10,2\n,b,2,9\n",
        "```\nchunk,server0,server1\na,10,2\nb,2,9\n```\n",
        "```text\na 10 2\nb 2 9\n```\n",
        "| chunk | osd0 | osd1 |\n|---|---|---|\n| a | 10 | 2 |\n| b | 2 | 9 |\n",
        "chunk,server0,server1\n(name),(id),(id)\na,10,2\nb,2,9\n",
        "chunk,s0,s1\na,10,2\nchunk,s0,s1\nb,2,9\n",
    ],
)
def test_tables_as_people_save_them(read, text):
    imported = read(text)
    assert by_name(imported.placement) == {"a": ["10", "2"], "b": ["2", "9"]}
    assert imported.placement.cluster.names == ("2", "9", "10")
    assert (imported.format, imported.counters) == ("csv", None)


@pytest.mark.parametrize("servers", ["a,b\ny,c,d", "s1,s2\ny,s3,s4", "ash,elm\ny,oak,ash"])
def test_a_first_row_of_data_is_no_header(read, servers):
    assert read(f"x,{servers}\n").placement.chunk_names == ("x", "y")


def test_chunks_without_names_are_numbered(read):
    assert by_name(read("osd0,osd1\n4,5\n5,6\n").placement) == {"0": ["4", "5"], "1": ["5", "6"]}


def test_what_is_skipped_is_noted(read):
    lines, columns = read("chunk,osd0,osd1,reads\n# why\n#a,0,1,5\nb,1,0,70\n").notes
    assert "1 line (3)" in lines
    assert "1 column (reads)" in columns


def test_a_stray_name_among_numbered_servers_is_noted(read):
    assert "typos: 1 server (4x)" in read("0,0,1,2\n1,3,4,0\n2,1,4x,2\n").notes[0]


def test_gaps_short_rows_and_pools_are_noted(read):
    text = "1.0,0,1,2\n1.1,0,4\n2.0,1,2,4\n"
    pools, short, gaps = read(text).notes
    assert "2 pools" in pools
    assert "fewer than 3 replicas: 1 chunk (1.1)" in short
    assert "0 to 4 with 1 id unused" in gaps
    assert read(text, pool=2).placement.chunk_names == ("2.0",)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\n\n", "empty"),
        ("chunk,server0\n", "no rows"),
        ("chunk,server0\na,1\nb\n", "Line 3"),
        ("pg,osd0\n1.1,1\n1.1,2\n", "Line 3 repeats chunk '1.1'.*spreadsheet"),
        ("pg,osd0,osd1\n0,1,1\n", "twice"),
        ("pg,osd0,osd1\n0,1,#REF!\n", "Line 2 holds the spreadsheet error #REF!"),
        ("pg,osd0,osd1\n#DIV/0!,1,2\n1,2,3\n", "Line 2 holds the spreadsheet error"),
        ("pg,osd0,osd1\n0,1,8\n1,2,osd.8\n", "'8' and 'osd.8' name one server"),
        ("pg,osd0,osd1\n0,1,2147483647\n", "erasure-coded"),
        ("chunk,leader,copy1,copy2\n0,1,2,3\n1,2,3,1\n", "Column 'leader'"),
        ("name,rack,capacity\na,r1,1\n", "Column 'rack'"),
        ('pg,up,acting\n0,"[1,2]","[1,3]"\n', "only column"),
        ("[1, 2]", "not a placement"),
        ("[" * 100_000, "nested too deeply"),
        ('{"format": "steinersim-placement", "vers', "cut off at line 1"),
    ],
    ids=lambda value: value[:30],
)
def test_bad_files_are_refused(read, text, message):
    with pytest.raises(ValueError, match=f"placement: .*{message}"):
        read(text)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 4, "servers": "new"}, "version 4.*Upgrade"),
        ({"version": True}, "`version`"),
        ({"chunks": [{"name": "a", "servers": [0.5]}]}, r"chunks\[0\].servers"),
        ({"chunks": [{"name": "a", "servers": [6]}]}, "positions run from 0 to 5"),
        ({"servers": [{"name": "a", "capacity": "4"}]}, r"servers\[0\].capacity"),
        ({"grouping": {"hash": "md5"}}, "grouping.hash"),
        ({"grouping": {"pins": {"key": 4}}}, "not one of the 4 chunks"),
    ],
)
def test_bad_json_is_refused(read, change, message):
    stored = json.loads((DATA / "placement-v1.json").read_text())
    with pytest.raises(ValueError, match=message):
        read(json.dumps(stored | change))


@pytest.mark.parametrize(
    "name", ["placement-v1.json", "placement-v1.csv", "osdmaptool-dump-all.txt", "cluster.csv"]
)
@given(data=st.data())
def test_damage_raises_nothing_but_value_errors(tmp_path_factory, name, data):
    text = (DATA / name).read_text("utf-8")
    start = data.draw(st.integers(0, len(text)))
    patch = data.draw(st.sampled_from(["", '"', "\n", ",", "[]", "null", "-", "9" * 30]))
    path = tmp_path_factory.getbasetemp() / "damaged"
    path.write_text(text[:start] + patch + text[start + data.draw(st.integers(0, 9)) :], "utf-8")
    for reader in (read_placement, read_cluster):
        try:
            reader(path)
        except ValueError as error:
            assert str(error).startswith(f"{path}: ")
            assert "\n" not in str(error)


def test_csv_says_what_it_leaves_out(tmp_path):
    stored = replace(read_placement(DATA / "placement-v1.json"), grouping=Grouping())
    assert write_placement(SMALL, tmp_path / "p.CSV") == ()
    assert write_placement(stored, tmp_path / "p.csv") == (
        "CSV leaves out the racks, the capacities, 1 empty server, which chunks are parity; "
        "JSON keeps everything.",
    )


@pytest.mark.parametrize(
    ("placement", "name", "message"),
    [
        (replace(SMALL, grouping=Grouping({"key": 1})), "p.csv", "1 pin,.*--pins 0"),
        (replace(SMALL, chunk_names=("", "a")), "p.csv", "Write JSON"),
        (replace(SMALL, chunk_names=("a\rb", "a")), "p.csv", "Write JSON"),
        (SMALL, "p.txt", "use --to"),
    ],
)
def test_nothing_is_written_that_would_read_back_differently(tmp_path, placement, name, message):
    with pytest.raises(ValueError, match=message):
        write_placement(placement, tmp_path / name)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "text",
    [
        "Placement,March,2024\nchunk,server0,server1\nx,1,2\ny,2,3\n",
        "chunk,server0,server1\nx,1,2\ny,2,3\nTotal,3,5\n",
        "chunk,server0,server1,server2\nx,1,2,-\ny,2,3,-\n",
    ],
)
def test_no_chunk_or_server_is_made_up(read, text):
    assert by_name(read(text).placement) == {"x": ["1", "2"], "y": ["2", "3"]}


def test_named_servers_with_gaps_or_in_one_cell(read):
    for text in ("chunk,server0,server1,server2\nx,a,b,-\ny,c,a,-\n", 'x,"a,b"\ny,"c,a"\n'):
        assert by_name(read(text).placement) == {"x": ["a", "b"], "y": ["c", "a"]}
    assert "(NA)" in read("x,a,b\ny,a,NA\n").notes[0]

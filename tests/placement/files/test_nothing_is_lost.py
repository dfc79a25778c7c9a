"""Updating a file in place, replacing a file, and writing to a pipe that nobody reads."""

import json
import os
import sys

import pytest

from placement import Cluster, Placement, write_placement
from steinersim.cli import main
from workloads.fileio.atomic import write_files

ROWS = "1.0,0,1\n1.1,0,1\n1.2,2,3\n1.3,2,3\n"


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (f"pg,osd0,osd1\n{ROWS}2.0,1,2\n", "--pool 1"),
        ("pg,osd0,osd1,owner\n" + ROWS.replace("\n", ",me\n"), ""),
        ("pg,remark,osd0,osd1\n1.0,,0,1\n1.1,,2,3\n", ""),
        (f"# checked\n{ROWS}", ""),
        (f"My pool\npg,osd0,osd1\n{ROWS}", ""),
        ("chunk,server\na,0\na,1\nb,1\nb,2\n", ""),
    ],
)
def test_a_table_that_would_lose_something_is_not_updated(cli, tmp_path, text, options):
    (tmp_path / "p.csv").write_text(text)
    assert "--force" in cli(f"rebalance p.csv {options} --max-moves 2 -o ./p.csv", 2).err
    assert (tmp_path / "p.csv").read_text() == text


@pytest.mark.parametrize("where", [lambda d: d, lambda d: d["servers"][1]])
def test_json_with_the_users_own_fields_is_not_updated(cli, tmp_path, where):
    write_placement(Placement.from_rows(Cluster.uniform(2), [[0], [1]]), tmp_path / "p.json")
    document = json.loads((tmp_path / "p.json").read_text())
    where(document)["owner"] = "me"
    (tmp_path / "p.json").write_text(json.dumps(document))
    assert "--force" in cli("rebalance p.json --max-moves 2 -o p.json", 2).err


def test_an_update_keeps_the_header_and_delimiter(cli, tmp_path):
    text = f"PG,OSD 1,OSD 2\n{ROWS}".replace(",", ";")
    (tmp_path / "p.csv").write_text(text)
    cli("rebalance p.csv --max-moves 4 -o p.csv")
    updated = (tmp_path / "p.csv").read_text()
    assert updated != text
    assert updated.startswith("PG;OSD 1;OSD 2\n1.0;")


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
@pytest.mark.parametrize("mode", [0o600, 0o664, 0o750])
def test_a_replaced_file_keeps_its_permissions_and_owner(tmp_path, mode):
    old, new, plain = tmp_path / "old", tmp_path / "new", tmp_path / "plain"
    old.touch()
    plain.touch()
    old.chmod(mode)
    if os.geteuid() == 0:
        os.chown(old, 1234, 4321)
    before = old.stat()
    write_files({old: "text", new: "text"})
    after = old.stat()
    assert (after.st_mode, after.st_uid, after.st_gid) == (
        before.st_mode,
        before.st_uid,
        before.st_gid,
    )
    assert (old.read_text(), new.stat().st_mode) == ("text", plain.stat().st_mode)


def test_a_closed_pipe_does_not_stop_a_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(
        "from placement import place\n\n"
        "def noisy(problem):\n"
        "    print('thinking', flush=True)\n"
        "    return place('ring', problem.shape, [1] * problem.shape.chunks).rows()\n"
    )
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "w") as out, os.fdopen(os.dup(writer), "w") as err:
        monkeypatch.setattr(sys, "stdout", out)
        monkeypatch.setattr(sys, "stderr", err)
        with pytest.raises(SystemExit) as ended:
            main(["place", "--servers", "6", "--strategy", "mine.py:noisy", "-o", "p.json"])
    assert ended.value.code == 0
    assert (tmp_path / "p.json").is_file()

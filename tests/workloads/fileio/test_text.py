import gzip
import os
import threading

import pytest
from hypothesis import given
from hypothesis import strategies as st

from workloads.fileio.text import escape_cell, read_text, read_text_with_notes, unescape_cell
from workloads.fileio.units import parse_size

TEXT = "name,rack\nköln,€\n"


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_way_of_saving_reads_alike(tmp_path, encoding, newline, pack):
    path = tmp_path / "table"
    path.write_bytes(pack(TEXT.replace("\n", newline).encode(encoding)))
    text, notes = read_text_with_notes(path)
    assert text == TEXT
    assert bool(notes) == (encoding == "cp1252")


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"PK\x03\x04rest", "save it as CSV"),
        (gzip.compress(b"a,b\n" * 100)[:-9], "gzip archive is truncated"),
        (bytes(range(256)), "not text"),
        (TEXT.encode("utf-16")[:-1], "cut short"),
        (TEXT.encode() + b"\xff", "some lines are UTF-8 and some are not"),
    ],
    ids=["workbook", "gzip", "binary", "utf-16", "mixed"],
)
def test_what_is_not_text_is_refused(tmp_path, data, message):
    (tmp_path / "file").write_bytes(data)
    with pytest.raises(ValueError, match=message):
        read_text(tmp_path / "file")


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_the_limit_counts_unpacked_bytes(tmp_path, monkeypatch, pack):
    monkeypatch.setattr("workloads.fileio.text.MAX_BYTES", 2**20)
    (tmp_path / "file").write_bytes(pack(b"a" * (2**20 + 1)))
    with pytest.raises(ValueError, match="more than 1 MiB"):
        read_text(tmp_path / "file")


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="no named pipes here")
def test_a_pipe_is_read(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    threading.Thread(target=(tmp_path / "pipe").write_bytes, args=[TEXT.encode()]).start()
    assert read_text(tmp_path / "pipe") == TEXT


@given(st.text("=+-@#' \ta1", max_size=5))
def test_a_cell_is_never_a_formula_and_comes_back(name):
    assert not escape_cell(name).lstrip().startswith(("=", "+", "-", "@"))
    assert unescape_cell(escape_cell(name)) == name


def test_sizes_go_up_to_petabytes():
    assert [parse_size(size) for size in ("1PB", "1.5PiB", "2p")] == [10**15, 3 * 2**49, 2**51]

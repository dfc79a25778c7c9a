"""Archives, several files, standard input and tables in memory."""

import bz2
import gzip
import io
import lzma
import subprocess
import sys

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from experiments.benchmarks.reading import write_log
from workloads import parse_size, read_trace

LOG = "".join(f"k{number * number % 997}\n" for number in range(30_000)).encode()
PACKERS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zstd": lambda data: pa.compress(data, "zstd", asbytes=True),
}


@pytest.mark.parametrize("name", PACKERS)
def test_archives(name, read, counts):
    packed = PACKERS[name](LOG)
    assert counts(read(packed)) == counts(read(LOG))
    assert read(packed + packed).reads == 60_000
    for length in (12, len(packed) // 2, len(packed) - 1):
        with pytest.raises(ValueError, match=f"{name} archive is truncated"):
            read(packed[:length])
    with pytest.raises(ValueError, match="is empty"):
        read(PACKERS[name](b""))


def test_a_corrupt_archive(read):
    packed = gzip.compress(LOG)
    with pytest.raises(ValueError, match="corrupt"):
        read(packed[:-8] + bytes(8))


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(LOG))))
    workload = read_trace("-").workload()
    assert [sum(len(b.gaps) for b in workload.stream(15_000, 0)) for _ in "ab"] == [15_000] * 2


def test_several_files(tmp_path, counts):
    files = {
        "new": "time,key\n1700000020,c\n1700000030,a\n",
        "old": "key;timestamp\na;2023-11-14T22:13:20Z\nb;2023-11-14T22:13:30Z\n",
        "empty": "",
        "untimed": "a\n",
        "table": "a,5\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    calls = []
    trace = read_trace(
        [tmp_path / name for name in ("new", "empty", "old")],
        progress=lambda task, done: calls.append((task, done)),
    )
    (block,) = trace.workload(plan_on=1).stream(4, 0)
    assert [trace.keys[number] for number in block.objects] == ["a", "b", "c", "a"]
    assert "empty: It has no records." in trace.notes
    done = [done for task, done in calls if task.startswith("Reading")]
    assert done == sorted(done) and 0 < done[0] < done[-1] == 1
    mixed = read_trace([tmp_path / "new", tmp_path / "untimed"])
    assert counts(mixed) == {"c": 1, "a": 2} and not mixed.workload(plan_on=1).timed
    for names, message in [(("new", "table"), "one kind"), (("new", "new"), "twice"), ((), "No ")]:
        with pytest.raises(ValueError, match=message):
            read_trace([tmp_path / name for name in names])
    with pytest.raises(ValueError, match="folder"):
        read_trace(tmp_path)
    with pytest.raises(FileNotFoundError):
        read_trace(tmp_path / "absent")


@pytest.mark.parametrize(
    ("data", "options", "is_log"),
    [
        ({"0": 2, 1: 1}, {}, False),
        ({"key": [0, 1, 0]}, {}, True),
        (pd.Series({"0": 2, "1": 1}), {}, False),
        (pd.Series([0, 1, 0]).value_counts(), {}, False),
        (pd.Series(["0", "1", "0"]), {}, True),
        (pd.Series(["0", "1", "0"], dtype="category"), {}, True),
        (pd.Series([0, 1, 0], name="object_id"), {}, True),
        (pd.Series([0, 1, 0], pd.date_range("2024", periods=3)), {}, True),
        (pd.Series([1, 2], index=[1, 0]), {"count": 1}, False),
        (pd.DataFrame({"key": [0.0, 1.0], "count": [2, 1]}), {}, False),
        (pd.DataFrame({"hits": [2, 1]}, index=["0", "1"]), {}, False),
        (pd.DataFrame({"key": [0, 1, 0]}).groupby("key").size(), {}, False),
        (pd.DataFrame({"key": [0, "1", "0"]}), {}, True),
        (pd.DataFrame([[0, 2], [1, 1]]), {"key": 0, "count": 1}, False),
        (np.array([0, 1, 0]), {"key": 1}, True),
        (np.array([2, 1]), {"count": 1}, False),
        (np.array([2.0, 1.0]), {}, False),
        (np.array(["0", "1", "0"]), {}, True),
        (np.array([[0, 2], [1, 1]]), {"key": 1}, False),
        (np.array([(0, 2), (1, 1)], dtype=[("key", int), ("count", int)]), {}, False),
        ([0, 1, 0], {"key": 1}, True),
        ([("0", 2), ("1", 1)], {"key": 1}, False),
        ([{"key": 0, "count": 2}, {"key": 1, "count": 1}], {}, False),
        (pa.table({"key": [0, 1, 0]}), {}, True),
    ],
)
def test_tables_in_memory(data, options, is_log, counts):
    trace = read_trace(data, **options)
    assert (counts(trace), trace.is_log) == ({"0": 2, "1": 1}, is_log)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (np.array([3, 1, 3]), "key=1 for keys, or count=1"),
        ({"a": -1}, "negative"),
        ({}, "no records"),
        (pd.Series([], dtype=float), "no records"),
        ({"key": [1], "count": [1, 2]}, "one length"),
        (np.zeros((2, 2, 2)), "dimensions"),
        (None, "NoneType"),
    ],
)
def test_bad_tables_in_memory(data, message):
    with pytest.raises(ValueError, match=message):
        read_trace(data)


PIECES = [*',;\t |"\n\n\n{}[]:#-.%', "key", "count", "time", "op", "GET", "1", "0", "25", "1e400"]
PIECES += ["a", "é", "2024-01-02", "1700000000", "10:00", "size", "offset", "Total", "\0", "1,234"]


@settings(max_examples=400, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(st.sampled_from(PIECES), max_size=30).map("".join))
def test_any_text_is_read_or_refused(read, text):
    try:
        trace = read(text)
    except ValueError as error:
        assert type(error) is ValueError and "trace" in str(error)
    else:
        total = trace.traffic.reads.sum() + trace.traffic.writes.sum()
        assert total == pytest.approx(trace.reads + trace.writes)


def test_sizes():
    sizes = ["4MiB", "4 mib", "4M", "4MB", "512", 512, "0.5KiB"]
    assert list(map(parse_size, sizes)) == [2**22] * 3 + [4_000_000] + [512] * 3
    for bad in ("", "-1", "4 parsecs", "0", "9" * 19):
        with pytest.raises(ValueError, match="not a size"):
            parse_size(bad)


def test_importing_loads_nothing_heavy():
    code = "import sys, workloads; print({'pandas', 'pyarrow', 'scipy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_a_log_of_several_blocks_gives_the_counts_of_pandas(tmp_path, counts):
    path = tmp_path / "log.csv"
    objects, hottest = write_log(path, 200_000, 20_000)
    found = counts(read_trace(path))
    assert found == pd.read_csv(path)["key"].value_counts().to_dict()
    assert (len(found), max(found.values())) == (objects, hottest)

"""Files that are easy to misread without any error."""

import json

import pytest

from workloads import read_trace


def by_op(trace):
    """The keys that are read, and those that are written."""
    columns = (trace.traffic.reads, trace.traffic.writes)
    return tuple(" ".join(k for k, n in zip(trace.keys, x, strict=True) if n) for x in columns)


# The keys are those that Redis gives for COMMAND GETKEYSANDFLAGS.
@pytest.mark.parametrize(
    ("command", "reads", "writes"),
    [
        ("XREAD COUNT 1 STREAMS a b 0 0", "a b", ""),
        ("xreadgroup group streams c streams a >", "", "a"),
        ("xgroup create a g $", "", "a"),
        ("xinfo stream a", "a", ""),
        ("object encoding a", "a", ""),
        ("memory usage a", "a", ""),
        ("memory stats", "", ""),
        ("zunion 2 a b weights 1 2", "a b", ""),
        ("zinterstore c 2 a b", "a b", "c"),
        ("sunionstore c a b", "a b", "c"),
        ("bitop and c a b", "a b", "c"),
        ("copy a b replace", "a", "b"),
        ("lmove a b left right", "", "a b"),
        ("blmpop 0 2 a b left", "", "a b"),
        ("lmpop x a left", "", ""),
        ("migrate host 6379  0 50 keys a b", "", "a b"),
        ("sort a limit 0 5 store b", "a", "b"),
        ("sort a alpha", "", "a"),
        ("georadius a 1 2 3 km storedist b", "a", "b"),
        ("georadiusbymember a store 3 km", "", "a"),
        ("msetex 2 a 1 b 2 ex 5", "", "a b"),
        ("vsim a ele x", "a", ""),
        ("flushall async", "", ""),
    ],
)
def test_the_keys_of_redis_commands(command, reads, writes, read):
    commands = [command.split(" "), *[["get", "z"], ["set", "z", "1"]] * 2]
    quoted = (" ".join(f'"{word}"' for word in words) for words in commands)
    trace = read("".join(f"1700000000.{n * n} [0 lua] {x}\n" for n, x in enumerate(quoted)))
    assert by_op(trace) == (f"{reads} z".strip(), f"{writes} z".strip())
    assert trace.records == 5
    assert not any("other" in note for note in trace.notes)


def test_a_column_option_does_not_bypass_a_known_format_silently(read):
    line = (
        'o b [03/Mar/2026:10:00:00 +0000] ip r ID REST.GET.OBJECT k "GET /k HTTP/1.1" 200 - 5 5\n'
    )
    with pytest.raises(ValueError, match="fit the s3 format; leave out --key"):
        read(line * 3, key="key")
    twitter = "".join(f"{n * n},k{n % 3},2,100,1,get,0\n" for n in range(20))
    assert "fit the twitter format" in read(twitter, key=2).notes[0]


@pytest.mark.parametrize("kind", ["OBJECT", "PART"])
def test_an_s3_copy_reads_and_writes_the_whole_size(kind, read):
    line = 'o b [03/Mar/2026:10:00:00 +0000] 192.0.2.9 r ID REST.COPY.{} 200 - {} 5000 9 8 "-"\n'
    trace = read(line.format(f"{kind}_GET x -", "-") + line.format(f'{kind} y "PUT /y"', 234))
    assert by_op(trace) == ("b/x", "b/y")
    assert trace.traffic.read_bytes.sum() == trace.traffic.write_bytes.sum() == 5000


@pytest.mark.parametrize("name", ["CopyObject", "CopyObjectPart"])
def test_a_minio_copy_reads_and_writes(name, read):
    entry = {
        "deploymentid": "1",
        "time": "2026-03-03T10:00:00Z",
        "api": {"name": name, "bucket": "b", "object": "y"},
    }
    header = {"requestHeader": {"X-Amz-Copy-Source": "/a/dir/x%2B1?versionId=3"}}
    trace = read(json.dumps(entry | header) + "\n" + json.dumps(entry))
    assert by_op(trace) == ("a/dir/x+1", "b/y")
    assert (trace.records, trace.reads, trace.writes) == (2, 1, 2)


def test_hdfs_concat_writes_its_target(read):
    line = "allowed=true\tugi=u\tip=/192.0.2.1\tcmd={}\tsrc={}\tdst={}\tperm=null\n"
    text = line.format("open", "/a", "null") + line.format("concat", "[/p, /q]", "/all parts")
    assert by_op(read(text)) == ("/a", "/all parts")


@pytest.mark.parametrize("key", ["region_id", "db,table_name", "2"])
def test_a_table_of_counts_is_not_a_log_under_a_coarser_key(key, read):
    rows = (f"shop,t{n % 3},{n * 37 % 101},{('read', 'write')[n % 2]},{n % 7}\n" for n in range(24))
    text = "db,table_name,region_id,type,flow\n" + "".join(rows)
    with pytest.raises(ValueError, match="--count"):
        read(text, key=key)
    trace = read(text, key=key, count="flow")
    assert trace.reads + trace.writes == sum(n % 7 for n in range(24))


@pytest.mark.parametrize("key", ["blk_no", 1])
def test_a_header_in_a_comment_holds_under_any_key(key, read):
    rows = (f"{int(n**0.5)} {1680000000 + n * n} {(1, 2, 4)[n % 3]} 7 8 9\n" for n in range(30))
    text = "# blk_no op_time op_name aa bb cc\n" + "".join(rows)
    with pytest.raises(ValueError, match="--op op_name"):
        read(text, key=key)
    trace = read(text, key=key, op="op_name", read_op=["1", "2"], write_op=4)
    assert (trace.reads, trace.writes) == (20, 10)


def test_an_operation_is_not_both_a_read_and_a_write(read):
    with pytest.raises(ValueError, match="in both --read-op and --write-op"):
        read("op,key\n1,a\n2,b\n", read_op="1,2", write_op=["2"])


def test_every_unused_column_is_named(read):
    names = [f"extra_{letter}" for letter in "abcdefghijklmnop"]
    trace = read(f"op,key,{','.join(names)}\n" + f"GET,a,{'x,' * 15}\n" * 3)
    assert all(repr(name) in trace.understood for name in names)


@pytest.mark.parametrize("twin", ["é b\u200b", "\ufeffé b", "é\u00a0b", "e\u0301 b", "é b "])
def test_keys_that_look_alike_get_a_note(twin):
    trace = read_trace({"other": 1, "é b": 5, twin: 3})
    assert len(trace.keys) == 3
    assert any(ascii(twin) in note and "invisible" in note for note in trace.notes)
    assert not read_trace({"e b": 5, twin: 3}).notes


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("redis_streams.txt", {}, (80, 81, 5)),
        ("s3_copy.log", {}, (40, 20, 7)),
        ("hdfs_concat.log", {}, (10, 10, 3)),
        (
            "tectonic.trace",
            {"key": 1, "op": "op_name", "read_op": ("1", "2"), "write_op": "4"},
            (156, 52, 9),
        ),
    ],
)
def test_the_field_samples(name, options, expected, shared):
    trace = read_trace(shared / "field" / name, **options)
    assert (trace.reads, trace.writes, len(trace.keys)) == expected

"""The formats that are one regular expression. To add one, write its row and list it in formats."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from workloads.traces.formats.regex import Fields, LineFormat
from workloads.traces.options import SECTOR_BYTES, Conventions
from workloads.traces.parsing.operations import (
    HDFS,
    HTTP,
    KNOWN,
    NO_OBJECT,
    OPERATIONS,
    REDIS,
    meanings,
)
from workloads.traces.parsing.timestamps import WEB_LOG
from workloads.traces.parsing.urls import PATH_REQUEST, REQUEST, tidy_request
from workloads.traces.records import joined, to_numpy

# Short enough to fit an int64.
INT = r"\d{1,18}"
DECIMAL = rf"{INT}(?:\.\d*)?"
WEB_TIME = r"\[(?P<time>\d\d?/\w{3}/\d{4}:\d\d:\d\d:\d\d [-+]\d{4})\]"
ISO_TIME = r"(?P<time>\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:[.,]\d+)?(?:Z|[-+]\d\d:?\d\d)?)"
# The kernel's flags for a block request, of which one is the operation.
RWBS = r"F?(?P<op>[RWDNF])[A-Z]*"
# For a command with several keys, which of its arguments they are.
REDIS_KEYS = dict.fromkeys(("mset", "msetnx"), slice(0, None, 2))
REDIS_KEYS |= dict.fromkeys(("blpop", "brpop", "bzpopmax", "bzpopmin"), slice(-1))
REDIS_KEYS |= dict.fromkeys(("mget", "exists", "touch", "sdiff", "sinter", "sunion"), slice(None))
WIKI = re.compile(
    r"([a-z]{2,3}(-[a-z-]+)?|commons|meta|simple|species|incubator|www)(\.[a-z]{1,4})*", re.I
)


def separated(*fields: str) -> str:
    """The pattern of a CSV line, also as a spreadsheet saves it again."""
    return '^"?' + r'"? *[,;\t ][ \t]*"?'.join(fields) + '"?[,;]?$'


def _web(time_format: str, size: str) -> Conventions:
    an_object = f"a path, and a size is that of the {size}"
    return Conventions(time_format=time_format, operations=HTTP, is_web=True, an_object=an_object)


def _other_where(no_object: pa.Array, fields: Fields) -> Fields:
    return fields | {"op": pc.if_else(no_object, NO_OBJECT, fields["op"])}


def _tidy_s3(fields: Fields) -> Fields:
    stored, sent = fields.pop("stored"), fields.pop("sent")
    fields["size"] = pc.if_else(pc.match_substring_regex(fields["op"], "P[UO]S?T"), stored, sent)
    fields["size"] = pc.if_else(pc.ends_with(fields["op"], "_GET"), sent, fields["size"])
    return _other_where(pc.equal(fields["key"], "-"), fields)


def _tidy_ibm(fields: Fields) -> Fields:
    ranged = pc.not_equal(fields["last"], "")
    first, last = (
        pc.if_else(ranged, fields.pop(x), "0").cast(pa.int64()) for x in ("first", "last")
    )
    in_range = pa.array(np.maximum(to_numpy(last) - to_numpy(first) + 1, 0)).cast(pa.string())
    return fields | {"size": pc.if_else(ranged, in_range, fields["size"])}


def _tidy_hdfs(fields: Fields) -> Fields:
    return _other_where(pc.equal(fields.pop("allowed"), "false"), fields)


def _tidy_redis(fields: Fields) -> Fields:
    """Each key of a command is a request. A key outside database 0 starts with its number."""
    database, rest = fields.pop("database"), fields.pop("rest")
    prefixes = pc.if_else(pc.equal(database, "0"), "", joined([database, pa.scalar("")], "/"))
    commands = pc.ascii_lower(fields["op"])
    several = to_numpy(pc.is_in(commands, pa.array(list(REDIS_KEYS))))
    if not several.any():
        return fields | {"key": joined([prefixes, fields["key"]], "")}
    keys = [[key] for key in joined([prefixes, fields["key"]], "").to_pylist()]
    picked = (x.filter(several).to_pylist() for x in (commands, prefixes, rest))
    for row, command, prefix, text in zip(np.flatnonzero(several), *picked, strict=True):
        more = [prefix + word for word in re.findall(r'"((?:[^"\\]|\\.)*)"', text)]
        keys[row] = (keys[row] + more)[REDIS_KEYS[command]]
    return fields | {"key": pa.array(keys, pa.list_(pa.string()))}


def _are_wikis(fields: Fields) -> bool:
    """Many tables have two words and two numbers, so the first word must be a wiki's code."""
    projects, titles = fields["key_project"].to_pylist(), fields["key_title"].to_pylist()
    wikis = sum(bool(WIKI.fullmatch(x)) and x.lower() not in OPERATIONS for x in projects)
    return min(wikis, len(set(zip(projects, titles, strict=True)))) > 0.7 * len(projects)


# What follows the last field in use is not needed, so damage there costs nothing.
APACHE = LineFormat(
    "An Apache or nginx access log",
    rf'^(?:(?P<site>[\w.-]+):\d+ \S+ \S+ \S+ |[^"]*){WEB_TIME} +"{PATH_REQUEST}" +(?:\d{{3}}|-)'
    rf" +(?:(?P<size>{INT})|-)(?:\s|$)",
    _web(WEB_LOG, "response"),
    tidy=tidy_request,
)
ELB = LineFormat(
    "An access log of an AWS application or classic load balancer",
    rf"^(?:\w+ )?{ISO_TIME} \S+ \S+ \S+(?: [-\d.]+){{5}} (?P<size_in>{INT}) (?P<size_out>{INT})"
    rf' "{REQUEST}"',
    _web("ISO8601", "request or the response, whichever is larger"),
    tidy=tidy_request,
)
HAPROXY = LineFormat(
    "An HAProxy HTTP log",
    r"\[(?P<time>\d\d/\w{3}/\d{4}(?::\d\d){3}\.\d+)\] \S+ \S+ [-+\d]+(?:/[-+\d]+){4} -?\d+"
    rf' \+?(?P<size>{INT}) [^"]*"{REQUEST}(?:"|$)',
    _web("%d/%b/%Y:%H:%M:%S.%f", "response"),
    ignored=r"haproxy\[\d+\]: [^\[]*$|\] \S+: |^\[[A-Z]+\] ",
    tidy=tidy_request,
)
ENVOY = LineFormat(
    "An Envoy access log",
    rf'\[{ISO_TIME}\] "{PATH_REQUEST}" \d+ \S+(?: \S+ \S+ "[^"]*")? (?P<size_in>{INT})'
    rf' (?P<size_out>{INT}) (?:\S+ \S+(?: "[^"]*"){{3}} "(?P<site>[^":]*))?',
    _web("ISO8601", "request or the response, whichever is larger"),
    tidy=tidy_request,
)
WEB = LineFormat(
    "A log of HTTP requests",
    rf'(?:{ISO_TIME[:-1]}|\d\d/\w{{3}}/\d{{4}}(?::\d\d){{3}} [-+]\d{{4}}))[^"]* "'
    r'(?P<op>[A-Z]+) (?:https?://(?P<site>[^/ ":]+)(?::\d+)?)?(?P<key>[^ "]*) HTTP/[\d.]+"',
    Conventions(operations=HTTP, is_web=True, an_object="a path"),
    tidy=tidy_request,
)
S3 = LineFormat(
    "An S3 server access log",
    rf"^\S+ (?P<key_bucket>\S+) {WEB_TIME} \S+ \S+ \S+ (?P<op>\w+\.[\w.]+) (?P<key>\S+) "
    rf'(?:".*?"|-) (?:\d{{3}}|-) \S+ (?:(?P<sent>{INT})|-) (?:(?P<stored>{INT})|-)(?: |$)',
    Conventions(time_format=WEB_LOG, operations=KNOWN, an_object="a bucket and a key, as logged"),
    tidy=_tidy_s3,
)
HDFS_AUDIT = LineFormat(
    "An HDFS audit log",
    rf"^(?:.*?{ISO_TIME})?.*?(?:allowed=(?P<allowed>\w+)\s+)?ugi=.*?\scmd=(?P<op>\w+).*?"
    r"\ssrc=(?P<key>.*?)\s+dst=",
    Conventions(time_format="ISO8601", operations=HDFS, an_object="a file"),
    tidy=_tidy_hdfs,
)
REDIS_MONITOR = LineFormat(
    "The output of Redis's MONITOR",
    r'^\+?(?P<time>\d+\.\d+) \[(?P<database>\d+) \S+\] "(?P<op>[^"]*)"'
    r'(?: "(?P<key>(?:[^"\\]|\\.)*)"(?P<rest>.*))?$',
    Conventions(
        per_second=1,
        operations=REDIS,
        an_object="a key, also one of several",
    ),
    ignored=r"^\+?OK$",
    tidy=_tidy_redis,
)
IBM = LineFormat(
    "An IBM object store trace",
    rf"^(?P<time>{INT})\s+(?P<op>(?i:REST)\.[\w.]+)\s+(?P<key>\S+)"
    rf"(?:\s+(?P<size>{INT})(?:\s+(?P<first>{INT})\s+(?P<last>{INT}))?)?$",
    Conventions(per_second=1000, operations=KNOWN, an_object="an id"),
    tidy=_tidy_ibm,
)
# Keys are not quoted and may hold commas, so the other fields are counted from both ends.
TWITTER = LineFormat(
    "A Twitter cache trace",
    separated(
        rf"(?P<time>{INT})",
        r"(?P<key>.+?)",
        r"\d+",
        rf"(?P<size>{INT})",
        r"[\w.-]*",
        r"(?P<op>(?i:gets?|set|add|replace|cas|append|prepend|delete|incr|decr))",
        r"-?\d+",
    ),
    Conventions(per_second=1, an_object="a key, and a size is that of its value"),
)
WIKIMEDIA = LineFormat(
    "Wikimedia page counts, a table",
    rf"^(?P<key_project>\S+) (?P<key_title>[^ ]*) (?P<count>{INT}) \d+$",
    Conventions(is_log=False, key_joiner=" ", an_object="a project and a title"),
    confirms=_are_wikis,
)

_SECTORS = Conventions(per_second=1, offset_bytes=SECTOR_BYTES, size_bytes=SECTOR_BYTES)
_KERNEL = replace(_SECTORS, operations=meanings("r", "w"))
BLKPARSE = LineFormat(
    "A block trace from blkparse",
    rf"^(?P<device>\d+,\d+)\s+\d+\s+\d+\s+(?P<time>{DECIMAL})\s+\d+\s+(?P<stage>[QDCIG])\s+{RWBS}"
    rf"\s+(?P<offset>{INT}) \+ (?P<size>{INT})",
    _KERNEL,
    # Events that move no data, and the summary.
    ignored=r"^\d+,\d+\s+\d+\s+\d+\s+\d+\.\d+\s+\d+\s+[A-Za-z]+\s|^\S.* \(.*\):?$|^Input file "
    r"|^(?:PC )?(?:Reads?|IO|Allocation|Dispatch|Completion) [\w .]+:|^(?:Throughput|Events|Skips)",
)
FTRACE = LineFormat(
    "Block events from ftrace or perf",
    rf"(?P<time>{DECIMAL}): +(?:\d+ +)?(?:block:)?(?P<stage>block_(?:bio_queue|io_start|rq_(?:"
    rf"issue|complete|insert))): +(?P<device>\d+,\d+) {RWBS} (?:\d+ )?(?:\(.*?\) )?"
    rf"(?P<offset>{INT}) \+ (?P<size>[1-9]\d{{0,17}})",
    _KERNEL,
    ignored=r"\d\.\d+: +(?:\d+ +)?[\w:]+: |^cpus=\d+$",
)
FIO = LineFormat(
    "An fio I/O log",
    rf"^(?:(?P<time>{INT}) )?(?P<device>\S+) (?P<op>read|write|trim) (?P<offset>{INT})"
    rf" (?P<size>{INT})$",
    Conventions(per_second=10**6, offset_bytes=1),
    ignored=r"^fio version [23] iolog$| (?:add|open|close|(?:wait|\w*sync\w*)(?: \d+)*)$",
)
MSR = LineFormat(
    "An MSR Cambridge block trace",
    separated(
        rf"(?P<time>{INT})",
        r'(?P<device_host>[^,;"\s]+)',
        r"(?P<device_disk>\d+)",
        r"(?P<op>(?i:read|write))",
        rf"(?P<offset>{INT})",
        rf"(?P<size>{INT})",
        r"\d+",
    ),
    Conventions(per_second=10**7, offset_bytes=1),
)
ALIBABA = LineFormat(
    "An Alibaba block trace",
    separated(
        r"(?P<device>\d+)",
        r"(?P<op>[RWrw])",
        rf"(?P<offset>{INT})",
        rf"(?P<size>{INT})",
        rf"(?P<time>{INT})",
    ),
    Conventions(per_second=10**6, offset_bytes=1),
)
TENCENT = LineFormat(
    "A Tencent block trace, in sectors and with type 0 for a read",
    separated(
        rf"(?P<time>{INT})",
        rf"(?P<offset>{INT})",
        rf"(?P<size>{INT})",
        r"(?P<op>[01])",
        r"(?P<device>\d+)",
    ),
    replace(_SECTORS, operations=meanings("0", "1")),
)
SPC = LineFormat(
    "An SPC block trace, with blocks of 512 bytes",
    separated(
        r"(?P<device>\d+)",
        rf"(?P<offset>{INT})",
        rf"(?P<size>{INT})",
        r"(?P<op>[RWrw])",
        rf"(?P<time>{DECIMAL})(?:,.*)?",
    ),
    Conventions(per_second=1, offset_bytes=SECTOR_BYTES, size_bytes=1),
)
ARC = LineFormat(
    "An ARC block trace, in which each line is one read of blocks of 512 bytes",
    rf"^(?P<offset>{INT})\s+(?P<size>{INT})\s+\d+\s+\d+$",
    _SECTORS,
)
DISKSIM = LineFormat(
    "A DiskSim block trace, with type 1 for a read",
    rf"^(?P<time>{DECIMAL})\s+(?P<device>\d+)\s+(?P<offset>\d{{1,16}})\s+(?P<size>{INT})"
    r"\s+(?P<op>\d+)$",
    replace(_SECTORS, per_second=10**9, operations=meanings("1", "0")),
)

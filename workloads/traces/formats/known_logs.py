"""The log formats that one regular expression can parse.

To add one, define a `LineFormat` here and list it in `FORMATS` in this package's `__init__`.
"""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from workloads.traces.formats.redis import split_by_key
from workloads.traces.formats.regex import Fields, LineFormat
from workloads.traces.options import SECTOR_BYTES, FormatDefaults
from workloads.traces.parsing.operations import (
    HDFS,
    HTTP,
    KNOWN_OPERATIONS,
    NO_OBJECT,
    OPERATIONS,
    REDIS,
    operation_table,
)
from workloads.traces.parsing.timestamps import WEB_LOG
from workloads.traces.parsing.urls import PATH_REQUEST, REQUEST, fill_request_defaults
from workloads.traces.records import OTHER, to_numpy

# Short enough to fit an int64.
INT = r"\d{1,18}"
DECIMAL = rf"{INT}(?:\.\d*)?"
WEB_TIME = r"\[(?P<time>\d\d?/\w{3}/\d{4}:\d\d:\d\d:\d\d [-+]\d{4})\]"
ISO_TIME = r"(?P<time>\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:[.,]\d+)?(?:Z|[-+]\d\d:?\d\d)?)"
# The kernel's flags for a block request, of which one is the operation.
RWBS = r"F?(?P<op>[RWDNF])[A-Z]*"
WIKI = re.compile(
    r"([a-z]{2,3}(-[a-z-]+)?|commons|meta|simple|species|incubator|www)(\.[a-z]{1,4})*", re.I
)


def csv_pattern(*fields: str) -> str:
    """Build the pattern of a CSV line, allowing for a spreadsheet's quotes and delimiters."""
    return '^"?' + r'"? *[,;\t ][ \t]*"?'.join(fields) + '"?[,;]?$'


def _web_defaults(time_format: str, size: str) -> FormatDefaults:
    object_description = f"a path, and a size is that of the {size}"
    return FormatDefaults(
        time_format=time_format, operations=HTTP, is_web=True, object_description=object_description
    )


def _mark_no_object(no_object: pa.Array, fields: Fields) -> Fields:
    return fields | {"op": pc.if_else(no_object, NO_OBJECT, fields["op"])}


def _postprocess_s3(fields: Fields) -> Fields:
    stored, sent = fields.pop("stored"), fields.pop("sent")
    # Uploads and copies move the object's size. Only a download moves the bytes sent.
    is_stored = pc.match_substring_regex(fields["op"], "PUT|POST|COPY")
    fields["size"] = pc.if_else(is_stored, stored, sent)
    return _mark_no_object(pc.equal(fields["key"], "-"), fields)


def _postprocess_ibm(fields: Fields) -> Fields:
    ranged = pc.not_equal(fields["last"], "")
    first, last = (
        pc.if_else(ranged, fields.pop(x), "0").cast(pa.int64()) for x in ("first", "last")
    )
    in_range = pa.array(np.maximum(to_numpy(last) - to_numpy(first) + 1, 0)).cast(pa.string())
    return fields | {"size": pc.if_else(ranged, in_range, fields["size"])}


def _postprocess_hdfs(fields: Fields) -> Fields:
    # For concat, `src` lists the files that are appended to `dst`.
    fields["key"] = pc.if_else(pc.equal(fields["op"], "concat"), fields.pop("dst"), fields["key"])
    return _mark_no_object(pc.equal(fields.pop("allowed"), "false"), fields)


def _are_wikis(fields: Fields) -> bool:
    """Check for wiki project codes, since many other tables also have two words and two numbers."""
    projects, titles = fields["key_project"].to_pylist(), fields["key_title"].to_pylist()
    wikis = sum(bool(WIKI.fullmatch(x)) and x.lower() not in OPERATIONS for x in projects)
    return min(wikis, len(set(zip(projects, titles, strict=True)))) > 0.7 * len(projects)


# Patterns stop at the last field that is needed, so a line may be malformed after it.
APACHE = LineFormat(
    "An Apache or nginx access log",
    rf'^(?:(?P<site>[\w.-]+):\d+ \S+ \S+ \S+ |[^"]*){WEB_TIME} +"{PATH_REQUEST}" +(?:\d{{3}}|-)'
    rf" +(?:(?P<size>{INT})|-)(?:\s|$)",
    _web_defaults(WEB_LOG, "response"),
    postprocess=fill_request_defaults,
)
ELB = LineFormat(
    "An access log of an AWS application or classic load balancer",
    rf"^(?:\w+ )?{ISO_TIME} \S+ \S+ \S+(?: [-\d.]+){{5}} (?P<size_in>{INT}) (?P<size_out>{INT})"
    rf' "{REQUEST}"',
    _web_defaults("ISO8601", "request or the response, whichever is larger"),
    postprocess=fill_request_defaults,
)
HAPROXY = LineFormat(
    "An HAProxy HTTP log",
    r"\[(?P<time>\d\d/\w{3}/\d{4}(?::\d\d){3}\.\d+)\] \S+ \S+ [-+\d]+(?:/[-+\d]+){4} -?\d+"
    rf' \+?(?P<size>{INT}) [^"]*"{REQUEST}(?:"|$)',
    _web_defaults("%d/%b/%Y:%H:%M:%S.%f", "response"),
    ignored=r"haproxy\[\d+\]: [^\[]*$|\] \S+: |^\[[A-Z]+\] ",
    postprocess=fill_request_defaults,
)
ENVOY = LineFormat(
    "An Envoy access log",
    rf'\[{ISO_TIME}\] "{PATH_REQUEST}" \d+ \S+(?: \S+ \S+ "[^"]*")? (?P<size_in>{INT})'
    rf' (?P<size_out>{INT}) (?:\S+ \S+(?: "[^"]*"){{3}} "(?P<site>[^":]*))?',
    _web_defaults("ISO8601", "request or the response, whichever is larger"),
    postprocess=fill_request_defaults,
)
WEB = LineFormat(
    "A log of HTTP requests",
    rf'(?:{ISO_TIME[:-1]}|\d\d/\w{{3}}/\d{{4}}(?::\d\d){{3}} [-+]\d{{4}}))[^"]* "'
    r'(?P<op>[A-Z]+) (?:https?://(?P<site>[^/ ":]+)(?::\d+)?)?(?P<key>[^ "]*) HTTP/[\d.]+"',
    FormatDefaults(operations=HTTP, is_web=True, object_description="a path"),
    postprocess=fill_request_defaults,
)
S3 = LineFormat(
    "An S3 server access log",
    rf"^\S+ (?P<key_bucket>\S+) {WEB_TIME} \S+ \S+ \S+ (?P<op>\w+\.[\w.]+) (?P<key>\S+) "
    rf'(?:".*?"|-) (?:\d{{3}}|-) \S+ (?:(?P<sent>{INT})|-) (?:(?P<stored>{INT})|-)(?: |$)',
    FormatDefaults(
        time_format=WEB_LOG,
        operations=KNOWN_OPERATIONS,
        object_description="a bucket and a key, as logged",
    ),
    postprocess=_postprocess_s3,
)
HDFS_AUDIT = LineFormat(
    "An HDFS audit log",
    rf"^(?:.*?{ISO_TIME})?.*?(?:allowed=(?P<allowed>\w+)\s+)?ugi=.*?\scmd=(?P<op>\w+).*?"
    r"\ssrc=(?P<key>.*?)\s+dst=(?P<dst>.*?)(?:\t|\s+perm=|$)",
    FormatDefaults(time_format="ISO8601", operations=HDFS, object_description="a file"),
    postprocess=_postprocess_hdfs,
)
REDIS_MONITOR = LineFormat(
    "The output of Redis's MONITOR",
    r'^\+?(?P<time>\d+\.\d+) \[(?P<database>\d+) \S+\] "(?P<op>[^"]*)"'
    r'(?: "(?P<key>(?:[^"\\]|\\.)*)"(?P<rest>.*))?$',
    FormatDefaults(per_second=1, operations=REDIS, object_description="a key"),
    ignored=r"^\+?OK$",
    postprocess=split_by_key,
)
IBM = LineFormat(
    "An IBM object store trace",
    rf"^(?P<time>{INT})\s+(?P<op>(?i:REST)\.[\w.]+)\s+(?P<key>\S+)"
    rf"(?:\s+(?P<size>{INT})(?:\s+(?P<first>{INT})\s+(?P<last>{INT}))?)?$",
    FormatDefaults(
        per_second=1000,
        operations=KNOWN_OPERATIONS | {"restcopyobject": OTHER},
        object_description="an id",
    ),
    postprocess=_postprocess_ibm,
)
# Keys are not quoted and may hold commas, so the other fields are counted from both ends.
TWITTER = LineFormat(
    "A Twitter cache trace",
    csv_pattern(
        rf"(?P<time>{INT})",
        r"(?P<key>.+?)",
        r"\d+",
        rf"(?P<size>{INT})",
        r"[\w.-]*",
        r"(?P<op>(?i:gets?|set|add|replace|cas|append|prepend|delete|incr|decr))",
        r"-?\d+",
    ),
    FormatDefaults(per_second=1, object_description="a key, and a size is that of its value"),
)
WIKIMEDIA = LineFormat(
    "Wikimedia page counts, a table",
    rf"^(?P<key_project>\S+) (?P<key_title>[^ ]*) (?P<count>{INT}) \d+$",
    FormatDefaults(is_log=False, key_joiner=" ", object_description="a project and a title"),
    confirm=_are_wikis,
)

_SECTORS = FormatDefaults(per_second=1, offset_bytes=SECTOR_BYTES, size_bytes=SECTOR_BYTES)
_KERNEL = replace(_SECTORS, operations=operation_table("r", "w"))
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
    FormatDefaults(per_second=10**6, offset_bytes=1),
    ignored=r"^fio version [23] iolog$| (?:add|open|close|(?:wait|\w*sync\w*)(?: \d+)*)$",
)
MSR = LineFormat(
    "An MSR Cambridge block trace",
    csv_pattern(
        rf"(?P<time>{INT})",
        r'(?P<device_host>[^,;"\s]+)',
        r"(?P<device_disk>\d+)",
        r"(?P<op>(?i:read|write))",
        rf"(?P<offset>{INT})",
        rf"(?P<size>{INT})",
        r"\d+",
    ),
    FormatDefaults(per_second=10**7, offset_bytes=1),
)
ALIBABA = LineFormat(
    "An Alibaba block trace",
    csv_pattern(
        r"(?P<device>\d+)",
        r"(?P<op>[RWrw])",
        rf"(?P<offset>{INT})",
        rf"(?P<size>{INT})",
        rf"(?P<time>{INT})",
    ),
    FormatDefaults(per_second=10**6, offset_bytes=1),
)
TENCENT = LineFormat(
    "A Tencent block trace, in sectors and with type 0 for a read",
    csv_pattern(
        rf"(?P<time>{INT})",
        rf"(?P<offset>{INT})",
        rf"(?P<size>{INT})",
        r"(?P<op>[01])",
        r"(?P<device>\d+)",
    ),
    replace(_SECTORS, operations=operation_table("0", "1")),
)
SPC = LineFormat(
    "An SPC block trace, with blocks of 512 bytes",
    csv_pattern(
        r"(?P<device>\d+)",
        rf"(?P<offset>{INT})",
        rf"(?P<size>{INT})",
        r"(?P<op>[RWrw])",
        rf"(?P<time>{DECIMAL})(?:,.*)?",
    ),
    FormatDefaults(per_second=1, offset_bytes=SECTOR_BYTES, size_bytes=1),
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
    replace(_SECTORS, per_second=10**9, operations=operation_table("1", "0")),
)

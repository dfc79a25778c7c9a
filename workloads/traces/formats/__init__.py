"""The trace formats, and format detection.

Start with the `FORMATS` table below. To add a log format that one regular expression can parse,
write a `LineFormat` in `known_logs.py` and list it there. Any other format needs a function that
yields `Records`; `oracle_general.py` is a short example.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

from workloads.fileio.rows import WHOLE_LINE, Dialect
from workloads.fileio.source import Source
from workloads.traces.formats import (
    dataframe,
    delimited,
    json,
    known_logs,
    oracle_general,
    parquet,
    xlsx,
)
from workloads.traces.formats.regex import LineFormat, pattern_format
from workloads.traces.options import FormatDefaults
from workloads.traces.records import Records


@dataclass(frozen=True)
class Format:
    """A reader and its detection test. A format without a test is used only when named."""

    read: Callable[[Source], Iterator[Records]]
    recognises: Callable[[Source], bool] = lambda source: False


def _has_words(*words: str) -> Callable[[Source], bool]:
    """Make a test of whether one of a file's first lines contains all of these words."""
    return lambda source: any(
        set(words) <= set(re.findall(r"\w+", line[:10_000].lower())) for line in source.lines[:10]
    )


_CLOUDPHYSICS = ("version", "time", "op", "size", "lbn")

# Order matters: a file is read by the first format that recognises it.
FORMATS: dict[str, Format | LineFormat] = {
    "parquet": Format(parquet.read, parquet.recognises),
    "xlsx": Format(xlsx.read, xlsx.recognises),
    "oracleGeneral": Format(oracle_general.read, oracle_general.recognises),
    "minio": Format(json.read_minio, _has_words("deploymentid", "api", "name", "time")),
    "prometheus": Format(json.read_prometheus, json.is_prometheus),
    "jsonl": Format(json.read, json.recognises),
    "cloudphysics": Format(
        partial(
            delimited.read,
            names=_CLOUDPHYSICS,
            description="CloudPhysics format",
            format_defaults=FormatDefaults(per_second=1, offset_bytes=512, size_bytes=1),
        ),
        _has_words(*_CLOUDPHYSICS),
    ),
    "kvcache": Format(
        partial(
            delimited.read,
            description="Meta's kvcache format",
            format_defaults=FormatDefaults(is_log=True, per_second=1),
        ),
        _has_words("key", "op", "op_count", "key_size"),
    ),
    "msr": known_logs.MSR,
    "ibm": known_logs.IBM,
    "twitter": known_logs.TWITTER,
    "s3": known_logs.S3,
    "apache": known_logs.APACHE,
    "elb": known_logs.ELB,
    "haproxy": known_logs.HAPROXY,
    "envoy": known_logs.ENVOY,
    "http": known_logs.WEB,
    "hdfs": known_logs.HDFS_AUDIT,
    "redis": known_logs.REDIS_MONITOR,
    "blkparse": known_logs.BLKPARSE,
    "ftrace": known_logs.FTRACE,
    "fio": Format(known_logs.FIO.read, _has_words("fio", "version", "iolog")),
    "wikimedia": known_logs.WIKIMEDIA,
    "logfmt": Format(json.read_logfmt, json.is_logfmt),
    "delimited": Format(delimited.read, lambda source: True),
    "wide": Format(partial(delimited.read, format_defaults=FormatDefaults(is_wide=True))),
    "keys": Format(partial(delimited.read, dialect=Dialect(WHOLE_LINE))),
}
# These are just columns of numbers, so they are suggested in errors but never auto-detected.
SUGGESTED = {
    "alibaba": known_logs.ALIBABA,
    "tencent": known_logs.TENCENT,
    "spc": known_logs.SPC,
    "arc": known_logs.ARC,
    "disksim": known_logs.DISKSIM,
}
FORMATS |= SUGGESTED
BINARY = ("parquet", "xlsx", "oracleGeneral")
ALIASES = {"csv": "delimited", "tsv": "delimited", "json": "jsonl", "nginx": "apache"}
ALIASES |= {"alb": "elb", "blktrace": "blkparse", "cloudfront": "delimited"}


def read_file(source: Source, format: str | Callable[[Any], Any] | None) -> Iterator[Records]:
    diagnostics, pattern = source.diagnostics, source.options.pattern
    if pattern is not None and format is not None:
        raise ValueError("--pattern is a format of its own; leave out --format.")
    if callable(format):
        diagnostics.format = getattr(format, "__name__", "custom")
        yield from dataframe.read_with(format, source)
        return
    choices = FORMATS
    if pattern is not None:
        choices = {"pattern": pattern_format(pattern)}
    elif format is not None:
        choices = {_canonical_name(format): FORMATS[_canonical_name(format)]}
    overridden = False
    for name, choice in choices.items():
        diagnostics.format = name
        if not source.head or (name not in BINARY and not source.has_text):
            return
        if len(choices) > 1:
            if (overridden and isinstance(choice, LineFormat)) or not choice.recognises(source):
                continue
            if isinstance(choice, LineFormat) and (role := choice.conflicting_role(source.options)):
                # Read the file as a table, as asked, but say that its own format is being bypassed.
                advice = (
                    f"Its lines fit the {name} format; leave out --{role} to read them as such."
                )
                diagnostics.note("format", advice)
                diagnostics.hint, overridden = f" {advice}", True
                continue
            if name == "delimited" and not source.options.chosen:
                diagnostics.hint = _suggestion(source)
        yield from choice.read(source)
        return


def _canonical_name(format: str) -> str:
    names = {name.lower(): name for name in FORMATS} | ALIASES
    if str(format).lower() not in names:
        raise ValueError(f"--format {format} is unknown. Choose from {', '.join(FORMATS)}.")
    return names[format.lower()]


def _suggestion(source: Source) -> str:
    fitting = (SUGGESTED | {"fio": known_logs.FIO}).items()
    options = [f"--format {name}" for name, choice in fitting if choice.recognises(source)]
    return f" Its lines also fit {' and '.join(options)}." if options else ""

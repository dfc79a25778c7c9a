"""Signs that the likeliest reading of a table is wrong. Each names the option that settles it."""

from __future__ import annotations

import re
import shlex

import numpy as np

from workloads.fileio.diagnostics import Diagnostics
from workloads.traces.inference.column_names import (
    ADDRESSES,
    OPERATION_NAME,
    PIECES,
    SIZE_UNITS,
    VAGUE_OPERATIONS,
    role_of,
    words,
)
from workloads.traces.inference.column_profile import (
    COUNTS,
    ENOUGH_ROWS,
    FEW_VALUES,
    Roles,
    Sample,
    label,
    option,
    unused,
    variety,
)
from workloads.traces.options import OFFSET_UNITS, SECTOR_BYTES, Conventions
from workloads.traces.parsing.operations import OPERATIONS, VERBS, squeezed
from workloads.traces.records import READ, WRITE

# No request is as large as this many bytes, so such a number is an address.
LARGEST_REQUEST = 2**25
# Monitors take samples at least this many seconds apart.
SHORTEST_SCRAPE = 15
# A column with no more values than this is no rival to a key.
FEW_KEYS = 3
_METRIC = re.compile(r"([a-zA-Z_:][\w:]*)\{\w+=.*\}$")


def check_key(samples: list[Sample], roles: Roles, diagnostics: Diagnostics) -> None:
    """Refuse a key that the user did not choose, if it is a piece of a log's line or an address."""
    if not roles["key"] or "offset" in roles:
        return
    position = roles["key"][-1]
    key, called = samples[position], option(samples, position)
    counts = [samples[i] for role in COUNTS for i in roles.get(role, ())]
    guessed = key.role != "key" and not any(x.name for x in counts)
    if guessed and not key.has_requests and key.mostly(is_log_text):
        raise diagnostics.error(
            f"{key.filled[0][:60]!r} looks like a line of a log, not a key. Describe the line with "
            rf"--pattern, as in '(?P<op>GET|PUT) (?P<key>\S+)', or give --key {called}."
        )
    metrics = sorted({found[1] for found in map(_METRIC.match, key.filled) if found})
    if len(metrics) > 1:
        raise diagnostics.error(
            f"it holds several metrics, such as {metrics[0]} and {metrics[1]}. Keep the lines of "
            f"the one that counts requests, or give --key {called} to take them all."
        )
    if roles.keys() == {"key", "time"} and _may_be_wide(samples, roles):
        raise diagnostics.error(
            f"the rows are numbers at even times, like a monitor's. Give --format wide if each "
            f"column is a series, or --key {called} if each row is a request."
        )
    if len(samples) > 1 and (not counts or "op" in roles):
        _check_addresses(samples, roles, diagnostics)
    if not counts and role_of(key.name)[1] > 1:
        _check_vague_key(samples, roles, diagnostics)


def _check_vague_key(samples: list[Sample], roles: Roles, diagnostics: Diagnostics) -> None:
    """An `id` that never comes back is the request's, and a `name` that stays is the logger's."""
    rows, keys = len(samples[0].cells), variety(samples, roles["key"])
    if rows < ENOUGH_ROWS or 1 < keys < rows:
        return
    spread = {
        i: len({cell.partition("?")[0] for cell in samples[i].cells})
        for i in unused(samples, roles)
        if samples[i].kind == "text" and not samples[i].is_detail
    }
    if rivals := [i for i in spread if FEW_KEYS < spread[i] < rows]:
        rival = max(rivals, key=spread.__getitem__)
        verb = "changes" if keys == 1 else "repeats"
        raise diagnostics.error(
            f"{label(samples, roles['key'][-1])} never {verb}, so it may not be the key. Give "
            f"--key {option(samples, rival)} or another column, or --key "
            f"{option(samples, *roles['key'])} to keep it."
        )


def check_count(samples: list[Sample], roles: Roles, diagnostics: Diagnostics) -> None:
    """Refuse a log's `count` that the user did not choose, if it is a length or a line's number."""
    if "count" not in roles or not roles.keys() & {"op", "time"}:
        return
    position = roles["count"][0]
    values, called = samples[position].values, option(samples, position)
    if "offset" in roles and "size" not in roles and (values % 8 == 0).sum() > 0.9 * len(values):
        raise diagnostics.error(
            f"{label(samples, position)} could be the length of a request. Give --size {called} "
            f"if it is, or --count {called} if it counts requests."
        )
    numbering = len(values) >= ENOUGH_ROWS and _mostly(np.diff(values) == 1)
    if numbering and roles.keys() >= {"op", "time"}:
        raise diagnostics.error(
            f"{label(samples, position)} seems to number the requests. Give --count none if it "
            f"does, or --count {called} if it counts them."
        )


def _may_be_wide(samples: list[Sample], roles: Roles) -> bool:
    key, others = samples[roles["key"][-1]], [samples[i] for i in unused(samples, roles)]
    alone = key.role == "key" and not others
    plainly_key = alone or role_of(key.name) == ("key", 0) or key.words[-1:] == ["id"]
    numbers = all(x.name and x.kind == "number" for x in [key, *others]) and len(key.cells) > 2
    step = samples[roles["time"][-1]].step or 0
    return numbers and not plainly_key and abs(step) >= SHORTEST_SCRAPE


def _check_addresses(samples: list[Sample], roles: Roles, diagnostics: Diagnostics) -> None:
    position = roles["key"][-1]
    key, called = samples[position], option(samples, position)
    is_certain = role_of(key.name) == ("key", 0)
    is_id = is_certain or (key.role == "key" and key.heading not in PIECES and "size" not in roles)
    if not is_id and (key.like_addresses or squeezed(key.name) in ADDRESSES) and key.integral:
        raise diagnostics.error(
            f"{label(samples, position)} looks like an address on a disk. Give --offset {called} "
            f"with --offset-unit sectors (or bytes), or --key {called} if each value is an object."
        )
    spare = unused(samples, roles)
    for i in spare:
        sample, role = samples[i], samples[i].role
        if role == "offset":
            spans = (sample.values >= diagnostics.options.extent / SECTOR_BYTES).any()
            address = spans and (not is_certain or key.mostly(lambda x: x.startswith("/dev/")))
        else:
            # Sizes are multiples of 8 too, but small, and in bytes whole sectors.
            beside = any(samples[j].integral for j in spare if j != i)
            sized = beside or "size" in roles or "count" in roles
            large = (sample.values > LARGEST_REQUEST).any()
            in_sectors = sized and (sample.values % SECTOR_BYTES).any()
            unnamed = not role and not sample.is_detail
            address = unnamed and sample.like_addresses and (large or in_sectors)
        varies = variety(samples, [position, i]) > key.variety
        if address and varies and not diagnostics.options.left_out("offset"):
            raise diagnostics.error(
                f"{label(samples, i)} looks like an address within {label(samples, position)}. "
                f"Give --offset {option(samples, i)} --device {called} to place extents, "
                f"or --key {called} to place each whole."
            )


def is_log_text(cell: str) -> bool:
    """Whether a cell holds several fields: an operation and one more, or a few numbers or times."""
    parts = cell.split()
    verbs = [x for x in parts if x.isupper()] + [x for x in parts[:1] if x in VERBS]
    if any(squeezed(x.partition("=")[2] or x) in OPERATIONS for x in verbs):
        return len(parts) > 1
    fields = sum(bool(re.search(r"^[\d.,:]+$|\w=|\d:\d\d", part)) for part in parts)
    return fields > 2 or (fields == 2 and len(parts) > 4)


def check_unused_operations(samples: list[Sample], roles: Roles, diagnostics: Diagnostics) -> None:
    """Refuse a column that speaks of reads and writes, and note one whose name is only vague."""
    if roles.keys() & {"op", "reads", "writes"} or diagnostics.options.left_out("op"):
        return
    objects = roles["key"] + roles.get("offset", [])
    for i in unused(samples, roles):
        sample, values = samples[i], sorted(set(samples[i].filled))
        if not 0 < len(values) <= FEW_VALUES:
            continue
        called, name = option(samples, i), set(sample.words)
        reads, writes = ([x for x in values if _verbs(x) == {op}] for op in (READ, WRITE))
        if (
            reads
            and writes
            and sum(map(sample.cells.count, reads + writes)) > len(sample.cells) / 10
        ):
            raise diagnostics.error(
                f"{label(samples, i)} looks like the operation. Give --op {called} "
                f"--read-op {shlex.quote(','.join(reads))} --write-op "
                f"{shlex.quote(','.join(writes))}, or --op none to take all as reads."
            )
        named = sample.role == "op" or VAGUE_OPERATIONS & name
        coded = named and [len(x) for x in values] == [1, 1] and values != ["N", "Y"]
        # What an object is, such as its type, stays the same. What is done to it does not.
        varies = variety(samples, [*objects, i]) > variety(samples, objects)
        if varies and (coded or OPERATION_NAME.fullmatch(sample.heading)):
            raise diagnostics.error(
                f"{label(samples, i)} ({', '.join(values[:4])[:60]}) could be the operation. Give "
                f"--op {called} with --read-op and --write-op, or --op none to take all as reads."
            )
        # The first lines of a log may hold one operation only.
        worded = len(values) == 1 and _verbs(values[0])
        if worded or (named and len(values) > 1) or (values == ["0", "1"] and not sample.name):
            diagnostics.note(
                "op",
                f"All requests are taken as reads. If {label(samples, i)} is the operation, give "
                f"--op {called} with --read-op and --write-op.",
            )


def _verbs(cell: str) -> set[int]:
    """What an operation's name says that it does. A path or a sentence says nothing."""
    parts = words(cell) if re.fullmatch(r"[\w:.-]+( \w+)?", cell) else []
    return {VERBS[word] for word in parts if word in VERBS}


def block_units(
    samples: list[Sample], roles: Roles, conventions: Conventions, diagnostics: Diagnostics
) -> tuple[int, int]:
    """The bytes in a unit of the offsets, and in one of the sizes."""
    given = OFFSET_UNITS.get(diagnostics.options.offset_unit or "")
    sizes = samples[roles["size"][0]] if "size" in roles else Sample([])
    size_unit = conventions.size_bytes or SIZE_UNITS.get((sizes.words or [""])[-1])
    if "offset" not in roles:
        if given:
            raise diagnostics.error("--offset-unit is for a column of addresses; give --offset.")
        return 1, size_unit or 1
    offsets = samples[roles["offset"][0]]
    name = set(offsets.words)
    # In an address, a kB is a KiB.
    binary = (re.sub(r"^([kmg])b$", r"\1ib", word) for word in offsets.words)
    named = next((SIZE_UNITS[word] for word in binary if word in SIZE_UNITS), None)
    named = SECTOR_BYTES if name & {"lba", "slba", "lbn", "sector", "sectors"} else named
    unit = given or conventions.offset_bytes or named
    # A disk moves whole sectors, and a file system whole pages of eight sectors.
    lengths = sizes.values[sizes.values > 0]
    in_sectors = (
        not size_unit
        and _mostly(lengths % SECTOR_BYTES > 0)
        and lengths.max() * SECTOR_BYTES <= LARGEST_REQUEST
    )
    if unit is None:
        starts = offsets.values[offsets.values > 0]
        unaligned = _mostly(starts % SECTOR_BYTES > 0)
        paged = _mostly(lengths % 8 == 0) and in_sectors
        if paged or size_unit == SECTOR_BYTES or (unaligned and offsets.like_addresses):
            raise diagnostics.error(
                f"{label(samples, roles['offset'][0])} could count bytes or sectors. "
                "Give --offset-unit sectors or --offset-unit bytes."
            )
        if unaligned:
            diagnostics.note("offsets", "Offsets are taken as bytes; --offset-unit changes that.")
    if unit == SECTOR_BYTES and in_sectors and not conventions.fixed:
        diagnostics.info("sizes", "Sizes are taken as sectors too.")
        size_unit = SECTOR_BYTES
    return unit or 1, size_unit or 1


def _mostly(truths: np.ndarray) -> bool:
    return 2 * truths.sum() > len(truths)

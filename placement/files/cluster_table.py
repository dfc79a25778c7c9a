"""Cluster files: a table of name, rack and capacity, or Ceph's OSD tree."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from difflib import get_close_matches

from placement.ceph.osd_tree import parse_tree
from placement.cluster import MAX_SERVERS, Server
from placement.files.imported import ClusterFile
from placement.files.json_input import is_json, parse_json
from placement.files.names import heading, spellings
from workloads.fileio.messages import about, shown, some
from workloads.fileio.rows import Row
from workloads.fileio.small_tables import Table, parse_table
from workloads.fileio.text import PathLike, read_text_with_notes
from workloads.traces.inference.column_names import TOTAL

# Where several headings could be one field, the earliest here wins.
_WORDS = {
    "name": "name names servername server servers osd osdid serverid node nodeid nodename "
    "hostname host hosts machine id",
    "rack": "rack racks rackid rackname failuredomain domain zone",
    "capacity": "capacity capacities capacitytb capacitytib capacitygb capacitygib weight "
    "crushweight size sizetb sizetib sizegb sizegib",
}
_NO_RACK = {"-", "–", "—", "n/a"}
_HEADINGS = {field: words.split() for field, words in _WORDS.items()}
_KNOWN = {word for words in _HEADINGS.values() for word in words}


def read_cluster(path: PathLike, *, failure_domain: str | None = None) -> ClusterFile:
    """The servers of a table or of `ceph osd tree -f json`: a `Cluster` that also has `notes`.

    `failure_domain` is the bucket type that becomes each OSD's rack. By default it is `rack` if
    every OSD is in one of at least three racks, and else `host`.
    """
    text, notes = read_text_with_notes(path)
    with about(path):
        if is_json(text):
            cluster = parse_tree(parse_json(text), failure_domain)
        elif re.match(r"\s*ID\s+(CLASS\s+)?WEIGHT\s.*TYPE NAME", text):
            raise ValueError("This is Ceph's table for reading; save `ceph osd tree -f json`.")
        else:
            table = parse_table(text, _is_header, max_rows=MAX_SERVERS)
            cluster = _from_table(table, failure_domain)
    return replace(cluster, notes=notes + cluster.notes)


def _is_header(cells: list[str], _below: list[Row]) -> bool:
    """`rack` is a heading and `rack1` a rack."""
    return any(heading(cell) in _KNOWN and not re.search(r"\d", cell) for cell in cells)


def _from_table(table: Table, failure_domain: str | None) -> ClusterFile:
    notes = list(table.notes)
    first = table.header or table.rows[0][1]
    if sum(heading(cell) in ("osd", "server", "replica") for cell in first[1:]) > 1:
        raise ValueError("This looks like a placement; a cluster has name, rack and capacity.")
    if table.header is None:
        columns = _columns_by_position(table.rows)
    else:
        columns = _columns_by_heading(table.header, failure_domain, notes)
    if failure_domain not in (None, "rack") and "host" not in columns:
        raise ValueError(
            f"The table has no {failure_domain} column beside the names; "
            "leave out --failure-domain, which is meant for a Ceph tree."
        )
    width = len(columns) if table.header is None else len(table.header)
    for line, cells in table.rows:
        if len(cells) > width:
            raise ValueError(
                f"Line {line} has {len(cells)} cells for {width} columns. "
                "Name the columns in a header, and put quotes round a value with a comma."
            )

    def column(field: str) -> dict[int, str]:
        at = columns.get(field, width)
        return {line: cells[at] if at < len(cells) else "" for line, cells in rows}

    rows = table.rows
    if re.match(TOTAL, column("name")[rows[-1][0]]) and len(rows) > 1:
        notes.append(f"Line {rows[-1][0]} of the cluster was taken for a total and left out.")
        rows = rows[:-1]
    names, racks, sizes = column("name"), column("host" if "host" in columns else "rack"), None
    racks = {line: "" if rack.lower() in _NO_RACK else rack for line, rack in racks.items()}
    if nameless := [line for line, name in names.items() if not name]:
        raise ValueError(f"Line {nameless[0]} has no server name.")
    if any(column("capacity").values()):
        sizes = parse_capacities(column("capacity"), comma_is_likely=table.delimiter == ";")
    server_names, rack_names = (
        spellings(names.values(), "Servers"),
        spellings(racks.values(), "Racks"),
    )
    if any(racks.values()) and (loose := [names[line] for line in racks if not racks[line]]):
        notes.append(f"No rack is given for {some(loose, 'server')}; each fails on its own.")
    fields = zip(names.values(), racks.values(), sizes or [1.0] * len(rows), strict=True)
    servers = tuple(
        Server(server_names[name], rack_names[rack] or None, size) for name, rack, size in fields
    )
    return ClusterFile(servers, tuple(notes), has_capacities=sizes is not None)


def _columns_by_position(rows: list[Row]) -> dict[str, int]:
    numbered = [[bool(re.search(r"\d", cell)) for cell in cells] for _, cells in rows]
    if (
        len(rows) > 3
        and numbered[0] == [False, False]
        and numbered[1:].count([True, True]) == len(rows) - 1
    ):
        raise ValueError(
            f"Line {rows[0][0]} could be a header or a server. "
            "Start the table with the header name,rack or name,capacity."
        )
    if max(len(cells) for _, cells in rows) != 2:
        return {"name": 0, "rack": 1, "capacity": 2}
    second = [cells[1] for _, cells in rows if len(cells) == 2]
    if all(map(has_byte_unit, second)):
        return {"name": 0, "capacity": 1}
    if any(map(is_amount, second)):
        raise ValueError(
            "The second column could be racks or capacities. "
            "Add a header: name,rack or name,capacity."
        )
    return {"name": 0, "rack": 1}


def _columns_by_heading(
    header: list[str], failure_domain: str | None, notes: list[str]
) -> dict[str, int]:
    headings = [heading(cell) for cell in header]
    wanted = _HEADINGS | ({"host": ["host", "hostname"]} if failure_domain == "host" else {})
    columns: dict[str, int] = {}
    for field, words in wanted.items():
        found = [i for word in words for i, name in enumerate(headings) if name == word]
        found = [i for i in found if i not in columns.values()]
        if found and headings.count(headings[found[0]]) > 1:
            raise ValueError(f"Two columns are headed {shown(header[found[0]])}; remove one.")
        if found:
            columns[field] = found[0]
    if "name" not in columns:
        raise ValueError("No column is headed name; a cluster has name, rack and capacity.")
    unused = [cell for i, cell in enumerate(header) if cell and i not in columns.values()]
    for field in sorted({"rack", "capacity"} - columns.keys()):
        for cell in unused:
            if field in heading(cell) or get_close_matches(heading(cell), [field], cutoff=0.75):
                raise ValueError(f"Is column {shown(cell)} the {field}? Head it {field} if so.")
    if unused:
        notes.append(f"Ignored in the cluster's table: {some(unused, 'column')}.")
    return columns


_AMOUNT = re.compile(r"\+?([0-9.,][0-9.,'’\s]*+(?:e[-+]?[0-9]+)?)\s*([kmgtp]i?b?|b|%)?", re.I)
_TERABYTES = {"b": 1e-12} | {
    prefix + suffix: base**power / 1e12
    for power, prefix in enumerate("kmgtp", 1)
    for suffix, base in (("b", 1000), ("ib", 1024), ("i", 1024))
}


def is_amount(cell: str) -> bool:
    return _AMOUNT.fullmatch(cell) is not None


def has_byte_unit(cell: str) -> bool:
    match = _AMOUNT.fullmatch(cell)
    return match is not None and len(match[2] or "") > 1


def parse_capacities(cells: Mapping[int, str], *, comma_is_likely: bool) -> list[float]:
    """The numbers in cells keyed by line. Mixed units are converted to TB.

    >>> parse_capacities({1: "1,5 TB", 2: "500GB"}, comma_is_likely=False)
    [1.5, 0.5]
    """
    digits, units = {}, {}
    for line, cell in cells.items():
        if not (match := _AMOUNT.fullmatch(cell)):
            raise _bad(line, cell)
        digits[line] = re.sub(r"['’\s]", "", match[1].lower())
        units[line] = (match[2] or "").lower()
    values = _numbers(digits, comma_is_likely)
    if len(set(units.values())) > 1:
        for line, unit in units.items():
            if unit not in _TERABYTES:
                raise ValueError(
                    f"Line {line} has capacity {shown(cells[line])}, but others have another "
                    "unit. Give every capacity a full unit such as TB or GiB, or none."
                )
        values = [v * _TERABYTES[unit] for v, unit in zip(values, units.values(), strict=True)]
    for (line, cell), value in zip(cells.items(), values, strict=True):
        if not 0 < value < math.inf:
            raise _bad(line, cell)
    return values


def _bad(line: int, cell: str) -> ValueError:
    return ValueError(
        f"Line {line} has capacity {shown(cell)}; write a number above 0, such as 1.5 or 4TB, "
        "or leave the server out."
    )


def _numbers(digits: Mapping[int, str], comma_is_likely: bool) -> list[float]:
    """One decimal mark holds for the whole column, so a clear value settles the unclear ones."""
    by_point = [_number(text, ".", ",") for text in digits.values()]
    by_comma = [_number(text, ",", ".") for text in digits.values()]
    fitting = [values for values in (by_point, by_comma) if not any(map(math.isnan, values))]
    if len(fitting) == 1:
        return fitting[0]
    # Only ratios matter, so a mark that every value has cannot mislead.
    differing = [a != b for a, b in zip(by_point, by_comma, strict=True)]
    commas = ["," in text for text in digits.values()]
    if fitting and not any(commas) and not comma_is_likely:
        return by_point
    if fitting and len(set(differing)) == len(set(commas)) == 1:
        return by_comma if comma_is_likely else by_point
    unclear = differing if fitting else map(math.isnan, by_point)
    line = next(line for line, flag in zip(digits, unclear, strict=True) if flag)
    raise ValueError(
        f"Line {line} has capacity {shown(digits[line])}, whose decimal mark is unclear. "
        "Write all capacities alike and without thousands separators, as 1500 or 1.5."
    )


def _number(text: str, mark: str, separator: str) -> float:
    whole = rf"(?:[0-9]*|[1-9][0-9]{{0,2}}(?:[{separator}][0-9]{{3}})+)"
    if not re.fullmatch(rf"(?=[{mark}]?[0-9]){whole}(?:[{mark}][0-9]*)?(?:e.*)?", text):
        return math.nan
    return float(text.replace(separator, "").replace(mark, "."))

"""Read and write a placement as CSV: each row has a chunk's name and then its servers' names.

The reader also accepts tables from spreadsheets, pandas and R, with or without a header. It reports
whatever it skips or assumes in notes, and refuses a table that is ambiguous.
"""

import csv
import io
import re
from collections import Counter
from itertools import chain

from placement.ceph.pool_import import erasure_coded
from placement.cluster import Cluster, Server
from placement.files.imported import Imported, choose_pool
from placement.files.names import (
    HOLE,
    check_spellings,
    composed,
    group_id,
    heading,
    natural_key,
    osd_id,
)
from placement.model import MAX_REPLICAS, Placement
from workloads.fileio.messages import shown, some
from workloads.fileio.rows import Row
from workloads.fileio.small_tables import Table, parse_table
from workloads.fileio.text import escape_cell
from workloads.traces.inference.column_names import TOTAL

_CHUNK_HEADINGS = {
    word + suffix
    for word in ("chunk", "pg", "group", "chain", "shard", "block", "partition", "")
    for suffix in ("", "id", "name")
} - {""}
_LIST_HEADINGS = {"servers", "osds", "replicas", "nodes", "hosts", "up", "acting"}
_SERVER_HEADINGS = _LIST_HEADINGS | {
    word + suffix
    for word in ("server", "osd", "replica", "node", "host", "copy", "target", "disk")
    for suffix in ("", "id", "name")
}
_SERVER_HEADINGS |= {"primary", "secondary", "tertiary"}
# What R and pandas put where a chunk has fewer replicas.
_MISSING_VALUES = {"na", "n/a", "nan", "null", "none", "-1"}


def to_csv(placement: Placement) -> str:
    """Format a placement as CSV text."""
    names = placement.cluster.names
    try:
        distinct = len(set(check_spellings(names, "Servers").values())) == len(names)
    except ValueError:
        distinct = False
    if not distinct or len(set(map(composed, placement.chunk_names))) < len(placement.chunk_names):
        raise ValueError("Some names differ only in case, spaces or form. Write JSON, not CSV.")
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["chunk", *(f"server{i}" for i in range(placement.replica_counts.max()))])
    servers = [escape_cell(name) for name in names]
    for name, row in zip(placement.chunk_names, placement.rows(), strict=True):
        writer.writerow([escape_cell(name), *(servers[i] for i in row)])
    return text.getvalue()


def from_csv(text: str, pool: int | None = None) -> Imported:
    """Parse a table as a placement. `pool` keeps only the placement groups of one Ceph pool."""
    table = parse_table(text, _is_header, max_rows=MAX_REPLICAS)
    notes = list(table.notes)
    # A lone hyphen means "no server", unless the file escapes it as it would a server's name.
    chunks = _read_chunks(table, "" if re.search(r"(?m)'-(,|$)", text) else "-", notes)
    if table.header is not None and not _is_known_header(table.header):
        notes.append(f"The row that starts with {shown(table.header[0])} was taken for a header.")
    groups = [group_id(name) for name in chunks]
    pools = [group[0] for group in groups if group]
    if pool is not None and all(groups):
        choose_pool(pools, pool)
        chunks = {n: row for (n, row), p in zip(chunks.items(), pools, strict=True) if p == pool}
    elif all(groups) and len(set(pools)) > 1:
        notes.append(f"Groups of {len(set(pools))} pools are taken together; --pool picks one.")
    spelled = check_spellings(chain.from_iterable(chunks.values()), "Servers")
    names = sorted(set(spelled.values()), key=natural_key)
    if str(HOLE) in names:
        raise erasure_coded("The placement")
    if blanks := [name for name in names if name.lower() in _MISSING_VALUES]:
        notes.append(f"Taken for {some(blanks, 'server')}; leave a cell empty if it means none.")
    unnumbered = [name for name in names if osd_id(name) is None]
    if 0 < 4 * len(unnumbered) < len(names):
        notes.append(f"Not numbered like the rest; check for typos: {some(unnumbered, 'server')}.")
    position = {name: i for i, name in enumerate(names)}
    rows = [[position[spelled[name]] for name in row] for row in chunks.values()]
    usual = Counter(map(len, rows)).most_common(1)[0][0]
    if short := [name for name, row in chunks.items() if len(row) < usual]:
        notes.append(f"Degraded, with fewer than {usual} replicas: {some(short, 'chunk')}.")
    cluster = Cluster(tuple(map(Server, names)))
    placement = Placement.from_rows(cluster, rows, chunk_names=list(chunks))
    return Imported(placement, "csv", tuple(notes), pool=pool)


def _is_known_header(cells: list[str]) -> bool:
    """Return whether a row has a known heading, or the blank one that pandas gives its index."""
    return not cells[0] or any(map(_is_chunk_heading, cells)) or cells[-1] in _SERVER_HEADINGS


def _is_chunk_heading(cell: str) -> bool:
    """Return whether a cell heads the chunk column. `chunk` does, but `chunk7` is a name."""
    return heading(cell) in _CHUNK_HEADINGS and not re.search(r"\d", cell)


def _is_header(cells: list[str], below: list[Row]) -> bool:
    """Return whether a row has known headings, or cells unlike the server names below it."""
    if _is_known_header(cells):
        return True
    if not below:
        return all(heading(cell) in _SERVER_HEADINGS for cell in cells)
    servers = [cell for _, row in below[:1000] for cell in row[1:]]
    all_recur = len(servers) >= 5 * len(set(servers)) > 0
    if all_recur and cells[1:] and set(servers).isdisjoint(cells[1:]):
        return True
    seen = set(map(_name_pattern, servers))
    return bool(seen) and len(cells) > 1 and not seen.intersection(map(_name_pattern, cells[1:]))


def _name_pattern(cell: str) -> str:
    """Replace numbers and single letters, so that `s1` and `s27` have the same pattern."""
    return re.sub(r"\d+|\b\w\b", "0", cell)


def _read_chunks(table: Table, gap: str, notes: list[str]) -> dict[str, list[str]]:
    """Map each chunk's name to its servers' names. `gap` is the text that means no server."""
    name_at, columns = _columns(table, notes)
    width = 1 if table.header is None else len(table.header)
    listed = [heading(table.header[i]) in _LIST_HEADINGS for i in columns if table.header]
    if any(listed) and len(listed) > 1:
        raise ValueError("A column that lists servers must be the only column of servers.")
    chunks: dict[str, list[str]] = {}
    seen = set()
    for number, (line, cells) in enumerate(table.rows):
        name = str(number) if name_at is None else "".join(cells[name_at : name_at + 1])
        servers = [*(cells[i] for i in columns if i < len(cells)), *cells[width:]]
        servers = [server for server in servers if server not in ("", gap)]
        if len(servers) == 1:
            has_separators = table.header is None and bool(re.search("[,;|]", servers[0]))
            servers = _split_cell(servers[0], any(listed) or has_separators)
        if not name or not servers:
            raise ValueError(
                f"Line {line} ({shown(table.delimiter.join(cells))}) is not a chunk's name "
                "followed by its servers. A placement is such a table, JSON or a Ceph dump."
            )
        if composed(name) in seen:
            hint = " A spreadsheet may have turned 1.10 into 1.1." if group_id(name) else ""
            raise ValueError(
                f"Line {line} repeats chunk {shown(name)}; put all its servers on one row.{hint}"
            )
        chunks[name] = servers
        seen.add(composed(name))
    if _ends_in_totals(chunks):
        notes.append(f"Line {table.rows[-1][0]} was taken for a total and left out.")
        chunks.popitem()
    return _clean_numeric_names(chunks)


def _ends_in_totals(chunks: dict[str, list[str]]) -> bool:
    """Return whether the last row is a row of totals, rather than a chunk named `total`."""
    *others, (name, numbers) = chunks.items()
    if not others or not re.match(TOTAL, name) or not all(map(str.isdigit, numbers)):
        return False
    return not set(numbers) <= {server for _, row in others for server in row}


def _clean_numeric_names(chunks: dict[str, list[str]]) -> dict[str, list[str]]:
    """Read 8.0 as 8 and drop NA, which is how pandas and R save numeric columns with gaps."""
    unnumbered = {name for name in set(chain(*chunks.values())) if osd_id(name) is None}
    cleaned = {
        name: re.sub(r"\.0+$", "", name)
        for name in unnumbered
        if name.lower() not in _MISSING_VALUES
    }
    if not unnumbered or None in map(osd_id, cleaned.values()):
        return chunks
    return {
        name: [
            cleaned.get(server, server)
            for server in row
            if server in cleaned or server not in unnumbered
        ]
        for name, row in chunks.items()
    }


def _columns(table: Table, notes: list[str]) -> tuple[int | None, list[int]]:
    """Return the column of chunk names, if any, and the server columns with the primary first."""
    header = table.header
    if header is None:
        return 0, []
    words = [heading(cell) for cell in header]
    name_at = next((i for i, cell in enumerate(header) if _is_chunk_heading(cell)), None)
    if name_at is None and words[0] not in _SERVER_HEADINGS:
        name_at = 0
    columns = [i for i, cell in enumerate(header) if i != name_at and (cell or i > (name_at or 0))]
    unknown = [i for i in columns if words[i] and words[i] not in _SERVER_HEADINGS]
    if unknown and (len(columns) == 1 or len({words[i] for i in columns}) > 1):
        columns = [i for i in columns if i not in unknown]
        _check_ignorable(table, unknown, columns)
        notes.append(f"Ignored in the placement: {some([header[i] for i in unknown], 'column')}.")

    def rank(i: int) -> tuple[bool, object]:
        numbered = len({words[j] for j in columns} - {"primary"}) == 1 and header[i][-1:].isdigit()
        return words[i] != "primary", natural_key(header[i] if numbered else "")

    return name_at, sorted(columns, key=rank)


def _check_ignorable(table: Table, unknown: list[int], columns: list[int]) -> None:
    """Refuse a column with an unknown heading if it may hold server names."""
    assert table.header is not None
    servers = {cell for _, cells in table.rows for i, cell in enumerate(cells) if i in columns}
    for i in unknown:
        values = {cells[i] for _, cells in table.rows if i < len(cells)} - {""}
        if len(columns) < 2 or 2 * len(values & servers) > len(values):
            raise ValueError(
                f"Column {shown(table.header[i])} may or may not hold servers. A placement's "
                "header is like chunk,server0,server1,server2; rename the column or remove it."
            )


def _split_cell(cell: str, is_list: bool) -> list[str]:
    """Split a cell that lists several servers, such as [3,1,2]."""
    parts = re.findall(r"""[^\s,;|\[\]'"]+""", cell)
    return parts if is_list or (len(parts) > 1 and None not in map(osd_id, parts)) else [cell]

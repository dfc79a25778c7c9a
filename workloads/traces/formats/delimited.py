"""Tables and logs as text: CSV, TSV, spaces, or one key a line."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from workloads.fileio.decoding import Block
from workloads.fileio.messages import counted
from workloads.fileio.rows import (
    DELIMITERS,
    MAX_LINES_IN_QUOTES,
    RULE,
    WHOLE_LINE,
    Dialect,
    Row,
    commented_names,
    declared_delimiter,
)
from workloads.fileio.source import Source
from workloads.traces.inference.column_names import TOTAL
from workloads.traces.inference.delimiter import COMMENT, find_dialect
from workloads.traces.inference.header import Start, find_start, known_names
from workloads.traces.options import NO_CONVENTIONS, Conventions
from workloads.traces.parsing.converter import Cells, Converter
from workloads.traces.records import Records

FIELDS = re.compile(r"#\s*(fields|columns)[:\t]", re.I)


def read(
    source: Source,
    *,
    dialect: Dialect | None = None,
    names: tuple[str, ...] = (),
    what: str | None = None,
    conventions: Conventions = NO_CONVENTIONS,
) -> Iterator[Records]:
    """The keywords are for formats that are a known table; `names` stand in for a header."""
    diagnostics = source.diagnostics
    dialect = dialect or find_dialect(source.lines, diagnostics)
    skip = 1 if declared_delimiter(source.lines[0]) else 0
    rows = [row for row in dialect.rows(source.lines[skip:], 1 + skip) if row[1]]
    rows = _without_comments(rows, dialect, source)
    if not rows:
        diagnostics.understood = "Text with no rows."
        return
    start = find_start(rows, diagnostics)
    names = ("count", "key") if dialect.counted else names
    if not start.line and len(names) == len(start.names):
        start = Start(0, list(names))
    samples = start.samples(rows)
    if start.line and not samples[0].cells:
        raise diagnostics.error("there is a header, but no records below it.")
    if what is None:
        word = {mark: name for name, mark in DELIMITERS.items()}.get(dialect.delimiter)
        what = f"{word or repr(dialect.delimiter)}-separated text"
        what = "text of one column" if dialect.delimiter == WHOLE_LINE else what
        what += " with a header" if start.line else " with no header"
    table = Converter(samples, diagnostics, what, conventions, dialect.delimiter)
    yield from table.records(_Splitter(source, dialect, start, table).cells(max(start.line, skip)))


def _without_comments(rows: list[Row], dialect: Dialect, source: Source) -> list[Row]:
    """NumPy, IIS, CloudFront and Zeek write their headers as comments, and those stay."""
    data = [row for row in rows if not COMMENT.match(source.lines[row[0] - 1])]
    width = Counter(len(cells) for _, cells in data).most_common(1)[0][0] if data else 0
    for line, _ in reversed([row for row in rows if data and row[0] < data[0][0]]):
        comment = source.lines[line - 1]
        names = commented_names(comment, dialect.delimiter, width)
        if names and (FIELDS.match(comment) or known_names(names, source.options) > width / 2):
            return [(line, names), *data]
    return data


class _Splitter:
    """Arrow splits a block in which every line is a regular row, and Python any other."""

    def __init__(self, source: Source, dialect: Dialect, start: Start, table: Converter) -> None:
        self.source, self.dialect, self.start, self.table = source, dialect, start, table
        self.width = len(start.names)
        self.mark = "\0" if dialect.delimiter == WHOLE_LINE else dialect.delimiter
        code = rf"\x{ord(self.mark):02x}"
        self.well_quoted = rf'^(?:(?:"(?:[^"\n]|"")*"|[^"\n{code}]*)[\n{code}])*$'

    def cells(self, after: int) -> Iterator[Cells]:
        held: list[str] = []
        first = 0
        for block in self.source.blocks():
            block = block.after(after)
            if not block.lines:
                continue
            columns = None if held else self._regular(block)
            if columns:
                yield columns, np.arange(block.first, block.first + block.lines)
                continue
            lines, first = held + block.split(), block.first - len(held)
            rows = list(self.dialect.rows(lines, first, more=True))
            # A quoted field may go on in the next block.
            near_end = first + len(lines) - MAX_LINES_IN_QUOTES
            cut = next((n for n, cells in rows if not cells and n >= near_end), first + len(lines))
            yield self._irregular([row for row in rows if row[0] < cut], lines, first)
            held, first = lines[cut - first :], cut
        yield self._irregular(list(self.dialect.rows(held, first)), held, first)

    def _regular(self, block: Block) -> dict[int, pa.Array] | None:
        data = block.data
        if self.dialect.counted or (
            b"#" in data and re.search(rb"\n#+(\s|[\w-]+(: |\t))", b"\n" + data)
        ):
            return None
        last = data[data.rfind(b"\n", 0, -1) + 1 : -1].decode()
        if RULE.fullmatch(last) or re.match(TOTAL, last.split(self.mark)[0].strip('" ')):
            return None
        if quoted := b'"' in data:
            whole = pa.array([data], pa.binary())
            if not pc.match_substring_regex(whole, self.well_quoted)[0].as_py():
                return None
        elif self.mark == " " and (b"\t" in data or b"  " in data or data[0] == 32):
            data = re.sub(rb"[ \t]+", b" ", b"\n" + data).replace(b"\n ", b"\n")
            data = data.replace(b" \n", b"\n")[1:]
        names = [str(i) for i in range(self.width)]
        used = [names[i] for i in self.table.used]
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(data),
                pyarrow.csv.ReadOptions(
                    use_threads=False, block_size=len(data) + 1, column_names=names
                ),
                pyarrow.csv.ParseOptions(
                    delimiter="\x1a" if self.mark == "\0" else self.mark,
                    quote_char=quoted and '"',
                ),
                pyarrow.csv.ConvertOptions(
                    check_utf8=False,
                    column_types=dict.fromkeys(used, pa.string()),
                    include_columns=used,
                ),
            )
        except pa.ArrowInvalid:
            return None
        if table.num_rows != block.lines:
            return None
        columns = {int(name): table[name].chunk(0) for name in used}
        if b" " in data or b"\t" in data or not data.isascii():
            columns = {i: pc.utf8_trim_whitespace(cells) for i, cells in columns.items()}
        # Blank rows, rules and the headers of files joined end to end all show in any one column.
        position = (self.table.roles["key"] or self.table.used)[-1]
        cells = columns[position]
        odd = pc.or_(pc.equal(cells, ""), pc.equal(cells, self.start.names[position]))
        ruled = pc.equal(pc.ascii_ltrim(cells, "-=:+"), "")
        if pc.any(ruled).as_py() and (b"---" in data or b"===" in data):
            return None
        if self.mark == " " and any(pc.any(pc.equal(x, "")).as_py() for x in columns.values()):
            return None
        return None if pc.any(odd).as_py() else columns

    def _irregular(self, rows: list[Row], lines: list[str], first: int) -> Cells:
        diagnostics, kept = self.source.diagnostics, []
        for line, cells in rows:
            text = lines[line - first]
            if FIELDS.match(text) and self.start.line:
                names = commented_names(text, self.dialect.delimiter, self.width)
                if names != self.start.names:
                    raise diagnostics.error(
                        f"the fields change in line {line}; split the file there."
                    )
            if text[0] == "#" and (COMMENT.match(text) or len(cells) != self.width):
                diagnostics.info("comments", f"Comments, from line {line}, are left out.")
                continue
            if cells and self.table.is_footer(cells):
                continue
            if len(cells) != self.width:
                cells = self._fitted(cells)
            if not cells:
                diagnostics.damaged([line], "has a quote that is not closed")
            elif len(cells) != self.width:
                diagnostics.damaged([line], f"has {counted(len(cells), 'field')}, not {self.width}")
            elif self.start.line and cells == self.start.names:
                diagnostics.info(
                    "headers", f"The header comes again in line {line}, and is left out."
                )
            else:
                kept.append((line, cells))
        columns = {i: pa.array([x[i] for _, x in kept], pa.string()) for i in self.table.used}
        return columns, np.array([line for line, _ in kept], np.int64)

    def _fitted(self, cells: list[str]) -> list[str]:
        """Mend a trailing delimiter, too many or too few, and thousands commas without quotes."""
        extra = len(cells) - self.width
        if extra < 0:
            empty = all(sample.kind == "empty" for sample in self.table.samples[len(cells) :])
            return cells + [""] * -extra if cells and empty else cells
        if not any(cells[self.width :]):
            return cells[: self.width]
        if self.mark == "," and self.table.roles.get("count") == [self.width - 1]:
            number = ",".join(cells[self.width - 1 :])
            if re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+", number):
                self.source.diagnostics.info(
                    "commas", f"Counts such as {number} are read as thousands."
                )
                return [*cells[: self.width - 1], number.replace(",", "")]
        return cells

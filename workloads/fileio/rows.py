"""From lines of text to rows of cells, for traces, clusters, placements and designs."""

from __future__ import annotations

import csv
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

# A line's number and its trimmed cells.
Row = tuple[int, list[str]]

# A tie goes to the earlier one, since a comma may be a decimal mark.
DELIMITERS = {"tab": "\t", "semicolon": ";", "comma": ",", "pipe": "|", "space": " "}
# No line holds a line feed, so as a delimiter it gives one cell a line.
WHOLE_LINE = "\n"
MAX_LINES_IN_QUOTES = 50
# What frames a table in Markdown or in the output of a database's shell.
RULE = re.compile(r"(?=.*(---|===|\|\s*:?-+:?\s*\|))[-=+|:,;\s]*|\(\d+ rows?\)")
_SIZE_UNIT = r"(in )?([kmgtp]i?b|(kilo|mega|giga|tera|peta)bytes)"
_UNIT = re.compile(
    rf"[(\[][^\d]*[)\]]|{_SIZE_UNIT}|bytes?|sectors|[mun]?s|seconds|\w+/s|%|units?:?|"
    r"id|name|text|string|relative|[-–—]|",
    re.I,
)


@dataclass(frozen=True)
class Dialect:
    """With `counted`, a line is a count and then a key that may hold spaces, as from `uniq -c`."""

    delimiter: str
    counted: bool = False
    trim: Callable[[str], str] = str.strip

    def rows(self, lines: list[str], first: int, *, more: bool = False) -> Iterator[Row]:
        """Every row that is not blank. One whose quotes do not close has no cells.

        With `more`, other lines follow these, and may close a quote that opens near the end.
        """
        index = 0
        while index < len(lines):
            start, line = index, lines[index]
            index += 1
            cells = self._cells(line)
            if cells is None and self.delimiter != WHOLE_LINE and line.count('"') % 2:
                following = range(index, min(index + MAX_LINES_IN_QUOTES, len(lines)))
                end = next((i for i in following if lines[i].count('"') % 2), None)
                if end is not None and (cells := self._cells("\n".join(lines[start : end + 1]))):
                    index = end + 1
                elif end is None and more and len(following) < MAX_LINES_IN_QUOTES:
                    cells = []
            if cells is None:
                # Only commas and semicolons come with a firm custom of quoting.
                cells = [] if self.delimiter in ",;" else self._plain(line)
            cells = [*map(self.trim, cells)]
            if not cells or (any(cells) and not RULE.fullmatch(line)):
                yield first + start, cells

    def split(self, line: str) -> list[str]:
        """The cells of one line, in which a quote that does not close is plain text."""
        return [*map(self.trim, self._cells(line) or self._plain(line))]

    def _plain(self, line: str) -> list[str]:
        if self.delimiter == " ":
            return line.split(None, 1) if self.counted else re.split("[ \t]+", line.strip())
        return line.split(self.delimiter)

    def _cells(self, line: str) -> list[str] | None:
        if '"' not in line or self.counted:
            return self._plain(line) or [""]
        if self.delimiter == " ":
            line = line.replace("\t", " ").strip()
        delimiter = "\0" if self.delimiter == WHOLE_LINE else self.delimiter
        tidy = re.sub(rf'" +(?={re.escape(delimiter)}|$)', '"', line)
        for text in (line, tidy):
            try:
                return next(
                    csv.reader([text], delimiter=delimiter, skipinitialspace=True, strict=True)
                )
            except csv.Error:
                pass
        return None


def declared_delimiter(first_line: str) -> str | None:
    """The delimiter in Excel's own hint, such as `sep=;`."""
    declared = re.fullmatch(r'"?sep=([\t -~])"?', first_line.strip(" "), re.I)
    return declared[1] if declared else None


def is_units(cells: list[str]) -> bool:
    """Whether the row below a header holds units, as in `,,TB` or `(s),-,(bytes)`."""
    marked = any(not x.isalnum() or re.fullmatch(f"units?|{_SIZE_UNIT}", x, re.I) for x in cells)
    return len(cells) > 1 and marked and all(map(_UNIT.fullmatch, cells))


def commented_names(comment: str, delimiter: str, width: int) -> list[str] | None:
    """The names in a comment such as `# a,b` or `#Fields: a b`, if there are `width` of them."""
    text = re.sub(r"(?i)^\s*#+\s*((fields|columns|format|header)(:|\t)\s*)?", "", comment)
    splits = (Dialect(mark).split(text.rstrip(" ,;")) for mark in (delimiter, ",", " "))
    return next((names for names in splits if len(names) == width), None)

"""Where a table starts, and whether it has a header."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass

from workloads.fileio.diagnostics import Diagnostics
from workloads.fileio.rows import Row, is_units
from workloads.traces.inference.column_names import role_of
from workloads.traces.inference.column_profile import MISSING, Sample, kind_of
from workloads.traces.options import ReadOptions
from workloads.traces.parsing.operations import squeezed

MAX_PREAMBLE = 40


@dataclass(frozen=True)
class Start:
    """`line` is the last of the header, or 0 where there is none and the names are empty."""

    line: int
    names: list[str]

    def samples(self, rows: list[Row]) -> list[Sample]:
        width = len(self.names)
        body = [cells for line, cells in rows if line > self.line and cells != self.names]
        body = [cells for cells in body if len(cells) >= width and not any(cells[width:])] or [
            cells + [""] * width for cells in body
        ]
        return [Sample([cells[i] for cells in body], name) for i, name in enumerate(self.names)]


def known_names(cells: list[str], options: ReadOptions) -> int:
    """How many cells are names of columns. One that the user has named counts double."""
    asked = {
        squeezed(part)
        for column in options.chosen.values()
        for name in (column if isinstance(column, list | tuple) else [column])
        for part in (str(name), *str(name).split(","))
        if not part.strip().isdigit()
    }
    return sum(2 if squeezed(x) in asked else bool(role_of(x)[0]) for x in cells if 0 < len(x) < 80)


def find_start(rows: list[Row], diagnostics: Diagnostics) -> Start:
    options = diagnostics.options
    width = Counter(len(cells) for _, cells in reversed(rows)).most_common(1)[0][0]
    index = None if options.header is False else _header(rows, width, diagnostics)
    if index is None and options.header:
        full = (i for i, (_, x) in enumerate(rows) if sum(map(bool, x)) >= min(width, 2))
        index = next(full, 0)
    if index is None:
        return Start(0, [""] * width)
    line, names = rows[index]
    if index:
        diagnostics.info(
            "title", f"What is above the header in {diagnostics.unit} {line} is left out."
        )
    if not options.header and not known_names(names, options):
        shown = ", ".join(names)[:60]
        diagnostics.note(
            "header", f"{shown!r} is taken as a header; --no-header keeps it as a record."
        )
    below = rows[index + 1 :]
    while len(names) > width and not names[-1]:
        names = names[:-1]
    if below and len(names) > width and not any(len(x) == len(names) for _, x in below):
        raise diagnostics.error(
            f"the header in {diagnostics.unit} {line} has {len(names)} columns, and the lines below "
            f"it have {width}. Mend the header, or give --delimiter."
        )
    if below and is_units(below[0][1]):
        line = below[0][0]
        diagnostics.info("units", f"The units in {diagnostics.unit} {line} are not used.")
    return Start(line, [names[0].lstrip("# "), *names[1:]])


def _header(rows: list[Row], width: int, diagnostics: Diagnostics) -> int | None:
    options = diagnostics.options
    full = [cells for _, cells in rows if len(cells) == width]
    body = full[min(len(full) // 2, MAX_PREAMBLE) :]
    kinds = [Sample([cells[i] for cells in body]).kind for i in range(width)]
    typed = [i for i, kind in enumerate(kinds) if kind not in ("text", "empty")]
    if _numbered_by_pandas(rows, kinds, diagnostics):
        return 0
    if width == 1:
        return _single_header(rows, bool(typed), diagnostics)

    best: tuple[int, int] | None = None
    data_rows = 0
    for index, (_, cells) in enumerate(rows[:MAX_PREAMBLE]):
        score = known_names(cells, options)
        if index == 0 and len(cells) == width == 2 and not cells[0] and score:  # a pandas index
            return 0
        if sum(map(bool, cells)) < 2 and (len(cells) != width or cells[0] or not score):
            continue
        tells = [cells[i] for i in typed if i < len(cells)]
        values = sum(kind_of(x) in ("number", "date", "clock") or x[:1].isdigit() for x in tells)
        wordy = any(
            kind_of(x) in ("text", "op") and kind_of(x) != kinds[i] and x.casefold() not in MISSING
            for i, x in zip(typed, tells, strict=False)
        )
        # Beside the time, any text may name a series.
        timed = kinds[0] in ("date", "clock", "number") and role_of(cells[0])[0] == "time"
        if timed or (score >= 2 and (not values or wordy)):
            header = len(cells) == width or score > len(cells) / 2
        elif len(cells) != width or data_rows:
            header = False
        elif typed:
            names = all(re.fullmatch(r"(# ?)?[^\W\d_]\D*|\w+|", x) for x in tells)
            header = wordy and not values and (score > 0 or names)
        else:
            header = score > 0 and not _recurs(rows, index)
        if header:
            # Below a header with known names, a like row is a row of units or a damaged one.
            if best is None or score > best[0] or (score == best[0] == 0 and _gap(rows, index)):
                best = score, index
        elif len(cells) == width and (values or not typed):
            if not index and score and all(re.fullmatch(r"(19|20)\d\d", x) for x in cells[1:]):
                _doubt(rows[0], diagnostics)
            data_rows += 1
            if (best and best[0]) or data_rows > 3:
                break
    if best and best[1] and all(_like_data(cells, typed, width) for _, cells in rows[: best[1]]):
        return None  # a header that sorting has moved down; it will be reported as damaged
    return best[1] if best else None


def _numbered_by_pandas(rows: list[Row], kinds: list[str], diagnostics: Diagnostics) -> bool:
    """pandas calls columns that have no name 0, 1 and so on, after those of the index."""
    cells = rows[0][1]
    first = cells.index("0") if "0" in cells else len(cells)
    index, numbers = cells[:first], cells[first:]
    if not numbers or numbers != [str(number) for number in range(len(numbers))]:
        return False
    if index:
        return index == [""] or (all(role_of(x)[0] for x in index) and not _recurs(rows, 0))
    if len(rows) > 1 and len(cells) == len(kinds):
        below = ([x[i] for _, x in rows[1:] if i < len(x)] for i in range(len(cells)))
        if any("number" not in map(kind_of, column) for column in below):
            _doubt(rows[0], diagnostics)
            return True
        if not any(x[0] == "0" for _, x in rows[1:]) and diagnostics.options.header is None:
            diagnostics.note(
                "header", f"The first {diagnostics.unit} is a record; --header drops it."
            )
    return False


def _single_header(rows: list[Row], typed: bool, diagnostics: Diagnostics) -> int | None:
    for index, (_, cells) in enumerate(rows[:MAX_PREAMBLE]):
        score = known_names(cells, diagnostics.options)
        if score > 1 or (score and role_of(cells[0])[0] in ("key", "count", "offset")):
            if score == 1 and _recurs(rows, index):
                return None
            return index
        if " " not in " ".join(cells):  # only a title may come before the header
            break
    first = rows[0][1][0]
    wordy = re.fullmatch(r"[^\W\d][^\d]*", first) and first.casefold() not in MISSING
    alone = all(kind_of(cells[0]) == "number" for _, cells in rows[1:])
    if typed and wordy and alone and len(rows) > 3:
        _doubt(rows[0], diagnostics)
    return None


def _like_data(cells: list[str], typed: list[int], width: int) -> bool:
    return (
        bool(typed)
        and len(cells) == width
        and all(kind_of(cells[i]) != "text" and cells[i] for i in typed)
    )


def _gap(rows: list[Row], index: int) -> bool:
    """Whether an empty line sets this row apart from the one before."""
    return rows[index][0] > rows[index - 1][0] + 1


def _recurs(rows: list[Row], index: int) -> bool:
    named = [(i, cell) for i, cell in enumerate(rows[index][1]) if role_of(cell)[0]]
    return any(x[i : i + 1] == [cell] for _, x in rows[index + 1 :] for i, cell in named)


def _doubt(row: Row, diagnostics: Diagnostics) -> None:
    if diagnostics.options.header is None:
        raise diagnostics.error(
            f"{diagnostics.unit} {row[0]} ({', '.join(row[1])[:40]!r}) could be a header or a record. "
            "Give --header or --no-header."
        )

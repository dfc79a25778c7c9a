"""Reading a design from a user's file."""

from __future__ import annotations

import json
import re
import unicodedata
from collections import Counter
from functools import lru_cache
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from placement.designs.design import Design
from workloads.fileio.rows import Dialect
from workloads.fileio.text import PathLike, read_text_with_notes

MAX_CHARACTERS = 100_000_000
MAX_BLOCKS = 2_000_000

_INVISIBLE = re.compile("[\u200b\ufeff]")
_COMMENT = re.compile(r'(?:^[ \t"]*(?:#|%|//|sep=)|(?<=[\s,;\])}])(?:#|//)).*', re.MULTILINE)
# Innermost brackets, though not those of a name such as STS(7) or 2-(7,3,1).
_BRACKETED = re.compile(r"(?:[\[{]|(?<![\w-])\()([^\[\](){}]*)[\])}]")
_BLOCK_LABEL = re.compile(r"^\s*(?:[\w ]+[:=]|\d+[.)]|[-*])\s+")
_NUMBERS = re.compile(r"\d+(?:[\s,-]+\d+)+")
_NUMBER = re.compile(r"[+-]?\d{1,15}(?:,00?|\.\d+(?:[eE][+-]?\d\d?)?|[eE][+-]\d\d)?")
_WHOLE = re.compile(r"-?\d{1,15}")
_ONE_A_LINE = "Give one block a line, such as: 0 1 3"


class _Row(NamedTuple):
    place: str
    points: list[str]


def read_design(path: PathLike) -> Design:
    """The blocks in a file, in its order. `design_parameters` checks that they form a design.

    A block is a line or a bracketed list of points, which are parted by spaces, commas,
    semicolons, tabs or bars. JSON holds a list of blocks, alone or as `blocks`. Points that are
    not 0 to n - 1 are labelled so in their natural order, and `notes` says so.
    """
    text, decoding = read_text_with_notes(path)
    notes = list(decoding)
    try:
        if len(text) > MAX_CHARACTERS:
            raise ValueError(f"it is past the limit of {MAX_CHARACTERS:,} characters for a design.")
        order, rows = _json_rows(text) or (None, _text_rows(text, notes))
        _check_rows(rows)
        return _design(rows, order, notes)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _json_rows(text: str) -> tuple[Any, list[_Row]] | None:
    """The stated order and the blocks, or None if the text is not meant as JSON."""
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        if re.match(r'\s*\{\s*"[^"]*"\s*:', text):
            raise ValueError(f"its JSON is damaged or cut off ({error}).") from None
        return None
    order, blocks = None, document
    if isinstance(document, dict):
        order, blocks = document.get("order"), document.get("blocks")
    if not isinstance(blocks, list) or not all(isinstance(block, list) for block in blocks):
        raise ValueError('a design in JSON is a list of lists of points, alone or as "blocks".')
    _check_count(len(blocks))
    rows = []
    for number, block in enumerate(blocks, 1):
        if not all(type(point) in (int, float, str) and point != "" for point in block):
            raise ValueError(f"block {number} holds a point that is not a number or a name.")
        rows.append(_Row(f"block {number}", [_name(str(point)) for point in block]))
    return order, rows


def _text_rows(text: str, notes: list[str]) -> list[_Row]:
    text = _COMMENT.sub("", _INVISIBLE.sub("", text))
    lists = sum(1 for _ in _BRACKETED.finditer(text))
    _check_count(lists or text.count("\n") // 2)
    # A title may hold brackets in a file whose blocks have none.
    bare = re.findall(r"^[^\w\n\0]*\w[^\0\n]*$", _BRACKETED.sub("\0", text), re.MULTILINE)
    if bracketed := lists > len(bare):
        if any(text.count(left) != text.count(right) for left, right in ("[]", "{}")):
            raise ValueError("its brackets do not match; is it cut off?")
        text = _BRACKETED.sub(_on_one_line, text)
    rows = []
    for number, line in enumerate(text.split("\n"), 1):
        parts = _BRACKETED.findall(line) if bracketed else []
        for part in parts or [_BLOCK_LABEL.sub("", line).strip("[]{}| ")]:
            if re.search(r"\w", part):
                rows.append(_Row(f"line {number}", _split(part)))
    _check_count(len(rows))
    return _without_numbering(_without_headings(rows, notes), notes)


def _on_one_line(block: re.Match[str]) -> str:
    """Moves a block's line breaks behind it, so that later lines keep their numbers."""
    return block[0].replace("\n", " ") + "\n" * block[0].count("\n")


def _split(line: str) -> list[str]:
    line = re.sub(r"[^\S\t]", " ", line).strip(" \t,;")
    unquoted = re.sub(r'"[^"]*"', "", line)
    delimiter = next((mark for mark in ";|,\t" if mark in unquoted), " ")
    if delimiter == "," and ",\t" not in unquoted and "\t" in unquoted:
        delimiter = "\t"
    return [point for cell in Dialect(delimiter).split(line) for point in _points_of(cell)]


@lru_cache(maxsize=2**16)
def _points_of(cell: str) -> tuple[str, ...]:
    """A spreadsheet's cell may be empty, or hold a whole block."""
    cell = cell.strip().strip("'\"‘’“”").strip()
    parts = re.findall(r"\d+", cell) if _NUMBERS.fullmatch(_name(cell)) else [cell]
    return tuple(_name(part) for part in parts if part)


@lru_cache(maxsize=2**16)
def _name(cell: str) -> str:
    """One spelling for each name and whole number: 7, 07 and 7.0 are the same point."""
    if _NUMBER.fullmatch(cell) and (number := float(cell.replace(",", "."))).is_integer():
        return str(int(number))
    return unicodedata.normalize("NFC", cell)


def _without_headings(rows: list[_Row], notes: list[str]) -> list[_Row]:
    """A design's points recur, so words that do not, above or below the blocks, are no points."""
    uses = Counter(chain.from_iterable(set(row.points) for row in rows))
    size = _usual_size(rows)

    def is_heading(row: _Row) -> bool:
        words = sum(uses[point] == 1 and not _WHOLE.fullmatch(point) for point in row.points)
        return 2 * words > size if len(row.points) == size else words > 0

    blocks = [position for position, row in enumerate(rows) if not is_heading(row)]
    if not blocks:
        return rows
    skipped = rows[: blocks[0]] + rows[blocks[-1] + 1 :]
    if skipped:
        places = ", ".join(row.place for row in skipped[:5]) + (", ..." if skipped[5:] else "")
        notes.append(f"Skipped as a heading or a footer: {places}.")
    return rows[blocks[0] : blocks[-1] + 1]


def _without_numbering(rows: list[_Row], notes: list[str]) -> list[_Row]:
    """Drop a first column that numbers the blocks, if only then are the points used equally."""
    if len(rows) < 3 or any(len(row.points) != len(rows[0].points) for row in rows):
        return rows
    firsts = [row.points[0] for row in rows]
    rest = Counter(chain.from_iterable(row.points[1:] for row in rows))
    if len(set(firsts)) < len(rows) or len(set(rest.values())) != 1 or min(rest.values()) < 2:
        return rows
    # The blocks of a cyclic design also start with 0, 1, 2 and so on.
    cyclic = set(firsts) == set(rest) and all(row.points[0] not in row.points[1:] for row in rows)
    counting = any(firsts == [str(i + start) for i in range(len(rows))] for start in (0, 1))
    if cyclic or not (counting or rest.keys().isdisjoint(firsts)):
        return rows
    notes.append("The first column was taken to name the blocks, and is not part of them.")
    return [_Row(row.place, row.points[1:]) for row in rows]


def _usual_size(rows: list[_Row]) -> int:
    return Counter(len(row.points) for row in rows).most_common(1)[0][0] if rows else 0


def _check_count(blocks: int) -> None:
    if blocks > MAX_BLOCKS:
        raise ValueError(f"it is past the limit of {MAX_BLOCKS:,} blocks for a design.")


def _check_rows(rows: list[_Row]) -> None:
    size = _usual_size(rows)
    if size < 2:
        raise ValueError(f"it holds no blocks of two or more points. {_ONE_A_LINE}")
    for place, points in rows:
        if len(points) != size:
            raise ValueError(
                f"{place} has {len(points)} points, but most blocks have {size}. "
                "Mend it, or start it with # if it is not a block."
            )
        if len(set(points)) < size:
            point = Counter(points).most_common(1)[0][0]
            raise ValueError(f"{place} holds point {point[:40]} more than once. {_ONE_A_LINE}")


def _design(rows: list[_Row], order: Any, notes: list[str]) -> Design:
    names = sorted({point for row in rows for point in row.points}, key=_natural)
    if order is not None and _name(str(order)) != str(len(names)):
        raise ValueError(f'its "order" is {order!r:.40}, but its blocks hold {len(names)} points.')
    label = {name: position for position, name in enumerate(names)}
    blocks = np.array([[label[point] for point in row.points] for row in rows], dtype=np.int64)
    if names == [str(point) for point in range(len(names))]:
        return Design(len(names), blocks, notes=tuple(notes))
    notes.append(
        f"Points {names[0]} to {names[-1]} are labelled 0 to {len(names) - 1}, in sorted order, "
        "as the paper's sums count from 0."
    )
    return Design(len(names), blocks, notes=tuple(notes), point_names=tuple(names))


def _natural(name: str) -> tuple[Any, ...]:
    """Numbers first, then names with s2 before s10."""
    if _WHOLE.fullmatch(name):
        return 0, int(name)
    return 1, re.sub(r"\d+", lambda digits: digits[0].zfill(20), name.casefold()), name

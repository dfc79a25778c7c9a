"""Decode a stream of bytes into blocks of whole UTF-8 lines.

Users' files come in many encodings and line endings, and may contain terminal colour codes or
Markdown fences. This module removes those differences, so that parsers see only UTF-8 and LF.
"""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from workloads.fileio.diagnostics import Diagnostics

MAX_LINE_BYTES = 1 << 26
BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Signatures of files that are often passed by mistake, each with its error message.
NOT_TEXT = {
    rb".{257}ustar[\0 ]": "it is a tar archive; unpack it and name the files.",
    rb"PK\x03\x04": "it is a workbook or a zip archive; save it as CSV, or unpack it.",
    rb"\xd0\xcf\x11\xe0": "it is an old or encrypted Excel workbook; save it as CSV.",
    rb"\x07\x74\x61\x65": "it is blktrace's binary output; convert it to text with `blkparse -i`.",
    rb"version https://git-lfs": "it is a Git LFS pointer; fetch the file with `git lfs pull`.",
    rb"\s*<(?i:!doctype|html|\?xml)": "it is a web page or XML. Did a download fail?",
}
# ANSI colour codes, and the DOS end-of-file character.
TERMINAL_CODES = re.compile(rb"\x1b\[[0-9;]*[mK]|\x1a")
MARKDOWN_FENCE = re.compile(rb"(?m)^ *(?:`{3,}[^`,\n]*|~{3,} ?\w* *)$")


@dataclass(frozen=True)
class Block:
    """A run of `lines` lines, each ending in LF, that starts at line `first` of the file."""

    data: bytes
    first: int
    lines: int

    def split(self) -> list[str]:
        return self.data.decode().split("\n")[:-1]

    def after(self, line: int) -> Block:
        """Return the part of the block that follows the given line number."""
        dropped = min(max(line - self.first + 1, 0), self.lines)
        data = self.data.split(b"\n", dropped)[-1] if dropped else self.data
        return Block(data, self.first + dropped, self.lines - dropped)


def detect_encoding(head: bytes) -> str | None:
    """Detect the encoding from a byte-order mark or from the zero bytes of UTF-16."""
    for mark, encoding in BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 50:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def is_binary(head: bytes) -> bool:
    # A crash can leave a long run of zeros in a log that is otherwise text.
    text = re.sub(rb"\0{64,}", b"\0", head)
    controls = len(re.findall(rb"[\0-\x08\x0e-\x19]", text))
    return controls > max(len(text) / 50, 2) and not detect_encoding(head)


def check_is_text(head: bytes, diagnostics: Diagnostics) -> None:
    for start, reason in NOT_TEXT.items():
        if re.match(start, head, re.S):
            raise diagnostics.error(reason)


def decoded_blocks(
    head: bytes,
    chunks: Iterator[bytes],
    diagnostics: Diagnostics,
    *,
    longest_line: int = MAX_LINE_BYTES,
) -> Iterator[Block]:
    encoding = detect_encoding(head) or diagnostics.options.encoding
    if encoding and codecs.lookup(encoding).name != "utf-8":
        chunks = _transcode(chunks, encoding, diagnostics)
    first = 1
    for data in _whole_lines(chunks, longest_line, diagnostics):
        if not data.isascii():
            # Concatenated files may each start with a byte-order mark.
            data = data.removeprefix(codecs.BOM_UTF8).replace(b"\n" + codecs.BOM_UTF8, b"\n")
            data = _as_utf8(data, first, bool(encoding), diagnostics)
        if b"\x1b" in data or b"\x1a" in data:
            data = TERMINAL_CODES.sub(b"", data)
        if b"`" in data or (b"~" in data and b"~~~" in data):
            data = MARKDOWN_FENCE.sub(b"", data)
        if b"\0" in data:
            lines = data.split(b"\n")
            diagnostics.damaged([n for n, x in enumerate(lines, first) if 0 in x], "has zero bytes")
            data = b"\n".join(b"" if 0 in line else line for line in lines)
        block = Block(data, first, int(np.count_nonzero(np.frombuffer(data, np.uint8) == 10)))
        first += block.lines
        yield block


def _transcode(chunks: Iterator[bytes], encoding: str, diagnostics: Diagnostics) -> Iterator[bytes]:
    try:
        for text in codecs.iterdecode(chunks, encoding):
            yield text.encode()
    except UnicodeError as error:
        raise diagnostics.error(
            f"the text is cut short or is not {encoding}. Save it as UTF-8, or give a trace's "
            "--encoding."
        ) from error


def _whole_lines(
    chunks: Iterator[bytes], longest: int, diagnostics: Diagnostics
) -> Iterator[bytes]:
    rest, after_return = bytearray(), False
    for chunk in chunks:
        if after_return:
            chunk = chunk.removeprefix(b"\n")
        after_return = chunk.endswith(b"\r")
        if b"\r" in chunk:
            chunk = chunk.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        end = chunk.rfind(b"\n") + 1
        if end:
            yield b"".join([rest, memoryview(chunk)[:end]])
            rest.clear()
        rest += chunk[end:]
        if len(rest) > longest:
            raise diagnostics.error(
                f"a line is longer than {longest >> 20} MiB; write one record a line."
            )
    if rest:
        yield bytes(rest) + b"\n"


def _as_utf8(data: bytes, first: int, declared: bool, diagnostics: Diagnostics) -> bytes:
    if _is_utf8(data):
        return data
    lines = data.split(b"\n")
    non_ascii = [index for index, line in enumerate(lines) if not line.isascii()]
    bad = [index for index in non_ascii if not _is_utf8(lines[index])]
    # Windows-1252 text has isolated high bytes. Runs of them mean a non-Latin script, whose
    # encoding cannot be detected. A few such lines are tolerated as noise.
    unknown = sum(bool(re.search(rb"[\x80-\xff]{3}", lines[index])) for index in bad)
    if not declared and unknown > max(len(non_ascii) / 4, len(lines) / 100):
        raise diagnostics.error(
            f"line {first + bad[0]} is not UTF-8. Save it as UTF-8, or give a trace's code page "
            "with --encoding, such as cp1251, gbk or shift_jis."
        )
    for index in bad:
        text = lines[index].decode("utf-8" if declared else "cp1252", "backslashreplace")
        lines[index] = text.encode()
    treatment = "have invalid bytes escaped" if declared else "are read as Windows-1252"
    diagnostics.note(
        "encoding",
        f"Lines that are not UTF-8, from line {first + bad[0]}, {treatment}; check their accents.",
    )
    return b"\n".join(lines)


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True

"""A file or standard input, decompressed, with its first bytes open to inspection."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import re
import shutil
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO

from workloads.fileio.decoding import Block, check_is_text, decoded_blocks, is_binary
from workloads.fileio.diagnostics import Diagnostics
from workloads.traces.options import ReadOptions
from workloads.types import PathLike

HEAD_BYTES = 1 << 16
BLOCK_BYTES = 1 << 22
SAMPLE_LINES = 1000
MAX_LAYERS = 3


def _unzstd(file: Any) -> Any:
    import pyarrow as pa

    return pa.CompressedInputStream(file, "zstd")


COMPRESSIONS: dict[str, tuple[bytes, Callable[[Any], Any]]] = {
    "gzip": (rb"\x1f\x8b", lambda file: gzip.GzipFile(fileobj=file)),
    "bzip2": (rb"BZh[1-9](1AY&SY|\x17rE8P)", bz2.BZ2File),
    "xz": (rb"\xfd7zXZ\x00", lzma.LZMAFile),
    "zstd": (rb"\x28\xb5\x2f\xfd|\x50\x2a\x4d\x18", _unzstd),
}
ARCHIVE_ERRORS = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


class _Stream(io.RawIOBase):
    """Reads ahead by `head`, which a pipe would not let us seek back over."""

    def __init__(self, file: Any, diagnostics: Diagnostics, compression: str | None = None) -> None:
        self._file, self._report, self._compression = file, diagnostics, compression
        self.position = 0
        self.head = self._unread = self._pull(HEAD_BYTES)

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1) -> bytes:
        if size < 0:
            return self.readall()
        data, self._unread = self._unread[:size], self._unread[size:]
        if len(data) < size:
            data += self._pull(size - len(data))
        self.position += len(data)
        return data

    def readinto(self, buffer: Any) -> int:
        data = self.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)

    def _pull(self, size: int) -> bytes:
        try:
            return self._file.read(size)
        except ARCHIVE_ERRORS as error:
            if self._compression is None:
                raise
            cut = isinstance(error, EOFError) or "truncated" in str(error).lower()
            raise self._report.error(
                f"the {self._compression} archive is {'truncated' if cut else 'corrupt'}. "
                "Copy or download it again."
            ) from error


class Source:
    """An open file. `head` holds its first bytes once unpacked, and `stream` all of them."""

    def __init__(self, file: BinaryIO, diagnostics: Diagnostics, cleanup: ExitStack) -> None:
        self.diagnostics, self.options = diagnostics, diagnostics.options
        self._file, self._cleanup = file, cleanup
        self._raw = self.stream = _Stream(file, diagnostics)
        for _ in range(MAX_LAYERS):
            for name, (magic, unpack) in COMPRESSIONS.items():
                if re.match(magic, self.stream.head):
                    self.stream = _Stream(unpack(self.stream), diagnostics, name)
        self.head = self.stream.head

    @property
    def position(self) -> int:
        """Bytes of the file as stored that have been read."""
        return self._raw.position

    def reached(self, share: float) -> None:
        """For readers that seek: set the position to a share of the file."""
        if self.stream is self._raw and self._file.seekable():
            self._raw.position = int(share * self._file.seek(0, io.SEEK_END))

    def seekable(self) -> BinaryIO:
        if self.stream is self._raw and self._file.seekable():
            self._file.seek(0)
            return self._file
        copy = self._cleanup.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        shutil.copyfileobj(self.stream, copy)
        copy.seek(0)
        return copy

    def chunks(self, size: int) -> Iterator[bytes]:
        while chunk := self.stream.read(size):
            yield chunk
            self.diagnostics.check(finished=False)

    def blocks(self) -> Iterator[Block]:
        """The text in whole lines, from the start. It can be gone through once."""
        first, rest = self._text
        return chain(first, rest)

    @cached_property
    def lines(self) -> list[str]:
        """The first lines, blank ones included."""
        data = b"".join(block.data for block in self._text[0])
        return [line.decode() for line in data.split(b"\n", SAMPLE_LINES)[:-1]]

    @cached_property
    def has_text(self) -> bool:
        """Whether there is anything but blank lines. What is not text is refused."""
        check_is_text(self.head, self.diagnostics)
        if is_binary(self.head) and not self.options.encoding:
            raise self.diagnostics.error(
                "it is binary, and not recognised as parquet, xlsx, oracleGeneral, gzip, zstd, "
                "bzip2 or xz. Give --format, or convert it to CSV."
            )
        if any(line.strip() for line in self.lines):
            return True
        if any(block.data.strip() for block in self.blocks()):
            raise self.diagnostics.error(f"its first {len(self.lines):,} lines are blank.")
        return False

    @cached_property
    def _text(self) -> tuple[list[Block], Iterator[Block]]:
        blocks = decoded_blocks(self.head, self.chunks(BLOCK_BYTES), self.diagnostics)
        first: list[Block] = []
        for block in blocks:
            first.append(block)
            if block.first + block.lines > SAMPLE_LINES or len(first) > 8:
                break
        return first, blocks


@contextmanager
def opened(path: str, options: ReadOptions) -> Iterator[Source]:
    with ExitStack() as cleanup:
        if path == "-":
            if getattr(sys.stdin, "buffer", None) is None or sys.stdin.isatty():
                raise ValueError("'-' reads standard input, but nothing is piped in.")
            yield Source(sys.stdin.buffer, Diagnostics("standard input", options), cleanup)
        elif Path(path).is_dir():
            raise ValueError(f"{path} is a folder; name its files, as in {Path(path) / '*'}.")
        else:
            file = cleanup.enter_context(Path(path).open("rb"))
            yield Source(file, Diagnostics(Path(path).name, options), cleanup)


def whole_text(path: PathLike, max_bytes: int) -> tuple[str, tuple[str, ...]]:
    """The text of a file that must have no damage at all, and the notes on it."""
    diagnostics = Diagnostics(str(path), ReadOptions())
    with ExitStack() as cleanup:
        source = Source(cleanup.enter_context(Path(path).open("rb")), diagnostics, cleanup)
        check_is_text(source.head, diagnostics)
        chunks = []
        for chunk in source.chunks(BLOCK_BYTES):
            chunks.append(chunk)
            if max(source.stream.position, Path(path).stat().st_size) > max_bytes:
                raise diagnostics.error(
                    f"it holds more than {max_bytes >> 20} MiB, the limit for a placement, "
                    "cluster or design; is it the right file?"
                )
    blocks = decoded_blocks(source.head, iter(chunks), diagnostics, longest_line=max_bytes)
    binary = is_binary(source.head)
    text = "" if binary else "".join(block.data.decode() for block in blocks)
    if binary or diagnostics.skipped:
        raise diagnostics.error("it is not text in a known encoding; save it as UTF-8 text.")
    if diagnostics.notes and not b"".join(chunks).decode(errors="ignore").isascii():
        raise diagnostics.error("some lines are UTF-8 and some are not. Save it all as UTF-8.")
    return text, tuple(f"{path}: {note}" for note in diagnostics.notes.values())

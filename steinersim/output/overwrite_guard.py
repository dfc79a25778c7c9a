"""Protect users' files from being overwritten.

A command may replace its own earlier output, which it recognizes by content. Without `--force`, it
refuses to replace one of its inputs, or a file in `--out` that steinersim did not write.
"""

import os
import struct
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from steinersim.output.style import DPI, FIGURE_FORMATS, MAKER, check_figure_format
from workloads.fileio.atomic import write_files

# The first bytes of each table that steinersim writes, in every release.
_HEADERS = {
    "results.csv": b"strategy,layout,servers,chunks,",
    "servers.csv": b"strategy,layout,server,rack,capacity,",
    "timeline.csv": b"strategy,layout,start_seconds,end_seconds,",
    "advice.csv": b"name,options,max_rate,gain,",
    "moves.csv": b"chunk,from,to",
    "primary_changes.csv": b"chunk,primary",
    "curve.csv": b"moves,imbalance",
}
# Bytes that occur near the start or the end of each of these files.
_SIGNATURES = {
    "report.html": b"<title>steinersim report</title>",
    "sweep.csv": b",format_version\n",
    "sweep.parquet": b"format_version",
}
_UNMARKED_REPORT_FIGURES = ("imbalance", "load", "latency", "repair", "timeline")
_END_BYTES = 2**16
_INCHES_PER_METRE = 1 / 0.0254


def check_not_inputs(outputs: Iterable[Path], inputs: Iterable[str | Path], force: bool) -> None:
    """Refuse to overwrite an input, even through a link. The input "-" is standard input."""
    read = [status for name in inputs if (status := _status(name))]
    for path in () if force else outputs:
        if path.is_file() and any(os.path.samestat(path.stat(), status) for status in read):
            raise ValueError(
                f"{path} is one of this command's inputs, and would be written over. "
                "Write somewhere else, or add --force."
            )


def check_apart(outputs: Iterable[Path], others: Iterable[Path]) -> None:
    """Refuse an -o path that is also one of the command's own tables or figures."""
    taken = {path.resolve() for path in others}
    for path in outputs:
        if path.resolve() in taken:
            raise ValueError(f"{path} is also one of the files of --out; give -o another name.")


def check_folder(
    out: Path, names: Iterable[str], inputs: Iterable[str | Path], force: bool
) -> None:
    """Check, before the work starts, that these files can be written safely in `out`."""
    nearest = next(path for path in (out, *out.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise ValueError(f"--out needs a folder, but {nearest} is a file.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise ValueError(f"{nearest} cannot be written to; give another --out.")
    paths = [out / name for name in names]
    check_not_inputs(paths, inputs, force)
    for path in paths:
        if path.is_dir():
            raise ValueError(f"{path} is a folder, where a file must go; give another --out.")
        if not force and path.is_file() and path.stat().st_size and not is_ours(path):
            raise ValueError(
                f"{path} was not written by steinersim, and would be written over. "
                "Give another --out, or add --force."
            )


def figure_name(stem: str, figure_format: str) -> str:
    check_figure_format(figure_format)
    return f"{stem}.{figure_format}"


def write_results(files: Mapping[Path, str | bytes]) -> None:
    """Write the files, and delete earlier versions of the same figures in other formats."""
    figures = [path for path in files if path.suffix[1:] in FIGURE_FORMATS]
    others = [other for figure in figures for other in _formats_of(figure) if other not in files]
    stale = [other for other in others if other.is_file() and is_ours(other)]
    write_files(files)
    for figure in stale:
        figure.unlink()


def unfinished_mark(table: Path) -> Path:
    """Return the marker file that identifies an experiment's table until its figure exists."""
    return table.with_name(f".{table.stem}.unfinished")


def is_ours(path: Path) -> bool:
    """Return whether any release of steinersim wrote the file, judging by its content."""
    ends = _head_and_tail(path)
    if path.name in _HEADERS:
        return ends.startswith(_HEADERS[path.name])
    if path.name in _SIGNATURES:
        return _SIGNATURES[path.name] in ends
    if path.suffix[1:] in FIGURE_FORMATS:
        return MAKER.encode() in ends or _is_unmarked_figure(path, ends)
    # Anything else is an experiment's table. Its columns vary, so judge by the files beside it.
    return unfinished_mark(path).exists() or any(
        figure.is_file() and is_ours(figure) for figure in _formats_of(path)
    )


def _is_unmarked_figure(path: Path, ends: bytes) -> bool:
    """Recognize a figure from the first release, which did not put its name in figures.

    That release removed Matplotlib's default metadata. A user's figure may lack it too, so a
    comparison's figure counts only if a report from that release is in the same folder.
    """
    if path.stem in _UNMARKED_REPORT_FIGURES:
        report = path.with_name("report.html")
        if not (report.is_file() and is_ours(report)) or MAKER.encode() in _head_and_tail(report):
            return False
    if path.suffix == ".png":
        resolution = b"pHYs" + struct.pack(">2I", *[round(DPI * _INCHES_PER_METRE)] * 2)
        head = ends.partition(b"IDAT")[0]
        return resolution in head and b"Xt" not in head  # tEXt, iTXt and zTXt hold text
    return b"Matplotlib" in ends and b"<dc:date>" not in ends and b"/CreationDate" not in ends


def _head_and_tail(path: Path) -> bytes:
    with path.open("rb") as file:
        start = file.read(_END_BYTES)
        file.seek(max(0, path.stat().st_size - _END_BYTES))
        return start + file.read()


def _formats_of(path: Path) -> list[Path]:
    return [path.with_suffix(f".{name}") for name in FIGURE_FORMATS]


def _status(name: str | Path) -> os.stat_result | None:
    with suppress(OSError):
        return os.fstat(0) if name == "-" else Path(name).stat()
    return None

"""The formats that `place` and `rebalance` can write, selected with `--to`.

To add an export target, write a function like `_write_3fs` and add one entry to `TARGETS`. The
commands ask the entry what the target needs, and never compare its name.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from placement.ceph.scripts.single_pool import export_ceph
from placement.ceph.scripts.text import undo_path
from placement.files.imported import Imported
from placement.files.writing import is_rewritable, write_csv, write_placement
from placement.model import Placement
from placement.threefs.export import FILE_NAMES, export_3fs
from workloads import defaults

# The paths that were written, and notes for the user.
Written = tuple[Sequence[Path], Sequence[str]]


class Content(NamedTuple):
    """What to export: a placement, the one it replaces, its pool, and comments for a script."""

    placement: Placement
    before: Imported | None
    pool: int | str | None
    remarks: Sequence[str]


@dataclass(frozen=True)
class Target:
    """One export format."""

    write: Callable[[Export, Content], Written]
    # Every file that may be written for a given `-o`.
    paths: Callable[[Path], list[Path]] = lambda path: [path]
    # The file suffix that selects this target without `--to`.
    suffix: str | None = None
    # The fields of `Export` that only this target uses, with their defaults.
    options: Mapping[str, int] = field(default_factory=dict)
    # For each routing rule that the target cannot preserve, the reason.
    unsupported_routing: Mapping[str, str] = field(default_factory=dict)
    # Whether the output is commands that change a live Ceph pool.
    changes_pool: bool = False


def _write_json(export: Export, content: Content) -> Written:
    return [export.path], write_placement(content.placement, export.path, to="json")


def _write_csv(export: Export, content: Content) -> Written:
    before = content.before
    style = before.csv_style if before and export.updates(before) else None
    return [export.path], write_csv(content.placement, export.path, style)


def _write_ceph(export: Export, content: Content) -> Written:
    placement, before, pool, remarks = content
    return export_ceph(placement, export.path, before=before, pool=pool, remarks=remarks)


def _write_3fs(export: Export, content: Content) -> Written:
    options = {name: getattr(export, name) for name in export.target.options}
    return export_3fs(content.placement, export.path, **options)


TARGETS = {
    "json": Target(_write_json, suffix=".json"),
    "csv": Target(_write_csv, suffix=".csv"),
    "ceph": Target(_write_ceph, paths=lambda path: [path, undo_path(path)], changes_pool=True),
    "3fs": Target(
        _write_3fs,
        paths=lambda folder: [folder / name for name in FILE_NAMES],
        options={
            "first_node_id": defaults.FIRST_NODE_ID,
            "disks": defaults.DISKS,
            "target_prefix": defaults.TARGET_PREFIX,
            "chain_prefix": defaults.CHAIN_PREFIX,
        },
        unsupported_routing={
            "primary": "3FS reads from any replica, and the export reassigns the chain heads"
        },
    ),
}


@dataclass(frozen=True)
class Export:
    """A validated request to export: `-o`, `--to` and the options of the target."""

    path: Path
    to: str | None
    first_node_id: int
    disks: int
    target_prefix: int
    chain_prefix: int

    def __post_init__(self) -> None:
        if self.format not in TARGETS:
            raise ValueError(f"--to is one of {', '.join(TARGETS)}; not {self.to!r}.")
        for name, target in TARGETS.items():
            for option, default in target.options.items():
                if option not in self.target.options and getattr(self, option) != default:
                    raise ValueError(f"--{option.replace('_', '-')} applies only with --to {name}.")

    @property
    def format(self) -> str:
        """The target's name, from `--to` or else from the file's suffix."""
        if self.to is not None:
            return self.to
        for name, target in TARGETS.items():
            if target.suffix == self.path.suffix.lower():
                return name
        raise ValueError(f"The name {self.path} gives no format; add --to {'|'.join(TARGETS)}.")

    @property
    def target(self) -> Target:
        return TARGETS[self.format]

    @property
    def paths(self) -> list[Path]:
        """Every file that may be written."""
        return self.target.paths(self.path)

    def check_routing(self, routing: object) -> None:
        """Refuse a routing rule that the target system cannot preserve."""
        if isinstance(routing, str) and (reason := self.target.unsupported_routing.get(routing)):
            raise ValueError(
                f"{reason}, so a plan for --routing {routing} would not hold. Leave it out."
            )

    def updates(self, before: Imported) -> bool:
        """Return whether this export replaces the file of `before` and loses nothing in it."""
        return self._replaces(before) and before.format == self.format and is_rewritable(before)

    def check_in_place(self, before: Imported, force: bool) -> bool:
        """Return whether this export replaces the file of `before`, and refuse a lossy one."""
        if self._replaces(before) and not force and not self.updates(before):
            raise ValueError(
                f"{self.path} is this command's input, and holds more than would be written back, "
                "such as other pools, columns or comments. Write somewhere else, or add --force."
            )
        return self._replaces(before)

    def _replaces(self, before: Imported) -> bool:
        old, new = before.path, self.path
        return old is not None and old.is_file() and new.is_file() and new.samefile(old)

    def write(
        self,
        placement: Placement,
        before: Imported | None,
        pool: int | str | None,
        remarks: Sequence[str] = (),
    ) -> tuple[list[Path], tuple[str, ...]]:
        """Write the placement, and return the paths written and notes for the user."""
        paths, notes = self.target.write(self, Content(placement, before, pool, remarks))
        return list(paths), tuple(notes)

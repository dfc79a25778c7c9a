"""Where `place` and `rebalance` write a placement, and in which format."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from placement.ceph.scripts.single_pool import export_ceph
from placement.ceph.scripts.text import undo_path
from placement.files.imported import Imported
from placement.files.writing import write_placement
from placement.model import Placement
from placement.threefs.export import FILE_NAMES, export_3fs

_FORMATS = ("json", "csv", "ceph", "3fs")


@dataclass(frozen=True)
class Export:
    """Where a placement goes, and in which format."""

    path: Path
    to: str | None
    first_node_id: int
    disks: int
    target_prefix: int
    chain_prefix: int

    def __post_init__(self) -> None:
        if self.to is None and self.path.suffix.lower() not in (".json", ".csv"):
            raise ValueError(
                f"The name {self.path} gives no format; add --to {'|'.join(_FORMATS)}."
            )
        if self.to not in (None, *_FORMATS):
            raise ValueError(f"--to is one of {', '.join(_FORMATS)}; not {self.to!r}.")
        for name, default in (export_3fs.__kwdefaults__ or {}).items():
            if self.to != "3fs" and getattr(self, name) != default:
                raise ValueError(f"--{name.replace('_', '-')} applies only with --to 3fs.")

    @property
    def paths(self) -> list[Path]:
        """Every file that may be written."""
        if self.to == "3fs":
            return [self.path / name for name in FILE_NAMES]
        return [self.path, undo_path(self.path)] if self.to == "ceph" else [self.path]

    @property
    def format(self) -> str:
        return self.to or self.path.suffix.lower()[1:]

    def check_routing(self, routing: object) -> None:
        if self.to == "3fs" and routing == "primary":
            raise ValueError(
                "3FS reads from any replica, and the export spreads chain heads anew, so a plan "
                "for --routing primary would not hold. Leave it out."
            )

    def write(
        self,
        placement: Placement,
        before: Imported | None,
        pool: int | str | None,
        remarks: Sequence[str] = (),
    ) -> tuple[list[Path], tuple[str, ...]]:
        """The paths written, and notes. `remarks` go into the comments of a script for Ceph."""
        if self.to == "ceph":
            paths, notes = export_ceph(
                placement, self.path, before=before, pool=pool, remarks=remarks
            )
        elif self.to == "3fs":
            paths, notes = export_3fs(
                placement,
                self.path,
                first_node_id=self.first_node_id,
                disks=self.disks,
                target_prefix=self.target_prefix,
                chain_prefix=self.chain_prefix,
            )
        else:
            return [self.path], tuple(write_placement(placement, self.path, to=self.to))
        return list(paths), tuple(notes)

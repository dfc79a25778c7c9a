"""Atomic writes: a failed or interrupted command leaves no partly written file."""

import os
import secrets
import shutil
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path


def write_files(contents: Mapping[Path, str | bytes]) -> None:
    """Write each file under a temporary name in its folder, then rename them all into place."""
    staged: dict[Path, Path] = {}
    try:
        for path, content in contents.items():
            if path.is_dir():
                raise ValueError(f"{path} is a folder; give the name of a file.")
            data = content.encode() if isinstance(content, str) else content
            if path.exists() and not path.is_file():  # a pipe or a device must not be replaced
                with suppress(BrokenPipeError):  # its reader has left; write the other files
                    path.write_bytes(data)
                continue
            target = path.resolve()
            target.parent.mkdir(parents=True, exist_ok=True)
            staged[target] = target.with_name(f".{secrets.token_hex(8)}.part")
            replaces = target.exists()
            # Until it has the old file's permissions, nobody else may open the new one.
            staged[target].touch(0o600 if replaces else 0o666, exist_ok=False)
            with staged[target].open("wb") as file:
                if replaces:
                    _copy_permissions(target, staged[target])
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
        for target, part in staged.items():
            part.replace(target)
    except OSError as error:
        raise OSError(error.errno, f"cannot be written ({error.strerror})", str(path)) from error
    finally:
        for part in staged.values():
            if part.exists():
                part.unlink()


def _copy_permissions(old: Path, new: Path) -> None:
    """Copy the mode and access lists, and the group and owner as far as the system allows."""
    status = old.stat()
    for owner, group in ((-1, status.st_gid), (status.st_uid, -1)) if hasattr(os, "chown") else ():
        with suppress(OSError):
            os.chown(new, owner, group)
    with suppress(OSError):  # some file systems have no permissions
        shutil.copystat(old, new)

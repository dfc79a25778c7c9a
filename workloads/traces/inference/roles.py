"""Which column is which: as the user says, else by name."""

from __future__ import annotations

import re
from typing import Any

from workloads.fileio.diagnostics import Diagnostics
from workloads.traces.inference.ambiguity import is_log_text
from workloads.traces.inference.column_names import MACHINES, NESTED, TOTAL, role_of
from workloads.traces.inference.column_profile import (
    ENOUGH_ROWS,
    Roles,
    Sample,
    label,
    option,
    without_role,
)
from workloads.traces.inference.request_stages import has_stages
from workloads.traces.inference.time_series import is_wide
from workloads.traces.parsing.operations import FLAGS, OPERATIONS, SCSI_CODES, squeezed


class Finder:
    """Collects `roles`: `give` takes the user's word, and `by_name` the header's."""

    def __init__(self, samples: list[Sample], diagnostics: Diagnostics) -> None:
        self.samples, self.diagnostics, self.options = samples, diagnostics, diagnostics.options
        self.roles: Roles = {}

    def give(self, role: str, column: Any) -> None:
        parts = list(column) if isinstance(column, list | tuple) else [column]
        if isinstance(column, str) and not self._called(column):
            parts = column.split(",")
        if len(parts) != 1 and (role not in ("key", "time", "device") or not parts):
            raise ValueError(f"--{role} takes one column, not {column!r}.")
        positions = [self._position(role, str(part).strip()) for part in parts]
        for other, taken in self.roles.items():
            if set(taken) & set(positions):
                raise ValueError(f"--{other} and --{role} name the same column.")
        self.roles[role] = positions

    def _called(self, name: str) -> list[int]:
        names = list(enumerate(sample.name for sample in self.samples))
        exact = [i for i, own in names if own and own == name]
        return exact or [i for i, own in names if squeezed(own) == squeezed(name) != ""]

    def _position(self, role: str, name: str) -> int:
        called = self._called(name)
        if len(called) == 1:
            return called[0]
        if not called and name.isdecimal() and 1 <= int(name) <= len(self.samples):
            return int(name) - 1
        names = ", ".join(repr(sample.name[:40]) for sample in self.samples[:12] if sample.name)
        raise self.diagnostics.error(
            f"--{role} {name} matches {'several columns' if called else 'no column'}. Give a "
            f"position from 1 to {len(self.samples)}" + (f", or one of {names}." if names else ".")
        )

    def _open(self, role: str) -> bool:
        needed = role == "time" and self.options.cumulative  # to put the totals in order
        return role not in self.roles and bool(needed or not self.options.left_out(role))

    def free(self, *kinds: str) -> list[int]:
        free = without_role(self.samples, self.roles)
        return [i for i in free if not kinds or self.samples[i].kind in kinds]

    def _named(self, role: str) -> list[int]:
        """The free columns with the most certain names for a role."""
        found = {i: role_of(self.samples[i].name) for i in self.free()}
        ranks = {
            i: rank for i, (own, rank) in found.items() if own == role and self._suits(i, role)
        }
        return [i for i in ranks if ranks[i] == min(ranks.values())]

    def _suits(self, position: int, role: str) -> bool:
        sample = self.samples[position]
        certain = role_of(sample.name)[1] % NESTED == 0
        if role == "op":
            name, cells = squeezed(sample.name), set(map(squeezed, sample.filled))
            coded = cells == {"0", "1"} and name == "type"
            # These names mean little else, so words that we do not know are asked about.
            plain = name in ("command", "cmd", "verb", "method") and "key" in self.roles
            known = bool(cells & (OPERATIONS | SCSI_CODES.keys()))
            return certain or self.options.names_operations or coded or plain or known
        if role == "time" and sample.kind == "number" and not sample.epoch:
            if len(sample.values) >= 4 * ENOUGH_ROWS and 0.35 < sample.rising < 0.65:
                self.diagnostics.note(
                    "durations",
                    f"{label(self.samples, position)} is in no order, so it is not taken for the "
                    "time of arrival; --time takes it.",
                )
                return False
            return True
        if role == "offset":
            return sample.kind == "number" or sample.integral
        if role in ("size", "reads", "writes"):
            return sample.kind == "number"
        return certain or role == "key" or sample.kind not in ("text", "empty")

    def _settle(self, role: str, candidates: list[int]) -> None:
        if len(candidates) > 1:
            raise self._unclear(role, candidates)
        if candidates:
            self.roles[role] = candidates

    def _unclear(self, role: str, candidates: list[int]) -> ValueError:
        choices = " or ".join(label(self.samples, i) for i in candidates[:6])
        other_way = self._other_way(candidates) if role == "key" else f"or give --{role} none"
        return self.diagnostics.error(
            f"the {role} could be {choices}. Choose with --{role}, {other_way}."
        )

    def _other_way(self, candidates: list[int]) -> str:
        """What else may be wrong where several columns could be the key."""
        columns = [self.samples[i] for i in candidates]
        wordy = not columns[0].name and sum(x.kind == "text" for x in columns) > 2
        if wordy or any(x.mostly(is_log_text) for x in columns):
            return "or describe a log's line with --pattern"
        if addresses := [i for i in candidates if self.samples[i].like_addresses]:
            return f"or for a block trace give --offset {option(self.samples, addresses[0])}"
        timed = "time" in self.roles or self.free("date")
        if timed and all(x.name and x.kind == "number" for x in columns):
            return "or give --format wide if each column is a series"
        if (
            not columns[0].name
            and self.free() == candidates
            and not self.free("number")
            and not self.roles
        ):
            return "or give --format keys if each whole line is a key"
        if self._counted() or all(x.kind == "text" or x.role == "key" for x in columns):
            return f"or join them with --key {option(self.samples, *candidates[:6])}"
        return "and name the others with --count or --time"

    def as_wide(self, required: bool) -> bool:
        """Take the table as a column for each series, if it is one."""
        if not required and self.roles.keys() - {"time"}:
            return False
        leading = [i for i, x in enumerate(self.samples[:2]) if x.kind in ("date", "clock")]
        named = [i for i, x in enumerate(self.samples) if x.role == "time"]
        time = (
            self.roles.get("time") or leading or named[:1] or ([0] if self.samples[0].epoch else [])
        )
        if not (required or is_wide(self.samples, time)):
            return False
        if not time or not any(x.name for x in self.samples):
            raise self.diagnostics.error("--format wide needs a header, and a column as --time.")
        self.roles["time"] = time
        series = self.free("number") + [i for i in self.free("empty") if self.samples[i].name]
        self.roles["series"] = [i for i in series if not re.match(TOTAL, self.samples[i].name)]
        if not self.roles["series"]:
            raise self.diagnostics.error("there is no column of counts beside the time.")
        return True

    def by_name(self) -> None:
        requests = [i for i in self.free("text") if self.samples[i].has_requests]
        self._name_key(requests)
        if self._open("count"):
            split = {role: self._named(role) for role in ("reads", "writes")}
            if not all(split.values()):  # alone, "write" is a flag and not a count
                split = {r: [i for i in split[r] if self._flag(i) is None] for r in split}
            if all(split.values()) or not self._named("count"):
                self.roles |= {role: found[:1] for role, found in split.items() if found}
            else:
                self._settle("count", self._named("count"))
        if self._open("time"):
            self._settle("time", self._named("time"))
            if [self.samples[i].kind for i in self.roles.get("time", ())] == ["clock"]:
                self.roles["time"] = self.free("date")[:1] + self.roles["time"]
        staged = [i for i in self.free() if has_stages(self.samples, self.roles, i)]
        self._settle("stage", staged[:1])
        if self._open("op") and not self._split():
            named = self._named("op") or [i for i in self.free() if self._flag(i)]
            worded = [i for i in named if self.samples[i].kind == "op"]
            in_key = [i for i in self.roles.get("key", ()) if self.samples[i].has_requests]
            self._settle("op", worded or named or in_key or requests[:1])
        if self._open("size") and (not self._counted() or self.roles.keys() & {"time", "op"}):
            self._settle("size", self._named("size"))

    def _name_key(self, requests: list[int]) -> None:
        named = self._named("key") if "key" not in self.roles else []
        weak = not named or role_of(self.samples[named[0]].name)[1] > 1
        by_address = "device" in self.roles or ("key" not in self.roles and weak)
        if by_address and self._open("offset"):
            self._settle("offset", self._named("offset")[:1])
        if "offset" in self.roles:
            if "key" not in self.roles and self._open("device"):
                devices = self._named("device")
                # A host with no disk beside it may own the disk, or be one of its clients.
                if all(squeezed(self.samples[i].name) in MACHINES for i in devices):
                    devices = [i for i in devices if self.samples[i].variety == 1]
                self.roles["device"] = devices or ([] if weak else named)
            self.roles.setdefault("key", [])
        elif "device" in self.roles:
            raise self.diagnostics.error("--device is for a block trace; give --offset with it.")
        elif "key" not in self.roles:
            named = requests[:1] if requests and weak else named
            # A web server logs one path in several fields, with and without its query.
            paths = {tuple(x.partition("?")[0] for x in self.samples[i].cells) for i in named}
            self._settle("key", named[:1] if len(paths) == 1 else named)
            if named:
                self.roles["key"] = self._named("bucket") + self.roles["key"]

    def _flag(self, position: int) -> dict[str, int] | None:
        return FLAGS.get(squeezed(self.samples[position].name))

    def _split(self) -> bool:
        return "reads" in self.roles or "writes" in self.roles

    def _counted(self) -> bool:
        return "count" in self.roles or self._split()

"""Unused columns that may be part of an object's name, as a partition is beside a topic."""

from __future__ import annotations

import re
from collections.abc import Mapping

import pyarrow as pa
import pyarrow.compute as pc

from workloads.fileio.diagnostics import Diagnostics
from workloads.traces.inference.column_names import (
    MACHINES,
    PIECES,
    SCOPES,
    SETTINGS,
    SITES,
    role_of,
)
from workloads.traces.inference.column_profile import (
    COUNTS,
    FEW_VALUES,
    Roles,
    Sample,
    label,
    option,
    unused,
)
from workloads.traces.options import Conventions
from workloads.traces.parsing.urls import DOMAIN, REQUEST_LINE, URL
from workloads.traces.records import joined

# A `host` with more values than this holds clients.
FEW_SITES = 8
# A disk is called sda or has a number; a visitor's `device` is a phone.
_DISK = re.compile(r"\d|^/|^(?:[shv]|xv)d[a-z]+$|^[A-Za-z]:?$")
# Probes and scanners ask for a site by its address, or by no name.
_NO_SITE = r"^(?:[-_]?|[\d.:]+|\[.*)$"


class Splitters:
    """Refuses such a column in the first block of rows where it tells two rows of one key apart."""

    def __init__(
        self,
        samples: list[Sample],
        roles: Roles,
        conventions: Conventions,
        diagnostics: Diagnostics,
    ) -> None:
        self.samples, self.roles, self.diagnostics = samples, roles, diagnostics
        self.key = samples[roles["key"][-1]] if roles["key"] else Sample([])
        self.has_urls = self.key.mostly(lambda x: URL.match(x) or REQUEST_LINE.match(x))
        options = diagnostics.options
        settled = "key" in options.chosen or options.columns.get("device") is not None
        if "series" in roles or (conventions.fixed and not conventions.is_web):
            settled = True
        # For each such column, the others that rows must agree in for it to be what parts them.
        self.columns: dict[int, list[int]] = {}
        for i in () if settled else unused(samples, roles):
            if self._is_site(samples[i]) or self._is_scope(samples[i]):
                self.columns[i] = roles["key"]
            elif conventions.is_log is None and self._is_label(samples[i]):
                counted = "offset" not in roles and roles.keys() & COUNTS
                marks = [*roles.get("op", ()), *roles.get("time", ())] if counted else []
                self.columns[i] = roles["key"] + marks
        self.used = [j for i, same in self.columns.items() for j in (*same, i)]

    def _is_site(self, sample: Sample) -> bool:
        name = sample.heading
        few = sample.variety <= FEW_SITES and sample.mostly(re.compile(DOMAIN).fullmatch)
        return self.has_urls and (name in SITES or (name == "host" and few))

    def _is_scope(self, sample: Sample) -> bool:
        """Whether a column is named as what holds objects, or as a numbered piece of one."""
        name, role = sample.heading, sample.role
        if sample.is_detail:  # a pool of workers, a segment of users
            return False
        if name in MACHINES:
            return "offset" in self.roles
        if name == "ns":  # a namespace, or nanoseconds
            return sample.kind == "text"
        if name == "device":
            return not self.has_urls and sample.mostly(_DISK.search)
        nouns = [x for x in sample.words if x not in ("id", "name", "no", "number", "idx")]
        if nouns[-1:] == ["index"] and sample.kind == "number":
            nouns.pop()  # pandas's, or a piece's; an index of words is a search engine's
        noun = "".join(nouns[-1:])
        is_piece = noun in PIECES and sample.integral and not sample.distinct
        is_holder = noun in SCOPES and not sample.fractional
        return role in ("device", "bucket") or is_piece or is_holder

    def _is_label(self, sample: Sample) -> bool:
        """Whether a column's name and values leave open that it names something."""
        role, name = sample.role, set(sample.words)
        if role not in ("", "key", "device") or sample.is_detail:
            return False
        if sample.fractional or sample.kind in ("date", "clock"):
            return False
        key_role, rank = role_of(self.key.name)
        is_guess = bool(self.roles["key"]) and key_role != "key" and "offset" not in self.roles
        if SETTINGS & name and not is_guess:
            return False
        if "offset" in self.roles:
            lengths = sample.integral and sample.values.all() and not (sample.values % 8).any()
            most = len(sample.cells) / 4
            if sample.kind == "number":
                most = min(most, FEW_VALUES)
            return sample.variety <= most and not lengths
        if self.roles.keys() & COUNTS:
            # What is called a key is the same on every machine; a path or a name may not be.
            is_shared = (key_role, rank) == ("key", 0) and name & {*MACHINES, "device"}
            return bool(self.roles["key"]) and not is_shared
        # Beside a key that is only a guess, a small number may be its partition.
        small = sample.kind == "number" and sample.values.max(initial=0) < FEW_VALUES
        return is_guess and small and not sample.distinct

    def check(self, cells: Mapping[int, pa.Array], keys: pa.Array) -> None:
        """`keys` are compared, and not their cells, which may differ in a query alone."""
        if not self.columns or any(pa.types.is_nested(cells[i].type) for i in self.used):
            return
        key = self.roles["key"]
        texts = {i: cells[i].cast(pa.string()).fill_null("") for i in self.used}
        if key and "offset" not in self.roles:
            texts[key[-1]] = keys.fill_null("")
        parting = [i for i in self.columns if self._parts(i, texts)]
        if not parting:
            return
        called = label(self.samples, parting[0])
        both, alone = option(self.samples, *sorted(key + parting)), option(self.samples, *key)
        if "offset" in self.roles:
            raise self.diagnostics.error(
                f"{called} could tell devices apart. Give --device {both} if it does, or --device "
                f"{alone if key else 'none'}. --op and --size take it for something else."
            )
        if self._is_site(self.samples[parting[0]]):
            both = option(self.samples, *parting, *key)  # a query is dropped from the last part
        raise self.diagnostics.error(
            f"rows with the same {label(self.samples, key[-1])} differ in {called}. Give --key "
            f"{both} if they are different objects, or --key {alone} to take them as one."
        )

    def _parts(self, position: int, texts: dict[int, pa.Array]) -> bool:
        same, column = self.columns[position], texts[position]
        # Requests that name no site, or no object, say nothing about the others.
        if self._is_site(self.samples[position]):
            rows = pc.invert(pc.match_substring_regex(column, _NO_SITE))
        else:
            rows = pc.not_equal(column, "")
        if same:
            rows = pc.and_(rows, pc.not_equal(texts[same[-1]], ""))
        if len(pc.unique(column.filter(rows))) < 2:
            return False

        def distinct(positions: list[int]) -> int:
            return len(pc.unique(joined([texts[i].filter(rows) for i in positions], "\0")))

        return not same or distinct([*same, position]) > distinct(same)

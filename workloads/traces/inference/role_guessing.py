"""Which column is which, where neither the user nor a name says: by content."""

from __future__ import annotations

from workloads.fileio.diagnostics import Diagnostics
from workloads.traces.inference.column_names import MACHINES, SETTINGS
from workloads.traces.inference.column_profile import (
    ENOUGH_ROWS,
    Roles,
    Sample,
    label,
    option,
    rows_of,
)
from workloads.traces.inference.roles import Finder
from workloads.traces.inference.time_series import is_sampled, is_value
from workloads.traces.options import Conventions

# Words for numbers that a request has, and that no monitor counts requests in.
OF_A_REQUEST = {"id", "latency", "duration", "elapsed"}


def find_roles(samples: list[Sample], conventions: Conventions, diagnostics: Diagnostics) -> Roles:
    """With an `offset`, the `key` is the device. A wide table has `series` and no key."""
    finder, options = _Guesser(samples, diagnostics), diagnostics.options
    roles, names = finder.roles, [sample.name for sample in samples]
    for role, column in options.chosen.items():
        finder.give(role, column)
    for role, wanted in conventions.columns.items():
        free = [i for name in wanted for i in finder.free() if names[i] == name]
        # A fixed format cannot do without its counts, offsets or operations.
        needed = conventions.fixed and role in ("count", "offset", "op")
        if free and role not in roles and (needed or not options.left_out(role)):
            roles[role] = free
    if not conventions.fixed and not finder.as_wide(conventions.is_wide):
        finder.by_name()
        finder.by_content()
    roles["key"] = roles.pop("device", []) + roles.get("key", [])
    return roles


class _Guesser(Finder):
    def _spare(self, *kinds: str) -> list[int]:
        """Free columns whose names say nothing against using them."""
        free = self.free(*kinds)
        first = self.samples[0]
        if not first.name and self.samples[-1].name and first.kind == "number":
            free = [i for i in free if i]  # the index that pandas and R save
        return [i for i in free if self.samples[i].role in ("", "key", "device")]

    def by_content(self) -> None:
        def leaves_a_key(found: list[int]) -> bool:
            return "key" in self.roles or bool(set(self._spare("text", "number")) - set(found))

        # In a table such as "get,5" and "put,3", the words are the keys.
        other_key = "key" in self.roles or self._spare("text")
        worded = [i for i in self.free("op") if self.samples[i].role != "unused"]
        ops = [i for i in worded if other_key or not self.samples[i].distinct]
        if self._open("op") and not self._split() and leaves_a_key(ops):
            self._settle("op", ops)
        if self._open("time") and (not self._counted() or self.options.cumulative):
            found = self._spare("date", "clock")
            found = found or [i for i in self._spare("number") if self.samples[i].epoch]
            if [self.samples[i].kind for i in found] == ["date", "clock"] and leaves_a_key(found):
                self.roles["time"] = found
            elif leaves_a_key(found):
                self._settle("time", found)
        values = [i for i in self._spare("number") if is_value(self.samples[i])]
        if "key" not in self.roles:
            timed = "time" in self.roles or self.options.left_out("time")
            self._find_key(values if timed and leaves_a_key(values) else [])
        if not self._counted() and not self._find_samples():
            self._find_count()

    def _find_samples(self) -> bool:
        """Take the values of a monitoring export as counts, since its rows are no requests."""
        timed = "time" in self.roles
        if "offset" in self.roles or not self._open("count") or (not timed and self._open("time")):
            return False
        numbers = [i for i in self.free("number") if not self.samples[i].role]
        numbers = [i for i in numbers if not OF_A_REQUEST & set(self.samples[i].words)]
        values = [i for i in numbers if is_value(self.samples[i])]
        if "op" not in self.roles and "size" not in self.options.chosen:
            numbers += self.roles.get("size", [])
        found = values or numbers
        sampled = (
            bool(found) and is_sampled(self.samples, self.roles, found[0]) if timed else values
        )
        if not found or not (sampled or self.options.cumulative):
            return False
        if len(values) != 1 and not (self.options.cumulative and len(found) == 1):
            raise self.diagnostics.error(
                "the rows look like a monitor's samples, not requests. Name the column that counts "
                f"requests, as in --count {option(self.samples, found[0])}, or give --count none."
                + " --format wide takes each column as a series."
                * (len(found) > 1)
            )
        self.roles["count"] = found
        return True

    def _find_key(self, values: list[int]) -> None:
        texts = self._spare("text", "op", "date", "clock")
        numbers = [i for i in self._spare("number") if i not in values]
        if self._counted() and not texts + numbers and len(self.free("text", "number")) < 2:
            self.roles["key"] = self.free("text", "number")  # if none, each row is an object
            return
        if not texts + numbers:
            texts = [i for i in self.free() if len(set(self.samples[i].filled)) > 1]
        if not texts + numbers:
            raise self.diagnostics.error("no column is left for the key; name it with --key.")
        # Beside an index or a user, a lone column of numbers is as likely to hold counts as keys.
        lone = not texts and len(numbers) == 1 and not self.roles and not values
        if lone and len(self.free("text", "number")) > 1:
            raise self._unclear("key", self.free("text", "number"))
        first = self.samples[(texts + numbers)[0]]
        texts = [i for i in texts if not self.samples[i].sparse] or texts
        counts = [self.samples[i] for i in self.roles.get("count", ())]
        if values or (counts and ("time" in self.roles or is_value(counts[0]))):
            # Most of a monitor's labels never change.
            varying = [i for i in texts + numbers if self.samples[i].variety > 1]
            if varying and self.samples[varying[0]].name:
                texts, numbers = ([i for i in x if i in varying] for x in (texts, numbers))
        if len(texts) == 1:
            # One host name beside several numbers is more likely a block trace than one object.
            constant = len(set(self.samples[texts[0]].filled)) == 1 < len(first.cells)
            unnamed = [i for i in numbers if not self.samples[i].name]
            # Likewise a server's name may only say where a numbered object was asked for.
            aside = constant or (
                self.samples[texts[0]].heading in MACHINES
                and any(not self.samples[i].is_detail for i in numbers)
                and not (values or counts)
            )
            if (aside and numbers and "op" in self.roles) or len(unnamed) > 2:
                raise self._unclear("key", sorted(texts + numbers))
        if (
            len(self.samples) == 1
            and not texts
            and (first.values % 1 > 0).sum() > len(first.cells) / 2
        ):
            raise self.diagnostics.error(
                "the one column could hold keys or weights. Give --key 1 or --count 1."
            )
        self._settle("key", texts or self._numeric_keys(numbers))

    def _numeric_keys(self, numbers: list[int]) -> list[int]:
        ids = [i for i in numbers if self.samples[i].like_ids]
        if len(ids) == 1 or len(numbers) != 2:
            return ids if len(ids) == 1 else numbers
        for key, other in (numbers, numbers[::-1]):
            keys, counts = self.samples[key], self.samples[other]
            if keys.distinct and not keys.fractional and counts.fractional and counts.rising < 0.9:
                return [key]
        return numbers

    def _find_count(self) -> None:
        """Decide what other numbers beside the key are: counts, times or neither."""
        numbers = [i for i in self._spare("number") if not self.samples[i].role]
        keys = self._rows("key")
        repeats = len(set(keys)) < len(keys)
        # Grouping by key, or by key and operation, leaves no two rows alike.
        grouped = len(set(self._rows("key", "op"))) == len(keys) >= ENOUGH_ROWS
        if grouped and self._open("count") and self.roles.keys() <= {"key", "op", "size"}:
            for position in self.roles.get("size", ()):  # pandas calls a group's count its size
                if self.samples[position].name == "size" and "size" not in self.options.chosen:
                    raise self._any_number(position)
        rising = [i for i in numbers if self.samples[i].rising > 0.9]
        if self._open("time") and len(rising) == 1:
            column = self.samples[rising[0]]
            long = repeats and column.variety >= ENOUGH_ROWS
            if not column.name and (long or ("op" in self.roles and len(keys) > 2)):
                self.roles["time"] = rising
                numbers.remove(rising[0])
        if not numbers or not self._open("count") or "offset" in self.roles:
            return
        column, called = self.samples[numbers[0]], label(self.samples, numbers[0])
        if "time" in self.roles or ("op" in self.roles and repeats and not grouped):
            told = "op" in self.roles or column.is_detail or SETTINGS & set(column.words)
            if not column.name or (len(numbers) == 1 and not told):
                self.diagnostics.note(
                    "numbers",
                    f"Each {self.diagnostics.unit} counts as one request, and {called} is not used; "
                    "--count or --size takes it.",
                )
            return
        if len(numbers) > 1:
            raise self._unclear("count", numbers)
        # In a log of keys and sizes, a key has the same number every time.
        paired = len(set(zip(keys, column.cells, strict=True))) == len(set(keys))
        sizes = repeats and paired and bool((column.values > 1).any())
        leads = numbers[0] < min(self.roles["key"], default=0)
        times = bool(rising) and leads and len(keys) > 2 and (column.distinct or repeats)
        if sizes or times or "op" in self.roles or (repeats and column.name):
            raise self._any_number(numbers[0])
        self.roles["count"] = numbers

    def _rows(self, *roles: str) -> list[tuple[str, ...]]:
        return rows_of(self.samples, [i for role in roles for i in self.roles.get(role, ())])

    def _any_number(self, position: int) -> ValueError:
        return self.diagnostics.error(
            f"{label(self.samples, position)} could be a count, a time or a size. Give --count, "
            f"--time or --size {self.samples[position].name or position + 1!r}, or --count none."
        )

"""Detect logs that record each request at several stages, such as queue, issue and complete.

Only the earliest stage is counted, so that each request counts once.
"""

import math
from collections import Counter

from workloads.traces.inference.column_names import words
from workloads.traces.inference.column_profile import (
    MIN_EVIDENCE_ROWS,
    ColumnProfile,
    Roles,
    cardinality,
    rows_of,
)
from workloads.traces.parsing.operations import normalize

# The stages at which one request may be logged. The first of them that a log has is counted.
STAGES = (
    "q queue queued enqueue blockbioqueue requestreceived request req start started begin submit "
    "received enter",
    "d issue issued dispatch dispatched dequeue blockrqissue responsestarted",
    "c complete completed completion blockrqcomplete responsecomplete response resp reply end "
    "done finish finished stop sent exit",
    "i blockrqinsert blockiostart",
    "g m f a p u x blockgetrq",
)
STAGE_RANKS = {word: rank for rank, names in enumerate(STAGES) for word in names.split()}
# Queued, issued and completed.
MAIN_STAGES = {0, 1, 2}
# Column names that nearly always mean a stage, and names that sometimes do.
STAGE_COLUMNS = {"stage", "phase", "ph", "step", "tracepoint"}
EVENT_COLUMNS = STAGE_COLUMNS | {"", "action", "act", "event", "eventtype", "type"}
REQUEST_IDS = {"requestid", "reqid", "auditid", "opid", "ioid", "traceid", "spanid"}


def has_stages(profiles: list[ColumnProfile], roles: Roles, position: int) -> bool:
    """Whether a column holds stages, on two of three signs: its name, its values, paired rows."""
    profile, key = profiles[position], roles.get("key", []) + roles.get("offset", [])
    named, rows = profile.heading in STAGE_COLUMNS, len(profile.cells)
    if not (named or profile.kind == "text") or profile.role not in ("", "op", "unused"):
        return False
    ranks = [_rank(cell) for cell in profile.cells]
    has_stage_words = len(set(ranks) & MAIN_STAGES) > 1 and ranks.count(math.inf) <= rows / 10
    if has_stage_words and profile.heading in EVENT_COLUMNS:
        return True
    if (has_stage_words or named) and _stages_pair_up(
        profile, rows_of(profiles, key) or [()] * rows
    ):
        return True
    # Otherwise, require a request id that occurs once with each of the column's values.
    ids = [i for i, x in enumerate(profiles) if normalize(x.name) in REQUEST_IDS][:1]
    requests, stages = cardinality(profiles, ids), profile.cardinality
    same_key = cardinality(profiles, ids + key) == requests
    once = cardinality(profiles, [*ids, position]) == rows
    return bool(ids) and same_key and once and stages > 1 and rows > 0.8 * stages * requests


def _rank(cell: str) -> float:
    """Return the order of a stage such as `Q` or `io_start`, or infinity for an unknown one."""
    last = "".join(words(cell)[-1:])
    return STAGE_RANKS.get(normalize(cell), STAGE_RANKS.get(last * (len(last) > 1), math.inf))


def _stages_pair_up(stages: ColumnProfile, keys: list[tuple[str, ...]]) -> bool:
    """Whether each key occurs about equally often at two stages, unlike in a status column."""
    ordered = sorted(dict.fromkeys(stages.filled), key=_rank)
    if len(ordered) < 2:
        return False
    seen = Counter(zip(keys, stages.cells, strict=True))
    pairs = [(seen[key, ordered[0]], seen[key, ordered[1]]) for key in set(keys)]
    unpaired = sum(abs(first - second) for first, second in pairs)
    # If n values were random, the two counts would differ by about sqrt(n).
    by_chance = sum(math.sqrt(first + second) for first, second in pairs)
    return sum(map(min, pairs)) * 2 >= MIN_EVIDENCE_ROWS and unpaired < by_chance / 4


def first_stage(stages: ColumnProfile) -> str:
    return min(stages.filled, key=_rank)

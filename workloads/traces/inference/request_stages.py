"""Logs that hold each request several times: when it is queued, issued and completed, say."""

import math
from collections import Counter

from workloads.traces.inference.column_names import words
from workloads.traces.inference.column_profile import ENOUGH_ROWS, Roles, Sample, rows_of, variety
from workloads.traces.parsing.operations import squeezed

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
# Names that head little but stages, and names that may.
STAGE_COLUMNS = {"stage", "phase", "ph", "step", "tracepoint"}
EVENT_COLUMNS = STAGE_COLUMNS | {"", "action", "act", "event", "eventtype", "type"}
REQUEST_IDS = {"requestid", "reqid", "auditid", "opid", "ioid", "traceid", "spanid"}


def has_stages(samples: list[Sample], roles: Roles, position: int) -> bool:
    """Whether a column holds stages. That takes two signs: its name, its words, or its pairs."""
    sample, key = samples[position], roles.get("key", []) + roles.get("offset", [])
    named, rows = sample.heading in STAGE_COLUMNS, len(sample.cells)
    if not (named or sample.kind == "text") or sample.role not in ("", "op", "unused"):
        return False
    ranks = [_rank(cell) for cell in sample.cells]
    worded = len(set(ranks) & MAIN_STAGES) > 1 and ranks.count(math.inf) <= rows / 10
    if worded and sample.heading in EVENT_COLUMNS:
        return True
    if (worded or named) and _in_pairs(sample, rows_of(samples, key) or [()] * rows):
        return True
    # Otherwise it takes a request's id that comes once with each of the words.
    ids = [i for i, x in enumerate(samples) if squeezed(x.name) in REQUEST_IDS][:1]
    requests, stages = variety(samples, ids), sample.variety
    same_key = variety(samples, ids + key) == requests
    once = variety(samples, [*ids, position]) == rows
    return bool(ids) and same_key and once and stages > 1 and rows > 0.8 * stages * requests


def _rank(cell: str) -> float:
    """Of a stage such as `Q`, `io_start` or `request finished`."""
    last = "".join(words(cell)[-1:])
    return STAGE_RANKS.get(squeezed(cell), STAGE_RANKS.get(last * (len(last) > 1), math.inf))


def _in_pairs(stages: Sample, keys: list[tuple[str, ...]]) -> bool:
    """Whether each key comes equally often at two stages. A request's last state would not."""
    ordered = sorted(dict.fromkeys(stages.filled), key=_rank)
    if len(ordered) < 2:
        return False
    seen = Counter(zip(keys, stages.cells, strict=True))
    pairs = [(seen[key, ordered[0]], seen[key, ordered[1]]) for key in set(keys)]
    unpaired = sum(abs(first - second) for first, second in pairs)
    # Of n tosses of a coin, about the root of n are unpaired.
    by_chance = sum(math.sqrt(first + second) for first, second in pairs)
    return sum(map(min, pairs)) * 2 >= ENOUGH_ROWS and unpaired < by_chance / 4


def first_stage(stages: Sample) -> str:
    return min(stages.filled, key=_rank)

"""What `advise` found, as data."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, TypedDict

from steinersim.advice.sizing import Sizing
from steinersim.analysis.bottlenecks import Cliff, HotKey
from steinersim.layout_results import ComparisonRow, LayoutResults
from steinersim.options import Options


class Cost(TypedDict):
    """What a change takes. Storage and moved data are shares of what is stored today."""

    extra_storage: float
    pins: int
    moved_share: float
    cache_objects: int


class Change(TypedDict):
    """One simulated change. Its gain is None if the baseline sustains no rate at all."""

    name: str
    options: dict[str, Any]
    max_rate: float
    gain: float | None
    gain_low: float | None
    gain_high: float | None
    helps: bool
    meets_target: bool | None
    cost: Cost


@dataclass(frozen=True)
class Findings:
    """Everything that the wording of the advice is made from.

    `not_tried` gives the reason for each change that was not possible. `sizings` has "today" and
    "changed" if there is a required rate, and `sizing_notes` says what they assume.
    """

    options: Options
    table: LayoutResults
    baseline: ComparisonRow
    required_rate: float | None
    p99_ms: float
    changes: list[Change]
    not_tried: dict[str, str]
    sizings: dict[str, Sizing]
    sizing_notes: list[str]
    is_block_trace: bool
    peak_rate: float | None
    cliff: Cliff | None
    hot_key: HotKey | None

    @property
    def meets_target(self) -> bool | None:
        if self.required_rate is None:
            return None
        return (self.baseline["max_rate"] or 0.0) >= self.required_rate

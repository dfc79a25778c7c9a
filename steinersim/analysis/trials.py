"""Compare candidates in pairs over repeated trials.

Within a trial all candidates get the same requests and service times, and between trials everything
random is drawn afresh. Two candidates are compared by the geometric mean of the ratio of their max
rates, with a paired t interval on its logarithm.

Trials run in rounds of doubling size. A candidate leaves early only if it differs at the 99.9%
level (the Haybittle-Peto rule), so that looking several times keeps the error rate near 5%.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from workloads.threads import thread_map
from workloads.types import Floats, Progress, silent

FIRST_TRIALS = 6
# A difference of less than this share does not matter, however certain it is.
NEGLIGIBLE = 0.02
_CONFIDENCE, _EARLY_CONFIDENCE = 0.95, 0.999
# A rate of 0 has no logarithm, so it counts as this share of the highest rate beside it.
_ZERO_SHARE = 1e-3


class Ratio(NamedTuple):
    """A ratio of two rates, with its confidence interval."""

    value: float
    low: float
    high: float

    @property
    def is_loss(self) -> bool:
        """Whether the ratio is below 1 both significantly and by enough to matter."""
        return self.high < 1 and self.value < 1 - NEGLIGIBLE

    @property
    def is_gain(self) -> bool:
        return self.low > 1 and self.value * (1 - NEGLIGIBLE) > 1


@dataclass(frozen=True)
class Trials:
    """Each candidate's rate in each trial. One that left early has only the first trials.

    Each `group` of consecutive trials shares a costly random draw, and so counts as one
    observation. The `excluded` candidates cannot be the best.
    """

    rates: dict[str, list[float]]
    group: int = 1
    excluded: frozenset[str] = frozenset()

    @property
    def count(self) -> int:
        return max(map(len, self.rates.values()))

    @property
    def best(self) -> str:
        """The candidate with the highest typical rate among those that stayed longest."""
        eligible = (name for name in self.rates if name not in self.excluded)
        # Rounding lets the first of several equal candidates win on every machine.
        return max(eligible, key=lambda n: (len(self.rates[n]), float(f"{self.typical(n):.9g}")))

    def relative_to_best(self) -> dict[str, Ratio]:
        """Return each candidate's ratio to the best, with the best first and then descending."""
        best = self.best
        ratios = {name: self.ratio(name, best) for name in self.rates}
        return dict(sorted(ratios.items(), key=lambda item: (item[0] != best, -item[1].value)))

    def typical(self, name: str) -> float:
        """Return the geometric mean of a candidate's rates, or 0 if most of them are 0."""
        rates = np.array(self.rates[name])
        return float(np.exp(_logs(rates).mean())) if np.median(rates) else 0.0

    def ratio(self, name: str, reference: str, confidence: float = _CONFIDENCE) -> Ratio:
        """Return a candidate's rate divided by another's, over the trials that both ran.

        If every rate is 0, the ratio is 0 for the candidate, inf for the reference, and 1 for both.
        """
        pairs = self._pairs(name, reference)
        ours, theirs = pairs[:, 0].any(), pairs[:, 1].any()
        if not (ours and theirs):
            value = math.inf if ours else 0.0 if theirs else 1.0
            return Ratio(value, value, value)
        logs = np.subtract(*_logs(pairs).T).reshape(-1, self.group).mean(axis=1).round(12)
        mean, margin = float(logs.mean()), 0.0
        if np.ptp(logs):
            from scipy.special import stdtrit

            quantile = stdtrit(len(logs) - 1, (1 + confidence) / 2)
            margin = float(quantile * logs.std(ddof=1) / math.sqrt(len(logs)))
        return Ratio(math.exp(mean), math.exp(mean - margin), math.exp(min(mean + margin, 700)))

    def times_ahead(self, name: str, reference: str) -> tuple[int, int]:
        """Return in how many trials a candidate had the higher rate, and out of how many."""
        ours, theirs = self._pairs(name, reference).T
        return int((ours > theirs).sum()), len(ours)

    def _pairs(self, name: str, reference: str) -> Floats:
        return np.array(list(zip(self.rates[name], self.rates[reference], strict=False)))


def run_trials(
    candidates: Mapping[str, Callable[[int], float]],
    *,
    reference: str | None,
    most_trials: int,
    progress: Progress = silent,
    threads: bool = False,
    least_trials: int = FIRST_TRIALS,
    group: int = 1,
    excluded: frozenset[str] = frozenset(),
) -> Trials:
    """Run trials until every comparison is clear, or `most_trials` (at least 2) have run.

    A candidate maps a trial's number to its max rate. Each is compared with `reference`, or if that
    is None, with the best so far. Set `threads` if the candidates are thread-safe. The first
    round has `least_trials`. Both counts must be multiples of `group`, which `Trials` explains.
    """
    trials = Trials({name: [] for name in candidates}, group, excluded)
    active, count = list(candidates), min(least_trials, most_trials)
    while True:
        tasks = [(name, n) for n in range(count) for name in active if n >= len(trials.rates[name])]
        rates = thread_map(lambda task: candidates[task[0]](task[1]), tasks, threads=threads)
        for done, ((name, _), rate) in enumerate(zip(tasks, rates, strict=True), 1):
            trials.rates[name].append(rate)
            progress(f"Comparing in {count} trials", done / len(tasks))
        standard = trials.best if reference is None else reference
        early = {name: trials.ratio(name, standard, _EARLY_CONFIDENCE) for name in candidates}
        active = [name for name, ratio in early.items() if not (ratio.is_loss or ratio.is_gain)]
        if count == most_trials or all(_is_tie(trials.ratio(name, standard)) for name in active):
            return trials
        count = min(2 * count, most_trials)


def _is_tie(ratio: Ratio) -> bool:
    """Return whether the whole interval is too close to 1 to matter."""
    return ratio.low > 1 - NEGLIGIBLE and ratio.high * (1 - NEGLIGIBLE) < 1


def _logs(rates: Floats) -> Floats:
    return np.log(np.where(rates > 0, rates, _ZERO_SHARE * rates.max()))

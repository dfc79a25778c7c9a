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
    """Each candidate's rate in each trial. One that left early has only the first trials."""

    rates: dict[str, list[float]]

    @property
    def count(self) -> int:
        return max(map(len, self.rates.values()))

    @property
    def best(self) -> str:
        """The candidate with the highest typical rate among those that ran every trial."""
        complete = [name for name, rates in self.rates.items() if len(rates) == self.count]
        return max(complete, key=self.typical)

    def typical(self, name: str) -> float:
        """Return the geometric mean of a candidate's rates, or 0 if most of them are 0."""
        rates = np.array(self.rates[name])
        return float(np.exp(_logs(rates).mean())) if np.median(rates) else 0.0

    def ratio(self, name: str, reference: str, confidence: float = _CONFIDENCE) -> Ratio:
        """Return a candidate's rate divided by another's, over the trials that both ran.

        If every rate is 0, the ratio is 0 for the candidate, inf for the reference, and 1 for both.
        """
        pairs = self._pairs(name, reference)
        ours, theirs = pairs.any(axis=0)
        if not (ours and theirs):
            value = math.inf if ours else 0.0 if theirs else 1.0
            return Ratio(value, value, value)
        logs = np.subtract(*_logs(pairs).T)
        mean, margin = float(logs.mean()), 0.0
        if np.ptp(logs):
            from scipy.special import stdtrit

            quantile = stdtrit(len(logs) - 1, (1 + confidence) / 2)
            margin = float(quantile * logs.std(ddof=1) / math.sqrt(len(logs)))
        return Ratio(math.exp(mean), math.exp(mean - margin), math.exp(mean + margin))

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
) -> Trials:
    """Run trials until every comparison is clear, or `most_trials` (at least 2) have run.

    A candidate maps a trial's number to its max rate. Each is compared with `reference`, or if that
    is None, with the best so far. Set `threads` if the candidates are thread-safe.
    """
    trials = Trials({name: [] for name in candidates})
    active, count = list(candidates), min(FIRST_TRIALS, most_trials)
    while True:
        tasks = [(name, n) for name in active for n in range(len(trials.rates[name]), count)]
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

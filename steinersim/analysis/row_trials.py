"""Run the paired trials of a table: choose what to measure, what to redraw, and how many to run.

docs/background/comparing.md explains the choices.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache, lru_cache, partial
from statistics import geometric_mean
from typing import Literal

from placement import Placement
from placement.strategies import Strategy
from sim.expected_load import ExpectedLoad
from sim.metrics.max_rate import trial_length, trial_p99_ms, trial_rate
from steinersim.analysis.trials import FIRST_TRIALS, NEGLIGIBLE, Ratio, Trials, run_trials
from steinersim.layout_results import ComparisonRow, LayoutResults
from steinersim.random_trials import default_draws, trial_seed
from workloads import Workload
from workloads.threads import thread_map
from workloads.types import Progress

Measure = Literal["load", "max_rate", "p99"]
Candidates = dict[str, Callable[[int], float]]

# A row's trials hold at most this many requests in all, unless the first round alone has more.
_REQUEST_BUDGET = 3_600_000
_SHORT_TRIALS, _MAX_TRIALS = 2 * FIRST_TRIALS, 4 * FIRST_TRIALS
# Above this many replicas placing is slow, so `balanced` and `equal-counts` are repeated less.
_LARGE_SHAPE = 50_000
_SEARCHES, _LARGE_SHAPE_SEARCHES = 5, 3
# Load does not decide if the least loaded row's measured rate is behind by more than this factor.
_RATE_NOISE = 1.06


@dataclass(frozen=True)
class Redraws:
    """What trials draw afresh. `drifted` gives the workload for a seed, if it drifts at random."""

    strategies: Mapping[str, str | Strategy]
    place: Callable[[str | Strategy, int], Placement]
    drifted: Callable[[int], Workload] | None


@dataclass(frozen=True)
class RowTrials:
    """A table's trials, which hold the reciprocal of `measure` if that is load or p99.

    `equal_counts` is the gain in rate of that strategy over `random`, if `balanced` beats `random`.
    """

    measure: Measure
    trials: Trials
    equal_counts: Ratio | None = None

    def applied_to(self, table: LayoutResults) -> LayoutResults:
        """Return the table with its relative rates, and with max rates in the same order."""
        best_rate = table.row(self.trials.best)["max_rate"]
        if not best_rate:
            return table
        ratios = {n: r for n, r in self.trials.relative_to_best().items() if math.isfinite(r.high)}
        shares = {name: r.value for name, r in ratios.items() if table.row(name)["max_rate"]}
        if self.measure == "load" and len(shares) > 1:
            rates = _rates_in_order([table.row(name)["max_rate"] or 0.0 for name in shares], shares)
        else:
            rates = {name: best_rate * share for name, share in shares.items()}
        return replace(table, relative_rates=ratios, max_rates=rates)


def _rates_in_order(measured: list[float], shares: dict[str, float]) -> dict[str, float]:
    """Give the measured rates to the rows in the order of `shares`, averaging those of close rows.

    The rate is not proportional to load, so scaling one row's rate could be off by 10%. Sorting
    removes an order that is only noise, and never increases the largest error.
    """
    names = sorted(shares, key=lambda name: -shares[name])
    left = dict(zip(names, sorted(measured, reverse=True), strict=True))
    rates: list[float] = []
    while left:
        close = [n for n in left if shares[n] >= shares[next(iter(left))] * (1 - NEGLIGIBLE)]
        level = geometric_mean([left.pop(name) / shares[name] for name in close])
        rates += [level * shares[name] for name in close]
    return dict(zip(names, sorted(rates, reverse=True), strict=True))


def compare_rows(table: LayoutResults, redraws: Redraws, progress: Progress) -> RowTrials:
    """Compare the rows of a table in paired trials."""
    measure = _measure(table)
    if len(table.rows) == 1:
        return RowTrials(measure, Trials({name: [1.0] for name in table.draws}))
    if redraws.drifted:
        redraws = replace(redraws, drifted=lru_cache(FIRST_TRIALS)(redraws.drifted))
    scorer = _Scorer(table, redraws, measure)
    candidates: Candidates = {name: cache(partial(scorer.row, name)) for name in table.draws}
    has_users_code = table.settings.needs_simpy or any(d.is_own for d in table.draws.values())
    run = partial(run_trials, reference=None, progress=progress, threads=not has_users_code)
    rank = partial(run, excluded=_unsafe_rows(table))
    built_in = {each: name for name, each in redraws.strategies.items() if isinstance(each, str)}
    balanced, random, most = built_in.get("balanced"), built_in.get("random"), scorer.most_trials()
    is_large = table.shape.chunks * table.shape.replicas > _LARGE_SHAPE
    if measure == "load":
        trials = rank(candidates, most_trials=most, least_trials=most)
    elif balanced is None or table.workload.length is None:
        trials = rank(candidates, most_trials=most)
    else:
        # On a log, the result of `balanced` depends on its seed too, but a search takes as long
        # as dozens of trials. It is repeated only if needed, and once for a group of trials.
        trials = rank(candidates, most_trials=min(most, _SHORT_TRIALS))
        if not _leads_beyond_luck(table, trials, balanced):
            searches = _LARGE_SHAPE_SEARCHES if is_large else _SEARCHES
            group = most // searches
            searched = scorer.searched(balanced, searches, group, progress)
            candidates |= {n: searched for n, s in redraws.strategies.items() if s == "balanced"}
            total = searches * group
            trials = rank(candidates, most_trials=total, least_trials=total, group=group)
    if measure == "p99" or not (balanced and random and trials.ratio(balanced, random).is_gain):
        return RowTrials(measure, trials)
    if "equal-counts" in built_in:
        return RowTrials(measure, trials, trials.ratio(built_in["equal-counts"], random))
    guess = table.row(random)["max_rate"]
    pair: Candidates = {
        "random": candidates[random],
        "equal": partial(scorer.drawn, "equal-counts", guess=guess),
    }
    count = min(len(trials.rates[random]), _SHORT_TRIALS if is_large else most)
    baseline = run(pair, most_trials=count, least_trials=count)
    return RowTrials(measure, trials, baseline.ratio("equal", "random"))


def peak_work(row: ComparisonRow) -> float:
    """Return the hottest server's work. Unlike imbalance, it counts writes to extra replicas."""
    return row["imbalance"] * row["utilization"]


@dataclass(frozen=True)
class _Scorer:
    """Measures one placement in one trial. A higher score is better."""

    table: LayoutResults
    redraws: Redraws
    measure: Measure

    def most_trials(self) -> int:
        table, settings = self.table, self.table.settings
        if self.measure == "load":
            affordable = default_draws(table.shape, settings.routing_rule.split)
            least = affordable if self.redraws.drifted else min(affordable, _SHORT_TRIALS)
            return max(least, *(draw.count for draw in table.draws.values()))
        if settings.needs_simpy:
            return _SHORT_TRIALS
        length = trial_length(next(iter(table.expected.values())), settings)
        return min(max(_REQUEST_BUDGET // length, FIRST_TRIALS), _MAX_TRIALS)

    def row(self, name: str, trial: int) -> float:
        draw, row = self.table.draws[name], self.table.row(name)
        if self.measure == "load" and not self.redraws.drifted and trial < len(draw.imbalances):
            return 1 / (draw.imbalances[trial] * row["utilization"])
        if draw.can_redraw:
            return self.drawn(self.redraws.strategies[name], trial, row["max_rate"])
        return self._score(self.table.expected[name], trial, row["max_rate"])

    def drawn(self, strategy: str | Strategy, trial: int, guess: float | None = None) -> float:
        return self._score(self._placed(strategy, trial), trial, guess)

    def searched(
        self, name: str, searches: int, group: int, progress: Progress
    ) -> Callable[[int], float]:
        """Return the scores of `balanced` with a new search for each group of trials."""
        loads = [self.table.expected[name]]
        for load in thread_map(partial(self._placed, "balanced"), range(1, searches)):
            loads.append(load)
            progress(f"Placing {name} with other seeds", len(loads) / searches)
        guess = self.table.row(name)["max_rate"]
        return lambda trial: self._score(loads[trial // group], trial, guess)

    def _placed(self, strategy: str | Strategy, trial: int) -> ExpectedLoad:
        placement = self.redraws.place(strategy, trial_seed(self.table.settings.seed, trial))
        return ExpectedLoad.of(placement, self.table.workload, self.table.settings)

    def _score(self, expected: ExpectedLoad, trial: int, guess: float | None) -> float:
        settings, first = self.table.settings, self.table.rows[0]
        seed, rate = trial_seed(settings.seed, trial), first["requests_per_second"]
        if self.redraws.drifted:
            expected = replace(expected, workload=self.redraws.drifted(seed))
        if self.measure == "load":
            peak = expected.imbalance * expected.mean_busy
            return 1 / (peak * rate * settings.service_seconds)
        if self.measure == "p99":
            return 1 / trial_p99_ms(expected, settings, rate, seed=seed)
        assert first["p99_target_ms"] is not None
        return trial_rate(expected, settings, first["p99_target_ms"], seed=seed, guess=guess)


def _measure(table: LayoutResults) -> Measure:
    """Choose computed load where it decides the max rate, and simulation elsewhere."""
    rates = [row["max_rate"] or 0.0 for row in table.rows]
    follows_load = not table.queue_aware_routing and not table.settings.needs_simpy
    if not any(rates):
        # Under overload, p99 only reflects the length of the run.
        return "load" if follows_load or all(row["overloaded"] for row in table.rows) else "p99"
    agrees = (min(table.rows, key=peak_work)["max_rate"] or 0.0) * _RATE_NOISE >= max(rates)
    is_sampled = table.workload.length is None
    return "load" if follows_load and is_sampled and agrees and all(rates) else "max_rate"


def _unsafe_rows(table: LayoutResults) -> frozenset[str]:
    """Return the rows that may not win, because another row is safer when a rack fails."""
    has_racks = table.shape.cluster.has_racks
    risks = {
        row["strategy"]: (row["rack_violations"] > 0, has_racks and row["racks_tolerated"] == 0)
        for row in table.rows
    }
    return frozenset(name for name, risk in risks.items() if risk > min(risks.values()))


def _leads_beyond_luck(table: LayoutResults, trials: Trials, name: str) -> bool:
    """Return whether a row led every trial, and by more than a lucky order of its chunks gains."""
    row = table.row(name)
    luck = row["unplanned_imbalance"] / row["unplanned_imbalance_low"]
    return all(
        trials.ratio(name, other).low > luck and not trials.times_ahead(other, name)[0]
        for other in trials.rates
        if other != name and other not in trials.excluded
    )

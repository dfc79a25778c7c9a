"""Simulate the user's case with some of its options changed.

All scenarios share one latency target, and a trial's number fixes its requests and service times,
so any two scenarios can be compared in pairs. Placements and rates are remembered, because
`balanced` takes a second or more and most scenarios are compared several times.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from statistics import geometric_mean
from typing import Any

import numpy as np

from placement import Cluster, Placement
from placement.strategies import RANDOMIZED
from placement.strategies.labeled import LABELING_LAYOUTS
from sim.expected_load import ExpectedLoad
from sim.metrics.max_rate import trial_length, trial_rate
from steinersim.analysis.trials import NEGLIGIBLE, Trials, run_trials
from steinersim.inputs.load import Inputs
from steinersim.inputs.shapes import Candidates
from steinersim.inputs.workload import WorkloadSource, load_workload, open_trace
from steinersim.options import READING, Options, names_in
from steinersim.pipeline import placer
from steinersim.random_trials import trial_seed
from workloads import Trace, Workload
from workloads.types import Progress, silent

BASELINE = "equal-counts"
# A trial replays about this many requests in all. Drawing a placement costs as much as
# `_REQUESTS_PER_REPLICA` requests for each of its replicas.
_REQUESTS_PER_TRIAL, _REQUESTS_PER_REPLICA, _MOST_REPLAYS = 700_000, 20, 8
_REPLICAS_IN_ALL_TRIALS, _TRIALS = 10_000, (5, 12)
SCREENING_TRIALS = 2
_LONG_LOG = 100_000
_PLACING = ("pins", "extra_replicas")


def with_trace(options: Options, trace: Trace) -> Options:
    """Return the options with their trace files replaced by the trace that was read from them."""
    unchanged = Options().pick(*names_in(READING))
    return replace(options, trace=(trace,), **unchanged)


@dataclass(eq=False)
class Case:
    """The user's inputs, and every scenario made from them.

    `options` are as the user gave them. In `inputs.options`, a trace has already been read.
    """

    options: Options
    inputs: Inputs
    p99_ms: float
    progress: Progress
    placements: dict[tuple[Any, ...], Placement] = field(default_factory=dict)
    _task: str = ""
    _scenarios: dict[frozenset[Any], Scenario] = field(default_factory=dict)
    _sources: dict[tuple[Any, Any], WorkloadSource] = field(default_factory=dict)
    _traces: dict[str, Trace] = field(default_factory=dict)

    def start(self, task: str, done: float) -> None:
        """Report the start of a task, which then names the progress of its trials too."""
        self._task = task
        self.progress(task, done)

    def scenario(self, **changes: Any) -> Scenario:
        """Return the scenario in which these options replace the user's."""
        key = frozenset(changes.items())
        if key not in self._scenarios:
            self._scenarios[key] = Scenario(self, changes, self._changed_inputs(changes))
        return self._scenarios[key]

    def trials(self, scenarios: Iterable[Scenario], reference: Scenario, most: int = 0) -> Trials:
        """Compare scenarios with a reference. The result has each under its `label`."""
        return run_trials(
            {scenario.label: scenario.rate for scenario in (reference, *scenarios)},
            reference=reference.label,
            most_trials=most or self._most_trials,
            progress=lambda _, done: self.progress(self._task, done),
            threads=self.is_thread_safe,
        )

    @property
    def _most_trials(self) -> int:
        """Each trial may search again, so large shapes get fewer, as do SimPy and long logs."""
        baseline = self.scenario()
        shape, (least, most) = baseline.table.shape, _TRIALS
        affordable = _REPLICAS_IN_ALL_TRIALS // (shape.chunks * shape.replicas)
        if (baseline.workload.length or 0) >= _LONG_LOG:
            least -= 1
        return least if self.inputs.settings.needs_simpy else min(max(affordable, least), most)

    def improves(self, scenario: Scenario, reference: Scenario) -> bool:
        """Return whether a scenario is significantly better than another.

        Most costlier settings gain nothing, so one that shows no gain in the first trials is
        dropped there. That saves searches, and cannot make a false gain more likely.
        """
        first = self.trials([scenario], reference, SCREENING_TRIALS)
        if first.ratio(scenario.label, reference.label).value < 1 + NEGLIGIBLE:
            return False
        return self.trials([scenario], reference).ratio(scenario.label, reference.label).is_gain

    @property
    def is_thread_safe(self) -> bool:
        """Whether no code of the user's takes part."""
        strategies = self.inputs.tables[0].strategies.values()
        return not (self.inputs.settings.needs_simpy or any(map(callable, strategies)))

    def _changed_inputs(self, changes: dict[str, Any]) -> Inputs:
        inputs, (table,) = self.inputs, self.inputs.tables
        options = replace(inputs.options, **{n: v for n, v in changes.items() if n in _PLACING})
        if strategy := changes.get("strategy"):
            table = Candidates(table.shape, {strategy: strategy})
        if servers := changes.get("servers"):
            table = _resized(table, servers, scale_chunks=not self.has_fixed_chunks)
        settings = replace(inputs.settings, routing=changes.get("routing", inputs.settings.routing))
        source = self._source(changes.get("extent"), changes.get("cache"))
        return replace(inputs, options=options, settings=settings, tables=[table], source=source)

    @property
    def has_fixed_chunks(self) -> bool:
        """Whether the number of chunks stays the same when servers are added."""
        is_design = self.options.servers is None and self.options.cluster is None
        fixing = {"chunks", "order", "design", "placement"}
        return is_design or not fixing.isdisjoint(self.options.given)

    def _source(self, extent: str | None, cache: str | None) -> WorkloadSource:
        if extent is None and cache is None:
            return self.inputs.source
        if (extent, cache) not in self._sources:
            options = replace(self.inputs.options, cache=cache or self.options.cache)
            if extent is not None:
                if extent not in self._traces:
                    reading = replace(self.options, extent=extent)
                    self._traces[extent] = open_trace(reading.trace, reading, self.progress)
                options = with_trace(options, self._traces[extent])
            self._sources[extent, cache] = load_workload(options, self.inputs.imported, silent)
        return self._sources[extent, cache]


@dataclass(eq=False)
class Scenario:
    """The user's case with `changes` laid over its options."""

    case: Case
    changes: dict[str, Any]
    inputs: Inputs
    _rates: dict[int, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.workload: Workload = self.inputs.source.workload(self.table.shape.chunks)

    @property
    def label(self) -> str:
        return repr(sorted(self.changes.items()))

    @property
    def is_randomized(self) -> bool:
        return any(strategy in RANDOMIZED for strategy in self.table.strategies.values())

    @property
    def table(self) -> Candidates:
        return self.inputs.tables[0]

    def changed(self, **changes: Any) -> Scenario:
        """Return this scenario with further changes."""
        return self.case.scenario(**self.changes | changes)

    def rate(self, trial: int) -> float:
        """Return the max rate in one trial: the geometric mean of a few replays."""
        if trial not in self._rates:
            rates: list[float] = []
            # Elsewhere trials run in threads, and should not wait for the first.
            first = self.rate(0) if trial and self.inputs.settings.needs_simpy else None
            for replay in range(trial * self._replays, (trial + 1) * self._replays):
                expected, settings = self.expected(trial, replay), self.inputs.settings
                seed, guess = self._seed(replay), rates[0] if rates else first
                rates.append(
                    trial_rate(expected, settings, self.case.p99_ms, seed=seed, guess=guess)
                )
            self._rates[trial] = geometric_mean(rates) if all(rates) else float(np.median(rates))
        return self._rates[trial]

    def expected(self, trial: int = 0, replay: int = 0) -> ExpectedLoad:
        """Return the placement and the traffic of one replay."""
        workload = self.workload
        if self.inputs.options.drift:
            workload = self.inputs.source.workload(self.table.shape.chunks, self._seed(replay))
        return ExpectedLoad.of(self.placement(trial, replay), workload, self.inputs.settings)

    def placement(self, trial: int = 0, replay: int = 0) -> Placement:
        """Return the placement of one replay.

        A randomized strategy is drawn for every replay. A search is repeated for every trial if the
        traffic is unseen, since one placement can suit that traffic by chance.
        """
        if self.table.existing:
            return self.table.existing
        (strategy,) = self.table.strategies.values()
        place = partial(placer(self.inputs, self.table, self.workload), strategy)
        if self.is_randomized:
            return place(self._seed(replay))
        seed = self._seed(trial if self.workload.unseen or callable(strategy) else 0)
        # A routing rule affects a placement only through the split of reads that it plans for.
        planning = frozenset(item for item in self.changes.items() if item[0] != "routing")
        key = planning, self.inputs.settings.routing_rule.split, seed
        if key not in self.case.placements:
            self.case.placements[key] = place(seed)
        return self.case.placements[key]

    @cached_property
    def _replays(self) -> int:
        """The replays in a trial. On the user's cluster, a change has as many as the baseline."""
        if self.changes and "servers" not in self.changes:
            return self.case.scenario()._replays
        if self.inputs.settings.needs_simpy:
            return 1
        expected = self.expected()
        cost = trial_length(expected, self.inputs.settings)
        cost += _REQUESTS_PER_REPLICA * len(expected.placement.servers)
        return int(np.clip(_REQUESTS_PER_TRIAL // cost, 1, _MOST_REPLAYS))

    def _seed(self, number: int) -> int:
        return trial_seed(self.inputs.options.seed, number)


def _resized(table: Candidates, count: int, *, scale_chunks: bool) -> Candidates:
    """Return the same strategy on `count` servers, with the same racks and the same mix of sizes.

    An imported placement or a design exists at one size only, so `BASELINE` takes its place.
    """
    shape, servers = table.shape, table.shape.cluster.servers
    racks = shape.cluster.rack_ids
    by_rack = np.argsort(racks, kind="stable")
    position_in_rack = np.arange(len(racks)) - np.searchsorted(racks[by_rack], racks[by_rack])
    in_turn = by_rack[np.argsort(position_in_rack, kind="stable")]
    chosen = (replace(servers[in_turn[i % len(servers)]], name=str(i)) for i in range(count))
    chunks = shape.chunks // len(servers) * count if scale_chunks else shape.chunks
    resized = replace(
        shape, cluster=Cluster(tuple(chosen)), chunks=chunks, layout=None, blocks=None, family=None
    )
    return Candidates(resized, table.strategies if is_resizable(table) else {BASELINE: BASELINE})


def is_resizable(table: Candidates) -> bool:
    """Whether the table's strategy can place on any number of servers."""
    is_labeling = any(strategy in LABELING_LAYOUTS for strategy in table.strategies.values())
    return table.existing is None and not is_labeling

"""The `balanced` strategy: racks first, then replica counts, then pairs, then load."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from placement.demand import Demand
from placement.designs import Design, steiner_triple_system
from placement.floors import floor, floor_within
from placement.jobs import total_work
from placement.load import imbalance, split_of
from placement.local_search import UNLIMITED, check_size
from placement.model import Placement
from placement.replica_counts import check_racks, fair_shares, rounded_out
from placement.shapes import steiner_layouts
from placement.strategies.balanced import extra_replicas as extras
from placement.strategies.balanced import overlap as pairs
from placement.strategies.balanced import peak, pins
from placement.strategies.balanced.annealing import Annealer
from placement.strategies.balanced.initial import dealt_rows, settle_counts
from placement.strategies.balanced.neighborhoods import NO_REPLICAS, SWAP_ROLES, Choices
from placement.strategies.balanced.overlap import promised_limit
from placement.strategies.balanced.state import Goal, State
from placement.strategies.problem import Problem

_LABELINGS = {"dual": ("dual-yxi", "naive"), "primal": ("maxminsum", "minmaxsum", "naive")}
# Extra replicas are kept only if they divide the peak by this.
_WORTH_EXTRA_REPLICAS = 1.005
# Moving chunks after pinning fits the noise in the counts, which costs on unseen traffic.
_WORTH_MOVING_PINS = 1.001
_PRIMARY_STEPS_PER_CHUNK, _PRIMARY_STEPS = 60, (8_000, 1_000_000)


def place_balanced(problem: Problem) -> Placement:
    """The placement with the least imbalance that a bounded search finds; see docs/balanced.md.

    >>> from placement.load import imbalance
    >>> from placement.shapes import make_shape
    >>> problem = Problem(make_shape(servers=4, chunks=4, replicas=2), Demand.of([4, 3, 2, 1]))
    >>> imbalance(balanced(problem), problem.demand)  # 1.0 would need two servers to share two
    1.2
    """
    shape = problem.shape
    split_of(problem.routing)
    check_racks(shape)
    search = _Search(problem, np.random.default_rng(problem.seed))
    regroups = not search.designs or problem.extra_replicas > 0
    check_size(len(shape.cluster) if regroups else 0, shape.chunks * shape.replicas)
    starts = search.designs or [search.from_scratch()]
    placement = min(starts, key=search.planned_peak)
    if problem.pins and problem.demand.keys is not None:
        placement = search.pinned(placement)
    else:
        placement = search.improved(placement, problem.hashed)
    placement = search.best_of([placement, *starts])
    if problem.extra_replicas and search.split != "primary":
        placement = search.with_extras(placement)
    return placement if search.split == "primary" else search.with_even_primaries(placement)


@dataclass(frozen=True)
class _Search:
    problem: Problem
    rng: np.random.Generator

    @property
    def split(self) -> str:
        """Weighted routing is planned as the even split, which it can only improve on."""
        return "primary" if split_of(self.problem.routing) == "primary" else "even"

    @cached_property
    def designs(self) -> list[Placement]:
        """The paper's placements, or the user's design, unless a higher priority rules them out."""
        shape = self.problem.shape
        servers = len(shape.cluster)
        if shape.cluster.has_racks:
            return []
        if shape.blocks is not None:
            assert shape.order is not None
            found = [(Design(shape.order, shape.blocks), shape.layout)]
        else:
            total = shape.chunks * shape.replicas
            if (abs(fair_shares(shape.cluster, shape.chunks, total) - total / servers) >= 1).any():
                return []
            found = [
                (steiner_triple_system(min(servers, shape.chunks), labeling=labeling), layout)
                for layout in steiner_layouts(servers, shape.chunks, shape.replicas)
                for labeling in _LABELINGS[layout]
            ]
        labels = np.argsort(self.problem.hottest_first)
        return [
            self.problem.placed((design.dual() if layout == "primal" else design.blocks)[labels])
            for design, layout in found
        ]

    def from_scratch(self) -> Placement:
        shape = self.problem.shape
        dealt = self.problem.placed(
            dealt_rows(shape.cluster, shape.chunks, shape.replicas, self.rng)
        )
        state = State.of(dealt, pairs=True)
        pairs.even_pairs(state, self.rng, self.problem.progress)
        return state.placed(dealt)

    def improved(self, placement: Placement, chunks: Demand, *, level: bool = True) -> Placement:
        """The same rules and a lower peak. A design only has its chunks reassigned."""
        state = self._state(placement, chunks, pairs=not self.designs)
        if self.designs:
            free, retries, bound = NO_REPLICAS, [], self._own_floor(placement, chunks)
        else:
            free, retries = None, retries_after(state, level=level)
            bound = floor_within(placement, chunks, state.fewest, state.most, routing=self.split)
        choices = Choices.of(state, replicas=free, roles=self.split == "primary")
        annealer = Annealer(state, choices, self.rng)
        self._lower_peak(annealer, int(state.shared.max(initial=0)), bound, level=level)
        best, lowest = state.placed(placement), state.peak()
        for retry in retries:
            if lowest <= bound * retry.gap or lowest <= self._own_floor(best, chunks) * retry.gap:
                continue
            self._lower_peak(annealer, retry.max_shared, bound, level=level)
            if state.peak() * retry.gain < lowest:
                best, lowest = state.placed(placement), state.peak()
        return best

    def pinned(self, placement: Placement) -> Placement:
        """Place what is hashed, pin the hot objects on top of it, then lower any peak left."""
        problem, chunks = self.problem, placement.chunks
        hot = pins.hottest_objects(
            problem.demand, problem.shape.replicas, problem.pins, placement.code
        )
        placement = self.improved(placement, pins.without(problem.demand, hot, chunks))
        grouping = pins.pin(placement, problem.demand, hot, self.split, problem.progress)
        placement = replace(placement, grouping=grouping)
        heat = problem.demand.by_chunk(chunks, grouping)
        polished = self.improved(placement, heat, level=False)
        before, after = (
            imbalance(p, problem.demand, routing=self.split) for p in (placement, polished)
        )
        return polished if before > after * _WORTH_MOVING_PINS else placement

    def with_extras(self, placement: Placement) -> Placement:
        """With more replicas of the hottest chunks, if that lowers the peak."""
        problem = self.problem
        chunks = problem.demand.by_chunk(placement.chunks, placement.grouping)
        budget = int(problem.extra_replicas * len(placement.servers) + 1e-9)
        wanted = extras.replicas_wanted(placement, chunks, budget)
        before = self._state(placement, chunks, pairs=True)
        if before.peak() < _WORTH_EXTRA_REPLICAS or (wanted == placement.replica_counts).all():
            return placement
        grown = extras.with_replicas(placement, before, wanted)
        state = self._state(grown, chunks, pairs=True)
        added = (
            np.arange(len(state.servers)) - state.offsets[state.owners] >= problem.shape.replicas
        )
        settle_counts(state, self.rng)
        if not self.designs:
            pairs.keep_promise(state, self.rng, problem.progress)
        state.recount()
        limit = max(pairs.promised_limit(state), int(state.shared.max()))
        choices = Choices.of(state, replicas=np.flatnonzero(added) if self.designs else None)
        bound = self._own_floor(grown, chunks)
        self._lower_peak(Annealer(state, choices, self.rng), limit, bound, level=True)
        grown = state.placed(grown)
        # More writes raise the mean and so flatter the imbalance: the peak itself must fall too.
        more_work = total_work(chunks, wanted, grown.code).sum() / self.problem.heat.sum()
        gained = self._imbalance(placement) / (self._imbalance(grown) * more_work)
        return grown if gained > _WORTH_EXTRA_REPLICAS else placement

    def with_even_primaries(self, placement: Placement) -> Placement:
        """Order each chunk's servers so that reading from primaries alone would do well too."""
        state = State.of(placement, pairs=False)
        chunks = self.problem.demand.by_chunk(placement.chunks, placement.grouping)
        state.weigh(placement, Demand.of(chunks.reads + chunks.writes), "primary")
        choices = Choices.of(state)._replace(kinds=np.array([SWAP_ROLES]))
        goal = Goal(ceiling=1.0, levelling=1.0, max_shared=UNLIMITED)
        steps = int(np.clip(_PRIMARY_STEPS_PER_CHUNK * placement.chunks, *_PRIMARY_STEPS))
        unit = state.work.mean() ** 2
        for done in Annealer(state, choices, self.rng).cool(goal, unit, unit / 100, steps):
            self.problem.progress("Choosing primaries", done)
        return state.placed(placement)

    def best_of(self, placements: list[Placement]) -> Placement:
        """The first, unless another has less imbalance under the routing that was asked for."""
        found, others = placements[0], placements[1:]
        if split_of(self.problem.routing) == "weighted":
            # Each figure is a linear program, so stop at the first that meets the floor.
            bound = floor(found, self.problem.demand, routing="weighted")
            if self._imbalance(found) <= bound * (1 + 1e-6):
                return found
        return min([found, *others], key=self._imbalance)

    def planned_peak(self, placement: Placement) -> float:
        return imbalance(placement, self.problem.hashed, routing=self.split)

    def _lower_peak(self, annealer: Annealer, limit: int, bound: float, *, level: bool) -> None:
        if level:
            peak.level(annealer, limit, bound, self.problem.progress)
        peak.polish(annealer, limit, bound, self.problem.progress)

    def _own_floor(self, placement: Placement, chunks: Demand) -> float:
        return floor(replace(placement, grouping=None), chunks, routing=self.split)

    def _imbalance(self, placement: Placement) -> float:
        return imbalance(placement, self.problem.demand, routing=self.problem.routing)

    def _state(self, placement: Placement, chunks: Demand, *, pairs: bool) -> State:
        state = State.of(placement, pairs=pairs)
        shares = fair_shares(placement.cluster, placement.chunks, len(placement.servers))
        state.fewest[:], state.most[:] = rounded_out(shares)
        state.weigh(placement, chunks, self.split)
        return state


# Pairs are made less even, up to the promised limit, only for this gain in the peak.
_SMALL_GAIN = 1.002
# With mixed capacities, a peak this far above the floor may come from an unlucky seating.
_RESEATING_GAP = 1.02
# While it is this far above, pairs may share these multiples of the usual limit, for a large gain.
_WIDE_GAP = 1.04
_LOOSER_PAIRS = (1.25, 1.5, 2, 3, 5)
_LARGE_GAIN = 1.01


class Retry(NamedTuple):
    """A further search, with its own limit on pairs.

    It runs if the peak is over `gap` times the floor, and counts if it divides the peak by `gain`.
    """

    max_shared: int
    gap: float
    gain: float


def retries_after(state: State, *, level: bool) -> list[Retry]:
    """What may follow a search within the pairs of `state`. With `level`, each starts anew."""
    reached, promised = int(state.shared.max()), promised_limit(state)
    if not (level and np.ptp(state.capacities)):
        return [Retry(promised, _SMALL_GAIN, _SMALL_GAIN)] if promised > reached else []
    # Large servers share more than the mean already, and the hottest chunks need them.
    usual = max(promised, reached + (promised > 1))
    looser = sorted({math.ceil(usual * factor) for factor in _LOOSER_PAIRS})
    return [
        Retry(reached, _RESEATING_GAP, 1.0),
        *([Retry(usual, _SMALL_GAIN, _SMALL_GAIN)] if usual > reached else []),
        *(Retry(limit, _WIDE_GAP, _LARGE_GAIN) for limit in looser),
    ]

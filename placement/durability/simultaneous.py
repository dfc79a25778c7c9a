"""The chance of losing data when some servers, chosen uniformly, fail together.

A copyset is the set of servers of some chunk. It is dead once they have all failed, or under a
K+M code once M + 1 of them have. Each choice of just that many is one of its fatal sets.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import chain, combinations
from math import comb
from numbers import Integral

import numpy as np
from numpy.typing import NDArray

from placement.jobs import read_jobs
from placement.model import Placement
from workloads.types import Floats, Ints

# One row for each trial and one column for each server, true where it has failed.
Trials = NDArray[np.bool_]

_MOST_ENUMERATED = 300_000
_MOST_FREE_CHOICES = 20  # with more servers to choose, the failures are slow even to count
_MOST_SAMPLED = 20_000
_MOST_SAMPLED_WITH_PARITY = 200_000  # most samples then lose too few chunks to count
_FEWEST_SAMPLED = 64
# Trials times servers. This and the next keep a call under about a second.
_MOST_CELLS = 20_000_000
_MOST_REPLICA_CHECKS = 2_000_000_000
_CELLS_AT_ONCE = 2_000_000
_MOST_OVERLAPS = 5_000_000
_CHECKS_PER_DEATH = 200  # counting a dead copyset costs this many checks of a replica


@dataclass(frozen=True)
class LossRisk:
    """`low` to `high` is a 95% interval, and is `probability` alone where that is `exact`.

    `expected_lost_chunks` is the mean over all failures, those that lose nothing included.
    Without parity it is exact even where the probability is sampled.
    """

    probability: float
    low: float
    high: float
    exact: bool
    expected_lost_chunks: float


@dataclass(frozen=True, eq=False)
class Copysets:
    """The different copysets of one size, as sorted rows, and how many chunks each holds.

    `members` lists those chunks, copyset by copyset. A chunk needs `needed` live servers.
    """

    servers: Ints
    chunks: Ints
    members: Ints
    needed: int

    @property
    def size(self) -> int:
        return self.servers.shape[1]

    @property
    def fatal(self) -> int:
        """How many of a copyset's servers must fail for it to die."""
        return self.size - self.needed + 1

    @property
    def fatal_sets(self) -> int:
        """Their number. One that several copysets have in common counts for each."""
        return len(self.chunks) * comb(self.size, self.fatal)


def copysets_by_size(placement: Placement) -> list[Copysets]:
    """A placement's copysets, smallest first."""
    counts = placement.replica_counts
    groups = []
    for size in np.flatnonzero(np.bincount(counts)):
        members = np.flatnonzero(counts == size)
        rows = np.sort(placement.servers[placement.offsets[members, None] + np.arange(size)])
        order = np.lexsort(rows.T)
        rows = rows[order]
        firsts = np.flatnonzero(np.append(True, (rows[1:] != rows[:-1]).any(axis=1)))
        chunks = np.diff(firsts, append=len(rows))
        groups.append(Copysets(rows[firsts], chunks, members[order], read_jobs(placement.code)))
    return groups


def fatal_failures(placement: Placement) -> int:
    """How many failures destroy a usual chunk: its replica count, or M + 1 under a K+M code."""
    return placement.usual_replicas - read_jobs(placement.code) + 1


def most_overlap(groups: list[Copysets], servers: int) -> int | None:
    """The most servers in common to two different copysets, or None if that is slow to find."""
    from scipy import sparse

    members = np.concatenate([group.servers.ravel() for group in groups])
    if (np.bincount(members) ** 2).sum() > _MOST_OVERLAPS:
        return None
    sizes = np.concatenate([np.full(len(group.chunks), group.size) for group in groups])
    table = sparse.csr_array(
        (np.ones(len(members), dtype=np.int32), members, np.append(0, np.cumsum(sizes))),
        shape=(len(sizes), servers),
    )
    common = (table @ table.T).tocoo()
    return int(common.data[common.row != common.col].max(initial=0))


def loss_risk(placement: Placement, failures: int, *, seed: int = 0) -> LossRisk:
    """The risk that `failures` servers, failing together, lose data.

    A chunk is lost with its last replica, or under a K+M code with more than M shards. With P
    parity chunks, data is lost only when more than P chunks are, and all of those then count.

    >>> from placement.cluster import Cluster
    >>> pairs = Placement.from_rows(Cluster.uniform(4), [[0, 1], [2, 3]])
    >>> risk = loss_risk(pairs, 2)
    >>> round(risk.probability, 3), risk.exact
    (0.333, True)
    """
    servers, parity = len(placement.cluster), len(placement.parity)
    if not isinstance(failures, Integral) or not 0 <= failures <= servers:
        raise ValueError(f"From 0 to all {servers} servers can fail together, not {failures}.")
    at_risk = [group for group in copysets_by_size(placement) if group.fatal <= failures]
    event = _Failure(at_risk, servers, int(failures), parity)
    if sum(group.chunks.sum() for group in event.groups) <= parity:
        return _exactly(0, 0)
    if event.kills_one_copyset_at_most():
        return _add_up(event)
    return _enumerate(event) or _sample(event, np.random.default_rng(seed))


@dataclass(frozen=True, eq=False)
class _Failure:
    """`failures` of `servers` fail, and `groups` are the copysets small enough to die of it."""

    groups: list[Copysets]
    servers: int
    failures: int
    parity: int

    def chance(self, group: Copysets) -> Fraction:
        """That one given copyset of the group dies."""
        ways = sum(
            comb(self.failures, down) * comb(self.servers - self.failures, group.size - down)
            for down in range(group.fatal, group.size + 1)
        )
        return Fraction(ways, comb(self.servers, group.size))

    def mean_fatal_sets(self, group: Copysets) -> Fraction:
        """How many of the group's fatal sets fail, on average."""
        ways = group.fatal_sets * comb(self.failures, group.fatal)
        return Fraction(ways, comb(self.servers, group.fatal))

    def mean_dead_chunks(self) -> Fraction:
        return Fraction(sum(self.chance(g) * int(g.chunks.sum()) for g in self.groups))

    def kills_one_copyset_at_most(self) -> bool:
        smallest = self.groups[0]
        if self.failures == smallest.size == smallest.fatal:
            return True
        if self.failures >= 2 * smallest.fatal:
            return False
        overlap = most_overlap(self.groups, self.servers)
        return overlap is not None and self.failures < 2 * smallest.fatal - overlap

    def affordable_trials(self) -> int:
        checks = sum(
            len(g.chunks) * g.needed * (g.size + _CHECKS_PER_DEATH * float(self.chance(g)))
            for g in self.groups
        )
        return min(_MOST_CELLS // self.servers, int(_MOST_REPLICA_CHECKS // checks))

    def batches(self, trials: int) -> Iterator[Ints]:
        step = max(_CELLS_AT_ONCE // self.servers, _FEWEST_SAMPLED)
        return (np.arange(start, min(start + step, trials)) for start in range(0, trials, step))

    def damage(self, failed: Trials) -> tuple[Floats, Ints]:
        """For each trial, the fatal sets that fail and the chunks that count as lost."""
        trials = len(failed)
        # One bit for each trial, so that one AND checks a replica in 64 of them.
        padded = np.zeros((self.servers, -(-trials // 64) * 64), dtype=bool)
        padded[:, :trials] = failed.T
        down = np.packbits(padded, axis=1).view(np.uint64)
        fatal_sets, chunks = np.zeros(trials), np.zeros(trials, dtype=np.int64)
        step = max(_CELLS_AT_ONCE // padded.shape[1], 1)
        for group in self.groups:
            choices = np.array([comb(count, group.fatal) for count in range(group.size + 1)])
            for start in range(0, len(group.chunks), step):
                rows = _too_few_live(down[group.servers[start : start + step].T], group.needed)
                row, word = np.nonzero(rows)
                bits = np.flatnonzero(np.unpackbits(rows[row, word].view(np.uint8)).view(bool))
                trial = word[bits >> 6] * 64 + (bits & 63)
                dead = start + row[bits >> 6]
                failures = group.size
                if group.fatal < group.size:
                    failures = failed[trial[:, None], group.servers[dead]].sum(axis=1)
                np.add.at(fatal_sets, trial, choices[failures].astype(np.float64))
                np.add.at(chunks, trial, group.chunks[dead])
        return fatal_sets, np.where(chunks > self.parity, chunks, 0)

    def tally(self, failed: Trials, *, anchored: bool) -> Floats:
        """The losses and the lost chunks of these trials.

        An anchored trial starts from a fatal set. It can be reached from each of those that fail
        in it, so it counts for one over their number (Karp and Luby's estimator).
        """
        fatal_sets, chunks = self.damage(failed)
        weights = (chunks > 0) / (fatal_sets if anchored else 1)
        return np.array([weights.sum(), (weights * chunks).sum()])


def _too_few_live(down: NDArray[np.uint64], needed: int) -> NDArray[np.uint64]:
    """Bit by bit, whether fewer than `needed` of the servers along the first axis are not down."""
    at_most = np.full((needed, *down.shape[1:]), ~np.uint64(0))  # at most 0, 1, ... live so far
    for server in down:
        at_most[1:] = (at_most[1:] & server) | at_most[:-1]
        at_most[0] &= server
    return at_most[-1]


def _exactly(probability: float | Fraction, lost: float | Fraction) -> LossRisk:
    chance = min(float(probability), 1.0)
    return LossRisk(chance, chance, chance, True, float(lost))


def _add_up(event: _Failure) -> LossRisk:
    """Deaths that exclude each other have chances that add."""
    fatal = [(event.chance(g), g.chunks[g.chunks > event.parity]) for g in event.groups]
    return _exactly(
        sum(chance * len(chunks) for chance, chunks in fatal),
        sum(chance * int(chunks.sum()) for chance, chunks in fatal),
    )


def _enumerate(event: _Failure) -> LossRisk | None:
    """Try every failure, or every one around a fatal set if those are fewer."""
    servers, failures = event.servers, event.failures
    if min(failures - event.groups[0].fatal, servers - failures) > _MOST_FREE_CHOICES:
        return None
    every = comb(servers, failures)
    killing = sum(g.fatal_sets * comb(servers - g.fatal, failures - g.fatal) for g in event.groups)
    if min(every, killing) > min(event.affordable_trials(), _MOST_ENUMERATED):
        return None
    anchored = killing < every
    total = np.zeros(2)
    for anchors in map(_fatal_sets, event.groups) if anchored else [np.empty((1, 0), np.int64)]:
        size = anchors.shape[1]
        others = _subsets(servers - size, failures - size)
        for batch in event.batches(len(anchors) * len(others)):
            failed = np.zeros((len(batch), servers), dtype=bool)
            np.put_along_axis(failed, anchors[batch // len(others)], True, axis=1)
            failed[~failed] = others[batch % len(others)].ravel()
            total += event.tally(failed, anchored=anchored)
    return _exactly(Fraction(total[0]) / every, Fraction(total[1]) / every)


def _fatal_sets(group: Copysets) -> Ints:
    positions = list(combinations(range(group.size), group.fatal))
    return group.servers[:, positions].reshape(-1, group.fatal)


def _subsets(items: int, size: int) -> Trials:
    listed = min(size, items - size)
    members = np.fromiter(chain.from_iterable(combinations(range(items), listed)), np.int64)
    table = np.zeros((comb(items, listed), items), dtype=bool)
    np.put_along_axis(table, members.reshape(len(table), listed), True, axis=1)
    return table if listed == size else ~table


def _sample(event: _Failure, rng: np.random.Generator) -> LossRisk:
    """Where a dead copyset is rare, sample only failures that kill one, and scale the result."""
    from scipy.special import betaincinv

    shares = [event.mean_fatal_sets(group) for group in event.groups]
    mean_fatal = sum(shares)
    anchored = mean_fatal < 1
    most = _MOST_SAMPLED_WITH_PARITY if event.parity else _MOST_SAMPLED
    trials = max(min(event.affordable_trials(), most), _FEWEST_SAMPLED)
    total = np.zeros(2)
    for batch in event.batches(trials):
        keys = rng.random((len(batch), event.servers))  # the lowest keys fail
        if anchored:
            counts = rng.multinomial(len(batch), [float(share / mean_fatal) for share in shares])
            parts = np.split(keys, np.cumsum(counts)[:-1])
            for group, part in zip(event.groups, parts, strict=True):
                anchors = rng.choice(group.servers, len(part))
                if group.fatal < group.size:
                    anchors = rng.permuted(anchors, axis=1)[:, : group.fatal]
                np.put_along_axis(part, anchors, -1.0, axis=1)
        last = np.partition(keys, event.failures - 1, axis=1)[:, [event.failures - 1]]
        total += event.tally(keys <= last, anchored=anchored)
    losses, lost = total.tolist()
    # Clopper and Pearson's interval. Weights between 0 and 1 vary less than the coin it assumes.
    low = float(betaincinv(losses, trials - losses + 1, 0.025)) if losses else 0.0
    high = float(betaincinv(losses + 1, trials - losses, 0.975)) if losses < trials else 1.0
    scale = float(min(mean_fatal, 1))
    expected = scale * lost / trials if event.parity else float(event.mean_dead_chunks())
    return LossRisk(scale * (losses / trials), scale * low, scale * high, False, expected)

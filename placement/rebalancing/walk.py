"""A random walk over the drafts that keep the rules. The costs decide where it leads."""

import numpy as np

from placement.rebalancing.state import Choices, Costs, Draft
from workloads.types import Ints

# Shares of the changes in which two chunks trade servers: where few pairs of servers are at
# `max_shared`, and where all are, as in a Steiner system, so that no other change can be made.
_FEWEST_TRADES, _MOST_TRADES = 0.03, 0.85
# The servers' lists of replicas are made afresh after this many steps for each replica.
_STEPS_PER_LISTING = 4


class Walk:
    """Changes `draft` in place, and takes no pair of servers above `max_shared`.

    A trade of two chunks' servers mends no count. So trades are tried in proportion to
    `free_share`, the share of the budget that a new cluster does not force.
    """

    def __init__(self, draft: Draft, max_shared: int, rng: np.random.Generator) -> None:
        from placement.rebalancing.kernel import Workspace

        self.draft, self.max_shared, self._rng = draft, max_shared, rng
        self.free_share = 0.0
        self._space = Workspace.of(draft)
        self._lightest_first = np.argsort(draft.work, kind="stable")
        pairs = len(draft.racks) ** 2 - (np.bincount(draft.racks) ** 2).sum()
        full = min(1.0, np.count_nonzero(draft.shared >= max(1, max_shared)) / max(1, pairs))
        self._trades = _FEWEST_TRADES + (_MOST_TRADES - _FEWEST_TRADES) * float(full) ** 2
        self._list_replicas()

    def costs(self, max_moves: int) -> Costs:
        """The limits, with a price on nothing but moves."""
        return Costs(
            max_moves=max_moves,
            max_shared=self.max_shared,
            wanted_fewest=self.draft.fewest,
            wanted_most=self.draft.most,
            count_prices=np.zeros(len(self.draft.loads)),
        )

    def run(self, costs: Costs, steps: int, sources: Ints, targets: Ints) -> int:
        """Try changes that favour these servers. Returns the moves that the draft then has."""
        from placement.rebalancing.kernel import try_changes

        if self._steps_since_listing > _STEPS_PER_LISTING * len(self.draft.servers):
            self._list_replicas()
        self._steps_since_listing += steps
        targets = np.concatenate([np.flatnonzero(self.draft.staying), targets])
        trades = self._trades * self.free_share
        choices = Choices(*self._lists, self._space.arrived, sources, targets, trades)
        seed = int(self._rng.integers(2**32))
        return try_changes(self.draft, choices, costs, self._space, steps, seed)

    def _list_replicas(self) -> None:
        draft = self.draft
        draft.recount()
        # NumPy sorts 16-bit numbers in linear time, and `check_size` makes the servers fit.
        by_server = np.argsort(draft.servers[self._lightest_first].astype(np.int16), kind="stable")
        held = self._lightest_first[by_server]
        self._lists = held, draft.work[held], np.append(0, draft.counts.cumsum())
        self._steps_since_listing = 0

"""The metrics of the outer code, against the paper and brute force."""

from collections import Counter
from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from placement.cluster import Cluster
from placement.designs import steiner_triple_system
from placement.durability import outer_code
from placement.durability.outer_code import CodeFigures, code_figures, opening_example
from placement.jobs import Code
from placement.model import Placement


def placed(servers, rows, parity=0):
    return Placement.from_rows(Cluster.uniform(servers), rows, parity=range(parity))


def servers_to_read(placement):
    rows, servers = [set(row) for row in placement.rows()], range(len(placement.cluster))
    for size in range(1, len(servers) + 1):
        missed = (sum(row.isdisjoint(s) for row in rows) for s in combinations(servers, size))
        if max(missed) <= len(placement.parity):
            return size


@st.composite
def ragged(draw, most_chunks):
    servers = draw(st.integers(2, 10))
    fewest = draw(st.integers(1, min(3, servers)))
    row = st.lists(st.integers(0, servers - 1), min_size=fewest, max_size=4, unique=True)
    rows = draw(st.lists(row, min_size=1, max_size=most_chunks))
    return placed(servers, rows, draw(st.integers(0, len(rows) - 1)))


@pytest.mark.parametrize(("balanced", "sums"), [(False, (10, 30)), (True, (21, 23))])
def test_the_opening_example(balanced, sums):
    example = opening_example(balanced=balanced)
    ranks = np.bincount(example.servers, weights=example.replica_chunks + 1)
    assert (ranks.min(), ranks.max()) == sums
    assert sorted(map(tuple, example.rows())) == list(combinations(range(5), 2))
    assert [example.chunk_names[chunk] for chunk in example.parity] == ["10"]
    assert code_figures(example) == CodeFigures(4, 20 / 9, 3, 3)


@pytest.mark.parametrize("n", [7, 31, 99])
def test_steiner_triple_systems_in_both_layouts(n):
    design, r = steiner_triple_system(n), (n - 1) // 2
    b = len(design.blocks)
    assert code_figures(placed(n, design.blocks)) == CodeFigures(r, 3, n - 2, n - 2)
    assert code_figures(placed(b, design.dual())) == CodeFigures(3, r, b - r + 1, b - r + 1)
    # Two blocks span at least 5 points, and two points lie in 2r - 1 blocks.
    assert code_figures(placed(n, design.blocks, 1)) == CodeFigures(
        r, 3 * b / (b - 1), n - 4, n - 4
    )
    primal = code_figures(placed(b, design.dual(), 1))
    assert primal.servers_to_read_low == primal.servers_to_read_high == b - 2 * r + 2


@given(ragged(most_chunks=6))
def test_repair_degree_is_that_of_the_most_even_repair(placement):
    degrees = []
    for server in range(len(placement.cluster)):
        choices = [set(row) - {server} for row in placement.rows() if server in row and row[1:]]
        plans = map(Counter, product(*choices))
        degrees.append(len(min(plans, key=lambda plan: sum(n * n for n in plan.values()))))
    assert code_figures(placement).repair_degree == max(degrees)


@pytest.mark.parametrize("seed", range(10))
def test_the_metrics_of_an_erasure_code(seed):
    rng = np.random.default_rng(seed)
    rows = [rng.choice(9, 4, replace=False).tolist() for _ in range(5)]
    helpers = max(
        len(set().union(*plan))
        for server in range(9)
        for plan in product(*(combinations({*row} - {server}, 2) for row in rows if server in row))
    )
    placement = Placement.from_rows(Cluster.uniform(9), rows, code=Code(2, 2))
    assert code_figures(placement) == CodeFigures(helpers, 2.0, 7, 7)


def test_copysets_repair_from_few_helpers():
    rows = np.tile(np.arange(300).reshape(-1, 3), (20, 1))
    assert code_figures(placed(300, rows, 19)) == CodeFigures(2, 6000 / 1981, 298, 298)


@settings(max_examples=150)
@given(ragged(most_chunks=16))
def test_servers_to_read_by_each_method(placement):
    truth = servers_to_read(placement)

    def bounds():
        metrics = code_figures(placement)
        return metrics.servers_to_read_low, metrics.servers_to_read_high

    assert bounds() == (truth, truth)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(outer_code, "_MAX_SERVERS_ENUMERATED", 0)
        assert bounds() == (truth, truth)
        patch.setattr(outer_code, "_MAX_SEARCH_WORK", -1)
        patch.setattr(outer_code, "_MAX_GREEDY_WORK", 0)
        low, high = bounds()
        assert low <= truth <= high
        patch.undo()
        patch.setattr(outer_code, "_MAX_SERVERS_ENUMERATED", 0)
        patch.setattr(outer_code, "_counting_bound", lambda *_: 1)
        patch.setattr(outer_code, "_greedy", lambda *_: len(placement.cluster))
        assert bounds() == (truth, truth)


@pytest.mark.parametrize("layout", ["primal", "dual"])
def test_bounds_hold_on_designs_at_every_parity(layout, monkeypatch):
    design = steiner_triple_system(9 if layout == "primal" else 15)
    shape = (12, design.dual()) if layout == "primal" else (15, design.blocks)
    placements = [placed(*shape, parity) for parity in range(len(shape[1]))]
    truths = [code_figures(placement).servers_to_read_low for placement in placements]
    monkeypatch.setattr(outer_code, "_MAX_SERVERS_ENUMERATED", 0)
    monkeypatch.setattr(outer_code, "_MAX_SEARCH_WORK", 100)
    for placement, truth in zip(placements, truths, strict=True):
        metrics = code_figures(placement)
        assert truth - 2 <= metrics.servers_to_read_low <= truth
        assert truth <= metrics.servers_to_read_high <= truth + 2

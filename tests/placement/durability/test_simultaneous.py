"""The risk of loss, against closed forms and every possible failure."""

from itertools import combinations
from math import comb

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from placement import make_shape, place
from placement.cluster import Cluster
from placement.designs import steiner_triple_system
from placement.durability import simultaneous
from placement.durability.simultaneous import LossRisk, loss_risk
from placement.jobs import Code
from placement.model import Placement


def placed(servers, rows, parity=0):
    return Placement.from_rows(Cluster.uniform(servers), rows, parity=range(parity))


def dual(n, parity=0):
    return placed(n, steiner_triple_system(n).blocks, parity)


def brute_force(placement, failures):
    rows = [set(row) for row in placement.rows()]
    every = map(set, combinations(range(len(placement.cluster)), failures))
    needed = placement.code.data if placement.code else 1
    dead = np.array([sum(len(row - failed) < needed for row in rows) for failed in every])
    lost = np.where(dead > len(placement.parity), dead, 0)
    return (lost > 0).mean(), lost.mean()


@st.composite
def ragged(draw):
    servers = draw(st.integers(2, 10))
    row = st.lists(st.integers(0, servers - 1), min_size=1, max_size=5, unique=True)
    rows = draw(st.lists(row, min_size=1, max_size=12))
    return placed(servers, rows, draw(st.integers(0, min(3, len(rows) - 1))))


def coded(servers, chunks, code, seed=0):
    rng = np.random.default_rng(seed)
    rows = [rng.choice(servers, code.shards, replace=False) for _ in range(chunks)]
    return Placement.from_rows(Cluster.uniform(servers), rows, code=code)


@st.composite
def any_code(draw):
    code = Code(draw(st.integers(1, 4)), draw(st.integers(1, 3)))
    servers, chunks = draw(st.integers(code.shards, 11)), draw(st.integers(1, 8))
    return coded(servers, chunks, code, draw(st.integers(0, 99)))


@pytest.mark.parametrize("n", [7, 9, 31, 99, 301])
def test_three_failures_of_a_dual_sts(n):
    assert loss_risk(dual(n), 3) == LossRisk(*[1 / (n - 2)] * 3, True, 1 / (n - 2))
    assert loss_risk(dual(n), 2) == LossRisk(0, 0, 0, True, 0)


def test_four_failures_of_a_dual_sts_lose_at_most_one_block():
    assert loss_risk(dual(99), 4) == LossRisk(*[4 / 97] * 3, True, 4 / 97)
    assert loss_risk(dual(99, parity=1), 4) == LossRisk(0, 0, 0, True, 0)


def test_a_primal_layout_is_exact_until_two_chunks_can_be_lost():
    primal = placed(155, steiner_triple_system(31).dual())
    assert loss_risk(primal, 14).probability == 0
    risk = loss_risk(primal, 28)
    assert risk.exact
    assert risk.probability == pytest.approx(31 * comb(140, 13) / comb(155, 28), rel=1e-12, abs=0)


@settings(max_examples=80)
@given(ragged() | any_code())
def test_small_placements_are_exact(placement):
    for failures in range(len(placement.cluster) + 1):
        risk = loss_risk(placement, failures)
        assert risk.exact
        assert risk.low == risk.probability == risk.high
        expected = brute_force(placement, failures)
        assert (risk.probability, risk.expected_lost_chunks) == pytest.approx(expected)


def test_batches_add_up(monkeypatch):
    monkeypatch.setattr(simultaneous, "_CELLS_PER_BATCH", 1)
    for failures in (5, 8):
        risk = loss_risk(dual(13, parity=1), failures)
        expected = brute_force(dual(13, parity=1), failures)
        assert (risk.probability, risk.expected_lost_chunks) == pytest.approx(expected)


@pytest.mark.parametrize(("failures", "parity"), [(4, 0), (7, 0), (5, 2), (8, 4)])
def test_intervals_cover_the_truth(monkeypatch, failures, parity):
    rng = np.random.default_rng(0)
    rows = [rng.choice(16, size, replace=False) for size in [2, 2] + [3] * 14 + [4] * 9]
    placement = placed(16, rows + rows[:4], parity)
    probability, lost = brute_force(placement, failures)
    monkeypatch.setattr(simultaneous, "_MAX_ENUMERATED", 0)
    monkeypatch.setattr(simultaneous, "_MAX_SAMPLES", 1000)
    monkeypatch.setattr(simultaneous, "_MAX_SAMPLES_WITH_PARITY", 1000)
    risks = [loss_risk(placement, failures, seed=seed) for seed in range(100)]
    assert not any(risk.exact for risk in risks)
    assert sum(risk.low <= probability <= risk.high for risk in risks) >= 90
    assert np.mean([risk.probability for risk in risks]) == pytest.approx(probability, rel=0.03)
    assert np.mean([risk.expected_lost_chunks for risk in risks]) == pytest.approx(lost, rel=0.03)
    assert risks[0] == loss_risk(placement, failures, seed=0) != risks[1]


@pytest.mark.parametrize("failures", [3, 4, 6])
def test_intervals_cover_the_truth_under_a_code(monkeypatch, failures):
    placement = coded(18, 9, Code(4, 2))
    probability, lost = brute_force(placement, failures)
    monkeypatch.setattr(simultaneous, "_MAX_ENUMERATED", 0)
    monkeypatch.setattr(simultaneous, "_MAX_SAMPLES", 1000)
    risks = [loss_risk(placement, failures, seed=seed) for seed in range(40)]
    assert sum(risk.low <= probability <= risk.high for risk in risks) >= 36
    assert np.mean([risk.probability for risk in risks]) == pytest.approx(probability, rel=0.01)
    assert not risks[0].exact
    assert risks[0].expected_lost_chunks == pytest.approx(lost)


@pytest.mark.parametrize(("replicas", "failures"), [(3, 8), (15, 40), (3, 120)])
def test_rare_losses_get_a_narrow_interval(replicas, failures):
    servers = 600
    groups = servers // replicas
    risk = loss_risk(placed(servers, np.arange(servers).reshape(groups, -1)), failures)
    ways = sum(
        (-1) ** (dead + 1)
        * comb(groups, dead)
        * comb(servers - dead * replicas, servers - failures)
        for dead in range(1, failures // replicas + 1)
    )
    assert not risk.exact
    assert risk.low <= ways / comb(servers, failures) <= risk.high * (1 + 1e-12)
    assert risk.high < 1.03 * risk.low


def test_a_loss_too_rare_to_sample_is_not_called_impossible():
    risk = loss_risk(placed(600, np.arange(600).reshape(-1, 3), parity=3), 12)
    assert (risk.exact, risk.low) == (False, 0)
    assert comb(200, 4) / comb(600, 12) < risk.high < 1e-6


@pytest.mark.parametrize("failures", [-1, 8, 2.5])
def test_impossible_numbers_of_failures_are_refused(failures):
    with pytest.raises(ValueError, match="0 to all 7 servers"):
        loss_risk(dual(7), failures)


@pytest.mark.parametrize(("scatter_width", "published"), [(2, 0.0015), (10, 0.0078)])
def test_the_copysets_papers_power_cut(scatter_width, published):
    shape = make_shape(servers=5000, chunks=10_000)
    placement = place("copyset", shape, np.ones(10_000), scatter_width=scatter_width)
    assert published <= loss_risk(placement, 50).probability < published + 0.0001

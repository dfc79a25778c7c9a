"""Loss in a year, against closed forms and a plain simulation of many years."""

from itertools import combinations

import numpy as np
import pytest

from placement import Cluster, Code, Placement, steiner_triple_system
from placement.durability.annual import AnnualLoss, annual_loss, with_read_errors

YEAR = 8760


def placed(servers, rows, **extras):
    return Placement.from_rows(Cluster.uniform(servers), rows, **extras)


def dual(n, **extras):
    return placed(n, steiner_triple_system(n).blocks, **extras)


def drawn(servers, sizes, **extras):
    rng = np.random.default_rng(0)
    return placed(servers, [rng.choice(servers, size, replace=False) for size in sizes], **extras)


def simulate_years(placement, afr, hours, years, errors_per_chunk=0):
    """Return the share of years with a loss, and the mean share of chunks lost, by Monte Carlo."""
    rng, servers = np.random.default_rng(1), len(placement.cluster)
    times = np.sort(rng.uniform(0, years, rng.poisson(afr * servers * years)))
    failing = rng.integers(servers, size=len(times))
    latest = [np.where(failing == server, times, -np.inf) for server in range(servers)]
    after = times - np.maximum.accumulate(latest, axis=1)
    before = np.full_like(after, np.inf)
    before[:, 1:] = after[:, :-1] + np.diff(times)
    away = np.broadcast_to(hours, placement.servers.shape) / YEAR
    needed = placement.code.data if placement.code else 1

    def dead(since_failure, needed=needed):
        live = (since_failure[s] >= a for s, a in zip(placement.servers, away, strict=True))
        return np.array([sum(next(live) for _ in row) < needed for row in placement.rows()])

    now = dead(after)
    dying = now & ~dead(before) & (now.sum(axis=0) > len(placement.parity))
    losses = dying.any(axis=0)
    if errors_per_chunk:
        must_be_read = dead(after, needed + 1) & ~dead(before, needed + 1)
        losses |= rng.poisson(errors_per_chunk * must_be_read.sum(axis=0)) > 0
    hit = [len(set(times[row].astype(int))) / years for row in [losses, *dying]]
    return hit[0], np.mean(hit[1:])


def test_a_dual_sts_has_its_closed_form():
    loss = annual_loss(dual(31), afr=0.015, hours=24)
    one_set = 3 * 0.015**3 * (24 / YEAR) ** 2
    assert loss.probability == pytest.approx(155 * one_set, rel=1e-3, abs=0)
    assert f"{loss.probability:.2e}" == "1.18e-08"
    assert loss.lost_share == pytest.approx(one_set, rel=1e-3, abs=0)


def test_backblazes_stripe_is_four_times_its_published_figure():
    loss = annual_loss(placed(20, [range(20)], code=Code(17, 3)), afr=0.00405, hours=156)
    assert f"{loss.probability:.2e}" == "2.94e-11"
    assert loss.probability / 7.354e-12 == pytest.approx(4, rel=0.01)


@pytest.mark.parametrize(
    "placement",
    [
        drawn(12, [3] * 2000),
        drawn(24, [6] * 240, code=Code(4, 2)),
        drawn(100, [11] * 100, code=Code(8, 3)),
        placed(300, [[0, 1, 2]] * 10_000 + np.arange(3, 300).reshape(-1, 3).tolist()),
    ],
    ids=["repeated copysets", "4+2", "8+3", "one crowded copyset"],
)
def test_each_fatal_set_counts_once_and_twelve_nines_are_resolved(placement):
    spare = placement.code.parity if placement.code else 2
    sets = {s for row in placement.rows() for s in combinations(sorted(row), spare + 1)}
    truth = len(sets) * (spare + 1) * 0.002 ** (spare + 1) * (2 / YEAR) ** spare
    loss = annual_loss(placement, afr=0.002, hours=2)
    assert 0.95 * truth < loss.low <= truth <= loss.high < 1.05 * truth < 1e-11


def test_intervals_cover_the_truth_when_replicas_return_one_by_one():
    # The chunks of a copyset return in one order, so it is at risk until its last is back.
    rows = np.repeat(np.arange(12).reshape(4, 3), 30, axis=0)
    hours = np.tile(np.repeat(np.linspace(1, 24, 30), 3), 4)
    truth = 4 * 3 * 0.015**3 * (24 / YEAR) ** 2
    losses = [annual_loss(placed(12, rows), afr=0.015, hours=hours, seed=s) for s in range(60)]
    assert sum(loss.low <= truth <= loss.high for loss in losses) >= 53
    assert np.mean([loss.probability for loss in losses]) / truth == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("uneven", [False, True])
@pytest.mark.parametrize(
    ("placement", "afr", "hours"),
    [
        (dual(7), 3, 200),
        (drawn(8, [2, 2, 3, 3, 3, 3, 4, 4]), 2, 150),
        (drawn(6, [1, 2, 2]), 0.3, 100),
        (drawn(9, [5] * 6, code=Code(3, 2)), 2, 150),
        (drawn(5, [3] * 25), 3, 200),
    ],
    ids=["steiner", "ragged", "an only replica", "3+2", "every triple"],
)
def test_a_plain_simulation_agrees(placement, afr, hours, uneven):
    if uneven:
        hours *= np.random.default_rng(2).uniform(0.1, 1.9, len(placement.servers))
    probability, share = simulate_years(placement, afr, hours, years=20_000)
    loss = annual_loss(placement, afr=afr, hours=hours)
    assert loss.probability == pytest.approx(probability, rel=0.06)
    assert loss.lost_share == pytest.approx(share, rel=0.06)
    assert loss.low < 1.03 * probability and 0.97 * probability < loss.high < 2 * loss.low


def test_with_parity_two_chunks_must_be_lost():
    pairs = list(combinations(range(5), 2))
    every_triple = 10 * 3 * 0.015**3 * (24 / YEAR) ** 2
    loss = annual_loss(placed(5, pairs, parity=[0]), afr=0.015, hours=24)
    assert loss.probability / every_triple == pytest.approx(1, rel=1e-3)
    assert loss.lost_share / every_triple == pytest.approx(3 / 10, rel=1e-3)


@pytest.mark.parametrize("parity", [1, 2])
def test_a_plain_simulation_agrees_with_parity(parity):
    placement = drawn(7, [2] * 9, parity=range(parity))
    probability, _ = simulate_years(placement, 3, 100, years=20_000)
    loss = annual_loss(placement, afr=3, hours=100)
    assert loss.probability == pytest.approx(probability, rel=0.1)
    assert loss.low <= probability <= loss.high


def test_uncertain_repair_times_widen_the_interval():
    sure, unsure = (
        annual_loss(dual(7), afr=0.01, hours=9, uncertainty=d) for d in [(1, 1), (0.5, 3)]
    )
    assert unsure.probability == sure.probability
    assert (unsure.low / sure.low, unsure.high / sure.high) == pytest.approx((1 / 4, 9), rel=1e-3)


@pytest.mark.parametrize("parity", [[], [0]])
@pytest.mark.parametrize("hours", [50_000, 1e12])
def test_repair_that_takes_years_gets_no_estimate(parity, hours):
    loss = annual_loss(dual(7, parity=parity), afr=0.015, hours=hours)
    assert loss == AnnualLoss(None, 0, 1, None)


def test_a_loss_too_rare_to_sample_gets_only_bounds():
    loss = annual_loss(placed(600, np.arange(600).reshape(-1, 3), parity=[0, 1]), afr=1, hours=1)
    assert loss.probability is None
    assert loss.low <= 1_313_400 * 9 / YEAR**8 <= loss.high < 1e-12  # any 3 of 200 copysets


def test_a_loss_too_rare_for_a_float_is_not_called_impossible():
    loss = annual_loss(placed(90, [range(90)]), afr=0.015, hours=24)
    assert loss.probability == loss.low == 0 < loss.high < 1e-300


@pytest.mark.parametrize("errors", [0.02, 0.5])
@pytest.mark.parametrize(
    ("placement", "afr"),
    [
        (dual(7), 1.5),
        (drawn(5, [3] * 25), 1.5),
        (drawn(9, [5] * 6, code=Code(3, 2)), 1),
        (drawn(6, [2] * 5), 0.2),
        (drawn(8, [1, 2, 3, 3, 4]), 0.2),
    ],
    ids=["steiner", "every triple", "3+2", "mirrors", "ragged"],
)
def test_read_errors_agree_with_a_plain_simulation(placement, afr, errors):
    probability, _ = simulate_years(placement, afr, 200, 40_000, errors)
    plain = annual_loss(placement, afr=afr, hours=200)
    loss = with_read_errors(plain, placement, afr=afr, hours=200, error_rate=errors, chunk_bits=1)
    assert loss.probability == pytest.approx(probability, rel=0.07)
    assert loss.low < 1.05 * probability and 0.95 * probability < loss.high < 2 * loss.low


def test_with_parity_read_errors_give_bounds():
    placement = dual(7, parity=[0])
    plain = annual_loss(placement, afr=0.015, hours=24)
    options = {"afr": 0.015, "hours": 24, "error_rate": 1e-15, "chunk_bits": 1e13}
    loss = with_read_errors(plain, placement, **options)
    assert (loss.probability, loss.low) == (None, plain.low)
    assert plain.high < loss.high < annual_loss(dual(7), afr=0.015, hours=24).probability

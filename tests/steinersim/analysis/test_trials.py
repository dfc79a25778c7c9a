"""Paired trials: both kinds of error, early stopping, and results on real comparisons."""

import math
import re
import threading

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from steinersim import compare, imbalance, make_shape, place
from steinersim.analysis.trials import Trials, run_trials
from workloads import threads, zipf_weights

QUICK = {"requests": 500, "fail": "none"}


def noisy_trials(seed, gain, noise=0.1):
    """Two candidates with noise that a trial shares, and skewed noise of their own."""
    rng = np.random.default_rng(seed)
    logs = rng.normal(size=24) + noise * rng.gumbel(size=(2, 24)) / 1.28
    first, second = np.exp(logs)
    candidates = {"a": lambda trial: gain * first[trial], "b": lambda trial: second[trial]}
    return run_trials(candidates, reference=None, most_trials=24)


def test_the_interval_is_the_paired_t_interval():
    ours, theirs = np.random.default_rng(0).uniform(1, 2, (2, 12))
    expected = stats.ttest_rel(np.log(ours), np.log(theirs)).confidence_interval()
    ratio = Trials({"a": list(ours), "b": list(theirs)}).ratio("a", "b")
    assert ratio == pytest.approx((stats.gmean(ours / theirs), *np.exp(expected)))


def test_trials_that_share_a_draw_count_as_one():
    ours, theirs = [2.0, 3.0, 2.5], [1.0, 1.2, 1.1]
    repeated = Trials({"a": list(np.repeat(ours, 4)), "b": list(np.repeat(theirs, 4))}, group=4)
    assert repeated.ratio("a", "b") == pytest.approx(
        Trials({"a": ours, "b": theirs}).ratio("a", "b")
    )


def test_equal_candidates_get_a_winner_one_time_in_twenty():
    ratios = [noisy_trials(seed, 1).ratio("a", "b") for seed in range(600)]
    assert 0.02 < np.mean([ratio.is_gain or ratio.is_loss for ratio in ratios]) < 0.07


def test_a_gain_of_a_fifth_is_found_and_clear_results_stop_early():
    assert all(noisy_trials(seed, 1.2).ratio("a", "b").is_gain for seed in range(100))
    assert noisy_trials(0, 3).count == noisy_trials(0, 1, noise=0.002).count == 6


def test_a_certain_difference_under_two_percent_is_a_tie():
    trials = Trials({"best": [100.0], "close": [98.5], "behind": [97.5]})
    assert [ratio.is_loss for ratio in trials.relative_to_best().values()] == [False, False, True]


def test_rates_of_zero():
    rates = {"none": [0.0] * 6, "some": [0, 5, 5, 5, 5, 5], "all": [5.0] * 6}
    trials = Trials(rates)
    assert (trials.best, trials.typical("none")) == ("all", 0)
    assert (trials.ratio("none", "all").high, trials.ratio("all", "none").low) == (0, math.inf)
    assert 0 < trials.ratio("some", "all").value < 1


def test_the_relative_rate_by_load_covers_that_of_many_other_draws():
    weights, shape = zipf_weights(155, 0.8), make_shape(order=31)

    def typical(strategy):
        placements = (place(strategy, shape, weights, seed=seed) for seed in range(1000, 1300))
        return stats.gmean([imbalance(placed, weights) for placed in placements])

    result = compare(layout="dual", strategy=["random", "balanced"], **QUICK)
    theirs, ours = result.rows
    truth = ours["imbalance"] / typical("random")
    assert theirs["relative_rate_low"] < truth < theirs["relative_rate_high"] < 1.15 * truth
    assert (ours["relative_rate_low"], ours["relative_rate"]) == (1, 1)


def test_equal_counts_explain_the_gain_only_where_popularity_is_flat():
    def share_of_gain(alpha):
        result = compare(
            servers=12, chunks=96, zipf=alpha, strategy=["random", "balanced"], **QUICK
        )
        (gain,) = re.findall(r"equal-counts alone gives ([\d.]+) times", result.verdict)
        return math.log(float(gain)) / -math.log(result.rows[0]["relative_rate"])

    assert share_of_gain(0) == pytest.approx(1, abs=0.03)
    assert share_of_gain(1.1) < 0.5


def log_of(keys):
    return pd.DataFrame({"key": [f"k{key}" for key in keys]})


def test_planning_on_a_steady_log_wins():
    keys = np.random.default_rng(0).choice(400, 20_000, p=zipf_weights(400, 0.7))
    options = {"order": 15, "layout": "dual", "strategy": ["random", "balanced"], "fail": "none"}
    result = compare(trace=log_of(keys), **options)
    assert result.winners == [["balanced"]]
    assert result.rows[0]["relative_rate_high"] < 0.9


def test_one_lucky_plan_is_not_a_win():
    """No key recurs in the unseen half, so each search of `balanced` is one more random draw."""
    keys = np.random.default_rng(0).choice(60, 4_000, p=zipf_weights(60, 0.7))
    trace = log_of(keys + 60 * (np.arange(4_000) >= 2_000))
    options = {"servers": 9, "chunks": 36, "strategy": ["equal-counts", "balanced"], "fail": "none"}
    winners = [len(*compare(trace=trace, seed=seed, **options).winners) for seed in range(3)]
    assert winners.count(1) <= 1


def test_results_do_not_depend_on_the_number_of_threads(monkeypatch):
    callers = set()

    def rows(count):
        monkeypatch.setattr(threads, "thread_count", lambda: count)
        options = {"servers": 9, "routing": "two-choices", "strategy": ["random", "ring"]}
        progress = lambda task, done: callers.add(threading.current_thread())  # noqa: E731
        return compare(**options, requests=2000, draws=3, progress=progress).rows

    assert rows(1) == rows(3)
    assert callers == {threading.current_thread()}


def test_an_interrupt_stops_the_other_threads(monkeypatch):
    monkeypatch.setattr(threads, "thread_count", lambda: 2)
    finished = []

    def long_task(item, progress):
        for _ in range(1000):
            progress("working", 0.0)
            threading.Event().wait(0.01)
        finished.append(item)

    def interrupt(task, done):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        threads.map_with_progress(long_task, range(4), interrupt)
    assert not finished

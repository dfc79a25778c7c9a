import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from workloads import Traffic, zipf, zipf_weights
from workloads.sampling import AliasTable, Sampler


def drawn(stream, count, seed=0):
    blocks = list(stream(count, seed))
    return [
        np.concatenate([getattr(b, name) for b in blocks]) for name in ("gaps", "objects", "writes")
    ]


@pytest.mark.parametrize("alpha", [0, 0.4, 0.8, 1, 1.6])
def test_requests_fit_bounded_zipf(alpha):
    gaps, objects, writes = drawn(zipf(50, alpha).stream, 100_000)
    expected = stats.zipfian.pmf(np.arange(1, 51), alpha, 50)
    assert zipf_weights(50, alpha) == pytest.approx(expected)
    assert stats.chisquare(np.bincount(objects, minlength=50), 100_000 * expected).pvalue > 0.001
    assert stats.kstest(gaps, "expon").pvalue > 0.001
    assert not writes.any()


def test_the_fit_rejects_a_nearby_alpha():
    objects = drawn(zipf(50, 0.8).stream, 100_000)[1]
    assert stats.chisquare(np.bincount(objects), 100_000 * zipf_weights(50, 0.85)).pvalue < 1e-6


def test_write_share():
    assert drawn(zipf(9, 1, writes=0.3).stream, 100_000)[2].mean() == pytest.approx(0.3, abs=0.005)


def test_drift_moves_ranks_after_planning():
    workload = zipf(1000, 0.8, drift=0.3)
    assert workload.planned.reads == pytest.approx(zipf_weights(1000, 0.8))
    assert sorted(workload.measured.reads) == sorted(workload.planned.reads)
    assert 290 <= (workload.measured.reads != workload.planned.reads).sum() <= 300


def test_huge_totals_are_sampled_and_idle_objects_never_drawn():
    objects = drawn(Sampler(Traffic(np.array([3e11, 0, 1e11]), np.zeros(3))), 40_000)[1]
    assert np.bincount(objects) / 40_000 == pytest.approx([0.75, 0, 0.25], abs=0.01)
    assert 1 not in objects


def test_a_longer_stream_begins_with_the_shorter():
    stream = zipf(20, 0.8, writes=0.5).stream
    for short, long in zip(drawn(stream, 100), drawn(stream, 50_000), strict=True):
        assert short.tolist() == long[:100].tolist()


def test_a_steep_alpha_leaves_one_object():
    assert set(drawn(zipf(100, 5000).stream, 100)[1]) == {0}


@pytest.mark.parametrize("options", [{"alpha": -1}, {"alpha": np.nan}, {"alpha": 1, "drift": 2}])
def test_bad_values_are_refused(options):
    with pytest.raises(ValueError, match=r"--zipf|--drift"):
        zipf(5, **options)


@given(st.lists(st.sampled_from([0, 1, 1, 2, 3, 0.1, 1e-9, 1e11]), min_size=1).filter(any))
@settings(max_examples=300)
def test_the_alias_table_gives_each_outcome_exactly_its_weight(weights):
    weights = np.array(weights, dtype=float)
    table = AliasTable(weights)
    aliases, kept = np.divmod(table.cells, 1)
    owners = np.append(np.arange(len(kept)), aliases.astype(int))
    chances = np.bincount(owners, np.append(kept, 1 - kept), len(weights)) / len(kept)
    assert chances == pytest.approx(weights / weights.sum(), abs=1e-12)
    assert not chances[weights == 0].any()
    assert weights[table.draw(np.random.default_rng(0), 100)].all()


@pytest.mark.parametrize("name", ["objects", "alpha", "writes", "drift"])
def test_a_wrong_type_is_named(name):
    with pytest.raises(TypeError, match=f"`{name}` must be a number, not str"):
        zipf(**{"objects": 7, "alpha": 1.0, name: "1"})

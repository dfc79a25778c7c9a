"""The constructions, against the paper's examples and closed forms."""

from collections import Counter
from fractions import Fraction as F
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from placement.designs import (
    CannotBuildError,
    Design,
    NoSuchDesignError,
    Parameters,
    Sums,
    best_labeling,
    check_order,
    design_parameters,
    is_steiner_triple_system,
    steiner_triple_system,
    sum_bounds,
)

ORDERS = [n for n in range(7, 201) if n % 6 in (1, 3)]
BOSE = [n for n in ORDERS if n % 6 == 3]
SKOLEM = [n for n in ORDERS if n % 6 == 1]
FANO = [[x, (x + 1) % 7, (x + 3) % 7] for x in range(7)]
# The planes of the affine space of 8 points: a Steiner quadruple system.
SQS_8 = [list(four) for four in combinations(range(8), 4) if np.bitwise_xor.reduce(four) == 0]
PLANE_13 = [[(x + step) % 13 for step in (0, 1, 3, 9)] for x in range(13)]


def sts(n, labeling):
    return steiner_triple_system(n, labeling=labeling)


def design_of(blocks):
    return Design(int(np.max(blocks)) + 1, np.array(blocks))


def cubic(n, a, b, c, d):
    return F(a) * n**3 + F(b) * n**2 + F(c) * n + F(d)


def test_bose_example_block_for_block():
    assert sts(9, "maxminsum").blocks.tolist() == [
        [0, 6, 3], [1, 7, 4], [2, 8, 5],
        [0, 1, 8], [6, 7, 5], [3, 4, 2],
        [0, 2, 7], [6, 8, 4], [3, 5, 1],
        [1, 2, 6], [7, 8, 3], [4, 5, 0],
    ]  # fmt: skip


def test_skolem_example_block_for_block():
    blocks = sts(13, "maxminsum").blocks.tolist()
    assert blocks[:20] == [
        [3, 11, 5], [2, 9, 7],
        [3, 2, 12], [11, 9, 6], [5, 7, 1],
        [3, 1, 9], [11, 12, 7], [5, 6, 2],
        [3, 0, 10], [11, 10, 8], [5, 8, 0],
        [2, 1, 10], [9, 12, 8], [7, 6, 0],
        [2, 0, 11], [9, 10, 5], [7, 8, 3],
        [1, 0, 12], [12, 10, 6], [6, 8, 1],
    ]  # fmt: skip
    # The example lists type 3 with i outermost, and the natural order has x outermost.
    assert [blocks[20 + 3 * x + i] for i in range(3) for x in range(2)] == [
        [4, 1, 11], [4, 0, 9], [4, 12, 5], [4, 10, 7], [4, 6, 3], [4, 8, 2],
    ]  # fmt: skip


def test_naive_labels_run_level_by_level_with_infinity_last():
    assert sts(7, "naive").blocks.tolist() == [
        [0, 2, 4], [0, 1, 3], [2, 3, 5], [4, 5, 1], [6, 1, 2], [6, 3, 4], [6, 5, 0],
    ]  # fmt: skip


@pytest.mark.parametrize("labeling", ["naive", "maxminsum", "minmaxsum", "dual-yxi"])
def test_every_order_gives_a_steiner_triple_system(labeling):
    for n in ORDERS:
        design = sts(n, labeling)
        assert is_steiner_triple_system(design.blocks), n
        assert (design.order, design.blocks.dtype, design.proved) == (n, np.int64, None)


def test_maxminsum_and_its_reflection_meet_the_bounds():
    for n in ORDERS:
        high, low = sts(n, "maxminsum"), sts(n, "minmaxsum")
        assert (high.block_sums.min, low.block_sums.max) == (n, 2 * n - 3)
        assert {sum(block) for block in high.blocks.tolist() if 0 in block} == {n}
        assert {sum(block) for block in low.blocks.tolist() if n - 1 in block} == {2 * n - 3}


def test_max_sums_of_the_mappings():
    for n in ORDERS:
        assert 3 * sts(n, "maxminsum").block_sums.max <= 8 * n - (12 if n in BOSE else 11)


def test_conjectured_max_sums_have_six_exceptions():
    exceptions = [
        n
        for n in range(25, 700)
        if n % 6 in (1, 3)
        and 3 * sts(n, "maxminsum").block_sums.max != 8 * n - (27 if n % 6 == 3 else 17)
    ]
    assert exceptions == [33, 39, 57, 63, 87, 111]


def test_bose_yxi_closed_forms():
    for n in BOSE:
        sums = sts(n, "dual-yxi").point_sums
        tail = ("-9/64", "-31/64") if n // 3 % 4 == 1 else ("-13/64", "13/64")
        if n >= 27:
            assert sums.min == cubic(n, "55/1728", "1/192", *tail)
        else:
            assert sums.min == {9: 20, 15: 104, 21: 291}[n]
        assert (sums.max == cubic(n, "31/432", "-9/16", "35/16", "-55/16")) == (n >= 15)


def test_skolem_yxi_closed_forms():
    for n in SKOLEM:
        sums = sts(n, "dual-yxi").point_sums
        tail = ("-137/576", "-1279/1728") if n // 3 % 4 == 0 else ("-173/576", "1421/1728")
        assert sums.min == cubic(n, "55/1728", "-31/576", *tail)
        assert sums.max == cubic(n, "1/12", "-7/24", "1/12", "1/8")


def test_natural_order_closed_forms():
    for n in BOSE:
        assert sts(n, "naive").point_sums.min == cubic(n, "5/432", "19/48", "-133/48", "71/16")
    for n in SKOLEM:
        assert sts(n, "naive").point_sums.min == cubic(n, "5/432", "55/144", "-511/144", "3523/432")


def test_errata():
    n = 999
    assert sts(n, "dual-yxi").point_sums.difference * 1728 / n**3 == pytest.approx(69, abs=1.1)
    blocks = sts(9, "maxminsum").blocks
    assert blocks[:3, 1].min() == 2 * 9 // 3  # the labels of the points (x, 1)
    assert blocks[5::3].sum(axis=1).min() == 9  # the blocks of type 2 with i = 2


def test_bounds_of_triple_systems():
    for n in ORDERS:
        assert sum_bounds(sts(n, "naive")) == {
            "min_sum_at_most": n,
            "max_sum_at_least": 2 * n - 3,
            "difference_at_least": n,
            "ratio_at_least": 2,
            "dual_min_sum_at_most": F((n - 1) * (n - 3) * (n + 2), 24),
        }


def test_bounds_of_other_designs():
    assert list(sum_bounds(design_of(SQS_8)).values()) == [10, 18, 8, 1.8, 45]
    assert list(sum_bounds(design_of(PLANE_13)).values()) == [19, 29, 10, 29 / 19, 24]
    assert list(sum_bounds(design_of(FANO + FANO)).values()) == [None] * 4 + [39]
    assert sum_bounds(design_of(FANO), parameters=Parameters(2, 7, 3, 1))["min_sum_at_most"] == 7


@given(st.sampled_from([FANO, SQS_8, PLANE_13]), st.integers(0, 2**32))
def test_no_labelling_breaks_a_bound(blocks, seed):
    rng = np.random.default_rng(seed)
    design = design_of(rng.permutation(np.max(blocks) + 1)[rng.permutation(blocks)])
    bounds, sums = sum_bounds(design), design.block_sums
    assert sums.min <= bounds["min_sum_at_most"] < bounds["max_sum_at_least"] <= sums.max
    assert sums.difference >= bounds["difference_at_least"]
    assert sums.ratio >= bounds["ratio_at_least"]
    assert design.point_sums.min <= bounds["dual_min_sum_at_most"]


def test_dual_lists_the_blocks_through_each_point():
    design = sts(15, "dual-yxi")
    through = [[b for b, block in enumerate(design.blocks) if p in block] for p in range(15)]
    assert design.dual().tolist() == through
    assert design.point_sums == Sums(104, 145, 41, 145 / 104)
    assert type(design.point_sums.min) is int


def test_a_min_sum_of_zero_has_no_ratio():
    assert design_of([[0, 1], [1, 2]]).point_sums == Sums(0, 1, 1, None)


@pytest.mark.parametrize(
    ("order", "blocks"),
    [(3, [[0, 3]]), (3, [[-1, 2]]), (3, [[0.5, 1]]), (3, []), (3, [[0, 1], [2]]), (9, [[0, 1]])],
)
def test_malformed_blocks_are_refused(order, blocks):
    with pytest.raises(ValueError, match=r"point|whole numbers"):
        Design(order, blocks)


@pytest.mark.parametrize(
    ("order", "nearest"),
    [(8, "7 and 9"), (11, "9 and 13"), (30, "27 and 31"), (0, "7 and 9"), (-5, "7 and 9")],
)
def test_an_order_with_no_system_names_the_nearest(order, nearest):
    with pytest.raises(NoSuchDesignError, match=nearest):
        steiner_triple_system(order)


@pytest.mark.parametrize("order", [1, 3, 10_003, 6 * 10**30 + 1])
def test_an_unsupported_order_raises_cannot_build(order):
    with pytest.raises(CannotBuildError):
        check_order(order)


def test_other_bad_arguments():
    with pytest.raises(ValueError, match="whole number"):
        steiner_triple_system(7.5)
    with pytest.raises(ValueError, match="--labeling is one of naive"):
        steiner_triple_system(7, labeling="best")


@given(st.integers(0, 25), st.integers(0, 2), st.integers(1, 12))
def test_the_checker_sees_any_changed_point(block, position, shift):
    blocks = sts(13, "naive").blocks.copy()
    blocks[block, position] = (blocks[block, position] + shift) % 13
    assert not is_steiner_triple_system(blocks)


@pytest.mark.parametrize(
    "blocks", [[], FANO[1:], FANO + FANO, [FANO[0], *FANO[:-1]], [[0, 1, 2], [3]], SQS_8, "abc"]
)
def test_the_checker_refuses_what_is_not_a_triple_system(blocks):
    assert not is_steiner_triple_system(blocks)


@pytest.mark.parametrize(
    ("blocks", "expected"),
    [
        (FANO, (2, 7, 3, 1)),
        (FANO + FANO, (2, 7, 3, 2)),
        (SQS_8, (3, 8, 4, 1)),
        (PLANE_13, (2, 13, 4, 1)),
        (list(combinations(range(6), 4)), (4, 6, 4, 1)),
    ],
)
def test_parameters(blocks, expected):
    assert design_parameters(design_of(blocks)) == Parameters(*expected)


@pytest.mark.parametrize(
    ("blocks", "message"),
    [
        (FANO[1:], r"\{0, 1\} is in no block, where 1 is expected"),
        ([[0, 1, 2], *FANO[1:]], r"\{0, 2\} is in 2 blocks"),
        (SQS_8[1:], r"\{0, 1, 2\} is in no block"),
        ([*SQS_8, SQS_8[-1]], r"\{4, 5, 6\} is in 2 blocks"),
        ([[0, 1, 7], *FANO[1:]], "Point 7 occurs once"),
        ([[*block, 7] for block in FANO], "Point 7 is in every block"),
        ([[0, 1, 1], *FANO[1:]], "holds point 1 twice"),
        ([[0, 1, 2]], "and not all"),
        (np.arange(300_000).reshape(-1, 3), r"\{0, 3\} is in no block"),
        (np.arange(40_000).reshape(2, -1), "past the limit"),
    ],
)
def test_a_broken_design_names_the_subset(blocks, message):
    with pytest.raises(ValueError, match=message):
        design_parameters(design_of(blocks))


def test_a_three_design_damaged_into_a_two_design_is_noticed():
    planes = {four for four in combinations(range(16), 4) if np.bitwise_xor.reduce(four) == 0}
    # The planes of points 0 to 7 through point 7 leave a Fano plane. Any other has the same pairs.
    through = {four for four in planes if max(four) == 7}
    traded = {(*sorted(line), 7) for line in FANO}
    found = design_parameters(design_of(sorted(planes - through | traded)))
    assert found == Parameters(2, 16, 4, 7)
    assert "nearly a 3-design" in found.notes[0]


@given(st.lists(st.sampled_from(list(combinations(range(5), 3))), min_size=3, max_size=12))
def test_the_error_message_counts_its_subset_correctly(blocks):
    design = Design(5, np.array(blocks))
    pairs = Counter(pair for block in blocks for pair in combinations(block, 2))
    if len(pairs) == 10 and len(set(pairs.values())) == 1:
        assert design_parameters(design).t >= 2
        return
    with pytest.raises(ValueError, match="not a design") as refusal:
        design_parameters(design)
    subset, rest = str(refusal.value).split("{")[1].split("} is in ")
    points = {int(point) for point in subset.split(",")}
    assert rest.split()[0] == str(sum(points <= set(block) for block in blocks) or "no")


@pytest.mark.parametrize("function", [sum_bounds, design_parameters, best_labeling])
def test_bare_blocks_are_refused_with_a_way_to_make_a_design(function):
    with pytest.raises(TypeError, match=r"Expected a Design, not list.*Design\(order, blocks\)"):
        function([[0, 1], [0, 2], [1, 2]])


def test_the_checker_accepts_a_design_object():
    assert is_steiner_triple_system(steiner_triple_system(9))

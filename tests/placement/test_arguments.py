"""What `place`, `floor` and the core types accept, and what they say about anything else."""

import numpy as np
import pytest

from placement import (
    Cluster,
    Demand,
    Design,
    Grouping,
    Placement,
    Problem,
    Server,
    floor,
    make_shape,
    place,
    steiner_triple_system,
)
from workloads import Traffic, Workload, zipf

SHAPE = make_shape(order=7)
WEIGHTS = [7, 6, 5, 4, 3, 2, 1]
TWO_EACH = Placement.from_rows(Cluster.uniform(2), [[0], [0], [1], [1]])


@pytest.mark.parametrize(
    ("strategy", "layout", "chunks"),
    [("maxminsum", "primal", 9), ("minmaxsum", "primal", 9), ("dual-yxi", "dual", 12)],
)
def test_a_design_takes_the_layout_of_the_strategy(strategy, layout, chunks):
    weights = np.arange(chunks, 0, -1)
    expected = place(strategy, make_shape(order=9, layout=layout), weights)
    for labeling in ("naive", strategy):
        design = steiner_triple_system(9, labeling=labeling)
        assert place(strategy, design, weights).rows() == expected.rows()


@pytest.mark.parametrize("strategy", ["naive", lambda problem: problem.shape.blocks])
def test_a_design_is_otherwise_kept_in_the_dual_layout(strategy):
    design = steiner_triple_system(9, labeling="minmaxsum")
    assert place(strategy, design, np.arange(12, 0, -1)).rows() == design.blocks.tolist()


def test_a_formula_is_refused_for_another_design():
    triangle = Design(3, np.array([[0, 1], [0, 2], [1, 2]]))
    with pytest.raises(ValueError, match="use dual-even here"):
        place("dual-yxi", triangle, [3, 2, 1])


def test_the_floor_of_a_workload_is_for_its_measured_traffic():
    planned, measured = (Traffic(np.array(r), np.zeros(4)) for r in ([1.0] * 4, [5.0, 2, 2, 1]))
    workload = Workload("shifted", planned, measured, zipf(4, 0.0).stream)
    assert floor(TWO_EACH, workload) == pytest.approx((5 + 1) / 5)


@pytest.mark.parametrize(
    ("call", "expected"),
    [
        (lambda: place("naive", 7, WEIGHTS), "a Shape or a Design, not int"),
        (lambda: place("random", Cluster.uniform(7), WEIGHTS), r"make_shape\(cluster="),
        (lambda: place(["naive"], SHAPE, WEIGHTS), "a name .* or a function"),
        (lambda: place("naive", SHAPE, {"a": 1}), "Workload"),
        (lambda: place("naive", SHAPE, WEIGHTS, pins=None), "pins must be a number"),
        (lambda: floor(SHAPE, WEIGHTS), "a Placement, not Shape"),
        (lambda: floor(TWO_EACH, "trace.csv"), "Workload"),
        (lambda: Demand.of(None), "flat list of numbers"),
        (lambda: Demand.of([[1, 2], [3, 4]]), "flat list of numbers"),
        (lambda: Server("a", capacity="8TB"), "numeric capacity"),
        (lambda: Cluster(4), r"Cluster\.uniform"),
        (lambda: Cluster(["a", "b"]), "list of Server"),
        (lambda: Cluster.uniform("4"), "whole number"),
        (lambda: Placement.from_rows(3, [[0, 1]]), "must be a Cluster"),
        (lambda: Placement.from_rows(Cluster.uniform(3), [0, 1]), "list of server positions"),
        (lambda: Grouping(["a"]), "map object keys to chunks"),
        (lambda: Problem(SHAPE, WEIGHTS), r"Demand\.of"),
    ],
)
def test_a_wrong_type_is_told_what_is_expected(call, expected):
    with pytest.raises((TypeError, ValueError), match=expected):
        call()

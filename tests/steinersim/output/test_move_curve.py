import pytest

from steinersim.output.move_curve import plot_move_curve

CURVE = [(0, 1.6), (2, 1.3), (4, 1.2)]
BOUNDS = ((0, 1.6), (4, 1.15), (8, 1.0), (12, 1.0))


def drawn(*arguments):
    (axes,) = plot_move_curve(*arguments).axes
    return axes, {line.get_label(): line for line in axes.lines}


def test_the_bound_is_drawn_past_the_budget_and_never_higher_than_was_proven():
    axes, lines = drawn(CURVE, 1.0, BOUNDS, 4)
    bound = lines["floor for this many moves"]
    assert bound.get_xydata().tolist() == [[0, 1.6], [1, 1.15], [5, 1], [9, 1], [12, 1]]
    assert bound.get_drawstyle() == "steps-post"
    assert "budget of 4" in lines
    assert axes.get_xlim()[1] > 8


@pytest.mark.parametrize("budget", [None, 10**6])
def test_no_budget_or_a_distant_one_is_left_out(budget):
    axes, lines = drawn(CURVE, 1.0, (), budget)
    assert set(lines) == {"this plan", "floor"}
    assert axes.get_xlim()[1] < 5

"""`import steinersim`, as from a notebook."""

import inspect
from dataclasses import fields

import pytest

import placement
import sim
import workloads
from steinersim import compare
from steinersim.options import OPTIONS, READING, names_in


@pytest.fixture(scope="module")
def result():
    return compare(order=9, requests=1000)


def test_compare_spells_out_every_option():
    parameters = dict(inspect.signature(compare).parameters)
    del parameters["progress"]
    defaults = {name: None if option.many else option.default for name, option in OPTIONS.items()}
    assert {name: parameter.default for name, parameter in parameters.items()} == defaults


def test_every_setting_and_reading_option_is_reached_by_its_name():
    assert {field.name for field in fields(sim.Settings)} <= set(OPTIONS)
    assert set(names_in(READING)) <= set(inspect.signature(workloads.read_trace).parameters)


def test_a_mistyped_keyword_gets_the_nearest():
    with pytest.raises(ValueError, match="Did you mean 'servers'"):
        compare(server=12)


def test_a_result_shows_its_tables_and_verdict(result):
    for shown in (" ".join(repr(result).split()), result._repr_html_()):
        assert "Dual layout: 9 servers" in shown
        assert f"{result.rows[-1]['imbalance']:.3f}" in shown
        assert result._summaries[-1].answer in shown
    assert "<table>" in result._repr_html_()


def test_a_result_gives_its_figures(result):
    for name in ("load", "imbalance", "latency", "repair", "timeline"):
        assert [axes.get_title().split()[0] for axes in result.plot(name).axes] == [
            "Dual",
            "Primal",
        ]
    labels = [text.get_text() for text in result.plot("imbalance").legends[0].get_texts()]
    assert "5% to 95% of draws" in labels
    with pytest.raises(ValueError, match="Did you mean 'latency'"):
        result.plot("latncy")


def test_a_result_gives_its_placements(result):
    for row in result.rows:
        placed = result.placement(row["strategy"], row["layout"])
        weights = workloads.zipf_weights(placed.chunks, 0.8)
        assert placement.imbalance(placed, weights) == pytest.approx(row["imbalance"])
    assert result.placement("random").chunks == 12
    with pytest.raises(ValueError, match="give layout="):
        result.placement("balanced")


def test_no_public_object_prints_pages():
    keys = {f"key{i}": i + 1 for i in range(900)}
    trace = workloads.read_trace(keys)
    workload, shape = trace.workload(), placement.make_shape(servers=200, chunks=900, racks=10)
    problems = []
    placed = placement.place(lambda p: problems.append(p) or [[0, 30, 60]] * 900, shape, workload)
    pinned = placement.Grouping(dict.fromkeys(keys, 0))
    small = placement.place("random", placement.make_shape(servers=20), [1] * 640)
    things = [trace, workload, workload.planned, next(workload.stream(900, 0)), shape, placed]
    things += [shape.cluster, *problems, problems[0].demand, pinned, sim.Settings()]
    things += [placement.steiner_triple_system(31), placement.loss_risk(placed, 3)]
    things += [placement.rebalance(small, workloads.zipf(640, 0.8), max_moves=50)]
    things += sim.simulate({"a": placed}, workload, sim.Settings(requests=10, fail="none")).values()
    assert [type(thing) for thing in things if len(repr(thing)) > 600] == []

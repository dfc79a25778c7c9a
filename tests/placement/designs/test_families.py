"""Each family of designs is checked against its definition, at every order that it builds."""

import json
from collections import Counter
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest

from placement.designs.families.fields import Field
from placement.durability.copysets import rack_violations
from steinersim import (
    CannotBuildError,
    Cluster,
    NoSuchDesignError,
    Server,
    build_design,
    compare,
    imbalance,
    make_shape,
    max_shared,
    place,
    read_design,
    zipf_weights,
)


def built(orders, k, family):
    for order in orders:
        try:
            yield build_design(order, block_size=k, family=family)
        except (NoSuchDesignError, CannotBuildError):
            continue


def blocks_per_pair(design):
    counts = np.zeros((design.order, design.order), dtype=int)
    for one, other in combinations(design.blocks.T, 2):
        np.add.at(counts, (one, other), 1)
    return counts + counts.T


@pytest.mark.parametrize("q", [2, 4, 7, 8, 9, 25, 27])
def test_a_field_is_distributive_and_has_inverses(q):
    field, (a, b, c) = Field(q), np.indices((q, q, q))
    products = field.multiply(a, b), field.multiply(a, c)
    assert (field.multiply(a, field.add(b, c)) == field.add(*products)).all()
    assert (np.sort(products[0][1:, :, 0]) == np.arange(q)).all()


@pytest.mark.parametrize(
    ("k", "last", "count"),
    [(2, 30, 28), (3, 40, 12), (4, 200, 29), (5, 200, 11), (6, 200, 5), (7, 350, 3), (9, 90, 2)],
)
def test_every_steiner_system_covers_each_pair_once(k, last, count):
    designs = list(built(range(k + 1, last + 1), k, "steiner"))
    assert len(designs) == count
    for design in designs:
        assert design.blocks.shape[1] == k
        assert (blocks_per_pair(design) == 1 - np.eye(design.order)).all(), design


@pytest.mark.parametrize(
    ("k", "missing"),
    [(2, []), (3, []), (4, [2, 6, 10, 14, 18]), (6, [2, 3, 4, 6, 10, 12, 14, 15, 18, 20])],
)
def test_every_transversal_design_covers_each_pair_across_groups_once(k, missing):
    designs = list(built(range(20 * k + 1), k, "transversal"))
    assert [d.order // k for d in designs] == [m for m in range(2, 21) if m not in missing]
    for design in designs:
        group = np.arange(design.order) // (design.order // k)
        assert (blocks_per_pair(design) == (group[:, None] != group)).all(), design


@pytest.mark.parametrize(
    ("order", "k", "family", "error", "message"),
    [
        (31, 4, "steiner", NoSuchDesignError, "divisibility.*28 and 37"),
        (21, 6, "steiner", NoSuchDesignError, "Fisher.*31 and 151"),
        (43, 7, "steiner", NoSuchDesignError, "Bruck-Ryser"),
        (36, 6, "steiner", NoSuchDesignError, "Bruck-Ryser"),
        (45, 5, "steiner", CannotBuildError, "one exists.*41 and 61"),
        (51, 6, "steiner", CannotBuildError, "may exist"),
        (10**30, 4, "steiner", CannotBuildError, "limit"),
        (31, 3, "transversal", NoSuchDesignError, "30 and 33"),
        (24, 4, "transversal", NoSuchDesignError, "Tarry.*20 and 28"),
        (40, 4, "transversal", CannotBuildError, "36 and 44"),
        (15, 5, "transversal", NoSuchDesignError, "at most 4"),
    ],
)
def test_a_refusal_gives_the_reason_and_the_nearest_orders(order, k, family, error, message):
    with pytest.raises(error, match=message):
        build_design(order, block_size=k, family=family)


@pytest.mark.parametrize("strategy", ["naive", "dual-even", "balanced"])
@pytest.mark.parametrize("interleaved", [False, True])
def test_a_transversal_design_is_rack_safe(strategy, interleaved):
    cluster = Cluster([Server(f"s{i}", f"r{i % 4}") for i in range(20)]) if interleaved else None
    shape = make_shape(order=20, block_size=4, family="transversal", cluster=cluster)
    placement = place(strategy, shape, zipf_weights(25, 0.8))
    assert placement.cluster.rack_count == 4
    assert (rack_violations(placement), max_shared(placement)) == (0, 1)


def test_balanced_finds_the_design_that_fits_plain_sizes():
    shape = make_shape(servers=25, chunks=50, replicas=4)
    assert max_shared(place("balanced", shape, zipf_weights(50, 0.8))) == 1


def test_maxminsum_maximizes_the_rank_sums_of_a_plane():
    shape, weights = make_shape(order=13, block_size=4, layout="primal"), zipf_weights(13, 0.8)
    placement = place("maxminsum", shape, weights)
    sums = Counter()
    for rank, servers in enumerate(placement.rows()):
        sums.update(dict.fromkeys(servers, rank))
    assert min(sums.values()) == 19  # the paper's Proposition 1: 13 * 3 // 2
    assert imbalance(placement, weights) < imbalance(place("naive", shape, weights), weights)


def test_compare_runs_the_searched_labellings_by_default():
    table = compare(order=5, block_size=2, requests=200, draws=1, fail="none").table
    rows = set(zip(table["layout"], table["strategy"], strict=True))
    assert {("primal", "maxminsum"), ("dual", "dual-even"), ("dual", "balanced")} <= rows


@pytest.mark.parametrize("name", ["d.txt", "d.csv", "d.json"])
def test_a_written_design_reads_back(cli, name):
    printed = cli(f"design 9 --family transversal --labeling maxminsum -o {name} --json").json
    assert read_design(name).blocks.tolist() == printed["blocks"]
    assert make_shape(design=read_design(name)).cluster.rack_count == 3
    before = Path(name).read_text()
    assert "inputs" in cli(f"design --from {name} -o {name}", status=2).err
    assert Path(name).read_text() == before
    assert json.loads(cli(f"design --from {name} --json").out)["kind"] == "transversal"

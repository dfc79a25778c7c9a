"""Layouts that are not Steiner systems, and incidence matrices."""

from itertools import combinations, permutations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from placement.designs.structure import structure_of
from steinersim import Design, best_labeling, build_design, make_shape, read_design, sum_bounds

FANO = [[x, (x + 1) % 7, (x + 3) % 7] for x in range(7)]
COVERING = [[0, 1, 2], [0, 1, 3], [2, 3, 4], [2, 3, 5], [0, 4, 5], [1, 4, 5]]
HEXAGON = [[x, (x + 1) % 6] for x in range(6)]


@pytest.mark.parametrize(
    ("order", "blocks", "kind", "lacks"),
    [
        (6, COVERING, "covering", "3 pairs in more than one block"),
        (6, HEXAGON, "graph", "9 pairs in no block"),
        (8, [[x, (x + 1) % 8, (x + 3) % 8] for x in range(8)], "packing", "4 pairs in no block"),
        (7, FANO[1:], "packing", "points in 2 to 3 blocks"),
        (7, [[0, 1, 2], *FANO[1:]], "other", "2 pairs in no block and 2 pairs in more"),
        (6, [[0, 2, 4], [0, 3, 5], [1, 2, 5], [1, 3, 4]], "transversal", "3 groups of 2"),
        (6, [[0, 2, 4], [0, 2, 5], [1, 3, 5], [1, 3, 4]], "other", "in more than one block"),
    ],
)
def test_a_layout_is_named_and_has_no_steiner_bounds(order, blocks, kind, lacks):
    design = Design(order, blocks)
    structure = structure_of(design)
    assert structure.kind == kind and lacks in structure.description
    assert sum_bounds(design)["min_sum_at_most"] is None


def test_a_likely_typo_is_a_note(cli):
    Path("typo").write_text("".join(f"{a} {b} {c}\n" for a, b, c in [*FANO[:6], [6, 0, 3]]))
    printed = cli("simulate --design typo --strategy naive --requests 200 --fail none")
    assert "is in 2 blocks, where 1 is expected" in " ".join(printed.err.split())
    with pytest.raises(ValueError, match="Use the dual layout"):
        make_shape(design=read_design("typo"), layout="primal")


@pytest.mark.parametrize("seed", range(4))
def test_labellings_of_irregular_layouts_match_brute_force(seed):
    triples = np.array(list(combinations(range(6), 3)))
    blocks = np.random.default_rng(seed).permutation(triples)[:6]
    design, labels = Design(6, blocks), np.array(list(permutations(range(6))))
    sums = labels[:, blocks].sum(axis=2)
    point_sums = labels @ (blocks[:, :, None] == np.arange(6)).any(axis=1)

    def best(objective):
        return best_labeling(design, objective=objective)

    assert best("min-sum").block_sums.min == sums.min(axis=1).max()
    assert best("max-sum").block_sums.max == sums.max(axis=1).min()
    assert best("difference").block_sums.difference == np.ptp(sums, axis=1).min()
    assert best("ratio").block_sums.ratio == (sums.max(axis=1) / sums.min(axis=1)).min()
    assert best("dual-min-sum").point_sums.min == point_sums.min(axis=1).max()


STS_9 = np.sort(build_design(9).blocks)
MATRIX = (STS_9[:, :, None] == np.arange(9)).any(axis=1).T.astype(int)
SAVED = {
    "spaces": "\n".join(" ".join(map(str, row)) for row in MATRIX),
    "packed": "\r\n".join("".join(map(str, row)) for row in MATRIX),
    "transposed": pd.DataFrame(MATRIX.T).to_csv(index=False, header=False),
    "numbered": pd.DataFrame(MATRIX).to_csv(),
    "named": pd.DataFrame(MATRIX).add_prefix("B").rename("p{}".format).to_csv(sep=";"),
    "titled": "9 12\n" + str(MATRIX),
    "floats": pd.DataFrame(MATRIX * 1.0).to_csv(index=False),
    "json": str(MATRIX.tolist()),
}


@pytest.mark.parametrize("form", SAVED)
def test_an_incidence_matrix_is_read(tmp_path, form):
    (tmp_path / "matrix").write_bytes(SAVED[form].encode())
    design = read_design(tmp_path / "matrix")
    assert design.blocks.tolist() == STS_9.tolist()
    assert "incidence matrix" in design.notes[0]


def test_block_numbers_before_an_irregular_layout_are_not_points(tmp_path):
    rows = "".join(f"{i},{a},{b},{c}\n" for i, (a, b, c) in enumerate(FANO[1:], 1))
    (tmp_path / "numbered").write_text(rows)
    assert read_design(tmp_path / "numbered").blocks.tolist() == FANO[1:]


def test_the_field_samples(shared):
    matrix, covering = (
        structure_of(read_design(shared / "field" / name))
        for name in ("sts13_incidence.txt", "cover_6_3_2.txt")
    )
    assert matrix.description.startswith("Steiner system S(2, 3, 13)")
    assert covering.kind == "covering"

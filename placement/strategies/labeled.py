"""The paper's strategies, which place chunks according to the labels of a design.

They use only the chunks' popularity ranks, and ignore how large the differences in load are.
"""

import numpy as np

from placement.designs import Design, steiner_triple_system
from placement.model import Placement
from placement.shapes import Layout
from placement.strategies.problem import Problem

# The layout that each labelling is designed for. `naive` works in both.
LABELING_LAYOUTS: dict[str, Layout | None] = {
    "naive": None,
    "maxminsum": "primal",
    "minmaxsum": "primal",
    "min-difference": "primal",
    "dual-yxi": "dual",
    "dual-even": "dual",
}


def place_by_labels(labeling: str, problem: Problem) -> Placement:
    """Assign the i-th hottest chunk to the point (primal) or the block (dual) labelled i."""
    shape = problem.shape
    assert shape.order is not None
    if shape.blocks is None:
        design = steiner_triple_system(
            shape.order, labeling=labeling, seed=problem.seed, progress=problem.progress
        )
    else:
        design = Design(shape.order, shape.blocks)
    by_label = design.blocks if shape.layout == "dual" else design.dual()
    return problem.placed(by_label[np.argsort(problem.hottest_first)])

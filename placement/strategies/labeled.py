"""The paper's strategies: place chunks by the labels of a design."""

import numpy as np

from placement.designs import Design, steiner_triple_system
from placement.model import Placement
from placement.shapes import Layout
from placement.strategies.problem import Problem

# The labellings that are strategies, and the layout each is made for. `naive` suits both.
LABELING_LAYOUTS: dict[str, Layout | None] = {
    "naive": None,
    "maxminsum": "primal",
    "minmaxsum": "primal",
    "min-difference": "primal",
    "dual-yxi": "dual",
    "dual-even": "dual",
}


def place_by_labels(labeling: str, problem: Problem) -> Placement:
    """The paper's placement: the i-th hottest chunk is the point or the block labelled i."""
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

"""Decide which servers hold each chunk, and measure that choice without simulating it.

Start with `model.py` (a `Placement`) and `strategies/` (`place`). `load.py`, `floors/` and
`durability/` measure a placement, and `rebalancing/` improves one. `designs/` builds the paper's
combinatorial designs. `files/`, `ceph/` and `threefs/` read and write placements.
"""

from placement.ceph.scripts.single_pool import export_ceph
from placement.cluster import Cluster, Server
from placement.demand import Demand, Grouping
from placement.designs import (
    CannotBuildError,
    Design,
    NoSuchDesignError,
    best_labeling,
    build_design,
    design_parameters,
    is_steiner_triple_system,
    read_design,
    steiner_triple_system,
    sum_bounds,
)
from placement.durability.copysets import max_shared
from placement.durability.outer_code import code_figures, opening_example
from placement.durability.simultaneous import loss_risk
from placement.files.cluster_table import read_cluster
from placement.files.importing import import_placement, read_placement
from placement.files.writing import write_placement
from placement.floors import floor
from placement.jobs import Code
from placement.load import imbalance, loads
from placement.model import Placement
from placement.rebalancing import rebalance
from placement.shapes import Shape, make_shape
from placement.strategies import place
from placement.strategies.problem import Problem
from placement.threefs.export import export_3fs

__all__ = [
    "CannotBuildError",
    "Cluster",
    "Code",
    "Demand",
    "Design",
    "Grouping",
    "NoSuchDesignError",
    "Placement",
    "Problem",
    "Server",
    "Shape",
    "best_labeling",
    "build_design",
    "code_figures",
    "design_parameters",
    "export_3fs",
    "export_ceph",
    "floor",
    "imbalance",
    "import_placement",
    "is_steiner_triple_system",
    "loads",
    "loss_risk",
    "make_shape",
    "max_shared",
    "opening_example",
    "place",
    "read_cluster",
    "read_design",
    "read_placement",
    "rebalance",
    "steiner_triple_system",
    "sum_bounds",
    "write_placement",
]

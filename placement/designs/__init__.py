"""Steiner systems and their labellings, after Dau and Milenkovic."""

from placement.designs.bounds import sum_bounds
from placement.designs.design import Design, Sums
from placement.designs.labelings import LABELINGS, steiner_triple_system
from placement.designs.orders import CannotBuildError, NoSuchDesignError, check_order
from placement.designs.read import read_design
from placement.designs.relabeling import OBJECTIVES, best_labeling
from placement.designs.verify import Parameters, design_parameters, is_steiner_triple_system

__all__ = [
    "LABELINGS",
    "OBJECTIVES",
    "CannotBuildError",
    "Design",
    "NoSuchDesignError",
    "Parameters",
    "Sums",
    "best_labeling",
    "check_order",
    "design_parameters",
    "is_steiner_triple_system",
    "read_design",
    "steiner_triple_system",
    "sum_bounds",
]

"""Say what kind of design a list of blocks is, and what it lacks to be a Steiner system."""

from dataclasses import dataclass
from math import comb

import numpy as np

from placement.designs.design import Design
from placement.designs.verify import NotBalancedError, Parameters, design_parameters
from workloads.fileio.messages import counted
from workloads.types import Ints


@dataclass(frozen=True)
class Structure:
    """What a design is. `parameters` is set only for a t-design, such as a Steiner system."""

    kind: str
    description: str
    parameters: Parameters | None = None
    notes: tuple[str, ...] = ()


def structure_of(design: Design) -> Structure:
    """Classify a design as steiner, t-design, transversal, graph, packing, covering or other."""
    n, (b, k) = design.order, design.blocks.shape
    if transversal_groups(design) is not None:
        name = f"Transversal design TD({k}, {n // k}): {k} groups of {n // k} points"
        return Structure("transversal", f"{name}; points of one group share no block")
    try:
        return balanced_structure(design_parameters(design))
    except NotBalancedError as error:
        hint = f"If this was meant to be a Steiner system or t-design: {error.clue}"
    counts = _pair_counts(design)
    missing, repeated = comb(n, 2) - len(counts), int((counts > 1).sum())
    kind = "other" if missing and repeated else "covering" if repeated else "packing"
    kind = "graph" if (kind, k) == ("packing", 2) else kind
    lacks = [f"{counted(missing, 'pair')} in no block"] if missing else []
    lacks += [f"{counted(repeated, 'pair')} in more than one block"] if repeated else []
    uses = np.bincount(design.blocks.ravel())
    if np.ptp(uses):
        lacks.append(f"points in {uses.min()} to {uses.max()} blocks each")
    name = "Set system" if kind == "other" else kind.capitalize()
    description = f"{name} of {n:,} points in {b:,} blocks of {k}, with {' and '.join(lacks)}"
    # A typo changes how often its points occur, or disturbs only a few pairs.
    is_suspect = np.ptp(uses) or missing + repeated <= comb(n, 2) / 5
    return Structure(kind, description, notes=(hint,) if is_suspect else ())


def balanced_structure(parameters: Parameters) -> Structure:
    """Describe a t-design whose parameters are known."""
    t, n, k, lam = parameters.t, parameters.n, parameters.k, parameters.lam
    name = f"{t}-({n}, {k}, {lam}) design" if lam > 1 else f"Steiner system S({t}, {k}, {n})"
    description = f"{name}: t = {t}, n = {n}, k = {k}, λ = {lam}"
    return Structure(
        "t-design" if lam > 1 else "steiner", description, parameters, parameters.notes
    )


def transversal_groups(design: Design) -> Ints | None:
    """Return each point's group if the design is a transversal design, and otherwise None."""
    n, (b, k) = design.order, design.blocks.shape
    if b * k * k != n * n or b < 2 or k < 2:
        return None
    # A point's group is that of the only point in the first block that it never meets.
    groups = np.full(n, -1)
    for group, point in enumerate(design.blocks[0]):
        met = design.blocks[(design.blocks == point).any(axis=1)]
        groups[np.setdiff1d(np.arange(n), met[met != point])] = group
    if (np.sort(groups[design.blocks]) != np.arange(k)).any():
        return None
    # This many blocks without a repeated pair can only come from groups of equal size.
    return groups if _pair_counts(design).max() == 1 else None


def _pair_counts(design: Design) -> Ints:
    """Return how many blocks contain each pair of points, for the pairs that are in any."""
    blocks = np.sort(design.blocks)
    first, second = np.triu_indices(blocks.shape[1], 1)
    return np.unique(blocks[:, first] * design.order + blocks[:, second], return_counts=True)[1]

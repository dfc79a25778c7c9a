"""Check a design against the definition, by counting the blocks that contain each subset.

The checks are independent of the constructions, so the tests use them to verify those too.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from itertools import combinations
from math import comb

import numpy as np

from placement.designs.design import Design, as_blocks, check_is_design
from workloads.types import Ints

MAX_SUBSETS = 60_000_000  # summed over all blocks; enough for the largest supported STS
# If this share of the t-subsets have the same count, it is probably a t-design with a typo.
_NEARLY_UNIFORM = 0.8


class NotBalancedError(ValueError):
    """The blocks are well formed, but do not cover all pairs equally. `clue` names one."""

    @property
    def clue(self) -> str:
        return str(self).partition(": ")[2]


@dataclass(frozen=True)
class Parameters:
    """The parameters of a t-design: any `t` points are together in exactly `lam` blocks.

    Attributes
    ----------
    t : int
        The size of the subsets that are covered equally often.
    n : int
        The number of points.
    k : int
        The number of points in a block.
    lam : int
        Lambda, the number of blocks that contain each subset. It is 1 for a Steiner system.
    notes : tuple of str
        Remarks for the user, such as a likely typo.
    """

    t: int
    n: int
    k: int
    lam: int
    notes: tuple[str, ...] = field(default=(), compare=False, repr=False)


def is_steiner_triple_system(blocks: object) -> bool:
    """Check whether the blocks are triples that contain every pair of points exactly once.

    Parameters
    ----------
    blocks : array-like of int, shape (blocks, 3), or Design
        The blocks, with points numbered from 0.

    Returns
    -------
    bool
        False for anything that is not a Steiner triple system, including malformed input.

    Examples
    --------
    >>> is_steiner_triple_system([[x, (x + 1) % 7, (x + 3) % 7] for x in range(7)])
    True
    """
    triples = as_blocks(blocks.blocks if isinstance(blocks, Design) else blocks)
    if triples is None or triples.shape[1] != 3 or triples.min() < 0:
        return False
    n = int(triples.max()) + 1
    if 6 * len(triples) != n * (n - 1):
        return False
    # With just enough triples, none can repeat a pair unless another pair is missed.
    together = np.eye(n, dtype=bool)
    for one, other in ((0, 1), (0, 2), (1, 2)):
        together[triples[:, one], triples[:, other]] = True
    return bool((together | together.T).all())


def design_parameters(design: Design) -> Parameters:
    """Check that the blocks form a t-design, and return its parameters.

    Parameters
    ----------
    design : Design
        The design to check.

    Returns
    -------
    Parameters
        The parameters for the largest t that the design satisfies.

    Raises
    ------
    ValueError
        If it is not a t-design for any t of 2 or more. The message names a subset that is wrong.

    Examples
    --------
    >>> design_parameters(Design(7, np.array([[x, (x + 1) % 7, (x + 3) % 7] for x in range(7)])))
    Parameters(t=2, n=7, k=3, lam=1)
    """
    check_is_design(design)
    blocks = np.sort(design.blocks, axis=1)
    n, (b, k) = design.order, blocks.shape
    _check_blocks(design, blocks)
    counts = _count_subsets(blocks, n, 2)
    if not _is_uniform(counts):
        raise NotBalancedError(_why_not_a_design(design, blocks, counts))
    t, lam = 2, int(counts[0])
    notes: tuple[str, ...] = ()
    while t < k and b * comb(k, t + 1) >= comb(n, t + 1):
        if b * comb(k, t + 1) % comb(n, t + 1):
            break  # the blocks cannot cover the larger subsets equally
        if b * comb(k, t + 1) > MAX_SUBSETS:
            notes = (f"It may also be a {t + 1}-design, but is too large to check for that.",)
            break
        counts = _count_subsets(blocks, n, t + 1)
        if not _is_uniform(counts):
            if _is_nearly_uniform(counts):
                outlier = _describe_outlier(design, counts, t + 1)
                notes = (f"It is nearly a {t + 1}-design, but {outlier}.",)
            break
        t, lam = t + 1, int(counts[0])
    return Parameters(t, n, k, lam, notes)


def _check_blocks(design: Design, blocks: Ints) -> None:
    b, k = blocks.shape
    repeats = np.argwhere(blocks[:, 1:] == blocks[:, :-1])
    if len(repeats):
        block, position = repeats[0]
        raise ValueError(
            f"This is not a design: block {_format_set(design, design.blocks[block].tolist())} "
            f"holds point {design.name_of(blocks[block, position])} twice."
        )
    if not 2 <= k < design.order:
        raise ValueError(
            f"A design's blocks hold at least 2 of its points and not all, but these hold {k} "
            f"of {design.order}. Write one block per line."
        )
    if b * comb(k, 2) > MAX_SUBSETS:
        raise ValueError(
            f"The blocks hold {b * comb(k, 2):,} pairs of points, past the limit of "
            f"{MAX_SUBSETS:,} that can be checked."
        )


def _count_subsets(blocks: Ints, n: int, t: int) -> Ints:
    """Count the blocks that contain each t-subset, in colexicographic order of the subsets.

    If the blocks cannot cover even half of the subsets, the result is truncated to save
    memory. It is still long enough to include an uncovered subset.
    """
    b, k = blocks.shape
    length = min(comb(n, t), 2 * b * comb(k, t) + 1)
    binomials = np.array([[min(comb(x, i + 1), length) for x in range(n)] for i in range(t)])
    counts = np.zeros(length + 1, dtype=np.int64)
    for *firsts, before_last in combinations(range(k - 1), t - 1):
        ranks = binomials[t - 1][blocks[:, before_last + 1 :]]
        for i, column in enumerate((*firsts, before_last)):
            ranks += binomials[i][blocks[:, [column]]]
        np.add.at(counts, np.minimum(ranks, length).ravel(), 1)
    return counts[:length]


def _is_uniform(counts: Ints) -> bool:
    return bool(0 < counts.min() == counts.max())


def _most_common(counts: Ints) -> int:
    """Return the most common count above 0."""
    return int(np.bincount(counts, minlength=2)[1:].argmax()) + 1


def _is_nearly_uniform(counts: Ints) -> bool:
    return bool(np.mean(counts == _most_common(counts)) >= _NEARLY_UNIFORM)


def _why_not_a_design(design: Design, blocks: Ints, counts: Ints) -> str:
    """Name a wrong subset. The largest nearly uniform size locates the mistake best."""
    n, (b, k), t = design.order, blocks.shape, 2
    for larger in range(3, k + 1):
        if not _NEARLY_UNIFORM * comb(n, larger) <= b * comb(k, larger) <= MAX_SUBSETS:
            break
        finer = _count_subsets(blocks, n, larger)
        if _is_nearly_uniform(finer):
            t, counts = larger, finer
    return f"This is not a design: {_describe_outlier(design, counts, t)}. {_typo_hint(design)}"


def _typo_hint(design: Design) -> str:
    """Suggest a cause. A stray word or column shows up as a point with an unusual count."""
    uses = np.bincount(design.blocks.ravel())
    if uses.max() == len(design.blocks) > 3:
        return f"Point {design.name_of(int(uses.argmax()))} is in every block; is it a point?"
    if (uses == 1).any() and _most_common(uses) > 2:
        return f"Point {design.name_of(int((uses == 1).argmax()))} occurs once; is it mistyped?"
    return "Look for a block that is missing, repeated or mistyped."


def _describe_outlier(design: Design, counts: Ints, t: int) -> str:
    usual = _most_common(counts)
    # A subset in too many blocks can be looked up in the file, so it is the better clue.
    rank = int(counts.argmax() if counts.max() > usual else counts.argmin())
    found, points = int(counts[rank]), []
    for size in range(t, 0, -1):
        points.append(next(x for x in range(design.order) if comb(x + 1, size) > rank))
        rank -= comb(points[-1], size)
    blocks = {0: "no block", 1: "1 block"}.get(found, f"{found} blocks")
    return f"{_format_set(design, points[::-1])} is in {blocks}, where {usual} is expected"


def _format_set(design: Design, points: list[int]) -> str:
    return "{" + ", ".join(map(design.name_of, points)) + "}"

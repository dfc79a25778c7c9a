"""The best labelling of a given design that a bounded search finds."""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction
from functools import partial
from itertools import takewhile
from math import ceil

import numpy as np

from placement.designs.bounds import block_sum_limits, point_sum_limits
from placement.designs.design import Design, Sums
from placement.designs.label_search import LabelSearch, Window, Windows
from placement.designs.verify import design_parameters
from workloads.types import Progress, silent

# Each of these is under a second's work.
_SEARCH_WORK = 120_000_000
_PROOF_WORK = 120_000_000
_EVEN_WORK_PER_BLOCK = 2_000  # several times what a triple system needs
_FEW_BLOCKS = 12  # every order of so few can be tried
_FEW_POINTS = 16  # with more, the search has not been seen to make the point sums equal
_DESCENT, _WARM = 0.01, 1.5  # temperatures
_NO_CEILING = 2**60


# Each takes bounds on the min-sum and the max-sum, then the arguments of `Windows`.
def _min_sum(limits: Window, best: Sums, step: int) -> list[Window]:
    return [(best.min + step, _NO_CEILING)] if best.min + step <= limits[0] else []


def _max_sum_keeping_min(limits: Window, best: Sums, step: int) -> list[Window]:
    return [(best.min, best.max - step)] if best.max - step >= limits[1] else []


def _difference(limits: Window, best: Sums, step: int) -> list[Window]:
    width = best.difference - step
    # Reflection keeps the difference, so the windows below the middle need no search.
    lowest = max(limits[1] - width, -((width - sum(limits)) // 2), 0)
    return [(low, low + width) for low in range(lowest, limits[0] + 1)]


def _ratio(limits: Window, best: Sums, step: int) -> list[Window]:
    to_beat = Fraction(best.max, best.min + step - 1)
    windows = ((low, ceil(low * to_beat) - 1) for low in range(limits[0], 0, -1))
    return list(takewhile(lambda window: window[1] >= limits[1], windows))


_POINT_OBJECTIVES = {
    "min-sum": _min_sum,
    "max-sum": _min_sum,  # and then reflected
    "difference": _difference,
    "ratio": _ratio,
}
OBJECTIVES = (*_POINT_OBJECTIVES, "dual-min-sum")


def best_labeling(
    design: Design, *, objective: str = "min-sum", seed: int = 0, progress: Progress = silent
) -> Design:
    """The design under the best labels found for one of `OBJECTIVES`, never worse than its own.

    `dual-min-sum` reorders the blocks, and old block b becomes block `block_labels[b]`. The
    others relabel the points, and old point p becomes `point_labels[p]`. `proved` says whether
    no labelling of this design does better.

    >>> from placement.designs import steiner_triple_system
    >>> best = best_labeling(steiner_triple_system(7), objective="ratio")
    >>> best.block_sums.max, best.block_sums.min, best.proved
    (15, 7, True)
    """
    if objective not in OBJECTIVES:
        raise ValueError(f"An objective is one of {', '.join(OBJECTIVES)}, not {objective!r}.")
    parameters = design_parameters(design)
    if objective == "dual-min-sum":
        return even_block_order(design, seed, progress)
    # Reflection turns a min-sum into a max-sum, so one search serves both, from the better side.
    last, given = design.order - 1, design.block_sums
    labels = np.arange(design.order)
    if parameters.k * last - given.max > given.min:
        labels = last - labels
    search = LabelSearch(design.dual(), labels, np.random.default_rng(seed), progress)
    windows = partial(_POINT_OBJECTIVES[objective], block_sum_limits(parameters))
    proved = _optimise(search, windows, objective)
    labels = last - search.labels if objective == "max-sum" else search.labels
    progress(f"Searching for the best {objective}", 1.0)
    names = design.point_names and tuple(map(design.name_of, np.argsort(labels)))
    return Design(
        design.order,
        labels[design.blocks],
        proved,
        _notes(objective, proved),
        point_names=names,
        point_labels=labels,
    )


def even_block_order(design: Design, seed: int, progress: Progress) -> Design:
    """Order the blocks for the greatest dual min-sum, and then for the least dual max-sum."""
    blocks, task = len(design.blocks), "Evening out the point sums"
    search = LabelSearch(design.blocks, np.arange(blocks), np.random.default_rng(seed), progress)
    limits = low, high = point_sum_limits(design)
    near = (max(low - 1, design.point_sums.min), high + 1)
    work = max(_EVEN_WORK_PER_BLOCK * blocks, _SEARCH_WORK // 10)
    if blocks > _FEW_BLOCKS and search.reach(near, work, _DESCENT, task)[0]:
        if design.order <= _FEW_POINTS:
            search.reach(limits, _SEARCH_WORK, _WARM)
        proved = search.best.min == low
    else:
        higher, lower = partial(_min_sum, limits), partial(_max_sum_keeping_min, limits)
        proved = _optimise(search, higher, "dual-min-sum")
        if blocks <= _FEW_BLOCKS:
            search.prove(lower, _PROOF_WORK, task)
        else:
            search.improve(lower, _SEARCH_WORK // 4, task)
    progress(task, 1.0)
    return replace(
        design,
        blocks=design.blocks[np.argsort(search.labels)],
        proved=proved,
        notes=_notes("dual-min-sum", proved),
        point_labels=None,
        block_labels=search.labels,
    )


def _optimise(search: LabelSearch, windows: Windows, objective: str) -> bool:
    """Whether the labels it ends with are proved best. Small designs end after the first round."""
    task = f"Searching for the best {objective}"
    search.improve(windows, _SEARCH_WORK // 50, task)
    if search.prove(windows, _PROOF_WORK // 8, task):
        return True
    search.improve(windows, _SEARCH_WORK, task)
    return search.prove(windows, _PROOF_WORK, task)


def _notes(objective: str, proved: bool) -> tuple[str, ...]:
    if proved:
        return ()
    return (f"This is the best {objective} that a bounded search found; it is not proved optimal.",)

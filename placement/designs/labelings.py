"""Build a Steiner triple system with one of the named labellings in `LABELINGS`."""

from collections.abc import Callable

from placement.designs.constructions import bose, bose_mapping, skolem, skolem_mapping
from placement.designs.design import Design
from placement.designs.min_difference import min_difference
from placement.designs.orders import check_order
from placement.designs.relabeling import even_block_order
from workloads import defaults
from workloads.types import Ints, Progress, silent


def _construct(n: int, *, yxi: bool = False) -> Ints:
    return bose(n, yxi=yxi) if n % 6 == 3 else skolem(n, yxi=yxi)


def _mapping(n: int) -> Ints:
    return bose_mapping(n) if n % 6 == 3 else skolem_mapping(n)


def _naive(n: int, seed: int, progress: Progress) -> Design:
    return Design(n, _construct(n))


def _maxminsum(n: int, seed: int, progress: Progress) -> Design:
    return Design(n, _mapping(n)[_construct(n)])


def _minmaxsum(n: int, seed: int, progress: Progress) -> Design:
    return Design(n, (n - 1 - _mapping(n))[_construct(n)])


def _dual_yxi(n: int, seed: int, progress: Progress) -> Design:
    return Design(n, _construct(n, yxi=True))


def _dual_even(n: int, seed: int, progress: Progress) -> Design:
    return even_block_order(_naive(n, seed, progress), seed, progress)


LABELINGS: dict[str, Callable[[int, int, Progress], Design]] = {
    "naive": _naive,
    "maxminsum": _maxminsum,
    "minmaxsum": _minmaxsum,
    "dual-yxi": _dual_yxi,
    "dual-even": _dual_even,
    "min-difference": min_difference,
}


def steiner_triple_system(
    order: int, *, labeling: str = "naive", seed: int = defaults.SEED, progress: Progress = silent
) -> Design:
    """Build a Steiner triple system: blocks of three points that cover each pair exactly once.

    Parameters
    ----------
    order : int
        The number of points, from 7 to 9,999. It must be 1 or 3 more than a multiple of 6.
    labeling : str
        "naive" keeps the construction's own numbering. "maxminsum", "minmaxsum" and
        "min-difference" balance the block sums. "dual-yxi" and "dual-even" balance the point sums.
    seed : int
        The random seed for the labellings found by search, "min-difference" and "dual-even".
    progress : callable, optional
        Called with the name of the current task and the fraction of it that is done.

    Returns
    -------
    Design
        The system, with `order * (order - 1) / 6` blocks.

    Raises
    ------
    NoSuchDesignError
        If no Steiner triple system has this order.
    CannotBuildError
        If the order is outside the supported range.

    Examples
    --------
    >>> steiner_triple_system(9, labeling="maxminsum").block_sums
    Sums(min=9, max=18, difference=9, ratio=2.0)
    """
    if not isinstance(labeling, str) or labeling not in LABELINGS:
        raise ValueError(f"--labeling is one of {', '.join(LABELINGS)}, not {labeling!r}.")
    check_order(order)
    return LABELINGS[labeling](int(order), seed, progress)

"""Steiner triple systems under each named labelling."""

from collections.abc import Callable

from placement.designs.constructions import bose, bose_mapping, skolem, skolem_mapping
from placement.designs.design import Design
from placement.designs.min_difference import min_difference
from placement.designs.orders import check_order
from placement.designs.relabeling import even_block_order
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
    order: int, *, labeling: str = "naive", seed: int = 0, progress: Progress = silent
) -> Design:
    """An STS(order) under one of `LABELINGS`. Only the searched labellings use `seed`.

    >>> steiner_triple_system(9, labeling="maxminsum").block_sums
    Sums(min=9, max=18, difference=9, ratio=2.0)
    """
    if labeling not in LABELINGS:
        raise ValueError(f"--labeling is one of {', '.join(LABELINGS)}, not {labeling!r}.")
    check_order(order)
    return LABELINGS[labeling](int(order), seed, progress)

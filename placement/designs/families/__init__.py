"""The families of designs that can be built, for `--family`, `--order` and `--block-size`.

Start with `FAMILIES`. To add a family, write a function of the number of points and the block size
and list it there. It returns a `Recipe`, or raises NoSuchDesignError or CannotBuildError with the
reason. The nearest orders that work are then added to the message.
"""

from collections.abc import Callable, Iterable
from itertools import islice
from numbers import Integral

from placement.designs.families.steiner import steiner_system
from placement.designs.families.transversal import transversal_design
from placement.designs.orders import (
    MAX_ORDER,
    CannotBuildError,
    NoSuchDesignError,
    Recipe,
    check_order,
)
from workloads import defaults

FAMILIES: dict[str, Callable[[int, int], Recipe]] = {
    "steiner": steiner_system,
    "transversal": transversal_design,
}
# The family and block size of the Steiner triple systems, which have labellings of their own.
TRIPLE_SYSTEMS = ("steiner", 3)
_MAX_BLOCK_SIZE = 100


def find_recipe(order: int | None, block_size: int, family: str) -> tuple[int, Recipe]:
    """Return the order and a recipe for it. None asks for the order nearest to the default."""
    if not isinstance(family, str) or family not in FAMILIES:
        raise ValueError(f"--family is one of {', '.join(FAMILIES)}, not {family!r}.")
    if not (isinstance(block_size, Integral) and 2 <= block_size <= _MAX_BLOCK_SIZE):
        raise ValueError(f"--block-size must be from 2 to {_MAX_BLOCK_SIZE}, not {block_size!r}.")
    k = int(block_size)
    if order is None:
        nearest = _nearest_orders(defaults.ORDER, k, family)
        order = min(nearest, key=lambda n: abs(n - defaults.ORDER), default=defaults.ORDER)
    if (family, k) == TRIPLE_SYSTEMS or not isinstance(order, Integral):
        check_order(order)
    order = int(order)
    try:
        if order > MAX_ORDER:
            raise CannotBuildError(f"the limit is {MAX_ORDER:,} points")
        return order, FAMILIES[family](order, k)
    except (NoSuchDesignError, CannotBuildError) as error:
        verdict = "cannot exist" if isinstance(error, NoSuchDesignError) else "cannot be built here"
        nearest = _nearest_orders(order, k, family)
        remedy = [
            "Use smaller blocks.",
            "The nearest order is {}.",
            "The nearest orders are {} and {}.",
        ]
        raise type(error)(
            f"A design of the {family} family with {order} points and blocks of {k} {verdict}: "
            f"{error}. {remedy[len(nearest)].format(*nearest)}"
        ) from None


def _nearest_orders(order: int, k: int, family: str) -> list[int]:
    """Return up to two orders that can be built: one on each side, where there are both."""

    def can_build(n: int) -> bool:
        try:
            FAMILIES[family](n, k)
        except (NoSuchDesignError, CannotBuildError):
            return False
        return True

    def first(count: int, orders: Iterable[int]) -> list[int]:
        return list(islice(filter(can_build, orders), count))

    below = first(1, range(min(order - 1, MAX_ORDER), k, -1))
    return below + first(2 - len(below), range(max(order, k + 1), MAX_ORDER + 1))

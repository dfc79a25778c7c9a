"""Steiner systems S(2, k, v): blocks of k out of v points, which cover each pair exactly once.

No single construction gives them all. Each function in `_CONSTRUCTIONS` returns a function that
builds the blocks, or None if it does not apply to v and k. The first that applies is used.
"""

from collections.abc import Callable
from functools import cache, partial
from math import comb

import numpy as np

from placement.designs.constructions import triple_system
from placement.designs.families.fields import Field, is_prime_power
from placement.designs.families.transversal import has_transversal, transversal_blocks
from placement.designs.orders import CannotBuildError, NoSuchDesignError, Recipe, check_plane
from workloads.types import Ints

Builder = Callable[[], Ints]
# The search for a base block tries at most this many partial blocks, divided by the order.
_BASE_BLOCK_WORK = 200_000


def steiner_system(v: int, k: int) -> Recipe:
    """Plan a Steiner system S(2, k, v)."""
    if not _is_divisible(v, k):
        raise NoSuchDesignError(
            f"by divisibility, V - 1 must be a multiple of {k - 1}, and V(V - 1) of {k * (k - 1)}"
        )
    if v == k:
        raise CannotBuildError("it would be a single block")
    if v < k * k - k + 1:
        raise NoSuchDesignError(f"by Fisher's inequality it needs at least {k * k - k + 1} points")
    if v in (k * k, k * k - k + 1):
        check_plane(k if v == k * k else k - 1)
    if build := _builder(v, k):
        return Recipe(comb(v, 2) // comb(k, 2), build)
    # Hanani proved that divisibility is enough for blocks of up to 5.
    raise CannotBuildError(f"one {'exists' if k <= 5 else 'may exist'}, but no construction fits")


def _is_divisible(v: int, k: int) -> bool:
    return (v - 1) % (k - 1) == 0 and v * (v - 1) % (k * (k - 1)) == 0


@cache
def _builder(v: int, k: int) -> Builder | None:
    if v < k or not _is_divisible(v, k):
        return None
    return next(filter(None, (construction(v, k) for construction in _CONSTRUCTIONS)), None)


def _elementary(v: int, k: int) -> Builder | None:
    """A single block (an ingredient of products), a complete graph, or a triple system."""
    if v == k:
        return lambda: np.arange(v)[None]
    if k == 2:
        return lambda: np.column_stack(np.triu_indices(v, 1))
    return partial(triple_system, v) if k == 3 else None


def _geometry(v: int, k: int) -> Builder | None:
    """The lines of the projective space PG(d, k - 1), or of the affine space AG(d, k)."""
    for d in range(2, v.bit_length()):
        if is_prime_power(k - 1) and v == sum((k - 1) ** i for i in range(d + 1)):
            return partial(_projective_lines, d, k - 1)
        if is_prime_power(k) and v == k**d:
            return lambda: _affine_lines(d, Field(k))[0]
    return None


def _affine_lines(d: int, field: Field) -> tuple[Ints, Ints]:
    """Return the lines of AG(d, q), and the number of each line's direction.

    A vector is stored as a number in base q. A direction has a leading coordinate of 1, and each
    line along it starts at its only point where that coordinate is 0.
    """
    q, places = field.q, field.q ** np.arange(d)
    points, lines = np.arange(q**d), []
    for lead in places:
        starts = points[points // lead % q == 0][:, None]
        directions = np.arange(lead, 2 * lead)[:, None, None]
        coordinates = (
            at * field.add(starts // at % q, field.multiply(directions // at % q, np.arange(q)))
            for at in places
        )
        lines.append(np.reshape(sum(coordinates), (-1, q)))
    blocks = np.concatenate(lines)
    return blocks, np.arange(len(blocks)) // q ** (d - 1)


def _projective_lines(d: int, q: int) -> Ints:
    """PG(d, q) is AG(d, q) with a point added for each direction, and those form PG(d - 1, q)."""
    lines, field = [], Field(q)
    for dimension in range(1, d + 1):
        affine, directions = _affine_lines(dimension, field)
        lines.append(np.column_stack([directions, affine + directions[-1] + 1]))
    return np.concatenate(lines)


def _moore(v: int, k: int) -> Builder | None:
    """Moore's S(2, 4, 3q + 1), on three copies of GF(q) and a point at infinity."""
    q = v // 3

    def build() -> Ints:
        field, quarter = Field(q), (q - 1) // 4
        # Each row is x, -x, ix and -ix, where i * i = -1. The last two go to the next copy.
        base = field.powers[np.arange(quarter)[:, None] + quarter * np.array([0, 2, 1, 3])]
        shifted = _translates(base, field)
        blocks = [shifted + (copy + np.array([0, 0, 1, 1])) % 3 * q for copy in range(3)]
        x = np.arange(q)
        return np.concatenate([*blocks, np.column_stack([x, x + q, x + 2 * q, np.full(q, 3 * q)])])

    return build if k == 4 and q % 4 == 1 and is_prime_power(q) else None


def _product(v: int, k: int) -> Builder | None:
    """An S(2, k, u * m) or S(2, k, u * m + 1), from smaller designs.

    Each point of an S(2, k, u) becomes a group of m points, and each block a TD(k, m) on its
    groups. Each group is then filled with a Steiner system, which may include one shared point.
    """

    def build(m: int, outer: Builder, inner: Builder) -> Ints:
        across = outer()[:, None] * m + transversal_blocks(k, m) % m
        filling = inner()
        within = np.where(filling == m, v - 1, filling + m * np.arange(v // m)[:, None, None])
        return np.concatenate([across.reshape(-1, k), within.reshape(-1, k)])

    for m in range(2, v // k + 1):
        u, shared = divmod(v, m)
        if shared <= 1 and has_transversal(k, m):
            outer, inner = _builder(u, k), _builder(m + shared, k)
            if outer and inner:
                return partial(build, m, outer, inner)
    return None


def _difference_family(v: int, k: int) -> Builder | None:
    """Wilson's construction: the multiples and translates of one base block in GF(v).

    The block is made of cosets of the h-th roots of unity, with or without 0, for an odd h. That
    leaves C(k, 2) / h differences that matter, which must be in different cyclotomic classes.
    """
    if not is_prime_power(v) or (v - 1) % (k * (k - 1)):
        return None
    field = Field(v)
    for h in range(k - 1 | 1, 0, -2):
        is_tractable = k % h <= 1 and (k <= 5 or k // h <= 3)
        if is_tractable and (block := _base_block(field, k, h)) is not None:
            multipliers = field.powers[np.arange((v - 1) // (k * (k - 1))) * (comb(k, 2) // h)]
            return partial(_translates, field.multiply(multipliers[:, None], block), field)
    return None


def _base_block(field: Field, k: int, h: int) -> Ints | None:
    """Search depth first for a base block, adding one coset at a time."""
    classes = comb(k, 2) // h
    cosets = field.powers.reshape(h, -1).T
    # A state is a partial block, the classes that it uses, and the cosets that it may add.
    stack = [(np.zeros(k % h, dtype=np.int64), np.zeros(0, dtype=np.int64), cosets)]
    for _ in range(_BASE_BLOCK_WORK // field.q):
        if not stack:
            break
        block, used, free = stack.pop()
        if len(block) == k:
            return block
        others = np.hstack([np.tile(block, (len(free), 1)), free[:, 1 : (h + 1) // 2]])
        added = field.logs[field.add(free[:, :1], others, -1)] % classes
        taken = np.sort(np.hstack([np.tile(used, (len(free), 1)), added]))
        fits = (np.diff(taken) > 0).all(axis=1)
        free, taken = free[fits], taken[fits]
        # Scaling a base block gives another, so the first coset can be any one that fits.
        for i in reversed(range(len(free) if len(block) > 1 else min(1, len(free)))):
            stack.append((np.append(block, free[i]), taken[i], free[i + 1 :]))
    return None


def _translates(blocks: Ints, field: Field) -> Ints:
    """Return every block shifted by every element of the field."""
    return field.add(blocks[:, None], np.arange(field.q)[:, None]).reshape(-1, blocks.shape[1])


_CONSTRUCTIONS = (_elementary, _geometry, _moore, _product, _difference_family)

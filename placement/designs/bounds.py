"""The paper's bounds on a design's sums. No labelling can do better than these."""

import numpy as np

from placement.designs.design import Design, check_is_design
from placement.designs.structure import structure_of
from placement.designs.verify import Parameters


def sum_bounds(
    design: Design, *, parameters: Parameters | None = None
) -> dict[str, int | float | None]:
    """Return the paper's bounds on the sums of a design, which hold for every labelling.

    Parameters
    ----------
    design : Design
        The design to bound.
    parameters : Parameters, optional
        The result of `design_parameters(design)`, to avoid checking the design again.

    Returns
    -------
    dict
        `min_sum_at_most`, `max_sum_at_least`, `difference_at_least` and `ratio_at_least` bound the
        block sums. They are stated for Steiner systems, and are None for any other design.
        `dual_min_sum_at_most` bounds the point sums.

    Examples
    --------
    >>> from placement.designs import steiner_triple_system
    >>> list(sum_bounds(steiner_triple_system(13)).values())
    [13, 23, 13, 2.0, 75]
    """
    check_is_design(design)
    parameters = parameters or structure_of(design).parameters
    least, most = block_sum_limits(design, parameters)
    difference, ratio = most - least, most / least
    if parameters and (parameters.t, parameters.k) == (2, 3):
        difference, ratio = parameters.n, 2.0  # Proposition 3
    bounds = {
        "min_sum_at_most": least,
        "max_sum_at_least": most,
        "difference_at_least": difference,
        "ratio_at_least": ratio,
    }
    return {
        **(bounds if parameters and parameters.lam == 1 else dict.fromkeys(bounds)),
        "dual_min_sum_at_most": point_sum_limits(design)[0],
    }


def block_sum_limits(design: Design, parameters: Parameters | None) -> tuple[int, int]:
    """Return an upper bound on the min-sum and a lower bound on the max-sum.

    For a t-design these are the paper's Propositions 1 and 2, whose proofs hold for any lambda.
    Without `parameters`, they are the highest and the lowest possible mean of the block sums.
    """
    if parameters is None:
        uses = np.sort(np.bincount(design.blocks.ravel(), minlength=design.order))
        highest_mean = int(uses @ np.arange(design.order)) // len(design.blocks)
        return highest_mean, design.blocks.shape[1] * (design.order - 1) - highest_mean
    t, n, k = parameters.t, parameters.n, parameters.k
    return (n * (k - t + 1) + k * (t - 2)) // 2, -(-(n * k + n * t - n - k * t) // 2)


def point_sum_limits(design: Design) -> tuple[int, int]:
    """Return the mean point sum, rounded down and up.

    For an STS(n), the mean is (n - 1)(n - 3)(n + 2) / 24.
    """
    b, k = design.blocks.shape
    total = k * b * (b - 1) // 2
    return total // design.order, -(-total // design.order)

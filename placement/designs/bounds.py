"""The paper's bounds on the sums, which hold under every labelling."""

from placement.designs.design import Design
from placement.designs.verify import Parameters, design_parameters


def sum_bounds(
    design: Design, *, parameters: Parameters | None = None
) -> dict[str, int | float | None]:
    """The bounds that apply to a design. Known `parameters` save checking it again.

    Those on block sums are stated for Steiner systems, and are None where lambda is above 1.

    >>> from placement.designs import steiner_triple_system
    >>> list(sum_bounds(steiner_triple_system(13)).values())
    [13, 23, 13, 2.0, 75]
    """
    parameters = parameters or design_parameters(design)
    least, most = block_sum_limits(parameters)
    difference, ratio = most - least, most / least
    if (parameters.t, parameters.k) == (2, 3):
        difference, ratio = parameters.n, 2.0  # Proposition 3
    bounds = {
        "min_sum_at_most": least,
        "max_sum_at_least": most,
        "difference_at_least": difference,
        "ratio_at_least": ratio,
    }
    return {
        **(bounds if parameters.lam == 1 else dict.fromkeys(bounds)),
        "dual_min_sum_at_most": point_sum_limits(design)[0],
    }


def block_sum_limits(parameters: Parameters) -> tuple[int, int]:
    """Propositions 1 and 2, rounded to whole sums. Their proofs hold for any lambda."""
    t, n, k = parameters.t, parameters.n, parameters.k
    return (n * (k - t + 1) + k * (t - 2)) // 2, -(-(n * k + n * t - n - k * t) // 2)


def point_sum_limits(design: Design) -> tuple[int, int]:
    """The mean point sum, rounded down and up: (n - 1)(n - 3)(n + 2) / 24 for an STS(n)."""
    b, k = design.blocks.shape
    total = k * b * (b - 1) // 2
    return total // design.order, -(-total // design.order)

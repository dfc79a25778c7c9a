"""The figures of a row that say what a placement stores, and how likely it is to lose data."""

from typing import Any, TypedDict

from placement.durability.annual import annual_loss
from placement.durability.copysets import copysets, max_shared, rack_violations
from placement.durability.outer_code import code_figures
from placement.durability.simultaneous import loss_risk
from placement.model import Placement
from sim.expected_load import ExpectedLoad
from sim.repair.vulnerability import exposure
from sim.settings import Settings


class DurabilityMetrics(TypedDict):
    """What a placement stores, and how likely it is to lose data."""

    max_shared: int
    copysets: int
    rack_violations: int
    stored_replicas: int
    parity: int
    storage_overhead: float
    repair_degree: int
    servers_to_read_low: int
    servers_to_read_high: int
    loss_failures: int
    loss_probability: float
    loss_probability_low: float
    loss_probability_high: float
    loss_exact: bool
    expected_lost_chunks: float
    server_repair_hours: float | None
    annual_loss_probability: float | None
    annual_loss_probability_low: float | None
    annual_loss_probability_high: float | None
    annual_lost_share: float | None


def durability_metrics(
    expected: ExpectedLoad, loss_failures: int, settings: Settings
) -> dict[str, Any]:
    placement = expected.placement
    risk = loss_risk(placement, loss_failures, seed=settings.seed)
    code = code_figures(placement)
    return {
        "max_shared": max_shared(placement),
        "copysets": copysets(placement),
        "rack_violations": rack_violations(placement),
        "stored_replicas": len(placement.servers),
        "parity": len(placement.parity),
        "storage_overhead": code.storage_overhead,
        "repair_degree": code.repair_degree,
        "servers_to_read_low": code.servers_to_read_low,
        "servers_to_read_high": code.servers_to_read_high,
        "loss_failures": loss_failures,
        "loss_probability": risk.probability,
        "loss_probability_low": risk.low,
        "loss_probability_high": risk.high,
        "loss_exact": risk.exact,
        "expected_lost_chunks": risk.expected_lost_chunks,
        **annual_loss_metrics(placement, settings),
    }


def annual_loss_metrics(placement: Placement, settings: Settings) -> dict[str, float | None]:
    """The loss in a year of independent failures, and the repair time that it rests on."""
    missing = exposure(placement, settings)
    loss = annual_loss(
        placement, afr=settings.afr, hours=missing.hours, doubt=missing.doubt, seed=settings.seed
    )
    return {
        "server_repair_hours": missing.repair_hours,
        "annual_loss_probability": loss.probability,
        "annual_loss_probability_low": loss.low,
        "annual_loss_probability_high": loss.high,
        "annual_lost_share": loss.lost_share,
    }

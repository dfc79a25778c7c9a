"""Measurements of a placement under a request stream."""

from placement.jobs import planned_demand
from sim.results import Simulation
from sim.routing import Read
from sim.settings import Settings
from sim.simulation import simulate

__all__ = ["Read", "Settings", "Simulation", "planned_demand", "simulate"]

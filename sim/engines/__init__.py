"""The two simulation engines, which move requests through the servers' queues.

To learn the model, start with `base` (the interface) and `reference` (the SimPy engine). `compiled`
and its Numba `kernel` give the same results much faster, and tests check each engine against the
other. Arrivals, repair and metrics are outside this package, and both engines share them.
"""

from sim.engines.base import Engine, LatencySink
from sim.expected_load import ExpectedLoad
from sim.replica_state import Replicas
from sim.settings import Settings


def make_engine(
    expected: ExpectedLoad,
    settings: Settings,
    replicas: Replicas,
    report: LatencySink,
    *,
    fastest: bool = False,
) -> Engine:
    """Create an idle engine. `fastest` ignores `settings.engine`, as both give the same results."""
    assert expected.concurrency == settings.concurrency, "use ExpectedLoad.of"
    if settings.needs_simpy or (settings.engine == "simpy" and not fastest):
        from sim.engines.reference import ReferenceEngine

        return ReferenceEngine(replicas, expected.speeds, settings.routing_rule.choose, report)
    from sim.engines.compiled import CompiledEngine

    return CompiledEngine(replicas, expected.speeds, expected.routing, report)

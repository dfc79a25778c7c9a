"""How a simulation is run."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

from sim.routing import RULES, Rule
from sim.service import LAWS

MIB = 2**20
MAX_REQUESTS = 10**10
ENGINES = ("auto", "simpy", "compiled")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The running options, named as on the command line. Sizes are bytes, rates bytes a second.

    `fail` holds entries of the form `SERVER[@SECONDS]`, where SERVER is a name, `hottest` or
    `rack:NAME`; or `any`, for the same sample of servers in every placement, one at a time.
    `loss_failures` is how many servers fail together in the durability figures.
    `intake` is what a server takes in during repair: None for its bandwidth, "none" for no limit.
    """

    requests: int | None = None
    utilization: float | None = None
    rate: float | None = None
    p99_ms: float | None = None
    service_ms: float = 1.0
    service: str = "exponential"
    routing: str | Rule = "even"
    fail: Sequence[str] = ("any",)
    detection_seconds: float = 0.0
    chunk_size: float = 16 * MIB
    bandwidth: float = 200 * MIB
    repair_rate: float | None = None
    intake: float | str | None = None
    helpers: str = "planned"
    rebuild: str = "replacement"
    loss_failures: int | None = None
    afr: float = 0.015
    server_size: float = 8e12
    repair_hours: float | None = None
    engine: str = "auto"
    seed: int = 0

    def __post_init__(self) -> None:
        fail = tuple(map(str, [self.fail] if isinstance(self.fail, str | Real) else self.fail))
        if "none" in fail and len(fail) > 1:
            raise ValueError("--fail none cannot be combined with other failures.")
        object.__setattr__(self, "fail", () if fail == ("none",) else fail)
        _check_range("--requests", self.requests, 1, MAX_REQUESTS)
        _check_range("--utilization", self.utilization, 1e-4, 10)
        _check_range("--service-ms", self.service_ms, 1e-3, 1e6)
        _check_range("--detection-seconds", self.detection_seconds, 0, 1e6)
        _check_range("--chunk-size", self.chunk_size, 1, 2**50)
        _check_range("--bandwidth", self.bandwidth, 1, 2**50)
        _check_range("--repair-rate", self.repair_rate, 1, 2**50)
        if self.intake != "none":
            _check_range("--intake", self.intake, 1, 2**50)
        _check_range("--rate", self.rate, 1e-6, 1e12)
        _check_range("--p99-ms", self.p99_ms, 1e-3, 1e9)
        _check_range("--afr", self.afr, 1e-6, 100)
        _check_range("--server-size", self.server_size, 1, 2**60)
        _check_range("--repair-hours", self.repair_hours, 1e-6, 1e5)
        if self.rate is not None and self.utilization is not None:
            raise ValueError("--rate and --utilization both set the rate; give one of them.")
        _check_range("--loss-failures", self.loss_failures, 1, 10**6)
        _check_range("--seed", self.seed, 0, 2**63 - 1)
        for name in ("requests", "loss_failures", "seed"):
            if (value := getattr(self, name)) is not None:
                if value % 1:
                    raise ValueError(f"{name} is a whole number, not {value}.")
                object.__setattr__(self, name, int(value))
        _check_name("--service", self.service, LAWS)
        _check_name("--helpers", self.helpers, ("planned", "random"))
        _check_name("--rebuild", self.rebuild, ("replacement", "spare"))
        _check_name("--engine", self.engine, ENGINES)
        if not callable(self.routing):
            _check_name("--routing", self.routing, RULES)
        elif self.engine == "compiled":
            raise ValueError("A routing function runs on SimPy only; use engine simpy or auto.")

    @property
    def service_seconds(self) -> float:
        return self.service_ms / 1000

    @property
    def computed_routing(self) -> str:
        """The routing that computed figures assume. A user's rule counts as an even split."""
        return self.routing if isinstance(self.routing, str) else "even"


def _check_range(option: str, value: Any, low: float, high: float) -> None:
    if value is None:
        return
    if not isinstance(value, Real):
        raise ValueError(f"{option} is a number here, not {value!r}.")
    if not low <= float(value) <= high:
        raise ValueError(f"{option} must be from {low:g} to {high:g}, not {value:g}.")


def _check_name(option: str, name: str, known: Collection[str]) -> None:
    if name not in known:
        raise ValueError(f"{option} is one of {', '.join(known)}; not {name!r}.")

"""The steps of a comparison: load the inputs, place, simulate and analyze.

Every step that takes time runs here, so that showing the result needs only formatting.
"""

from __future__ import annotations

from contextlib import nullcontext
from dataclasses import replace

from placement import Placement
from placement.jobs import measured_demand, planned_demand
from placement.strategies import Strategy, place, with_parity
from sim import simulate
from sim.expected_load import ExpectedLoad
from steinersim.analysis import analyze
from steinersim.inputs.load import Inputs, load_inputs
from steinersim.inputs.shapes import Candidates
from steinersim.inputs.strategies import IMPORTED
from steinersim.layout_results import LayoutResults
from steinersim.options import Options
from steinersim.random_trials import Draw, default_draws, median_draw, spread_of
from steinersim.results import Comparison
from workloads import Workload, defaults
from workloads.fileio.messages import about
from workloads.types import Progress, silent


def run_comparison(options: Options, progress: Progress, *, single: bool = False) -> Comparison:
    """Run a whole comparison. `single` limits it to one strategy on one shape, for `simulate`."""
    inputs = _load(options, progress, single=single)
    tables = tuple(_simulate_layout(inputs, table, progress) for table in inputs.tables)
    progress("Analyzing the results", 0.0)
    return Comparison(
        tables,
        inputs.notes,
        options.command("simulate" if single else "compare"),
        options.seed,
        inputs.details,
        tuple(options.input_files),
        tuple(analyze(table) for table in tables),
    )


def simulate_layouts(options: Options) -> list[LayoutResults]:
    """Place and simulate without the analysis, for callers that need only the rows."""
    inputs = _load(options, silent, single=False)
    return [_simulate_layout(inputs, table, silent) for table in inputs.tables]


def draw_placements(
    inputs: Inputs, table: Candidates, workload: Workload, progress: Progress
) -> dict[str, Draw]:
    """Return the placement of each row. Strategies see only the planning traffic."""
    options, shape, routing = inputs.options, table.shape, inputs.settings.computed_routing
    demand = planned_demand(workload, code=shape.code)
    existing, parity = table.existing, options.parity
    if existing and parity is not None:
        existing = with_parity(existing, demand, parity)
    if parity is None:
        parity = len(existing.parity) if existing else 0

    def draw(name: str, strategy: str | Strategy) -> Draw:
        def place_with(seed: int) -> Placement:
            progress(f"Placing {name}", 0.0)
            placed = place(
                strategy,
                shape,
                demand,
                routing=routing,
                pins=options.pins,
                extra_replicas=options.extra_replicas,
                parity=parity,
                scatter_width=options.scatter_width,
                seed=seed,
                progress=progress,
            )
            return replace(placed, chunk_names=existing.chunk_names) if existing else placed

        with about(name) if callable(strategy) else nullcontext():
            return median_draw(
                strategy,
                place_with,
                lambda placed: ExpectedLoad(placed, workload, routing).imbalance,
                seed=options.seed,
                draws=options.draws or default_draws(shape, inputs.settings.routing_rule.split),
                even_if_costly=options.draws is not None,
            )

    draws = {IMPORTED: Draw(existing)} if existing else {}
    return draws | {name: draw(name, strategy) for name, strategy in table.strategies.items()}


def _load(options: Options, progress: Progress, *, single: bool) -> Inputs:
    if options.placement is None:
        options.refuse(["pool"], "applies only with --placement")
    return load_inputs(options, progress, single=single)


def _simulate_layout(inputs: Inputs, table: Candidates, progress: Progress) -> LayoutResults:
    shape, settings = table.shape, inputs.settings
    workload = inputs.source.workload(shape.chunks)
    draws = draw_placements(inputs, table, workload, progress)
    placements = {name: draw.placement for name, draw in draws.items()}
    simulations = simulate(
        placements, workload, settings, replicas=shape.replicas, progress=progress
    )
    drifting = placements if inputs.options.drift else {}
    spreads = {name: _drift_spread(inputs, placed, workload) for name, placed in drifting.items()}
    return LayoutResults(shape, workload, settings, draws, simulations, spreads)


def _drift_spread(inputs: Inputs, placement: Placement, workload: Workload) -> tuple[float, float]:
    """Return the 5th and 95th percentiles of the imbalance over other seeds of the drift.

    The chunks that drift are chosen at random, so a ranking must hold for other choices too.
    """
    expected = ExpectedLoad(placement, workload, inputs.settings.computed_routing)
    others = (inputs.source.workload(placement.chunks, seed) for seed in range(defaults.DRAWS))
    demands = (measured_demand(other, code=placement.code) for other in others)
    return spread_of([expected.imbalance_of(demand, expected.shares) for demand in demands])

"""The `design` command: build or read a design, and show its blocks, sums and bounds."""

from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

from placement.designs import (
    Design,
    Parameters,
    best_labeling,
    design_parameters,
    read_design,
    steiner_triple_system,
    sum_bounds,
)
from steinersim.cli import terminal
from workloads.fileio.messages import about

_BLOCKS_SHOWN = 200
# For each objective: which sums it concerns, which statistic of them, and the paper's bound.
_OBJECTIVES = {
    "min-sum": ("block_sums", "min", "min_sum_at_most"),
    "max-sum": ("block_sums", "max", "max_sum_at_least"),
    "difference": ("block_sums", "difference", "difference_at_least"),
    "ratio": ("block_sums", "ratio", "ratio_at_least"),
    "dual-min-sum": ("point_sums", "min", "dual_min_sum_at_most"),
}
# The objective to search for when a labelling is applied to a design from a file.
_LABELING_OBJECTIVES = {
    "maxminsum": "min-sum",
    "minmaxsum": "max-sum",
    "min-difference": "difference",
    "min-ratio": "ratio",
    "dual-even": "dual-min-sum",
}


def show_design(
    order: int | None, labeling: str, source: Path | None, seed: int, as_json: bool
) -> None:
    best, names = {}, None
    notes: tuple[str, ...] = ()
    with terminal.showing_progress() as progress:
        if source is not None:
            design, parameters = _read(source, order, labeling)
            notes, names = design.notes + parameters.notes, design.point_names
            search = partial(best_labeling, design, seed=seed, progress=progress)
            if labeling == "naive":
                best = {objective: search(objective=objective) for objective in _OBJECTIVES}
            else:
                design = search(objective=_LABELING_OBJECTIVES[labeling])
        elif order is None:
            raise ValueError("Give an order, as in `steinersim design 15`, or --from FILE.")
        elif labeling == "min-ratio":
            raise ValueError("min-ratio relabels a design given by --from; try min-difference.")
        else:
            design = steiner_triple_system(order, labeling=labeling, seed=seed, progress=progress)
            parameters = Parameters(2, order, 3, 1)
    document = {
        "order": design.order,
        "labeling": labeling,
        "t": parameters.t,
        "n": parameters.n,
        "k": parameters.k,
        "lambda": parameters.lam,
        **_sums(design),
        "bounds": sum_bounds(design, parameters=parameters),
    }
    if names:
        document["point_names"] = names
    if best:
        document["best"] = {objective: _sums(d) | _labels(d) for objective, d in best.items()}
    if as_json:
        terminal.show_json(document | _labels(design) | {"blocks": design.blocks.tolist()})
    else:
        _show_blocks(design, document)
        _show_sums(document)
    terminal.show_notes(dict.fromkeys(notes + design.notes))


def _read(source: Path, order: int | None, labeling: str) -> tuple[Design, Parameters]:
    if labeling not in ("naive", *_LABELING_OBJECTIVES):
        choices = ", ".join(["naive", *_LABELING_OBJECTIVES])
        raise ValueError(f"With --from, --labeling is one of {choices}.")
    design = read_design(source)
    if order not in (None, design.order):
        raise ValueError(f"{source} has {design.order} points, not {order}; leave the order out.")
    with about(source):
        return design, design_parameters(design)


def _sums(design: Design) -> dict[str, Any]:
    return {
        "block_sums": asdict(design.block_sums),
        "point_sums": asdict(design.point_sums),
        "proved": design.proved,
    }


def _labels(design: Design) -> dict[str, Any]:
    """Return the JSON fields that map the file's points and blocks to their new labels."""
    arrays = {"point_labels": design.point_labels, "block_labels": design.block_labels}
    return {name: labels.tolist() for name, labels in arrays.items() if labels is not None}


def _show_blocks(design: Design, document: dict[str, Any]) -> None:
    t, n, k, lam = (document[name] for name in ("t", "n", "k", "lambda"))
    kind = f"{t}-({n}, {k}, {lam}) design" if lam > 1 else f"Steiner system S({t}, {k}, {n})"
    terminal.say(f"{kind}: t = {t}, n = {n}, k = {k}, λ = {lam}", "bold")
    labeling = "the file's" if "best" in document else document["labeling"]
    terminal.say(f"{len(design.blocks):,} blocks, {labeling} labelling\n")
    if design.point_labels is not None:
        pairs = zip(document.get("point_names", range(n)), design.point_labels, strict=True)
        terminal.say(f"New labels: {' '.join(f'{old}→{new}' for old, new in pairs)}\n")
    shown = enumerate(design.blocks[:_BLOCKS_SHOWN].tolist())
    terminal.show_table(
        ["label", "block", "sum"],
        ([label, " ".join(map(str, block)), sum(block)] for label, block in shown),
        texts=2,
    )
    if len(design.blocks) > _BLOCKS_SHOWN:
        terminal.say(f"... and {len(design.blocks) - _BLOCKS_SHOWN:,} more; --json lists them all.")


def _show_sums(document: dict[str, Any]) -> None:
    rows = []
    for objective, (sums, statistic, bound) in _OBJECTIVES.items():
        limit = document["bounds"][bound]
        sign = "at most" if bound.endswith("most") else "at least"
        row = [
            objective,
            _cell(document[sums][statistic]),
            "-" if limit is None else f"{sign} {_cell(limit)}",
        ]
        if found := document.get("best", {}).get(objective):
            row += [_cell(found[sums][statistic]), "proved" if found["proved"] else "not proved"]
        rows.append(row)
    for statistic, name in (("max", "max-sum"), ("difference", "difference"), ("ratio", "ratio")):
        rows.append([f"dual-{name}", _cell(document["point_sums"][statistic]), "-"])
    searched = ["best labelling", "optimal?"] if "best" in document else []
    terminal.say()
    terminal.show_table(["", "value", "paper's bound", *searched], rows)
    if searched:
        terminal.say(f"\nTo see a best labelling, add --labeling {'|'.join(_LABELING_OBJECTIVES)}.")
    elif document["proved"] is not None:
        proved = "proved" if document["proved"] else "not proved"
        terminal.say(f"\nThe {_LABELING_OBJECTIVES[document['labeling']]} is {proved} optimal.")


def _cell(value: float | None) -> str:
    if value is None:
        return "-"
    return f"{value:,.0f}" if value % 1 == 0 else f"{value:,.3f}"

"""Turns the table of options into Typer parameters, and holds those that commands share."""

import inspect
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Annotated, Any

import typer

from steinersim.options import OPTIONS, Option, Options, names_in, whole_number

Command = Callable[..., None]

RESULTS = Path("results")
OUT = typer.Option("--out", metavar="FOLDER", help="Where tables and figures go.")
OUTPUT = typer.Option(
    "-o", "--output", metavar="FILE", help="The placement's file; for 3fs a folder."
)

Json = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]
Force = Annotated[
    bool, typer.Option("--force", help="Write even over an input, or a file that is not ours.")
]
Verbose = Annotated[bool, typer.Option("--verbose", help="Also print the lesser notes.")]
FigureFormat = Annotated[str, typer.Option(metavar="NAME", help="png, svg or pdf.")]
To = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="json, csv, ceph or 3fs, where the name does not say."),
]
FirstNodeId = Annotated[int, typer.Option(metavar="ID", help="3FS: the first server's node id.")]
Disks = Annotated[int, typer.Option(metavar="N", help="3FS: disks in each node.")]
TargetPrefix = Annotated[int, typer.Option(metavar="N", help="3FS: the prefix of target ids.")]
ChainPrefix = Annotated[int, typer.Option(metavar="N", help="3FS: the prefix of chain ids.")]


def count_parser(least: int | None = None) -> Callable[[str], int]:
    """A Typer parser of whole numbers, which also takes such as 1e6."""

    def parse(text: str) -> int:
        try:
            number = whole_number(text)
        except ValueError as error:
            raise typer.BadParameter(str(error)) from error
        if least is not None and number < least:
            raise typer.BadParameter(f"it must be {least} or more, not {number}")
        return number

    return parse


def command(
    app: typer.Typer, *groups: str, without: Collection[str] = ()
) -> Callable[[Command], Command]:
    """Register a command whose first parameter gets these groups of options, as `Options`."""
    shared = [_parameter(OPTIONS[name]) for name in names_in(*groups) if name not in without]

    def register(function: Command) -> Command:
        def run(context: typer.Context, **values: Any) -> None:
            given = {parameter.name: values.pop(parameter.name) for parameter in shared}
            # `--trace a b c`, as a shell's wildcard gives it, leaves b and c over.
            if context.args and not given.get("trace"):
                raise ValueError(f"Unexpected argument {context.args[0]!r}. See --help.")
            if context.args:
                given["trace"] += context.args
            function(Options.of(given), **values)

        keyword = inspect.Parameter.KEYWORD_ONLY
        own = [p.replace(kind=keyword) for p in inspect.signature(function).parameters.values()]
        context = inspect.Parameter("context", keyword, annotation=typer.Context)
        parameters = [context, *own[1:], *shared]
        vars(run)["__signature__"] = inspect.Signature(parameters)
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        settings = {"allow_extra_args": True}
        app.command(function.__name__, help=function.__doc__, context_settings=settings)(run)
        return function

    return register


def _parameter(option: Option) -> inspect.Parameter:
    kind: Any = list[str] if option.many else option.kind
    default = None if option.many else option.default
    three_way = option.kind is bool and default is None
    declared = typer.Option(
        f"{option.flag}/{option.negated_flag}" if three_way else option.flag,
        help=option.help,
        metavar=option.metavar or None,
        parser=count_parser() if option.kind is int else None,
        rich_help_panel=option.group,
        show_default=default is not None and option.kind is not bool,
    )
    return inspect.Parameter(
        option.name,
        inspect.Parameter.KEYWORD_ONLY,
        default=default,
        annotation=Annotated[kind | None, declared],
    )

"""Support for the Python functions that take the table of options as keywords."""

import functools
import inspect
import re
import textwrap
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from steinersim.options import OPTIONS, Option, check_known

Keywords = ParamSpec("Keywords")
Result = TypeVar("Result")


def takes_options(function: Callable[Keywords, Result]) -> Callable[Keywords, Result]:
    """Check a function's keywords, and fill `{options}` in its docstring with an entry for each.

    A mistyped keyword raises a ValueError that suggests the closest name, like other bad input.
    """

    @functools.wraps(function)
    def checked(*arguments: Keywords.args, **keywords: Keywords.kwargs) -> Result:
        for name in keywords:
            check_known(name, [*OPTIONS, "progress"], "option")
        return function(*arguments, **keywords)

    entries = "\n".join(map(_docstring_entry, OPTIONS.values()))
    checked.__doc__ = (inspect.getdoc(function) or "").replace("{options}", entries)
    return checked


def _docstring_entry(option: Option) -> str:
    """Describe an option in NumPy's docstring format, with flags written as keywords."""
    kind = option.kind.__name__ + (" or object" if option.objects else "")
    if option.many:
        kind += ", or a list of them"
    default = "optional" if option.default in (None, ()) else f"default {option.default!r}"
    text = re.sub(r"--([\w-]+)", lambda flag: f"`{flag[1].replace('-', '_')}`", option.help)
    if option.kind in (int, float) and len(option.metavar) == 1:
        kind += f" {option.metavar}"
    return f"{option.name} : {kind}, {default}\n{textwrap.indent(textwrap.fill(text, 76), '    ')}"

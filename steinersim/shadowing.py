"""Detect a user's file that hides one of our packages.

Python searches the script's folder first, so a `sim.py` there is imported instead of our `sim`.
The error that would follow does not say which file is at fault.
"""

from collections.abc import Iterable
from importlib.util import find_spec
from pathlib import Path


def check_not_shadowed(packages: Iterable[str]) -> None:
    """Raise ImportError unless each package is the one installed beside `steinersim`."""
    installed = Path(__file__).resolve().parents[1]
    for package in packages:
        spec = find_spec(package)
        if spec is None or spec.origin is None:
            continue
        found = Path(spec.origin)
        if found.resolve() != (installed / package / "__init__.py").resolve():
            culprit = found.parent if spec.submodule_search_locations else found
            raise ImportError(
                f"{culprit} hides steinersim's own package {package!r}. Rename it, for example "
                f"to my_{culprit.name}, and restart Python."
            )

"""Type names and small functions that the package shares."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Array = TypeVar("Array", bound=np.ndarray)

# Called with what is being done and the share of it that is done, from 0 to 1.
Progress = Callable[[str, float], None]


def read_only(array: Array) -> Array:
    """A view that cannot be written to, so that no strategy can change another's input."""
    view = array.view()
    view.flags.writeable = False
    return view


def silent(task: str, done: float) -> None:
    """The progress callback of callers who want none."""

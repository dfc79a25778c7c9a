"""Numba compilation, cached on disk. Importing Numba is slow, so import this module lazily."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import cgutils, event
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_ours: set[object] = set()


def compiled(function: Function) -> Function:
    """Compile on first call.

    Numba caches beside the source, or in the user's cache folder where that is read-only.
    """
    try:
        dispatcher = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # neither folder is writable, so every run compiles
        dispatcher = numba.njit(**_OPTIONS)(function)
    _ours.add(dispatcher)
    return cast(Function, dispatcher)


def inlined(function: Function) -> Function:
    """Compile a small helper into each caller, which saves the cost of passing it arrays."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


def jit_internal(function: Function) -> Function:
    """For a function that only compiled code calls, and that makes no arrays.

    It counts no references to the arrays that it is given, which would double a small one's time.
    Unlike `inlined`, it is compiled once however many callers it has.
    """
    options = {**_OPTIONS, "_nrt": False, "forceinline": True, "no_cpython_wrapper": True}
    return cast(Function, numba.njit(**options)(function))


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """In compiled code, `prefetch(array, index)` starts fetching an item without waiting for it."""

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> None:
        items = context.make_array(array)(context, builder, given[0])
        at = context.cast(builder, given[1], index, numba.intp)
        item = cgutils.get_item_pointer(context, builder, array, items, [at])
        address, number = cgutils.voidptr_t, ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address, number, number, number])
        function = builder.module.declare_intrinsic("llvm.prefetch", [address], kind)
        # For reading, into every level of the data cache.
        builder.call(function, [builder.bitcast(item, address), number(0), number(3), number(1)])

    return numba.void(array, index), emit


class _Announcer(event.Listener):
    """Logs the first real compilation. Loading from the cache raises no such event."""

    announced = False

    def on_start(self, started: Any) -> None:
        if not self.announced and started.data["dispatcher"] in _ours:
            self.announced = True
            logging.getLogger("steinersim").info(
                "Compiling for this machine. This takes some seconds and is cached for later runs."
            )

    def on_end(self, ended: Any) -> None:
        """Nothing to add when a compilation ends."""


event.register("numba:compile", _Announcer())

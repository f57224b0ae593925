"""The decorators for numba kernels. Import this late: numba takes a while to load."""

import logging
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, TypeVar, cast

from flowcert.exact.watch import pause_clock, resume_clock, uncounted

with uncounted():
    import numba
    import numpy.ma
    from numba.core import entrypoints, event

    # Numba would otherwise import numpy.ma and seek its plug-ins in the first call of a kernel.
    entrypoints.init_all()

F = TypeVar("F", bound=Callable[..., Any])

# Numba compiles a callee anew for each type of integer, and for each literal, unless it is widened.
wide = cast(Callable[[Any], int], numpy.int64)

_INNER = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
# Code that allocates nothing need not count references to arrays, and compiles and runs faster.
_LEAN = {"no_cfunc_wrapper": True, "_nrt": False}


def _compiled(function: F, options: dict[str, Any]) -> F:
    return cast(F, numba.njit(error_model="numpy", **options)(function))


def _cached(function: F, options: dict[str, Any]) -> F:
    try:
        return _compiled(function, {**options, "nogil": True, "cache": True})
    except RuntimeError:  # Numba found no folder that it may write its cache to.
        return _compiled(function, {**options, "nogil": True})


def kernel(function: F) -> F:
    """Compile on first use, cache on disk, and release the GIL so that threads can share work."""
    return _cached(function, {"no_cfunc_wrapper": True})


def lean_kernel(function: F) -> F:
    """For a kernel that allocates nothing and returns no array."""
    return _cached(function, _LEAN)


def inline(function: F) -> F:
    """For a small helper that only kernels call: it needs no entry from Python, nor a cache."""
    return _compiled(function, {**_INNER, "forceinline": True})


def lean_inline(function: F) -> F:
    """For a small helper that allocates nothing."""
    return _compiled(function, {**_INNER, **_LEAN, "forceinline": True})


def routine(function: F) -> F:
    """For a larger helper that allocates nothing."""
    return _compiled(function, {**_INNER, **_LEAN})


class _StopClock(event.Listener):
    """Numba holds its lock while it compiles or loads a kernel, which is not computation."""

    def on_start(self, _: object) -> None:
        pause_clock()

    def on_end(self, _: object) -> None:
        resume_clock()


class _Once(event.Listener):
    def __init__(self, action: Callable[[], None]) -> None:
        self._actions = [action]

    def on_start(self, _: object) -> None:
        if self._actions:
            self._actions.pop()()

    def on_end(self, _: object) -> None:
        pass


def when_compiling(action: Callable[[], None]) -> AbstractContextManager[None]:
    """Call `action` the first time that the block needs a kernel that is not in the cache."""
    return event.install_listener("numba:compile", _Once(action))


def _say_compiling() -> None:
    logging.getLogger("flowcert").info("compiling kernels; later runs reuse them")


event.register("numba:compiler_lock", _StopClock())
event.register("numba:compile", _Once(_say_compiling))

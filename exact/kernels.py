"""The decorators for numba kernels. Import this late: numba takes a while to load."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

from flowcert.exact.watch import pause_clock, resume_clock, uncounted

with uncounted():
    import numba
    import numpy.ma  # noqa: F401
    from numba.core import entrypoints, event

    # Numba would otherwise import numpy.ma and seek its plug-ins in the first call of a kernel.
    entrypoints.init_all()

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile on first use, cache on disk, and release the GIL so that threads can share work."""
    try:
        return cast(F, numba.njit(cache=True, nogil=True, error_model="numpy")(function))
    except RuntimeError:  # Numba found no folder that it may write its cache to.
        return cast(F, numba.njit(nogil=True, error_model="numpy")(function))


def inline(function: F) -> F:
    """For a small helper that only kernels call: it needs no entry from Python, nor a cache."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    return cast(F, numba.njit(error_model="numpy", **options)(function))


def routine(function: F) -> F:
    """For a kernel's helper that allocates nothing, and so need not count references to arrays."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return cast(F, numba.njit(error_model="numpy", **options)(function))


class _StopClock(event.Listener):
    """Numba holds its lock while it compiles or loads a kernel, which is not computation."""

    def on_start(self, _: object) -> None:
        pause_clock()

    def on_end(self, _: object) -> None:
        resume_clock()


class _SayCompiling(event.Listener):
    said = False

    def on_start(self, _: object) -> None:
        if not self.said:
            self.said = True
            logging.getLogger("flowcert").info("compiling kernels; later runs reuse them")

    def on_end(self, _: object) -> None:
        pass


event.register("numba:compiler_lock", _StopClock())
event.register("numba:compile", _SayCompiling())

"""Decorators for kernels that allocate nothing.

Without numba's reference counts on their many arrays, they compile and run faster.
"""

from typing import Any, cast

import numpy as np

from flowcert.exact.kernels import F
from flowcert.exact.watch import uncounted

with uncounted():
    import numba

# Numba compiles a callee anew for each literal argument, unless it is made a plain integer.
plain: Any = np.int64

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}


def kernel(function: F) -> F:
    try:
        return cast(F, numba.njit(cache=True, nogil=True, **_OPTIONS)(function))
    except RuntimeError:  # Numba found no folder that it may write its cache to.
        return cast(F, numba.njit(nogil=True, **_OPTIONS)(function))


def inline(function: F) -> F:
    return cast(F, numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function))

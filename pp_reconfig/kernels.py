"""How numerical kernels are compiled, and the array types that they take."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Bools = NDArray[np.bool_]
Ints = NDArray[np.integer[Any]]
Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]

Function = TypeVar("Function", bound=Callable[..., Any])

# NaN marks unsupplied buses and divergence, so the "nnan" and "ninf" shortcuts stay off.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "arcp", "nsz"}}
_NO_WRAPPERS = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile `function` on first use, keep the result on disk, and let it run beside other threads."""
    try:
        return cast(Function, numba.njit(cache=True, _nrt=True, **_OPTIONS)(function))
    except RuntimeError:  # numba found no folder that it may write to
        return cast(Function, numba.njit(_nrt=True, **_OPTIONS)(function))


def inner(function: Function) -> Function:
    """Mark a function that only kernels call, and that makes no arrays.

    It gets no Python wrapper and counts no references, so it compiles and runs several times faster.
    """
    return cast(Function, numba.njit(_nrt=False, **_NO_WRAPPERS, **_OPTIONS)(function))


def allocating(function: Function) -> Function:
    """Mark a function that only kernels call, and that makes arrays."""
    return cast(Function, numba.njit(_nrt=True, **_NO_WRAPPERS, **_OPTIONS)(function))


def frozen(values: Any, dtype: Any = None) -> NDArray[Any]:
    """A contiguous copy that cannot be written to."""
    array = np.array(values, dtype=dtype, order="C")
    array.flags.writeable = False
    return array

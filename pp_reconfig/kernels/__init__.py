"""How numerical kernels are compiled, and the array types that they take."""

import gc
import hashlib
import marshal
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from pathlib import Path
from types import CodeType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock
from numpy.typing import NDArray

from pp_reconfig.kernels.compiler import Compiler

Bools = NDArray[np.bool_]
Ints = NDArray[Any]  # of any width
Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]

Function = TypeVar("Function", bound=Callable[..., Any])

# NaN marks unsupplied buses and divergence, so the "nnan" and "ninf" shortcuts stay off.
_FAST_MATH = {"contract", "arcp", "nsz"}
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": _FAST_MATH, "pipeline_class": Compiler}
_NO_WRAPPERS = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


# A plain 0 passed to an inner function is a type of its own to numba, which would compile that function twice.
ZERO = cast(int, np.int64(0))


class _DiskCache(FunctionCache):  # type: ignore[misc]
    """numba renews a cached kernel when its own file changes; this also when one that it calls into does."""

    announced = False

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            found = super().load_overload(signature, context)
        except (ImportError, AttributeError):  # kept by another release, whose argument types have moved since
            self.flush()
            found = None
        if found is None and not _DiskCache.announced:
            _DiskCache.announced = True
            print("pp_reconfig: compiling the kernels that this needs; they are kept for later runs.", file=sys.stderr)
        return found

    def _index_key(self, signature: Any, codegen: Any) -> tuple[Any, ...]:
        return (*super()._index_key(signature, codegen), _fingerprint(self._py_func))


def _fingerprint(function: Callable[..., Any]) -> str:
    digest, waiting, seen = hashlib.sha256(repr(sorted(_FAST_MATH)).encode()), [function], {function}
    for name in ("compiler.py", "lowering.py", "simd.py"):  # they make code, but are no kernels
        with suppress(OSError):
            digest.update(Path(__file__).with_name(name).read_bytes())
    while waiting:
        caller = waiting.pop()
        digest.update(_source(caller.__code__))
        for value in (caller.__globals__.get(name) for name in caller.__code__.co_names):
            if isinstance(value, int | float | complex | np.generic | tuple):
                digest.update(repr(value).encode())
            elif (callee := getattr(value, "py_func", None)) is not None and callee not in seen:
                seen.add(callee)
                waiting.append(callee)
    return digest.hexdigest()


def _source(code: CodeType) -> bytes:
    try:
        return Path(code.co_filename).read_bytes()
    except OSError:  # as for a cell of a notebook
        return marshal.dumps(code)


def kernel(function: Function) -> Function:
    """Compile `function` on first use, keep the result on disk, and let it run beside other threads."""
    return _entry(function, counts_references=True)


def in_place_kernel(function: Function) -> Function:
    """A kernel that makes no arrays, and calls `inner` functions only. It compiles much faster."""
    return _entry(function, counts_references=False)


def _entry(function: Function, counts_references: bool) -> Function:
    if numba.config.DISABLE_JIT:  # compiled code does not warn of NaN either
        return cast(Function, _without_float_errors(function))
    compiled = numba.njit(_nrt=counts_references, no_cfunc_wrapper=True, **_OPTIONS)(function)
    compiled.compile = _without_garbage_collection(compiled.compile)
    # A kernel of a notebook is not kept: it may read arrays of other cells, and no file shows that they changed.
    with suppress(RuntimeError, OSError):  # numba found no folder that it may write to
        if Path(function.__code__.co_filename).is_file():
            compiled._cache = _DiskCache(function)
    return cast(Function, compiled)


def _without_float_errors(function: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(function)
    def interpreted(*arguments: Any, **keywords: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*arguments, **keywords)

    return interpreted


def _without_garbage_collection(compile_: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """The compiler makes so many objects that the collector would walk all of pandas again and again."""

    def paused(signature: Any) -> Any:
        with global_compiler_lock:  # or one thread would take another's pause for the user's setting
            was_enabled = gc.isenabled()
            gc.disable()
            try:
                return compile_(signature)
            finally:
                if was_enabled:
                    gc.enable()

    return paused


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

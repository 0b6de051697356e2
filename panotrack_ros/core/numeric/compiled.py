"""The decorators by which hot loops are compiled.

Kernels do no bounds checks: whatever comes from outside is checked before it reaches one. With NUMBA_DISABLE_JIT=1
they stay plain Python, which can be stepped through in a debugger.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import cpu
from numba.extending import register_jitable
from numpy.typing import NDArray

from .kernel_cache import attach_cache

Array = NDArray[Any]
# Casts for kernels, where Numba treats NumPy's scalars and Python's numbers as the same thing.
f32: Any = np.float32
i32: Any = np.int32
i64: Any = np.int64
u32: Any = np.uint32
u64: Any = np.uint64
Function = TypeVar("Function", bound=Callable[..., Any])

IS_INTERPRETED = bool(numba.config.DISABLE_JIT)


def _if_known(**options: Any) -> dict[str, Any]:
    """Those of Numba's undocumented options that it still has. They only save time."""
    known = getattr(cpu, "CPUTargetOptions", None)
    return {name: value for name, value in options.items() if hasattr(known, name)}


_OPTIONS = {"fastmath": True, "error_model": "numpy"} | _if_known(no_cfunc_wrapper=True)
_NO_REFERENCE_COUNTS = _if_known(_nrt=False)
_NOT_FOR_PYTHON = _if_known(no_cpython_wrapper=True)


def kernel(function: Function, nogil: bool = True, **options: Any) -> Function:
    """Compile on first use, and keep the machine code beside the source or in the user's cache."""
    compiled = numba.njit(nogil=nogil, **_OPTIONS, **options)(function)
    if not IS_INTERPRETED:
        attach_cache(compiled)
    return cast(Function, compiled)


def brief_kernel(function: Function) -> Function:
    """A kernel that keeps the interpreter's lock. Winning it back would take longer than the kernel runs."""
    return kernel(function, nogil=False)


def lean_kernel(function: Function) -> Function:
    """A brief kernel that cannot allocate. It then counts no references, which is most of what a slice costs."""
    return kernel(function, nogil=False, **_NO_REFERENCE_COUNTS)


def long_lean_kernel(function: Function) -> Function:
    """A lean kernel that releases the interpreter's lock."""
    return kernel(function, **_NO_REFERENCE_COUNTS)


def stage(function: Function) -> Function:
    """A part of a lean kernel that only kernels call."""
    return cast(Function, numba.njit(**_NOT_FOR_PYTHON, **_NO_REFERENCE_COUNTS, **_OPTIONS)(function))


def inline(function: Function) -> Function:
    """A part of a kernel with one caller. It is pasted in there, so that what it calls is not optimised twice."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


def helper(function: Function) -> Function:
    """Compile a small function that only kernels call, and that LLVM folds into their loops."""
    return cast(Function, numba.njit(**_if_known(forceinline=True), **_NOT_FOR_PYTHON, **_OPTIONS)(function))


def shared(function: Function) -> Function:
    """A small function that stays plain Python, and is compiled into the kernels that call it."""
    return cast(Function, register_jitable(**_NO_REFERENCE_COUNTS, error_model="numpy")(function))


@helper
def argmax(values: Array) -> int:
    """Loading a kernel that uses NumPy's reductions would import SciPy, which takes half a second."""
    best = 0
    largest = values[0]
    for i in range(1, len(values)):
        if values[i] > largest:
            best = i
            largest = values[i]
    return best

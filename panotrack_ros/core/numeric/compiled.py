"""How hot loops are compiled.

Kernels do no bounds checks: whatever comes from outside is checked before it reaches one.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite.binding as llvm
import numba
import numpy as np
from numba.core.runtime import rtsys
from numba.extending import register_jitable
from numpy.typing import NDArray

Array = NDArray[Any]
# Casts for kernels, where Numba treats NumPy's scalars and Python's numbers as the same thing.
f32: Any = np.float32
i32: Any = np.int32
i64: Any = np.int64
u32: Any = np.uint32
u64: Any = np.uint64
Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"fastmath": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_RELATIVE_IMPORT = re.compile(rb"^from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def kernel(function: Function, nogil: bool = True, **options: Any) -> Function:
    """Compile on first use, and keep the machine code beside the source or in the user's cache."""
    try:
        compiled = numba.njit(cache=True, nogil=nogil, **_OPTIONS, **options)(function)
    except RuntimeError:  # neither folder is writable
        return cast(Function, numba.njit(nogil=nogil, **_OPTIONS, **options)(function))
    # Numba looks at the kernel's own file alone, yet compiles in the helpers and constants of others.
    index = compiled._cache._cache_file
    index._source_stamp = _fingerprint(Path(function.__code__.co_filename))
    index._load_index = functools.partial(_index_or_none, index._load_index)
    compiled._cache.load_overload = functools.partial(_load_quickly, compiled._cache)
    compiled._cache._impl.rebuild = functools.partial(_without_bitcode, compiled._cache._impl.rebuild)
    index.save, index.load = (_exclusive(method, index._cache_path) for method in (index.save, index.load))
    return cast(Function, compiled)


def cached_signatures(compiled: Any) -> int | None:
    """For how many types of arguments a kernel's machine code is kept, or None where none can be."""
    index = getattr(getattr(compiled, "_cache", None), "_cache_file", None)
    return len(index._load_index()) if index else None


def _index_or_none(load: Callable[[], dict[Any, Any]]) -> dict[Any, Any]:
    """Numba unpickles an index before it looks at its age, and an older release's may name classes that are gone."""
    try:
        return load()
    except (ImportError, AttributeError, pickle.UnpicklingError, EOFError):
        return {}


def _load_quickly(cache: Any, signature: Any, context: Any) -> Any:
    """Numba would first import its whole compiler and SciPy's BLAS, which is a quarter of the start-up.

    Cached code needs only its memory allocator. A kernel that is not cached imports the rest when it compiles.
    """
    rtsys.initialize(context)
    with cache._guard_against_spurious_io_errors():
        return cache._load_overload(signature, context)
    return None


def _without_bitcode(rebuild: Callable[..., Any], context: Any, payload: Any) -> Any:
    """Parsing a kernel's bitcode is half of loading it, and only compiling another that calls it needs that."""
    (name, kind, (code, bitcode)), function, *rest = payload
    symbols = function.llvm_func_name, function.llvm_cpython_wrapper_name  # Numba looks up only those that it has seen
    outline = llvm.parse_assembly("".join(f'define void @"{symbol}"() {{ ret void }}\n' for symbol in symbols))
    result = rebuild(context, ((name, kind, (code, outline.as_bitcode())), function, *rest))
    result.library._get_module_for_linking = functools.cache(lambda: llvm.parse_bitcode(bitcode))
    return result


def _exclusive(method: Callable[..., Any], folder: str) -> Callable[..., Any]:
    """Two processes that save one kernel at once could each file its code under the other's types."""

    def locked(*arguments: Any) -> Any:
        with contextlib.ExitStack() as stack:
            with contextlib.suppress(OSError, ImportError):  # not every system and folder can be locked
                import fcntl

                stack.callback(os.close, descriptor := os.open(folder, os.O_RDONLY))
                fcntl.flock(descriptor, fcntl.LOCK_EX)
            return method(*arguments)

    return locked


def brief_kernel(function: Function) -> Function:
    """A kernel that keeps the interpreter's lock. Winning it back would take longer than the kernel runs."""
    return kernel(function, nogil=False)


def lean_kernel(function: Function) -> Function:
    """A brief kernel that cannot allocate. It then counts no references, which is most of what a slice costs."""
    return kernel(function, nogil=False, _nrt=False)


def long_lean_kernel(function: Function) -> Function:
    """A lean kernel that releases the interpreter's lock."""
    return kernel(function, _nrt=False)


def stage(function: Function) -> Function:
    """A part of a lean kernel that only kernels call."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, _nrt=False, **_OPTIONS)(function))


def inline(function: Function) -> Function:
    """A part of a kernel with one caller. It is pasted in there, so that what it calls is not optimised twice."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


def helper(function: Function) -> Function:
    """Compile a small function that only kernels call, and that LLVM folds into their loops."""
    return cast(Function, numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))


def shared(function: Function) -> Function:
    """A small function that stays plain Python, and is compiled into the kernels that call it."""
    return cast(Function, register_jitable(_nrt=False, error_model="numpy")(function))


@functools.cache
def _fingerprint(module: Path) -> str:
    """A hash of a module and of all that it imports from its package, directly or not."""
    found, waiting = {module}, [module]
    while waiting:
        new = _source(waiting.pop())[1] - found
        found |= new
        waiting += new
    return hashlib.sha256(b"".join(sorted(_source(path)[0] for path in found))).hexdigest()


@functools.cache
def _source(module: Path) -> tuple[bytes, frozenset[Path]]:
    """A module's hash, and the modules that it imports relatively."""
    text, imported = module.read_bytes(), []
    for dots, name, members in _RELATIVE_IMPORT.findall(text):
        target = module.parents[len(dots) - 1].joinpath(*name.decode().split("."))
        if target.is_dir():
            imported += [target / f"{member}.py" for member in re.findall(r"\w+", members.decode())]
        else:
            imported.append(target.with_suffix(".py"))
    return hashlib.sha256(text).digest(), frozenset(path for path in imported if path.is_file())


@helper
def argmax(values: Array) -> int:
    """Loading a kernel that uses NumPy's reductions would import SciPy, which takes half a second."""
    best, largest = 0, values[0]
    for i in range(1, len(values)):
        if values[i] > largest:
            best, largest = i, values[i]
    return best

"""Keeps the kernels' machine code on disk, in one file for each kernel, signature and processor.

Numba's own cache does not do: it misses changes in the files that a kernel imports, it ignores a folder that can only
be read, and it loads slowly. This one uses private parts of Numba. If they fail, a kernel is compiled anew.
"""

import functools
import hashlib
import os
import pickle
import re
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

import llvmlite.binding as llvm
import numba
from numba.core.caching import NullCache

from ...errors import log

PORTABLE = "portable"
"""In place of a processor's name: code that any processor of the architecture can run."""
Choice = Literal["either", "own", "portable"]
"""Whose machine code counts: this processor's own, the portable one, or either."""

_RELATIVE_IMPORT = re.compile(rb"^from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_SUFFIX = ".kernel"


class KernelCache(NullCache):
    """It takes the place of a dispatcher's cache, and Numba calls `load_overload` and `save_overload`."""

    choice: Choice = "either"

    def __init__(self, function: Callable[..., Any], codegen: Any) -> None:
        source = Path(function.__code__.co_filename)
        self._codegen = codegen
        self._source_folder = source.parent
        self._family = f"{source.stem}.{function.__qualname__}.{_toolchain()}."
        self._prefix = f"{self._family}{_fingerprint(source)}."

    @property
    def is_writable(self) -> bool:
        return _folders(self._source_folder)[1] is not None

    def count(self, choice: Choice) -> int:
        """For how many signatures there is code."""
        beginnings = tuple(f"{self._prefix}{processor}." for processor in self._processors(choice))
        names = (name for folder in _folders(self._source_folder)[0] for name in _names_in(folder))
        return len({name.split(".")[-2] for name in names if name.startswith(beginnings) and name.endswith(_SUFFIX)})

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        for processor in self._processors(self.choice):
            for folder in _folders(self._source_folder)[0]:
                path = folder / self._name(processor, sig)
                try:
                    return _rebuilt(pickle.loads(path.read_bytes()), target_context)
                except (FileNotFoundError, NotADirectoryError, PermissionError):
                    continue
                except Exception as error:  # a damaged file, or a Numba that has changed
                    _warn_once(f"compiled code cannot be loaded ({type(error).__name__}), so it is compiled again")
        target_context.refresh()
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        folder = _folders(self._source_folder)[1]
        if folder is None:
            return
        try:
            from numba.core.serialize import dumps

            if not data.library.has_dynamic_globals:
                _write_whole(folder / self._name(self._processors("own")[0], sig), dumps(data._reduce()))
            for name in _names_in(folder):
                if name.startswith(self._family) and not name.startswith(self._prefix):
                    (folder / name).unlink(missing_ok=True)
        except Exception as error:  # a full disk, or a Numba that has changed
            _warn_once(f"compiled code cannot be kept ({type(error).__name__}), so each start takes a minute longer")

    def _processors(self, choice: Choice) -> tuple[str, ...]:
        _, name, features = self._codegen.magic_tuple()
        own = PORTABLE if (name, features) == ("generic", "") else _digest(f"{name} {features}")
        return {"either": (own, PORTABLE), "own": (own,), "portable": (PORTABLE,)}[choice]

    def _name(self, processor: str, signature: Any) -> str:
        argument_types = tuple(getattr(signature, "args", signature))
        return f"{self._prefix}{processor}.{_digest(' '.join(map(str, argument_types)))}{_SUFFIX}"


def attach_cache(dispatcher: Any) -> None:
    try:
        if not isinstance(dispatcher._cache, NullCache):
            raise TypeError("its dispatchers have another kind of cache")
        codegen = dispatcher.targetctx.codegen()
        _, _, _ = codegen.magic_tuple()
        dispatcher._cache = KernelCache(dispatcher.py_func, codegen)
    except (AttributeError, TypeError, ValueError):
        _warn_once(f"compiled code cannot be kept with Numba {numba.__version__}, so each start takes a minute longer")


def cache_of(kernel: Any) -> KernelCache | None:
    cache = getattr(kernel, "_cache", None)
    return cache if isinstance(cache, KernelCache) else None


def _rebuilt(payload: Any, context: Any) -> Any:
    from numba.core.compiler import CompileResult

    with suppress(Exception):
        return _rebuilt_quickly(CompileResult, payload, context)
    context.refresh()
    return CompileResult._rebuild(context, *payload)


def _rebuilt_quickly(result_class: Any, payload: Any, context: Any) -> Any:
    """It leaves out two things that only compiling needs, and that are most of the start-up.

    One is refreshing the context, which imports Numba's whole compiler and SciPy. The other is parsing the bitcode.
    """
    from numba.core.runtime import rtsys

    rtsys.initialize(context)
    (name, kind, (code, bitcode)), function, *rest = payload
    symbols = function.llvm_func_name, function.llvm_cpython_wrapper_name  # Numba looks up only those that it has seen
    outline = llvm.parse_assembly("".join(f'define void @"{symbol}"() {{ ret void }}\n' for symbol in symbols))
    result = result_class._rebuild(context, (name, kind, (code, outline.as_bitcode())), function, *rest)
    if not hasattr(result.library, "_get_module_for_linking"):
        raise AttributeError("a kernel that calls this one would be linked with the outline")
    result.library._get_module_for_linking = functools.cache(lambda: llvm.parse_bitcode(bitcode))
    return result


@functools.cache
def _folders(source_folder: Path) -> tuple[list[Path], Path | None]:
    """The folders to read, and the one to write: the first that can be written, which is also the last to be read."""
    subfolder = f"{source_folder.name}_{_digest(str(source_folder))}"
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    candidates = [source_folder / "__pycache__", user_cache / "panotrack" / subfolder]
    if numba.config.CACHE_DIR:
        candidates.insert(0, Path(numba.config.CACHE_DIR, subfolder))
    for index, folder in enumerate(candidates):
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return candidates[: index + 1], folder
    return candidates, None


def _names_in(folder: Path) -> list[str]:
    try:
        return os.listdir(folder)
    except OSError:
        return []


def _write_whole(path: Path, data: bytes) -> None:
    scratch = path.with_name(f"{path.name}.{os.getpid()}")
    try:
        scratch.write_bytes(data)
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


@functools.cache
def _warn_once(text: str) -> None:
    log.warning("%s", text)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:16]


def _toolchain() -> str:
    """All but the source and the processor that decides what the machine code is."""
    versions = sys.implementation.cache_tag, getattr(sys, "abiflags", ""), numba.__version__, llvm.get_process_triple()
    return _digest(f"{versions} {bool(numba.config.BOUNDSCHECK)} {numba.config.OPT}")[:8]


@functools.cache
def _fingerprint(module: Path) -> str:
    """A hash of a module and of all that it imports from its package, directly or not."""
    found = {module}
    waiting = [module]
    while waiting:
        new = _source(waiting.pop())[1] - found
        found |= new
        waiting += new
    return _digest("".join(sorted(_source(path)[0] for path in found)))


@functools.cache
def _source(module: Path) -> tuple[str, frozenset[Path]]:
    """A module's hash, and the modules that it imports relatively."""
    text = module.read_bytes()
    imported = []
    for dots, name, members in _RELATIVE_IMPORT.findall(text):
        target = module.parents[len(dots) - 1].joinpath(*name.decode().split("."))
        if target.is_dir():
            imported += [target / f"{member}.py" for member in re.findall(r"\w+", members.decode())]
        else:
            imported.append(target.with_suffix(".py"))
    return hashlib.sha256(text).hexdigest(), frozenset(path for path in imported if path.is_file())

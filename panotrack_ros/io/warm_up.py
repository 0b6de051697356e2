"""Compiles the kernels of kernels.txt on several cores, or loads them from the cache, before events arrive."""

import importlib
import os
import subprocess
import sys
import tempfile
import threading
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import numba

from ..core.numeric.compiled import IS_INTERPRETED
from ..core.numeric.kernel_cache import Choice, KernelCache, cache_of
from ..errors import log

# Each takes 300 MB.
_MOST_PROCESSES = 4
# This is begun first, since it compiles in the kernels of many others.
_LONGEST_MODULE = "core.frontend.step"
_ANY_PROCESSOR = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
_PACKAGE = __name__.partition(".")[0]


class Entry(NamedTuple):
    module: str
    name: str
    signature: str
    is_urgent: bool
    """Whether the first poses need it."""

    @property
    def kernel(self) -> Any:
        return getattr(importlib.import_module(f"{_PACKAGE}.{self.module}"), self.name)

    def load(self) -> None:
        from .signatures import parse  # it imports the whole pipeline

        self.kernel.compile(parse(self.signature))


def entries() -> list[Entry]:
    found = []
    is_urgent = True
    for line in Path(__file__).with_name("kernels.txt").read_text().splitlines():
        is_urgent = is_urgent and not line.startswith("# Later")
        if line and not line.startswith("#"):
            path, _, signature = line.partition(" ")
            module, _, name = path.rpartition(".")
            found.append(Entry(module, name, signature, is_urgent))
    return found


def is_cached(choice: Choice = "either") -> bool:
    wanted = Counter(entry.kernel for entry in entries())
    return all((cache := cache_of(kernel)) and cache.count(choice) >= needed for kernel, needed in wanted.items())


def fill_cache(stop: threading.Event | None = None, choice: Choice = "either") -> bool:
    """Compile what the cache lacks, if it can be written. Returns whether it lacked nothing."""
    if is_cached(choice):
        return True
    if not all((cache := cache_of(entry.kernel)) and cache.is_writable for entry in entries()):
        return False
    log.info("compiling the tracker, which takes about a minute the first time")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    code = (
        f"import sys; sys.path[:] = {sys.path!r}; import numba; "
        f"numba.config.CACHE_DIR, numba.config.BOUNDSCHECK = {numba.config.CACHE_DIR!r}, {numba.config.BOUNDSCHECK!r}; "
        f"from {__name__} import compile_unclaimed; compile_unclaimed(sys.argv[1], {choice!r})"
    )
    environment = os.environ | (_ANY_PROCESSOR if choice == "portable" else {})
    with tempfile.TemporaryDirectory() as claims:
        # If one fails, this process compiles its kernels on first use, and shows the error then.
        workers = [
            subprocess.Popen([sys.executable, "-c", code, claims], env=environment, stderr=subprocess.DEVNULL)
            for _ in range(min(cores, _MOST_PROCESSES))
        ]
        try:
            while any(worker.poll() is None for worker in workers) and not (stop or threading.Event()).wait(0.1):
                pass
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    return False


def compile_unclaimed(claims: str, choice: Choice) -> None:
    """Take module after module that no other process has, the longest first."""
    KernelCache.choice = choice
    listed = entries()
    sizes = {entry.module: os.path.getsize(entry.kernel.py_func.__code__.co_filename) for entry in listed}
    for module in sorted(sizes, key=lambda module: (module != _LONGEST_MODULE, -sizes[module])):
        try:
            Path(claims, module).mkdir()
        except FileExistsError:
            continue
        for entry in listed:
            if entry.module == module:
                entry.load()


def warm_up(stop: threading.Event | None = None, ready: threading.Event | None = None) -> None:
    """Load every kernel. `ready` is set once tracking can begin without ever waiting for a compiler."""
    if IS_INTERPRETED:
        return
    was_cached = fill_cache(stop)
    for entry in entries():
        if ready and was_cached and not entry.is_urgent:
            ready.set()
        if stop and stop.is_set():
            return
        entry.load()

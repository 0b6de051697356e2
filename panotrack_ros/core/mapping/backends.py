"""Chooses where the map is updated."""

import ctypes
import functools
import importlib
from collections.abc import Callable
from typing import Any

import numpy as np

from ...errors import InputError, log
from ..compiled import Array
from .cuda_mapper import CudaMapper
from .mapper import NODE, CpuMapper, Mapper, Maps, Region

MapperFactory = Callable[[Maps, Array, Array], Mapper]


@functools.cache
def choose_backend(backend: str) -> MapperFactory:
    if backend == "cpu":
        return CpuMapper
    try:
        cupy = _cupy()
        self_check(lambda *arguments: CudaMapper(cupy, *arguments))
    except Exception as error:  # CuPy has many error types, and any of them means the same here
        reason = str(error).strip().partition("\n")[0]
        if backend == "cuda":
            raise InputError(f"backend is cuda, but {reason}; mend that, or set backend to auto or cpu") from None
        log.info("mapping on the CPU, since %s", reason)
        return CpuMapper
    return lambda *arguments: CudaMapper(cupy, *arguments)


def _cupy() -> Any:
    try:
        ctypes.CDLL("libcuda.so.1")  # far quicker than importing CuPy to ask
    except OSError:
        raise RuntimeError("there is no CUDA driver or device") from None
    try:
        cupy = importlib.import_module("cupy")
    except ImportError:
        raise RuntimeError("CuPy is not installed") from None
    if not cupy.is_available():
        raise RuntimeError("CuPy finds no CUDA device")
    return cupy


def self_check(candidate: MapperFactory) -> None:
    """Run every kernel on a small map, across its seam and up to a pole, and compare with the CPU."""
    random = np.random.default_rng(0)
    events = (random.random((4000, 3)) * (127, 63, 1)).astype(np.float32)
    sweeps = np.array([[-1, 0, 0, 0, 0.6, -0.8, 0, -0.8, -0.6, 2, 9, 1]], np.float32)
    coverage = np.pad(random.random((20, 20), np.float32), 2)
    grid = np.array([24, 12, 12], np.float32)
    results = []
    for factory in (CpuMapper, candidate):
        maps = Maps(*(np.zeros((height, 2 * height), np.float32) for height in (64, 64 // NODE, 96)))
        mapper = factory(maps, coverage, grid)
        mapper.update(events, sweeps, Region(0, 40, 80, 96))
        mapper.fade(3.0)
        results.append((mapper.field, *mapper.maps()))
    if not all(np.allclose(a, b, rtol=1e-3, atol=1e-3) for a, b in zip(*results, strict=True)):
        raise RuntimeError("the CUDA kernels' results differ from the CPU's")

"""Chooses where the map is updated."""

import ctypes
import functools
import importlib
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from ...errors import InputError, log
from ..numeric.compiled import Array
from .cuda_mapper import CudaMapper
from .mapper import EDGE_LAYERS, GREY_LAYERS, NODE, CpuMapper, Mapper, Maps, Region

MapperFactory = Callable[[Maps, Array, Array], Mapper]
# The timing fetches pictures as often as a node does, at the default rates and 100 degrees a second.
_UPDATES_PER_OVERLAY = 6
_UPDATES_PER_GREY = 30


@functools.cache
def choose_backend(backend: str) -> MapperFactory:
    if backend == "cpu":
        return CpuMapper
    try:
        cuda = cuda_factory()
        self_check(cuda)
        seconds = [update_seconds(factory) for factory in (CpuMapper, cuda)] if backend == "auto" else [1.0, 0.0]
    except Exception as error:  # CuPy has many error types, and any of them means the same here
        reason = str(error).strip().partition("\n")[0]
        if backend == "cuda":
            raise InputError(f"backend is cuda, but {reason}; mend that, or set backend to auto or cpu") from None
        log.info("mapping on the CPU, since %s", reason)
        return CpuMapper
    if backend == "auto":
        faster = "GPU" if seconds[1] < seconds[0] else "CPU"
        log.info(
            "mapping on the %s: an update takes %.2f ms on the CPU and %.2f ms on the GPU",
            faster,
            *np.multiply(seconds, 1e3),
        )
    return cuda if seconds[1] < seconds[0] else CpuMapper


def cuda_factory() -> MapperFactory:
    return functools.partial(CudaMapper, _cupy())


def _cupy() -> Any:
    try:
        ctypes.CDLL("libcuda.so.1")  # far quicker than importing CuPy to ask
    except OSError:
        raise RuntimeError("there is no CUDA driver or device") from None
    try:
        cupy = importlib.import_module("cupy")
    except ImportError as error:
        if isinstance(error, ModuleNotFoundError) and error.name == "cupy":
            raise RuntimeError("CuPy is not installed") from None
        cause = " ".join(str(error.__cause__ or error).split())  # CuPy wraps the cause in a page of advice
        raise RuntimeError(f"CuPy is installed, and fails to load ({cause})") from None
    if not cupy.is_available():
        raise RuntimeError("CuPy finds no CUDA device")
    return cupy


def self_check(candidate: MapperFactory) -> None:
    """Run every kernel on a small map, across its seam and up to a pole, and compare with the CPU."""
    results = []
    for factory in (CpuMapper, candidate):
        mapper, events, sweeps = _trial(factory, 64, 96, 4000)
        mapper.update(events, sweeps, Region(0, 40, 80, 96), True)
        mapper.collect()
        mapper.fade(3.0)
        results.append((mapper.field, *mapper.maps()))
    if not all(np.allclose(a, b, rtol=1e-3, atol=1e-3) for a, b in zip(*results, strict=True)):
        raise RuntimeError("the CUDA kernels' results differ from the CPU's")


def update_seconds(factory: MapperFactory, height: int = 640) -> float:
    """The time of a usual update until alignment can read it, with its share of fetching what RViz shows."""
    mapper, events, sweeps = _trial(factory, height, 0, 16 * height)
    region = Region(height // 32 * 12, height // 32 * 12, height // 2, height // 2)
    events[:, :2] = events[:, :2] * (region.columns / 2 / height, region.rows / height) + (region.left, region.top)
    seconds = []
    for _ in range(3):
        start = time.perf_counter()
        for count in range(1, _UPDATES_PER_GREY + 1):
            mapper.update(events, np.repeat(sweeps, 4, axis=0), region, True)
            mapper.collect()
            if count % _UPDATES_PER_OVERLAY == 0:
                mapper.maps(EDGE_LAYERS)
        mapper.maps(GREY_LAYERS)
        seconds.append((time.perf_counter() - start) / _UPDATES_PER_GREY)
    return float(np.median(seconds))


def _trial(factory: MapperFactory, height: int, detail: int, count: int) -> tuple[Mapper, Array, Array]:
    random = np.random.default_rng(0)
    nodes = height // NODE
    events = (random.random((count, 5)) * (2 * height - 1, height - 1, 1, 2, 2) - (0, 0, 0, 1, 1)).astype(np.float32)
    sweeps = np.array([[-1, 0, 0, 0, 0.6, -0.8, 0, -0.8, -0.6, 2, 9, 1]], np.float32)
    shapes = (
        (height, 2 * height),
        (nodes, 2 * nodes),
        (detail, 2 * detail),
        (2, height, 2 * height),
        (3, nodes, 2 * nodes),
    )
    maps = Maps(*(np.zeros(shape, np.float32) for shape in shapes))
    coverage = np.pad(random.random((20, 20), np.float32), 2)
    grid = np.array([24, 12, 12], np.float32)
    return factory(maps if detail else maps._replace(detail=None), coverage, grid), events, sweeps

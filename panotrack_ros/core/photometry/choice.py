"""Chooses the processor that paints the grey levels. `auto` takes a GPU if it gives the CPU's results."""

import ctypes
import functools
import importlib
from typing import Any

import numpy as np

from ...errors import InputError, log
from ..numeric.compiled import Array
from ..sensing.camera import Camera
from .canvas import first_line
from .processors import CudaProcessor, Processor
from .trial import painted, trial_stretch

# Rounding, and the order in which a GPU's threads add, leave the two pictures within this share of their range.
_TOLERANCE = 0.01


@functools.cache
def choose_processor(backend: str) -> Processor:
    if backend == "cpu":
        return Processor()
    try:
        processor = CudaProcessor(load_cupy())
        check(processor)
    except Exception as error:  # CuPy has many types of error, and each means the same here
        if backend == "cuda":
            raise InputError(
                f"backend is cuda, but {first_line(error)}; mend that, or set backend to auto or cpu"
            ) from None
        log.info("mapping on the CPU, since %s", first_line(error))
        return Processor()
    log.info("mapping on the GPU")
    return processor


def load_cupy() -> Any:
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
    cupy.cuda.runtime.getDeviceCount()  # it raises with the cause, such as an old driver, which `is_available` hides
    return cupy


def check(processor: Processor) -> None:
    """Paint a small panorama, across its seam and over a pole, and compare it with the CPU's."""
    stretch = trial_stretch(Camera(32, 24, 20, 20, 15, 11), 64, 20_000)
    expected: Array = painted(Processor(), stretch, 96, (4,))
    if not np.abs(painted(processor, stretch, 96, (4,)) - expected).max() < _TOLERANCE * np.ptp(expected):
        raise RuntimeError("the GPU's results differ from the CPU's")

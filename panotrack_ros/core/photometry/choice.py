"""Chooses the processor that paints the grey levels. `auto` takes a GPU if it gives the CPU's results in a trial."""

import ctypes
import functools
import importlib
import math
from typing import Any

import numpy as np

from ...errors import InputError, log
from ..mapping.batch import Knot
from ..mapping.mapper import NODE
from ..numeric.compiled import Array, f32
from ..numeric.geometry import turned
from ..sensing.camera import Camera, Optics
from ..sensing.timeline import POLARITY_BITS
from .canvas import Stretch, first_line
from .fit import Fit
from .gaze import MESH_COLUMNS, MESH_ROWS, Gaze, mesh_knots_of
from .grey_map import GreyMap
from .processors import CudaProcessor, Processor

# Rounding, and the order in which a GPU's threads add, leave the two pictures within this share of their range.
_TOLERANCE = 0.01
_KNOT_US = 1500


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


def trial_stretch(camera: Camera, height: int, count: int) -> Stretch:
    """One turn about a tilted axis, which crosses the seam and nears both poles, in a map of edges of that height."""
    random = np.random.default_rng(0)
    knots = Knot.table(2 * height)
    knots["t"] = np.arange(len(knots)) * _KNOT_US
    knots["rotation"] = [turned(np.eye(3), np.array([0.8, 0.6, 0]), k * math.pi / height) for k in range(len(knots))]
    knots["travel"] = knots["stride"] = 1
    mesh_knots = mesh_knots_of(len(knots))
    meshes = random.normal((0, 0, 0, 1), 1 / height, (len(mesh_knots), MESH_ROWS, MESH_COLUMNS, 4)).astype(f32)
    pixel = random.integers(camera.width * camera.height, size=count, dtype=np.uint32) << POLARITY_BITS
    pixel |= random.integers(1, 3, count, np.uint32)
    t = np.arange(count) * knots["t"][-1] // count
    travel = np.full((height // NODE, 2 * height // NODE), count / height**2, f32)
    return Stretch(t, pixel, 1.0, Gaze(knots, mesh_knots, meshes), travel, Optics(camera))


def painted(processor: Processor, stretch: Stretch, height: int, rounds: tuple[int, ...]) -> Array:
    """The stretch's brightness. Unlike a `Canvas`, this lets a GPU's failure through."""
    empty = GreyMap(np.zeros((height, 2 * height), f32), np.zeros_like(stretch.travel))
    fit = Fit(processor, empty, stretch.travel, stretch.share, height)
    fit.solve(processor.place(stretch.pairs(processor), stretch.gaze, fit.window), rounds)
    return fit.result(math.inf).brightness

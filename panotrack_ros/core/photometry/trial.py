"""Random events on a fixed path, with which a processor is checked and timed."""

import math

import numpy as np

from ..mapping.batch import Knot
from ..mapping.mapper import NODE
from ..numeric.compiled import Array, f32
from ..numeric.geometry import turned
from ..sensing.camera import Camera, Optics
from ..sensing.timeline import POLARITY_BITS
from .canvas import Stretch
from .fit import Fit
from .gaze import MESH_COLUMNS, MESH_ROWS, Gaze, mesh_knots_of
from .grey_map import GreyMap
from .pairs import pairs_of
from .processors import Processor

_KNOT_US = 1500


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
    pairs = pairs_of(stretch.t, stretch.pixel, stretch.gaze.knots, stretch.optics)
    fit.solve(processor.place(processor.uploaded(pairs), stretch.gaze, fit.window), rounds)
    return fit.result(math.inf).brightness

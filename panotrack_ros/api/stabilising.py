"""Takes the camera's rotation out of events."""

import functools

import numpy as np
from numpy.typing import ArrayLike

from ..core.numeric.compiled import Array, f32
from ..core.sensing.camera import Camera, Optics
from ..core.sensing.derotation import derotate
from ..core.sensing.timeline import checked_times, plain
from ..errors import InputError
from .trajectory import Trajectory

# Events are converted this many at a time, so that the only large arrays are the two results.
_CHUNK = 1 << 16


def stabilise(
    camera: Camera, trajectory: Trajectory, t: ArrayLike, x: ArrayLike, y: ArrayLike, at: int
) -> tuple[Array, Array]:
    """The pixels, as float32, at which the events would have been seen had the camera stayed as it was `at` one time.

    They are NaN for an event that has no pose, that lies outside the sensor, or whose direction the lens does not
    cover at that time. Other results may lie outside the sensor.
    """
    t = checked_times(t)
    x = np.asarray(x)
    y = np.asarray(y)
    if t.ndim != 1 or not t.shape == x.shape == y.shape:
        raise InputError("t, x and y must be one-dimensional arrays of one length")
    if x.dtype.kind not in "iuf" or y.dtype.kind not in "iuf":
        raise InputError("x and y must be numbers")
    if np.ndim(at):
        raise InputError("at must be one time, in whole microseconds")
    reference = trajectory.at(at).inv()
    out_x = np.empty(len(t), f32)
    out_y = np.empty(len(t), f32)
    if not len(t):
        return out_x, out_y
    first, last = trajectory._index_before(np.array([t.min(), t.max()], np.int64)).tolist()
    poses = slice(first, last + 2)
    rotations = (reference * type(reference).from_quat(trajectory.quaternions[poses])).as_matrix()
    motion = trajectory.t[poses], trajectory._is_followed[poses], rotations, trajectory._rates[poses]
    times, is_followed, rotations, rates = (np.array(each, order="C") for each in motion)
    optics = _optics_of(camera)
    for start in range(0, len(t), _CHUNK):
        part = slice(start, start + _CHUNK)
        events = plain(t[part], np.int64), plain(x[part], f32), plain(y[part], f32)
        outputs = out_x[part], out_y[part]
        derotate(*events, optics.pixels, camera.width, optics.lens, times, is_followed, rotations, rates, *outputs)
    return out_x, out_y


@functools.lru_cache(maxsize=2)
def _optics_of(camera: Camera) -> Optics:
    """A caller that stabilises chunk after chunk should not pay for the pixels' rays each time."""
    return Optics(camera)

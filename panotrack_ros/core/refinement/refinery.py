"""From a finished run to its best poses, and to a painter for its maps."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.interpolate import Akima1DInterpolator
from scipy.spatial.transform import Rotation

from ..backend.history import History
from ..numeric.compiled import Array
from ..numeric.geometry import BODY_FROM_OPTICAL, rotation_matrices
from ..numeric.records import joined
from ..rig import Rig
from ..sensing.camera import Camera, Optics
from ..sensing.lens_check import refined_camera
from ..settings import Settings
from ..smoothing.smoother import Smoother
from .painter import Painter, Scenery
from .solving import solved

# If the turn between two keyframes has a larger variance, the poses between them keep to the nearer one.
_MOST_TURN_VARIANCE_RAD2 = 1e-3


class Refined(NamedTuple):
    estimates: Array
    camera: Camera
    rig: Rig
    painter: Painter
    smoother: Smoother | None
    """It holds every image, unless the live poses were kept."""
    world: Array
    """From the smoother's frame to the poses'."""


def refine(
    history: History,
    smoother: Smoother,
    is_redrawn: bool,
    given: Optics,
    settings: Settings,
    levelling: Array | None,
    report: Callable[[], None],
) -> Refined:
    """Where the smoother never found anything to correct, the front end's poses are the more precise, and stay."""
    estimates = joined(*history.estimates)
    rotations = BODY_FROM_OPTICAL.T @ rotation_matrices(estimates["quaternion"])
    camera = given.camera
    is_solved = is_redrawn and len(history.images) > 2
    if is_solved:
        smoother = solved(history, smoother, report)
        odometry = np.array([image.odometry for image in history.images])
        rotations = _corrections(estimates["t"], smoother.window.keyframes, odometry) @ rotation_matrices(
            estimates["odometry"]
        )
        camera = refined_camera(camera, smoother.lens)
    world = rotations[0].T if levelling is None else levelling  # the first pose, or the level frame
    rotations = world @ rotations
    quaternions = Rotation.from_matrix(BODY_FROM_OPTICAL @ rotations).as_quat()
    estimates["quaternion"] = quaternions * np.where(quaternions[:, 3:] < 0, -1, 1)
    scenery = Scenery(smoother.window, world, [image.movers for image in history.images]) if is_solved else None
    painter = Painter(given.through(camera), settings, estimates["t"].copy(), rotations, scenery)
    rig = Rig(smoother.gyro, smoother.lever)
    return Refined(estimates, camera, rig, painter, smoother if is_solved else None, world)


def _corrections(t: Array, keyframes: Array, odometry: Array) -> Array:
    """What leads from the odometry to the solved keyframes, at other times."""
    times = keyframes["t"]
    quaternions = Rotation.from_matrix(keyframes["rotation"] @ odometry.transpose(0, 2, 1)).as_quat()
    quaternions *= np.cumprod(np.r_[1, np.where((quaternions[1:] * quaternions[:-1]).sum(1) < 0, -1, 1)])[:, None]
    found = Akima1DInterpolator(times, quaternions)(t.clip(times[0], times[-1]))
    after = np.searchsorted(times, t).clip(1, len(times) - 1)
    is_broken = np.trace(keyframes["covariance"], axis1=1, axis2=2)[after] > _MOST_TURN_VARIANCE_RAD2
    nearer = after - (t - times[after - 1] < times[after] - t)
    return np.asarray(Rotation.from_quat(np.where(is_broken[:, None], quaternions[nearer], found)).as_matrix())

"""From a finished run to its best poses and pictures."""

import math
from collections.abc import Callable, Iterable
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
from .map_export import Repainted
from .repainter import Repainter, Scenery
from .solving import solved

# If the turn between two keyframes has a larger variance, the poses between them keep to the nearer one.
_MOST_TURN_VARIANCE_RAD2 = 1e-3
# The whole run's solution is not used if it lies this many of their standard deviations from the live poses. Both come
# from the same landmarks, so it has then settled on other depths that fit as well.
_MOST_DEVIATIONS = 1.5


class Refined(NamedTuple):
    estimates: Array
    change: float
    """The root mean square of the angles from the live poses."""
    camera: Camera
    rig: Rig
    repainted: Repainted


def refine(
    history: History,
    smoother: Smoother,
    has_moved: bool,
    given: Optics,
    settings: Settings,
    levelling: Array | None,
    events: Iterable[tuple[Array, Array, Array, Array]],
    report: Callable[[], None],
) -> Refined:
    """Unless the camera `has_moved`, the front end's poses are more precise than the smoother's."""
    estimates = joined(*history.estimates)
    rotations = live = BODY_FROM_OPTICAL.T @ rotation_matrices(estimates["quaternion"])
    whole = solved(history, smoother, report) if has_moved and len(history.images) > 2 else None
    if whole:
        odometry = np.array([image.odometry for image in history.images])
        corrections = _corrections(estimates["t"], whole.window.keyframes, odometry)
        rotations = corrections @ rotation_matrices(estimates["odometry"])
        if np.mean((_angles_apart(rotations, live) / estimates["uncertainty"]) ** 2) > _MOST_DEVIATIONS**2:
            whole = None
            rotations = live
    camera = refined_camera(given.camera, whole.lens) if whole else given.camera
    world = rotations[0].T if levelling is None else levelling  # the first pose, or the level frame
    rotations = world @ rotations
    scenery = Scenery(whole.window, world, [image.movers for image in history.images]) if whole else None
    painter = Repainter(given.through(camera), settings, estimates["t"], rotations, scenery)
    for chunk in events:
        painter.add(*chunk)
    painter.finish()
    rotations = painter.corrections(estimates["t"]) @ rotations
    quaternions = Rotation.from_matrix(BODY_FROM_OPTICAL @ rotations).as_quat()
    estimates["quaternion"] = quaternions * np.where(quaternions[:, 3:] < 0, -1, 1)
    repainted = Repainted(painter.panorama.maps, painter.canvas.grey, whole, painter.centre, painter.anchoring @ world)
    change = math.sqrt(np.mean(_angles_apart(rotations, live) ** 2))
    return Refined(estimates, change, camera, Rig((whole or smoother).gyro, (whole or smoother).lever), repainted)


def _angles_apart(rotations: Array, others: Array) -> Array:
    """After one turn of the frame that fits them best."""
    differences = Rotation.from_matrix(rotations @ others.transpose(0, 2, 1))
    return np.asarray((differences.mean().inv() * differences).magnitude())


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

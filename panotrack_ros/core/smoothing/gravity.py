"""The accelerometer's factor, which keeps gravity in one direction of the world.

Before a lone edge, nothing else tells a gyro's bias from a turn along that edge. In other views it gains nothing, so
only keyframes before such an edge carry a reading.
"""

import math
from typing import NamedTuple

import numpy as np

from ..inertial.calibration import nearest_axes
from ..numeric.compiled import Array
from ..sensing.imu import ACCELERATION, GYRO, TIME
from .window import ANGLE, POSE_SIZE

# A reading is the mean of the samples over this time before its keyframe.
_MEAN_OVER_US = 60_000
# Even a steady hand's acceleration turns a reading by this much.
_LEAST_SIGMA = math.radians(1)
# The readings' own scatter counts this many times, since an acceleration lasts for several of them.
_SCATTER_FACTOR = 2.0
# An accelerometer's bias has this standard deviation, as a share of gravity.
_BIAS_SIGMA = 0.015
# With fewer readings, their scatter is not known.
_FEWEST_READINGS = 3
# At a higher rate in rad/s, the camera turns too far while a reading is taken.
_FASTEST_RAD_S = 1.0


def read_gravity(samples: Array, t: int) -> Array:
    """The unit direction of the specific force just before `t`, in the IMU's axes, or zeros if there is none."""
    recent = samples[slice(*np.searchsorted(samples[:, TIME], (t - _MEAN_OVER_US, t)))]
    force = recent[:, ACCELERATION : ACCELERATION + 3].sum(0)
    if not 0 < math.hypot(*force) < math.inf or math.hypot(*recent[-1, GYRO : GYRO + 3]) > _FASTEST_RAD_S:
        return np.zeros(3)
    return np.asarray(force / math.hypot(*force))


class GravityFactor(NamedTuple):
    """The errors are R_k (u_k - b) - g for the readings u_k. Gravity g and the sensor's bias b are eliminated."""

    rows: Array
    """Of the keyframes that have a reading."""
    readings: Array
    """(n, 3), in the camera's axes."""
    information: Array
    """(3n, 3n), of the readings in the world's axes."""

    @staticmethod
    def of(keyframes: Array, gyro_matrix: Array) -> "GravityFactor | None":
        """The accelerometer is taken to have the gyro's axes."""
        rows = np.flatnonzero(keyframes["gravity"].any(1))
        if len(rows) < _FEWEST_READINGS:
            return None
        readings = keyframes["gravity"][rows] @ nearest_axes(gyro_matrix).T
        rotations = keyframes["rotation"][rows]
        scatter = (rotations @ readings[..., None]).var(0).sum() / 2
        variance = _LEAST_SIGMA**2 + _SCATTER_FACTOR * scatter
        by_shared = np.hstack([np.tile(np.eye(3), (len(rows), 1)), rotations.reshape(-1, 3)])
        prior = np.diag(np.repeat([0, variance / _BIAS_SIGMA**2], 3))
        explained = by_shared @ np.linalg.solve(by_shared.T @ by_shared + prior, by_shared.T)
        return GravityFactor(rows, readings, (np.eye(len(explained)) - explained) / variance)

    def add(self, keyframes: Array, hessian: Array, gradient: Array) -> float:
        """Add it to the normal equations, unless those are empty. Returns the cost."""
        in_world = (keyframes["rotation"][self.rows] @ self.readings[..., None])[..., 0]
        pull = self.information @ in_world.ravel()
        if len(gradient):
            # Every reading turns as their mean does. By its own derivative, their scatter would fix the heading.
            jacobian = np.kron(np.eye(len(self.rows)), np.cross(np.eye(3), in_world.mean(0)).T)
            angles = (POSE_SIZE * self.rows[:, None] + ANGLE + np.arange(3)).ravel()
            gradient[angles] += pull @ jacobian
            hessian[np.ix_(angles, angles)] += jacobian.T @ self.information @ jacobian
        return float(pull @ in_world.ravel()) / 2

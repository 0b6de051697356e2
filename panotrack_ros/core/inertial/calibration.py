"""What is known about a gyro: camera's rate at t = matrix * sample at (t + delay) - bias."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..numeric.compiled import Array

BIAS = 9
DELAY = 12
SIZE = 13
"""The entries of a calibration, after the matrix's rows."""
# A MEMS gyro that has just been switched on has a bias of about this many rad/s.
BIAS_SPREAD = math.radians(4)
MOST_BIAS_RAD_S = 2.5 * BIAS_SPREAD
"""A gyro that reads more is turning."""


def nearest_axes(matrix: Array) -> Array:
    """The rotation, or mirror, that is nearest to a gyro's matrix."""
    left, _, right = np.linalg.svd(matrix)
    return np.asarray(left @ right)


class GyroCalibration(NamedTuple):
    values: Array
    covariance: Array

    @staticmethod
    def of(matrix: Array, delay: float, matrix_deviation: Array | float, delay_deviation: float) -> "GyroCalibration":
        """With a bias that is not known. The delay is in seconds."""
        deviations = np.r_[np.broadcast_to(matrix_deviation, (3, 3)).ravel(), [BIAS_SPREAD] * 3, delay_deviation]
        return GyroCalibration(np.r_[matrix.ravel(), 0, 0, 0, delay], np.diag(deviations**2))

    @property
    def matrix(self) -> Array:
        return self.values[:BIAS].reshape(3, 3)

    @property
    def delay(self) -> float:
        return float(self.values[DELAY])

    @property
    def deviations(self) -> Array:
        return np.sqrt(self.covariance.diagonal())

    @property
    def axes(self) -> Array:
        return nearest_axes(self.matrix)

    def with_delay(self, delay: float, deviation: float) -> "GyroCalibration":
        values = self.values.copy()
        values[DELAY] = delay
        covariance = self.covariance.copy()
        covariance[DELAY] = covariance[:, DELAY] = 0
        covariance[DELAY, DELAY] = deviation**2
        return GyroCalibration(values, covariance)

    def summary(self) -> dict[str, Any]:
        scales = 1 / np.maximum(np.linalg.norm(self.matrix, axis=1), 1e-3)
        found: tuple[Any, ...] = self.axes, self.delay * 1e3, np.degrees(self.values[BIAS:DELAY]), scales
        return {name: np.round(value, 3).tolist() for name, value in zip(SUMMARY_KEYS, found, strict=True)}


SUMMARY_KEYS = "imu_axes", "imu_delay_ms", "imu_bias_deg_s", "imu_scale"

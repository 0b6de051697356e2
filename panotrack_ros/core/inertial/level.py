"""Finds which way is up, from the accelerometer's mean in the world frame."""

import math

import numpy as np

from ..compiled import Array
from ..sensing.imu import ACCELERATION, TIME

_SPACING = 10_000  # microseconds between the samples that are used
_MEMORY = 2_000  # of those; it averages out a hand's acceleration, and still follows the orientation's drift
_FEWEST = 100  # a second, over which a hand's acceleration leaves about a degree
_REFRESH = 10  # samples between two updates of the result


class Level:
    def __init__(self) -> None:
        self._sums, self._count, self._last = np.zeros((3, 3, 3)), 0, -math.inf
        """Each entry of the rotation times each of the sample, so that the IMU's axes may be found later."""
        self.rotation: Array | None = None
        """From the first pose's optical axes to level ones with the same heading."""

    def add(self, t: int, rotation: Array, rows: Array, axes: Array | None) -> None:
        """`t` is on the clock of the IMU's `rows`, and `axes` turn those into the camera's, once known."""
        if abs(t - self._last) < _SPACING or not len(rows):
            return
        row = rows[min(int(np.searchsorted(rows[:, TIME], t)), len(rows) - 1)]
        if abs(row[TIME] - t) > 3 * _SPACING:
            return
        self._count, self._last = self._count + 1, t
        self._sums += (rotation[..., None] * row[ACCELERATION : ACCELERATION + 3] - self._sums) / min(
            self._count, _MEMORY
        )
        if self._count >= _FEWEST and self._count % _REFRESH == 0:
            self.settle(axes)

    def settle(self, axes: Array | None) -> None:
        if axes is not None and (length := np.linalg.norm(up := (self._sums * axes).sum((1, 2)))) > 0:
            down = -up / length
            # The heading is that of the first view, or of its top where that looks straight up or down.
            ahead = np.array([0.0, 0, 1]) if abs(down[2]) < 0.95 else np.array([0, -np.sign(down[2]), 0])
            right = np.cross(down, ahead) / np.linalg.norm(np.cross(down, ahead))
            self.rotation = np.array([right, down, np.cross(right, down)])

"""Finds which way is up, from the accelerometer's mean in the world frame, and turns the poses level."""

import math

import numpy as np

from ..numeric.compiled import Array
from ..numeric.geometry import BODY_FROM_OPTICAL, levelled_quaternions, rotation_matrices
from ..numeric.records import joined
from ..pose import Estimate
from ..sensing.imu import ACCELERATION, TIME, ImuLog
from .calibration import GyroCalibration

# The samples that are used lie this far apart. The counts below are of those.
_SPACING_US = 10_000
# The mean spans this many samples. That averages out a hand's acceleration, and still follows the orientation's drift.
_MEMORY = 2_000
# After this many, a hand's acceleration leaves less than a degree, and the gyro's axes are known.
_FEWEST = 200
# The result is updated after this many.
_REFRESH = 10
# After this many at over this speed, the poses no longer wait for gravity.
_PATIENCE = 400
_MOVING_RAD_S = 0.05
# At most this many poses wait, which bounds the memory of a camera that never moves.
_MOST_HELD = 20_000
_MIRRORS = 1 - 2 * np.r_[np.eye(3), np.ones((1, 3))]


class Leveller:
    def __init__(self) -> None:
        self.rotation: Array | None = None
        """From the first pose's optical axes to level ones with the same heading."""
        self.fault = ""
        self._sums = np.zeros((3, 3, 3))
        self._count = 0
        self._last = -math.inf
        """Each entry of the rotation times each of the sample, so that the IMU's axes may be found later."""
        self._held = Estimate.table(0)
        self._waited = 0

    @property
    def is_waiting(self) -> bool:
        return self.rotation is None and not self.fault

    def levelled(self, estimates: Array, log: ImuLog, gyro: GyroCalibration | None, final: bool) -> Array:
        """Estimates, on the IMU's clock, are held back until gravity is known."""
        if self.fault:
            return estimates
        done = 0
        parts: list[Array] = []
        for index, t in enumerate(estimates["t"].tolist()):
            if abs(t - self._last) >= _SPACING_US:
                self._last = t
                self._waited = self._waited + (math.hypot(*estimates["angular_velocity"][index]) > _MOVING_RAD_S)
                if self._add(t, estimates["quaternion"][index], log) and self._count >= _FEWEST and gyro:
                    parts = [*parts, self._release(estimates[done:index])]
                    done = index
                    self._settle(gyro)
        if self.rotation is None and (final or self._waited > _PATIENCE):
            self._settle(gyro)
            cause = "the IMU's axes are not known" if log.has_acceleration else "no accelerometer samples came"
            if self.rotation is None:
                self.fault = f"level is set, but {cause}, so the frame is the first pose; check the IMU"
        return joined(*parts, self._release(estimates[done:]))

    def _release(self, estimates: Array) -> Array:
        self._held = joined(self._held, estimates)[-_MOST_HELD:]
        if self.is_waiting:
            return self._held[:0]
        estimates = self._held
        self._held = Estimate.table(0)
        if self.rotation is not None:
            estimates["quaternion"] = levelled_quaternions(self.rotation, estimates["quaternion"])
        return estimates

    def _add(self, t: int, quaternion: Array, log: ImuLog) -> bool:
        """Returns whether the result is due to be updated."""
        rows = log.rows
        if not (log.has_acceleration and len(rows)):
            return False
        row = rows[max(int(np.searchsorted(rows[:, TIME], t)) - 1, 0)]
        if abs(row[TIME] - t) > 3 * _SPACING_US:
            return False
        self._count = self._count + 1
        rotation = BODY_FROM_OPTICAL.T @ rotation_matrices(quaternion)
        self._sums += (rotation[..., None] * row[ACCELERATION : ACCELERATION + 3] - self._sums) / min(
            self._count, _MEMORY
        )
        return self._count % _REFRESH == 0

    def _settle(self, gyro: GyroCalibration | None) -> None:
        if gyro is None or not self._sums.any():
            return
        # A mirrored gyro leaves the accelerometer's signs open. The right ones keep gravity steadiest.
        axes = gyro.axes
        ups = [(self._sums * axes * signs).sum((1, 2)) for signs in (_MIRRORS if np.linalg.det(axes) < 0 else [1])]
        up = max(ups, key=np.linalg.norm)
        down = -up / np.linalg.norm(up)
        # The heading is that of the first view, or of its top where that looks straight up or down.
        ahead = np.array([0.0, 0, 1]) if abs(down[2]) < 0.95 else np.array([0, -np.sign(down[2]), 0])
        right = np.cross(down, ahead) / np.linalg.norm(np.cross(down, ahead))
        self.rotation = np.array([right, down, np.cross(right, down)])

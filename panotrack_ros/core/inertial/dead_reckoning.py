"""The pose from the gyro, carried on from the last one that the events gave."""

import math

import numpy as np

from ..compiled import Array
from ..easing import Easing
from ..geometry import angle_between, orthonormal, product
from ..motion import Motion, Turn
from .gyro import Calibration
from .integration import BIAS, DELAY

_WORST_DEVIATION = math.radians(3)  # past this the tracker is lost
_BIAS_DRIFT = 4e-4  # rad/s after a second, by which the bias wanders
_LEAST_SCALE_ERROR = 0.001  # no model fits a real gyro better
_RATE_NOISE = 0.01  # rad/s, of one sample
_COVARIANCE = np.multiply.outer([0, 0, _RATE_NOISE**2], np.eye(3))
_STEADY = np.zeros(3)


class DeadReckoning:
    def __init__(self) -> None:
        self._world_from_summed, self._easing = np.eye(3), Easing()
        self._anchor = Turn(0, np.eye(3), np.zeros(3), -1, False)
        self._deviation = self._bias_error = self._scale_error = 0.0

    def knows(self, turn: Turn) -> bool:
        return turn.run == self._anchor.run and self.deviation(turn) < _WORST_DEVIATION

    def deviation(self, turn: Turn) -> float:
        seconds = (turn.t - self._anchor.t) * 1e-6
        if seconds < 0.05:
            return self._deviation
        by_scale = self._scale_error * angle_between(self._anchor.rotation, turn.rotation)
        return math.hypot(self._deviation, self._bias_error * seconds, _BIAS_DRIFT * seconds**1.5, by_scale)

    def rotation(self, turn: Turn) -> Array:
        return product(self._world_from_summed, turn.rotation)

    def calibrate(self, calibration: Calibration) -> None:
        self._bias_error = math.hypot(*calibration.deviations[BIAS:DELAY])
        self._scale_error = max(float(calibration.deviations[:BIAS].mean()) * math.sqrt(3), _LEAST_SCALE_ERROR)

    def anchor(self, turn: Turn, rotation: Array, deviation: float, is_large: bool | None = None) -> None:
        """The camera has this rotation at this turn. Unless `is_large` is None, the change is eased in."""
        if is_large is None or turn.run != self._anchor.run:
            self._easing.clear()
        else:
            self._easing.add(turn.t, self.rotation(turn), rotation, is_large)
        self._world_from_summed = orthonormal(rotation @ turn.rotation.T)
        self._anchor, self._deviation = turn, deviation

    def pose(self, turn: Turn) -> Motion:
        rate = turn.rotation @ turn.rate
        rotation, velocity, pending = self._easing.eased(turn.t, self._world_from_summed, turn.rotation, rate)
        deviation = math.hypot(self.deviation(turn), pending)
        return Motion(turn.t, rotation, velocity, _STEADY, _COVARIANCE, math.hypot(*turn.rate), deviation)

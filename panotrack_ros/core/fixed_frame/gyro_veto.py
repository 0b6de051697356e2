"""Lets a calibrated gyro refuse a start whose motion it has not felt, since that motion is then an object's."""

import math

from ..frontend.velocity import Motion
from ..numeric.compiled import Array

# An IMU that is not on the camera must not keep it from starting, so a veto lasts for at most this long.
_LONGEST_VETO_US = 1_000_000
# A hand's parallax keeps the image's rate within this of the gyro's, plus this share of it.
_MISMATCH_RAD_S = 0.2
_MISMATCH_SHARE = 0.3


class GyroVeto:
    def __init__(self) -> None:
        self._began_at: int | None = None

    def refuses(self, motion: Motion, gyro_rate: Array) -> bool:
        allowed = _MISMATCH_RAD_S + _MISMATCH_SHARE * math.hypot(*gyro_rate)
        if math.dist(gyro_rate, motion.velocity) < allowed:
            return False
        if self._began_at is None:
            self._began_at = motion.packet.end
        return motion.packet.end - self._began_at < _LONGEST_VETO_US

    def note_start(self) -> None:
        self._began_at = None

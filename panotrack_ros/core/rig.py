"""What stays the same from run to run, beside the lens: how the gyro is mounted, and what the camera turns about."""

from typing import NamedTuple

from .inertial.calibration import GyroCalibration


class Lever(NamedTuple):
    """From the pivot to the lens, along the optical frame's axes. The unit of length is the scene's mean depth."""

    offset: tuple[float, ...]
    deviations: tuple[float, ...]


class Rig(NamedTuple):
    """Each part is None while it is unknown."""

    gyro: GyroCalibration | None = None
    lever: Lever | None = None

    def completed_by(self, other: "Rig") -> "Rig":
        return Rig(self.gyro or other.gyro, self.lever or other.lever)

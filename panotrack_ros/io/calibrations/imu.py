"""An IMU's calibration beside a camera's: a transform, as Kalibr and its like give, or the one that we write."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.inertial.calibration import BIAS, DELAY, GyroCalibration
from ...core.numeric.compiled import Array
from ...core.numeric.geometry import rotation_matrices
from .trees import Incomplete, Tree, entry, named

_KEY = "imu_calibration"
# Kalibr's transform leaves out the gyro's scale, so each entry of the matrix gets this standard deviation.
_KALIBR_DEVIATION = 0.01
# The standard deviation of a delay that Kalibr has measured.
_KALIBR_DELAY_SIGMA_SECONDS = 0.002
_UNKNOWN_DELAY_SIGMA_SECONDS = 0.008
# The matrix and the delay change by this much from run to run, however well one run knew them.
_LEAST_DEVIATION = 0.002
_LEAST_DELAY_SIGMA_SECONDS = 0.0005
# A larger delay, in seconds, or a larger entry of the matrix is in the wrong unit.
_LARGEST_NUMBER = 10.0


@dataclass(frozen=True)
class ImuCalibration:
    matrix: tuple[float, ...]
    deviations: tuple[float, ...]
    delay: float
    delay_deviation: float

    @property
    def gyro(self) -> GyroCalibration:
        deviations = np.maximum(self.deviations, _LEAST_DEVIATION).reshape(3, 3)
        delay_deviation = max(self.delay_deviation, _LEAST_DELAY_SIGMA_SECONDS)
        return GyroCalibration.of(np.reshape(self.matrix, (3, 3)), self.delay, deviations, delay_deviation)


def rotation_in(branch: Tree, key: str) -> Array:
    """Of a transform that is given as a matrix of 4 x 4, or with a quaternion."""
    if isinstance(branch[key], dict) and "qw" in branch[key]:
        quaternion = np.array(named(branch[key], "qx qy qz qw"))
        rotation = rotation_matrices(quaternion) * quaternion.any()
    else:
        rotation = np.reshape(entry(branch, key, 16), (4, 4))[:3, :3]
    if not np.allclose(rotation @ rotation.T, np.eye(3), atol=0.05):
        raise Incomplete(f"'{key}' must be a rigid transform")
    return rotation


def mounted(camera_from_imu: Array, delay: float | None = None) -> ImuCalibration:
    sigma = _UNKNOWN_DELAY_SIGMA_SECONDS if delay is None else _KALIBR_DELAY_SIGMA_SECONDS
    return ImuCalibration(tuple(camera_from_imu.ravel().tolist()), (_KALIBR_DEVIATION,) * 9, delay or 0.0, sigma)


def imu_through(camera: Tree, imu: Tree, key: str) -> ImuCalibration | None:
    """Where each has a transform to one common frame."""
    return mounted(rotation_in(camera, key).T @ rotation_in(imu, key)) if key in camera and key in imu else None


def imu_of(branch: Tree) -> ImuCalibration | None:
    if isinstance(own := branch.get(_KEY), dict):
        matrix = entry(own, "camera_from_gyro", 9)
        deviations = entry(own, "camera_from_gyro_sd", 9)
        found = ImuCalibration(
            tuple(matrix), tuple(deviations), *(entry(own, key, 1)[0] for key in ("delay", "delay_sd"))
        )
    elif "t_cam_imu" in branch or "t_imu_cam" in branch:
        key = "t_cam_imu" if "t_cam_imu" in branch else "t_imu_cam"
        rotation = rotation_in(branch, key)
        shift = entry(branch, "timeshift_cam_imu", 1)[0] if "timeshift_cam_imu" in branch else None
        found = mounted(rotation if key == "t_cam_imu" else rotation.T, shift)
    else:
        return None
    numbers = *found.matrix, *found.deviations, found.delay, found.delay_deviation
    if not all(abs(number) < _LARGEST_NUMBER for number in numbers):
        raise Incomplete("the IMU's calibration must hold finite numbers, and its delay in seconds")
    return found


def imu_as_tree(gyro: GyroCalibration) -> dict[str, Any]:
    """The bias is left out, since it changes each time that a gyro is switched on."""
    values = gyro.values.round(6).tolist()
    deviations = gyro.deviations.round(6).tolist()
    summary = gyro.summary()
    return {
        _KEY: {
            "camera_from_gyro": values[:BIAS],
            "camera_from_gyro_sd": deviations[:BIAS],
            "delay": values[DELAY],
            "delay_sd": deviations[DELAY],
            "axes": np.ravel(summary["imu_axes"]).tolist(),
            "scale": summary["imu_scale"],
        }
    }

import numpy as np
import pytest
from support import SMALL

from panotrack_ros.errors import InputError
from panotrack_ros.io.calibrations.formats import read_calibration

CAMCHAIN = """cam0:
  T_cam_imu:
  - [0.0, -1.0, 0.0, 0.01]
  - [0.0, 0.0, -1.0, 0.02]
  - [1.0, 0.0, 0.0, 0.03]
  - [0.0, 0.0, 0.0, 1.0]
  camera_model: pinhole
  distortion_coeffs: [-0.1, 0.0, 0.0, 0.0]
  distortion_model: radtan
  intrinsics: [130.0, 130.0, 63.0, 64.0]
  resolution: [128, 128]
  timeshift_cam_imu: 0.0024
"""


def test_kalibrs_transform_and_shift_are_read(file):
    gyro = read_calibration(file(CAMCHAIN)).rig(SMALL).gyro
    np.testing.assert_array_equal(gyro.matrix @ (1, 2, 3), (-2, -3, 1))
    assert gyro.delay == 0.0024


@pytest.mark.parametrize(
    ("old", "new", "cause"), [("-1.0, 0.0, 0.01", "-3.0, 0.0, 0.01", "rigid"), ("0.0024", "2400", "seconds")]
)
def test_an_impossible_one_is_refused(file, old, new, cause):
    with pytest.raises(InputError, match=cause):
        read_calibration(file(CAMCHAIN.replace(old, new)))

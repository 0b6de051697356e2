import pytest
from support import SMALL

from panotrack_ros.errors import InputError
from panotrack_ros.io.calibrations.camera_info import as_text
from panotrack_ros.io.calibrations.formats import read_calibration

LENS, DISTORTION = "[130, 130, 63.1, 64.6]", "[-0.15, 0, 0, 0]"
CAM0 = f"""cam0:
  camera_model: pinhole
  intrinsics: {LENS}
  distortion_model: radtan
  distortion_coeffs: {DISTORTION}
  resolution: [128, 128]
"""
OMNI = "cam1:\n  camera_model: omni\n  intrinsics: [1.2, 800, 800, 370, 240]\n  resolution: [752, 480]\n"
FILES = {
    "EuRoC": f"""sensor_type: camera
T_BS: {{cols: 4, rows: 4, data: [1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1]}}
resolution: [128, 128]
camera_model: pinhole
intrinsics: {LENS}
distortion_model: radial-tangential
distortion_coefficients: {DISTORTION}
""",
    "a rig": f"""cameras:
- camera:
    label: dvs
    image_height: 128
    image_width: 128
    type: pinhole
    intrinsics: {{cols: 1, rows: 4, data: {LENS}}}
    distortion:
      type: radial-tangential
      parameters: {{cols: 1, rows: 4, data: {DISTORTION}}}
""",
    "beside an unsupported camera": CAM0 + OMNI,
    "two echoed messages": f"{as_text(SMALL)}---\n" * 2,
}


@pytest.mark.parametrize("name", FILES)
def test_the_camera_is_found(file, name):
    assert read_calibration(file(FILES[name])).camera(128, 128) == SMALL


def test_an_unsupported_camera_is_refused_once_it_is_chosen(file):
    with pytest.raises(InputError, match="omni model"):
        read_calibration(file(CAM0 + OMNI)).camera(752, 480)

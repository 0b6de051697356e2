"""Regions of interest, addresses, and the IMU's mounting in other tools' files."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from panotrack_ros.errors import InputError
from panotrack_ros.io.calibrations.calibration import from_camera_info
from panotrack_ros.io.calibrations.formats import chosen_calibration, read_calibration

WHOLE = from_camera_info(640, 480, (500, 0, 322, 0, 510, 236), (), "", "test")
ECHO = """height: 480
width: 640
distortion_model: plumb_bob
d: [-0.1, 0.0, 0.0, 0.0, 0.0]
k: [500.0, 0.0, 322.0, 0.0, 510.0, 236.0, 0.0, 0.0, 1.0]
binning_x: 2
binning_y: 2
roi: {x_offset: 100, y_offset: 50, height: 300, width: 400, do_rectify: false}
---
"""
MOUNTING = Rotation.from_rotvec([0.3, -1.2, 0.5])


def transform(rotation):
    return np.block([[rotation.as_matrix(), np.ones((3, 1))], [np.zeros(3), 1]]).ravel().tolist()


@given(st.integers(0, 200), st.integers(0, 100), st.integers(1, 4), st.integers(1, 4))
def test_a_binned_pixel_looks_along_the_mean_ray_of_those_that_it_holds(left, top, across, down):
    camera = WHOLE.windowed((left, top, 240, 120), (across, down)).camera(240 // across, 120 // down)
    assert (7 - camera.cx) / camera.fx == pytest.approx(((left + 7 * across + np.arange(across)).mean() - 322) / 500)
    assert (9 - camera.cy) / camera.fy == pytest.approx(((top + 9 * down + np.arange(down)).mean() - 236) / 510)


def test_the_events_size_says_whether_the_driver_has_applied_the_region(file):
    calibration = read_calibration(file(ECHO))
    assert (calibration.size, calibration.camera(200, 150).cx, calibration.camera(640, 480).cx) == (
        (200, 150),
        110.75,
        322,
    )
    with pytest.raises(InputError, match="200x150 sensor"):
        calibration.camera(320, 240)


@pytest.mark.parametrize("binning", ["-2", "900"])
def test_a_window_without_pixels_is_refused(file, binning):
    with pytest.raises(InputError, match="leaves no pixels"):
        read_calibration(file(ECHO.replace("binning_x: 2", f"binning_x: {binning}")))


def test_a_file_address_names_a_calibration(tmp_path):
    (path := tmp_path / "my lens #2.yaml").write_text(ECHO)
    for address in (path.as_uri(), f"file://{path}", f"file://localhost{path}", str(path.as_uri()).replace("///", "/")):
        assert chosen_calibration(address, None, None).focal == (250, 255)


def test_vins_names_its_pinhole(file):
    text = (
        "model_type: PINHOLE\nimage_width: 640\nimage_height: 480\nprojection_parameters: {fx: 300, fy: 300, cx: 320, "
        "cy: 240}\ndistortion_parameters: {k1: -0.05, k2: 0.01, p1: 0.01, p2: 0.001}\n"
    )
    assert not read_calibration(file(text)).may_be_fisheye


def test_basalts_and_dvs_mountings_are_read(file):
    lens = {"fx": 500, "fy": 500, "cx": 320, "cy": 240}
    basalt = {
        "T_imu_cam": [dict(zip(("qx", "qy", "qz", "qw"), MOUNTING.inv().as_quat(), strict=True)) | {"px": 0.1}],
        "intrinsics": [{"camera_type": "pinhole", "intrinsics": lens}],
        "resolution": [[640, 480]],
    }
    aside = Rotation.from_rotvec([0, 0.4, 0])
    camera = {"name": "DVX", "focalLength": [500, 500], "principalPoint": [320, 240], "resolution": [640, 480]}
    dv = {
        "cameras": {"C1": camera | {"transformationToC0": transform(aside)}},
        "imus": {
            "S0": {"name": "other", "transformationToC0": transform(aside)},
            "S1": {"name": "DVX", "transformationToC0": transform(aside * MOUNTING)},
        },
    }
    for tree in ({"value0": basalt}, dv):
        found = read_calibration(file(json.dumps(tree))).imu.gyro.matrix
        np.testing.assert_allclose(found, MOUNTING.as_matrix(), atol=1e-9)

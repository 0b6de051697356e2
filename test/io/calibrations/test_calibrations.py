"""Events, calibrations, poses and settings as people save them."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from saved_as import SAVED_AS

from panotrack_ros import Camera
from panotrack_ros.errors import InputError
from panotrack_ros.io.calibrations.formats import chosen_calibration, read_calibration

DAVIS = Camera(240, 180, 199.5, 198.5, 132.25, 110.75, (-0.375, 0.125, -0.0003, -0.0008))
K = "199.5, 0, 132.25, 0, 198.5, 110.75, 0, 0, 1"
CALIBRATIONS = {
    "camera_info": (
        f"image_width: 240\nimage_height: 180\ncamera_matrix:\n  rows: 3\n  data: [{K}]\n"
        "distortion_model: plumb_bob\ndistortion_coefficients:\n  data: [-0.375, 0.125, -3e-4, -0.0008, 0]\n"
    ),
    "topic echo": (
        f"height: 180\nwidth: 240\ndistortion_model: plumb_bob\nd: [-0.375, 0.125, -0.0003, -0.0008, 0]\nk: [{K}]\n"
    ),
    "Kalibr": (
        "cam0:\n  camera_model: pinhole\n  intrinsics: [199.5, 198.5, 132.25, 110.75]\n  distortion_model: radtan\n"
        "  distortion_coeffs: [-0.375, 0.125, -0.0003, -0.0008]\n  resolution: [240, 180]\n"
    ),
    "OpenCV YAML": (
        f"%YAML:1.0\n---\ncameraMatrix: !!opencv-matrix\n   rows: 3\n   cols: 3\n   dt: d\n   data: [ {K} ]\n"
        "distCoeffs: !!opencv-matrix\n   rows: 5\n   cols: 1\n   dt: d\n"
        "   data: [ -0.375, 0.125, -3.e-04, -0.0008, 0. ]\n"
    ),
    "OpenCV XML": (
        '<?xml version="1.0"?>\n<opencv_storage><camera_matrix type_id="opencv-matrix"><rows>3</rows><cols>3</cols>'
        f'<data>{K.replace(",", "")}</data></camera_matrix><distortion_coefficients type_id="opencv-matrix">'
        "<data>-0.375 0.125 -3e-4 -8e-4 0.</data></distortion_coefficients></opencv_storage>"
    ),
    "ost.txt": (
        "# oST version 5.0 parameters\n[image]\nwidth\n240\nheight\n180\n[narrow_stereo]\ncamera matrix\n"
        "199.5 0 132.25\n0 198.5 110.75\n0 0 1\ndistortion\n-0.375 0.125 -0.0003 -0.0008 0\n"
    ),
    "VINS": (
        "%YAML:1.0\nmodel_type: PINHOLE\nimage_width: 240\nimage_height: 180\n"
        "distortion_parameters: {k1: -0.375, k2: 0.125, p1: -0.0003, p2: -0.0008}\n"
        "projection_parameters: {fx: 199.5, fy: 198.5, cx: 132.25, cy: 110.75}\n"
    ),
    "DV JSON": (
        '{"cameras": {"C0": {"name": "DAVIS", "resolution": {"width": 240, "height": 180}, "distortionModel": '
        '"radialTangential", "focalLength": {"x": 199.5, "y": 198.5}, "principalPoint": {"x": 132.25, "y": 110.75}, '
        '"distortionCoefficients": [-0.375, 0.125, -0.0003, -0.0008, 0]}}}'
    ),
    "named columns": "cx,cy,fx,fy,k1,k2,p1,p2\n132.25,110.75,199.5,198.5,-0.375,0.125,-0.0003,-0.0008\n",
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_calibrations_however_saved(file, form):
    dataset = "199.5 198.5 132.25 110.75 -0.375 0.125 -0.0003 -0.0008 0.0\n"
    authors = "199.5 0 132.25\n0 198.5 110.75\n0 0 1\n800\n400\n-0.375\n"
    assert read_calibration(file(SAVED_AS[form](dataset))).camera(240, 180) == DAVIS
    assert read_calibration(file(SAVED_AS[form](authors))).camera(240, 180).distortion == (-0.375, 0, 0, 0, 0)


@pytest.mark.parametrize("saved", ["clean", "UTF-16 and CRLF", "byte-order mark"])
@pytest.mark.parametrize("form", CALIBRATIONS)
def test_calibration_formats(file, form, saved):
    assert read_calibration(file(SAVED_AS[saved](CALIBRATIONS[form]))).camera(240, 180) == DAVIS


def test_kalibrs_fisheye(file):
    assert (
        read_calibration(file(CALIBRATIONS["Kalibr"].replace("radtan", "equidistant"))).camera(240, 180).model
        == "equidistant"
    )


@pytest.mark.parametrize(
    ("name", "size", "fx", "k1"),
    [
        ("DAVIS-00000254.yaml", (346, 260), 248.164664, -0.35812),
        ("ecrot_DXA-handheld.yaml", (640, 480), 588.099908, -0.379628),
        ("panotracking_calib.txt", (128, 128), 157.8954, -0.1814),
        ("panotracking_calib_davis.txt", (240, 180), 199.092367, -0.368436),
    ],
)
def test_real_calibrations(data, name, size, fx, k1):
    camera = read_calibration(data / "calibrations" / name).camera(*size)
    assert (camera.fx, camera.distortion[0]) == pytest.approx((fx, k1), abs=1e-6)


def test_a_field_of_view_or_a_focal_length_is_enough():
    assert chosen_calibration(None, None, 90).camera(240, 180).fx == pytest.approx(120)
    assert chosen_calibration(None, 200, None).camera(240, 180) == Camera(240, 180, 200, 200, 119.5, 89.5)


def test_calibration_faults_name_cause_and_mend(file, caplog):
    with pytest.raises(InputError, match=r"K is zero.*--fov"):
        read_calibration(file("0 0 0 0 0 0 0 0 0"))
    with pytest.raises(InputError, match=r"240x180 sensor.*346x260.*own calibration"):
        read_calibration(file(CALIBRATIONS["Kalibr"])).camera(346, 260)
    with pytest.raises(InputError, match=r"file\.txt"):
        read_calibration(file(CALIBRATIONS["camera_info"].replace(".", ",")))
    read_calibration(file("240 240 120 90")).camera(240, 180)
    assert "fx = fy = width" in caplog.text


def test_a_rig_needs_a_choice_unless_the_size_tells(file):
    first = CALIBRATIONS["Kalibr"].replace("199.5", "210.0")
    path = file(first + CALIBRATIONS["Kalibr"].replace("cam0", "cam1"))
    with pytest.raises(InputError, match=r"cam0.*cam1.*file\.txt:cam1"):
        read_calibration(path).camera(240, 180)
    assert chosen_calibration(f"{path}:cam1", None, None).camera(240, 180) == DAVIS
    path = file(first.replace("240, 180", "346, 260") + CALIBRATIONS["Kalibr"].replace("cam0", "cam1"))
    assert read_calibration(path).camera(240, 180) == DAVIS


def test_basalts_fisheye(file):
    text = (
        '{"value0": {"resolution": [[240, 180]], "intrinsics": [{"camera_type": "kb4", "intrinsics": '
        '{"fx": 199, "fy": 198, "cx": 120, "cy": 90, "k1": 0.1, "k2": 0.02, "k3": 0.03, "k4": 0.04}}]}}'
    )
    camera = read_calibration(file(text)).camera(240, 180)
    assert (camera.model, camera.distortion) == ("equidistant", (0.1, 0.02, 0.03, 0.04))


def test_an_unknown_key_that_looks_like_distortion_is_not_ignored(file):
    with pytest.raises(InputError, match="lens_distortion_terms"):
        read_calibration(file(f"camera_matrix: [{K}]\nlens_distortion_terms: [-0.375, 0.125]\n"))


@pytest.mark.parametrize("form", CALIBRATIONS)
@given(st.integers(0, 300), st.integers(0, 12), st.text('0.-e,:[]{}<>&*!\n "x', max_size=5))
def test_a_spoilt_calibration_is_refused_or_plausible(file, form, position, length, replacement):
    text = CALIBRATIONS[form]
    try:
        camera = read_calibration(file(text[:position] + replacement + text[position + length :])).camera(240, 180)
    except InputError as error:
        assert "file.txt" in str(error)
    else:
        assert 12 <= camera.fx <= 4800

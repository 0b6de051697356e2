"""Files as datasets and researchers' own scripts write them."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import SHORT, SMALL, assert_same_events, events_of, read_all

import panotrack_ros as pt
from panotrack_ros.errors import InputError
from panotrack_ros.io.calibrations.formats import read_calibration
from panotrack_ros.io.results.conventions import better_convention
from panotrack_ros.io.results.trajectory import read_trajectory

EVENTS = events_of(SHORT).part(slice(6000))
SAMPLES = SHORT.imu()


def hdf5(path, datasets):
    with pytest.importorskip("h5py").File(path, "w") as file:
        for name, value in datasets.items():
            file[name] = value
    return path


def kalibr_entries(group, fx):
    entries = {
        "intrinsics": (fx, SMALL.fy, SMALL.cx, SMALL.cy),
        "distortion_coeffs": (-0.15, 0, 0, 0),
        "resolution": (128, 128),
        "camera_model": "pinhole",
        "distortion_model": "radtan",
        "T_to_prophesee_left": np.eye(4),
    }
    return {f"{group}/calib/{name}": value for name, value in entries.items()}


def m3ed(path, with_lens=True):
    datasets = kalibr_entries("ovc/left", 999)
    for side, fx in (("left", 130), ("right", 131)):
        datasets |= {f"prophesee/{side}/{name}": values for name, values in EVENTS._asdict().items()}
        datasets |= kalibr_entries(f"prophesee/{side}", fx) if with_lens else {}
    for unit, stride in (("ouster", 10), ("ovc", 2)):
        named = zip(("ts", "omega", "accel"), SAMPLES, strict=True)
        datasets |= {f"{unit}/imu/{name}": values[::stride] for name, values in named}
    datasets["ovc/imu/calib/T_to_prophesee_left"] = np.eye(4)[[1, 2, 0, 3]]
    return hdf5(path, datasets)


def test_m3ed_gives_the_chosen_cameras_lens_and_its_fastest_imu(tmp_path):
    recording = pt.open_recording(m3ed(tmp_path / "data.h5"), topic="right")
    assert (recording.camera.fx, recording.camera.width, recording.camera.distortion[0]) == (131, 128, -0.15)
    for found, expected in zip(recording.imu, SAMPLES, strict=True):
        np.testing.assert_array_equal(found, expected[::2])
    np.testing.assert_array_equal(recording._rig().gyro.matrix, np.eye(3)[[1, 2, 0]])
    assert len(pt.open_recording(recording.path, topic="left", imu="ouster/imu").imu.t) == len(SAMPLES.t[::10])


def test_another_sensors_lens_is_never_taken(tmp_path):
    with pytest.raises(InputError, match="no calibration"):
        pt.open_recording(m3ed(tmp_path / "data.h5", with_lens=False), topic="left").camera  # noqa: B018


def test_a_matrix_and_an_imu_beside_the_events_are_read(tmp_path):
    matrix = [[130, 0, 63], [0, 130, 64], [0, 0, 1]]
    imu = {"imu_t": SAMPLES.t / 1e6, "imu_gyro": SAMPLES.gyro}
    np.savez(tmp_path / "data.npz", **EVENTS._asdict(), **imu, K=matrix, dist_coeffs=[-0.15, 0, 0, 0, 0])
    recording = pt.open_recording(tmp_path / "data.npz", size=(128, 128))
    assert (recording.camera.cy, recording.camera.distortion[0]) == (64, -0.15)
    np.testing.assert_array_equal(recording.imu.t, SAMPLES.t)


@pytest.mark.parametrize("prefix", ["events/", ""], ids=["TUM-VIE and VECtor", "EDS"])
def test_layouts_with_an_index_of_milliseconds(tmp_path, prefix):
    datasets = {prefix + name: values for name, values in EVENTS._asdict().items()}
    assert_same_events(read_all(hdf5(tmp_path / "events.h5", datasets | {"ms_to_idx": np.arange(9)})), EVENTS)


@pytest.mark.parametrize("factor", [32, 2, 0.5, 1 / 128])
def test_scaled_coordinates_are_named(tmp_path, factor):
    np.savez(tmp_path / "data.npz", t=EVENTS.t, x=EVENTS.x * float(factor), y=EVENTS.y * float(factor), p=EVENTS.p)
    with pytest.raises(InputError, match="look scaled"):
        pt.open_recording(tmp_path / "data.npz", calibration=SMALL, time_unit="us").camera  # noqa: B018


@pytest.mark.parametrize(
    ("header", "row", "remark"),
    [
        ("t,x,y,p,remark", "{t},{x},{y},{p},{remark}", "fine"),
        ("t,x,y,p,remark", "{t},{x},{y},{p},{remark}", ""),
        ("note;x;y;t;p", "{remark};{x};{y};{t};{p}", "take 2, left"),
        ("t,label,x,y,p", '{t},"{remark}",{x},{y},{p}', "a; b, 3"),
        ("", "{t} {x} {y} {p} {remark}", "seen on 2 walls"),
    ],
)
def test_a_column_of_remarks_is_left_out(file, header, row, remark):
    remarks = [remark] * (EVENTS.size - 1) + ["the end"]
    columns = zip(*EVENTS, remarks, strict=True)
    lines = [row.format(t=t, x=x, y=y, p=p, remark=text) for t, x, y, p, text in columns]
    assert_same_events(read_all(file("\n".join([header, *lines, ""])), time_unit="us"), EVENTS)


@pytest.mark.parametrize(
    "header",
    [
        "# format: t x y z qw qx qy qz",
        "# pose timestamp tx ty tz qw qx qy qz",
        "# time, position (x y z), quaternion (w x y z)",
        "# t p_xyz q_wxyz",
        "# the quaternion has its scalar first",
        "t px py pz real i j k",
    ],
)
def test_a_header_that_puts_w_first_is_believed(file, header):
    assert read_trajectory(file(f"{header}\n0 1 2 3 0.8 0.6 0 0\n"))[0, 4:].tolist() == [0.6, 0, 0, 0.8]


@pytest.mark.parametrize("header", ["# format: t x y z qx qy qz qw", "# time, position (x y z), quaternion (x y z w)"])
def test_a_header_that_puts_w_last_is_too(file, header):
    assert read_trajectory(file(f"{header}\n0 1 2 3 0.8 0.6 0 0\n"))[0, 4:].tolist() == [0.8, 0.6, 0, 0]


def test_a_constant_turn_of_the_cameras_axes_is_named():
    estimate = SHORT.orientation(np.linspace(0, 4, 800))
    marker = Rotation.from_rotvec((4, -9, 6), degrees=True)
    assert "constant 11.5 degrees" in better_convention(estimate * marker, estimate)
    noise = Rotation.from_rotvec(np.random.default_rng(0).normal(0, 2, (800, 3)), degrees=True)
    assert not better_convention(estimate * noise, estimate)


def test_a_fisheyes_unnamed_coefficients_are_doubted_until_it_is_named(file, caplog):
    path = file("172.9 172.9 163.3 134.9 -0.027 -0.006 0.0008 -0.0003")
    assert pt.Camera.from_file(path, (346, 260), model="equidistant").model == "equidistant"
    assert not caplog.text
    assert pt.Camera.from_file(path, (346, 260)).model == "plumb_bob"
    assert "fisheye" in caplog.text


def test_a_vast_yaml_is_refused_before_it_is_parsed(file):
    with pytest.raises(InputError, match="entries"):
        read_calibration(file("image_width: 240\nextra: [" + "1," * 400_000 + "1]\n"))

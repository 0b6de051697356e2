"""Events, calibrations, poses and settings as people save them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import SHORT, assert_same_events, events_of, read_all

from panotrack_ros import Camera
from panotrack_ros.errors import InputError
from panotrack_ros.io.calibrations.formats import chosen_calibration, read_calibration
from panotrack_ros.io.events import Events
from panotrack_ros.io.recordings.formats import open_recording
from panotrack_ros.io.results.trajectory import read_trajectory
from panotrack_ros.io.settings_file import read_parameters

SAVED_AS = {
    "clean": lambda text: text.encode(),
    "commas": lambda text: text.replace(" ", ",").encode(),
    "commas and spaces": lambda text: text.replace(" ", ", ").encode(),
    "tabs": lambda text: text.replace(" ", "\t").encode(),
    "semicolons": lambda text: text.replace(" ", ";").encode(),
    "decimal commas": lambda text: text.replace(".", ",").encode(),
    "decimal commas and semicolons": lambda text: text.replace(".", ",").replace(" ", ";").encode(),
    "quoted decimal commas": lambda text: "".join(
        f'"{line}"\n' for line in text.replace(".", ",").replace(" ", '","').splitlines()
    ).encode(),
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16 and CRLF": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "comments": lambda text: ("# café, take 2\n\n" + text.replace("\n", " # note\n\n// more\n", 1)).encode("cp1252"),
    "no last line feed": lambda text: text.rstrip().encode(),
}
LINES = {
    "header": ("timestamp,x,y,polarity\n", "{s},{x},{y},{p}"),
    "header with another order": ("y;x;p;Time [us]\n", "{y};{x};{p};{t}"),
    "commented header": ("# y x t p\n", "{y} {x} {s} {p}"),
    "index column": (",t,x,y,p\n", "7,{s},{x},{y},{p}"),
    "title and size": ("My recording\n128 128\n", "{s} {x} {y} {p}"),
    "signed polarity": ("", "{s} {x} {y} {sign}"),
    "microseconds": ("", "{t} {x} {y} {p}"),
    "nanoseconds": ("", "{t}000 {x} {y} {p}"),
    "time last": ("", "{x},{y},{p},{t}"),
    "np.savetxt": ("", "{f:.18e} {x:.18e} {y:.18e} {p:.18e}"),
}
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
    "named columns": "cx,cy,fx,fy,k1,k2,p1,p2\n132.25,110.75,199.5,198.5,-0.375,0.125,-0.0003,-0.0008\n",
}


def lines(events, form="{s} {x} {y} {p}"):
    return "".join(
        form.format(t=t, s=f"{t // 10**6}.{t % 10**6:06d}000", f=t / 1e6, x=x, y=y, p=p, sign=2 * p - 1) + "\n"
        for t, x, y, p in zip(*(column.tolist() for column in events), strict=True)
    )


@pytest.fixture
def events():
    return events_of(SHORT).part(slice(20_000, 23_000))


@pytest.fixture
def file(tmp_path):
    def write(content):
        (tmp_path / "file.txt").write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / "file.txt"

    return write


@pytest.mark.parametrize("form", SAVED_AS)
def test_events_however_saved(file, events, form):
    assert_same_events(read_all(file(SAVED_AS[form](lines(events)))), events)


@pytest.mark.parametrize("start", [0, 1_700_000_000 * 10**6])
@pytest.mark.parametrize("form", LINES)
def test_events_however_laid_out(file, events, form, start):
    events = events._replace(t=events.t + start)
    assert_same_events(read_all(file(LINES[form][0] + lines(events, LINES[form][1]))), events)


@pytest.mark.parametrize("form", ["clean", "UTF-16 and CRLF"])
def test_lines_span_blocks(file, form):
    events = events_of(SHORT).part(slice(120_000))
    assert_same_events(read_all(file(SAVED_AS[form](lines(events)))), events)


def test_an_ambiguous_unit_names_the_option(file, events):
    events = events._replace(t=np.arange(events.size) * 517)
    path = file(lines(events, "{t} {x} {y} {p}"))
    with pytest.raises(InputError, match="--time-unit"):
        open_recording(path)
    assert_same_events(read_all(path, time_unit="us"), events)


@pytest.mark.parametrize(
    "fault", ["0.5 3", "0.5 nan 3 1", "0.5 -3 3 1", "0.5 3.5 3 1", "0.5 70000 3 1", "0.5 3 3 7", "1e99 3 3 1"]
)
def test_a_bad_line_is_named(file, events, fault):
    with pytest.raises(InputError, match="line 3001"):
        read_all(file(f"{lines(events)}{fault}\n{lines(events)}"))


def test_a_cut_file_gives_what_it_holds(file, events, caplog):
    assert_same_events(read_all(file(lines(events)[:-5])), events.part(slice(-1)))
    assert "cut short" in caplog.text


@given(
    st.lists(
        st.tuples(st.integers(0, 2**45), st.integers(0, 4095), st.integers(0, 4095), st.integers(0, 1)),
        min_size=1,
        max_size=20,
    )
)
def test_any_events_round_trip(file, rows):
    events = Events(*np.array(sorted(rows)).T)
    assert_same_events(read_all(file("t x y p\n" + lines(events)), time_unit="s"), events)


@given(
    st.one_of(st.binary(max_size=200), st.text('0123456789.,;-+eE \t\n\r"#', max_size=200).map(str.encode)),
    st.booleans(),
)
def test_any_bytes_are_read_or_refused(file, content, after_good_lines):
    path = file(b"0.000001000 1 2 1\n0.000002000 3 4 0\n" * after_good_lines + content)
    for read in (
        lambda: read_all(path).size,
        lambda: read_calibration(path).camera(240, 180).width,
        lambda: len(read_trajectory(path)),
    ):
        try:
            assert read() >= 0
        except InputError as error:
            assert "\n" not in str(error)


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


@pytest.mark.parametrize("form", SAVED_AS)
def test_poses_however_saved(file, form):
    truth = SHORT.ground_truth(100).round(6)
    text = "".join(" ".join(f"{value:.6f}" for value in row) + "\n" for row in truth)
    np.testing.assert_allclose(read_trajectory(file(SAVED_AS[form](text))), truth)


@pytest.mark.parametrize("frame", ["world", ""])
def test_poses_as_rostopic_writes_them(file, frame):
    names = ["header.seq", "header.stamp", "header.frame_id", *(f"pose.orientation.{axis}" for axis in "xyzw")]
    rows = [f"{1468939993_5 + k}00000000,{k},{1468939993_0 + k}00000000,{frame},0.6,0,0,0.8" for k in range(2)]
    poses = read_trajectory(file("\n".join(["%time," + ",".join(f"field.{name}" for name in names), *rows, ""])))
    np.testing.assert_allclose(poses - [1468939993, 0, 0, 0, 0.6, 0, 0, 0.8], [[0] * 8, [0.1] + [0] * 7], atol=1e-6)


@pytest.mark.parametrize("cell", ["NaN", "n/a", "about 0.1"])
def test_a_spoilt_first_row_is_no_title(file, events, cell):
    with pytest.raises(InputError, match="line 2"):
        read_all(file(f"t,x,y,p\n{cell},1,2,1\n" + lines(events, "{s},{x},{y},{p}")))
    with pytest.raises(InputError, match="line 1"):
        read_trajectory(file(f"{cell},0,0,0,0,0,0,1\n0.1,0,0,0,0,0,0,1\n0.2,0,0,0,0,0,0,1\n"))


def test_poses_with_named_columns_in_nanoseconds(file):
    path = file("#timestamp [ns],q_RS_w [],q_RS_x [],q_RS_y [],q_RS_z []\n1000000,1,0,0,0\n2000000,0,1,0,0\n3000")
    np.testing.assert_allclose(read_trajectory(path), [[0.001, 0, 0, 0, 0, 0, 0, 1], [0.002, 0, 0, 0, 1, 0, 0, 0]])


@pytest.mark.parametrize("saved", ["clean", "UTF-16 and CRLF", "byte-order mark"])
@pytest.mark.parametrize(
    "text",
    [
        "beta: 0.5\n",
        "/**:\n\tros__parameters:\n\t\tbeta: 0.5\n",
        "other:\n  ros__parameters: {a: 1}\nns:\n  panotrack:\n    ros__parameters: {beta: 0.5}\n",
    ],
)
def test_settings_however_saved(file, text, saved):
    assert read_parameters(file(SAVED_AS[saved](text))) == {"beta": 0.5}

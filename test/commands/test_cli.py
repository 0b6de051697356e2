import json
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from PIL import Image
from scipy.spatial.transform import Rotation
from support import (
    PANOTRACK,
    ROOT,
    SHORT,
    assert_same_events,
    environment,
    events_of,
    gyro_rmse,
    panotrack,
    python,
    read_all,
    track,
)

from panotrack_ros.io.recordings.formats import open_reader
from panotrack_ros.io.results.evaluation import compare, fit_time_offset
from panotrack_ros.simulation.recording import write_recording


@pytest.fixture(scope="module")
def result(recording, tmp_path_factory):
    folder = tmp_path_factory.mktemp("result")
    panotrack("track", recording, "--out", folder)
    return folder


def test_the_real_clip_follows_the_gyro(data, tmp_path):
    panotrack("track", data / "shapes_rotation" / "clip.bag", "--out", tmp_path)
    assert gyro_rmse(data, np.loadtxt(tmp_path / "trajectory.txt")) < 0.65


def test_track_writes_its_four_files(result):
    assert {file.name for file in result.iterdir()} >= {"trajectory.txt", "panorama.png", "map.npz", "summary.json"}
    assert Image.open(result / "panorama.png").size == (832, 416)
    assert json.loads((result / "summary.json").read_text())["events"] == events_of(SHORT).size
    np.testing.assert_allclose(np.loadtxt(result / "trajectory.txt")[0, 1:], (0, 0, 0, -0.5, 0.5, -0.5, 0.5))


def test_settings_and_a_saved_map(recording, result, tmp_path):
    panotrack(
        "track",
        recording,
        "--out",
        tmp_path,
        "--map",
        result / "map.npz",
        "--config",
        ROOT / "config" / "paper.yaml",
        "--set",
        "freeze_map=true",
    )
    assert json.loads((tmp_path / "summary.json").read_text())["settings"]["iterations"] == 10
    np.testing.assert_array_equal(
        np.load(tmp_path / "map.npz")["occurrences"], np.load(result / "map.npz")["occurrences"]
    )


def test_eval_scores_and_plots(recording, result, tmp_path):
    report = json.loads(panotrack("eval", result, recording, "--fit-time-offset", "--out", tmp_path).stdout)
    assert report["view_mean_deg"] < report["rmse_deg"] < 0.15
    assert [Image.open(path).width for path in report["plots"]] == [1000, 600]


def test_one_command_tracks_and_scores_a_bag(data, tmp_path):
    output = panotrack("track", data / "shapes_rotation" / "clip.bag", "--out", tmp_path, "--score").stdout
    assert json.loads(output[output.index("{") :])["rmse_deg"] < 1


def test_evaluation_fits_world_and_clock_and_sees_roll():
    truth = SHORT.ground_truth()
    estimate = np.c_[
        truth[:, 0] - 0.008, truth[:, 1:4], (Rotation.random(1, 0)[0] * Rotation.from_quat(truth[:, 4:])).as_quat()
    ]
    assert fit_time_offset(truth, estimate, 0.0) == pytest.approx(0.008, abs=1e-4)
    rolled = Rotation.from_quat(truth[:, 4:]) * Rotation.from_euler(
        "z", np.sign(np.sin(truth[:, :1] * 100 * np.pi + 0.1)), degrees=True
    )
    figures = compare(truth, np.c_[truth[:, :4], rolled.as_quat()]).figures()
    assert (figures["rmse_deg"], figures["view_mean_deg"]) == pytest.approx((1, 0), abs=0.03)


def test_simulate_from_a_photograph(tmp_path):
    Image.fromarray(np.random.default_rng(0).integers(0, 255, (40, 80), np.uint8)).save(tmp_path / "photo.png")
    panotrack("simulate", "--scene", tmp_path / "photo.png", "--seconds", 0.3, "--camera", "dvs128", "--out", tmp_path)
    panotrack("track", tmp_path, "--out", tmp_path)
    assert json.loads(panotrack("eval", tmp_path, tmp_path / "groundtruth.txt").stdout)["rmse_deg"] < 0.3


def test_convert_and_info(recording, tmp_path):
    panotrack("convert", recording, "--out", tmp_path / "bag")
    assert_same_events(read_all(tmp_path / "bag"), events_of(SHORT))
    assert open_reader(tmp_path / "bag").camera(None) == SHORT.camera
    assert compare(open_reader(tmp_path / "bag").ground_truth(), SHORT.ground_truth()).figures()["coverage"] > 0.9
    output = panotrack("info", tmp_path / "bag").stdout
    assert all(
        text in output
        for text in ("128x128", f"{events_of(SHORT).size:,}", "0.99", "fx 130", "/events (dvs_msgs/msg/EventArray)")
    )


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("track", "nowhere"), "does not exist"),
        (("track", ROOT / "LICENSE"), "event recording"),
        (("track", "{events}"), "--calib"),
        (("track", "{recording}", "--calib", "nowhere"), "does not exist"),
        (("track", "{recording}", "--calib", ROOT / "LICENSE"), "LICENSE"),
        (("track", "{recording}", "--map", ROOT / "LICENSE"), "no map"),
        (("track", "{recording}", "--set", "iteratons=3"), "'iterations'"),
        (("track", "{recording}", "--set", "beta=0,5"), "decimal point"),
        (("simulate", "--scene", "nowhere"), "town"),
    ],
)
def test_bad_input_gives_one_line(recording, tmp_path, arguments, cause):
    (tmp_path / "events.npy").symlink_to(recording / "events.npy")
    done = panotrack(
        *(str(argument).format(recording=recording, events=tmp_path) for argument in arguments),
        "--out",
        tmp_path / "out",
        check=False,
    )
    assert done.returncode == 1
    assert done.stderr.count("\n") == 1
    assert cause in done.stderr
    assert not (tmp_path / "out").exists()


def test_ctrl_c_leaves_the_results_so_far(tmp_path):
    write_recording(SHORT, [events_of(SHORT)] * 20, tmp_path)
    process = subprocess.Popen(
        [*PANOTRACK, "track", tmp_path, "--out", tmp_path, "--set", "packet_events=200"], env=environment()
    )
    while process.poll() is None and not (tmp_path / "running" / "trajectory.txt").exists():
        time.sleep(0.005)
    process.send_signal(signal.SIGINT)
    assert process.wait(60) == 130
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["poses"] == len(np.loadtxt(tmp_path / "trajectory.txt"))
    assert summary["events"] < 20 * events_of(SHORT).size


def test_help_needs_no_heavy_import():
    assert python("import sys; from panotrack_ros import cli; cli.parser(); print('numpy' in sys.modules)") == "False\n"


def test_the_array_example(tmp_path):
    panotrack("simulate", "--seconds", 0.2, "--out", tmp_path)
    done = subprocess.run(
        [sys.executable, ROOT / "examples" / "track_arrays.py", tmp_path],
        capture_output=True,
        text=True,
        env=environment(),
    )
    assert done.stdout.startswith("tracking, "), done.stderr
    assert Image.open(tmp_path / "panorama.png").size == (2560, 1280)


def test_the_command_and_the_library_agree(result):
    assert compare(track(SHORT)[1], np.loadtxt(result / "trajectory.txt")).figures()["rmse_deg"] < 0.03

"""The library, as a notebook uses it."""

import json
import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from support import ROOT, SHORT, SMALL, assert_same_events, between, environment, events_of, python, run

import panotrack_ros as pt
from panotrack_ros.errors import InputError

FISHEYE = pt.Camera(346, 260, 173, 173, 163, 135, (-0.027, -0.006, 0.0008, -0.0003), "equidistant")


@pytest.fixture(scope="module")
def result(recording):
    return pt.track(pt.open_recording(recording))


def steady_turn(rate, times):
    return pt.Trajectory(times, Rotation.from_rotvec(np.outer(times, rate) * 1e-6))


def test_a_recording_gives_its_parts(recording):
    opened = pt.open_recording(recording)
    assert opened.camera == SMALL
    assert_same_events(opened.events(), events_of(SHORT))
    first = events_of(SHORT).t[0] / 1e6
    assert opened.events(0.2, 0.4).size == pytest.approx(
        between(events_of(SHORT), first + 0.2, first + 0.4).size, abs=9
    )
    assert sum(chunk.size for chunk in opened.chunks()) == events_of(SHORT).size
    true = SHORT.orientation(np.array([0.5]))[0]
    assert (opened.ground_truth.at(500_000).inv() * true).magnitude() < 1e-4


def test_it_gives_the_poses_and_the_scores_of_the_command(result, recording, tmp_path):
    assert run("track", recording, "--out", tmp_path / "command", "--score") == 0
    folder = result.save(tmp_path / "library")
    assert (folder / "trajectory.txt").read_bytes() == (tmp_path / "command" / "trajectory.txt").read_bytes()
    scores = json.loads((tmp_path / "command" / "scores.json").read_text())
    assert result.score()["rmse_deg"] == pytest.approx(scores["rmse_deg"], abs=1e-3)


def test_only_a_fit_hides_a_turned_frame(result):
    turned = pt.Trajectory(result.trajectory.t, Rotation.from_euler("z", 5, degrees=True) * result.trajectory.rotations)
    errors = {align: turned.score(result.trajectory, align)["rmse_deg"] for align in ("fit", "first", "none")}
    assert errors == pytest.approx({"fit": 0, "first": 0, "none": 5}, abs=0.01)


def test_a_result_shows_itself(result):
    assert f"{len(result.trajectory):,} poses" in repr(result)
    assert "data:image/jpeg" in result._repr_html_()
    assert result.panorama().shape == result.panorama_grey().shape


def test_no_pose_is_made_up_across_a_gap():
    times = np.r_[0:100_000:1000, 400_000:500_000:1000]
    trajectory = steady_turn((0, 1, 0), times)
    assert trajectory.at(50_500).magnitude() == pytest.approx(0.0505)
    assert trajectory.covers([-1, 0, 99_000, 99_001, 400_000, 499_001]).tolist() == [0, 1, 1, 0, 1, 0]
    with pytest.raises(InputError, match="no pose"):
        trajectory.at([50_000, 200_000])
    x, _ = pt.stabilise(SMALL, trajectory, [50_000, 200_000], [60, 60], [60, 60], at=0)
    assert np.isnan(x).tolist() == [False, True]


@given(st.sampled_from([SMALL, FISHEYE]), st.tuples(*[st.floats(-1, 1)] * 3), st.integers(0, 99_000))
def test_a_fixed_point_of_the_scene_is_stabilised_onto_one_pixel(camera, rate, at):
    trajectory = steady_turn(rate, np.arange(0, 100_000, 1000))
    t = np.arange(0, 99_000, 3777)
    direction = np.ravel(camera.rays([camera.cx + 20], [camera.cy - 15]))
    x, y = camera.pixels(trajectory.at(t).inv().apply(direction))
    wanted = camera.pixels(trajectory.at([at]).inv().apply(direction))
    for found, expected in zip(pt.stabilise(camera, trajectory, t, x, y, at=at), wanted, strict=True):
        assert found == pytest.approx(expected[0], abs=0.02)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda events: events._replace(t=events.t * 1000), "nanoseconds"),
        (lambda events: events._replace(x=events.y, y=events.x), "swapped"),
    ],
)
def test_ordinary_mistakes_are_named(spoil, words):
    scenario = replace(SHORT, camera=replace(SMALL, height=80, cy=40), seconds=0.5)
    tracker = pt.Tracker(scenario.camera)
    with pytest.warns(pt.TrackingWarning, match=words):
        tracker.process(*spoil(events_of(scenario)))
        tracker.finish()
    assert any(words in warning for warning in tracker.warnings)


def test_a_gyro_in_degrees_is_named():
    samples = SHORT.imu()
    with pytest.warns(pt.TrackingWarning, match="degrees"):
        pt.Tracker(SMALL).process_imu(samples.t, np.degrees(samples.gyro))


def test_it_needs_no_ros(recording):
    code = f"""import sys; sys.modules["rclpy"] = None
import panotrack_ros as pt
print(len(pt.track(pt.open_recording({str(recording)!r})).trajectory) > 100)"""
    assert python(code).strip() == "True"


def test_the_manuals_example_runs(tmp_path):
    page = (ROOT / "docs" / "python.md").read_text()
    (command,) = re.findall(r"^panotrack (simulate .*)", page, re.MULTILINE)
    code = "\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL))
    assert run(*command.replace("--out room", f"--out {tmp_path / 'room'}").split()) == 0
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=environment(), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    blurred, sharp = map(float, re.search(r"sharpness: (\S+) before, (\S+) after", done.stdout).groups())
    assert sharp > 2 * blurred
    assert (tmp_path / "out" / "report.html").is_file()


@pytest.mark.parametrize("saves", [1, 2])
def test_a_refined_result_is_saved_as_the_trajectory(recording, tmp_path, saves):
    result = pt.track(pt.open_recording(recording), refine=True)
    for _ in range(saves):
        folder = result.save(tmp_path / "out")
    assert sorted(path.name for path in folder.glob("trajectory*")) == ["trajectory.txt", "trajectory_live.txt"]
    for name, trajectory in (("trajectory.txt", result.trajectory), ("trajectory_live.txt", result.live_trajectory)):
        saved = pt.Trajectory.from_file(folder / name)
        assert (saved.rotations.inv() * trajectory.rotations).magnitude().max() < 1e-7


def test_the_last_frame_is_refined_and_all_frames_count():
    first, second = events_of(SHORT), events_of(replace(SHORT, facing=(180, 0, 0)))
    events = [np.concatenate(pair) for pair in zip(first, second._replace(t=second.t + 2_000_000), strict=True)]
    with pytest.warns(pt.TrackingWarning, match="given up"):
        result = pt.track(events, pt.Settings(restart_after=0.2), camera=SHORT.camera, refine=True)
    rows = replace(SHORT, facing=(180, 0, 0)).ground_truth()
    truth = pt.Trajectory(np.rint(rows[:, 0] * 1e6).astype(int) + 2_000_000, rows[:, 4:])
    assert result.summary["is_refined"] and result.trajectory.score(truth)["rmse_deg"] < 0.2
    assert re.search(r"in 2 fixed frames, which cover [56]\d% of 3 s", repr(result))

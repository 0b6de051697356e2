"""The stock `ros2 bag`, playing into the node and recording it."""

import json
import signal
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from support import SHORT, events_of, figures, run

pytest.importorskip("rosbag2_py", reason="rosbag2 comes only with a ROS 2 installation")
from rig import rows, seconds
from rosbag2_interfaces.srv import Pause, Resume

from panotrack_ros.simulation.recording import write_recording

SCENARIO = replace(SHORT, seconds=4)


@pytest.fixture(scope="module")
def bags(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bags")
    write_recording(SCENARIO, [events_of(SCENARIO)], folder, with_imu=True)
    for storage in ("sqlite3", "mcap"):
        assert run("convert", folder, "--out", folder / storage, "--storage", storage) == 0
    return folder


def play(rig, bag, *options):
    """It starts paused, since DDS may take seconds to connect."""
    topics = [f"/{rig.name}/{topic}" for topic in ("events", "camera_info", "imu")]
    remaps = [f"/{topic.rpartition('/')[2]}:={topic}" for topic in topics]
    player = rig.run("ros2", "bag", "play", bag, "--disable-keyboard-controls", "-p", *options, "--remap", *remaps)
    rig.until(lambda: all(map(rig.node.count_subscribers, topics)))
    rig.spin(0.5)
    tell_player(rig, Resume)
    return player


def tell_player(rig, kind):
    rig.call(kind, f"/rosbag2_player/{kind.__name__.lower()}", kind.Request())


@pytest.mark.parametrize("storage", ["sqlite3", "mcap"])
def test_info_reads_what_convert_wrote(ros, bags, storage):
    said = subprocess.run(["ros2", "bag", "info", bags / storage], capture_output=True, text=True, check=True).stdout
    assert all(word in said for word in (storage, "dvs_msgs/msg/EventArray", "/ground_truth"))


@pytest.mark.parametrize(("storage", "has_clock"), [("sqlite3", False), ("mcap", True)])
def test_a_bag_drives_the_tracker(rig, bags, storage, has_clock):
    rig.tracker(stamps="auto", max_lag=0.05, use_sim_time=has_clock, camera_axes="optical", output_dir=rig.folder / "o")
    player = play(rig, bags / storage, *["--clock"] * has_clock)
    rig.until(lambda: player.poll() is not None, 60)
    assert player.returncode == 0
    assert rig.trigger("save").success
    found = rows(rig.poses) if has_clock else np.loadtxt(rig.folder / "o" / "trajectory.txt")
    scores = figures(SCENARIO, found)
    assert scores["rmse_deg"] < 0.25 and scores["coverage"] > 0.95
    now = rig.node.get_clock().now().nanoseconds / 1e9
    assert has_clock or abs(seconds(rig.poses[-1].header.stamp) - now) < 10


@pytest.mark.parametrize("has_clock", [False, True])
def test_a_looping_bag_stays_in_one_frame(rig, bags, has_clock):
    rig.tracker(stamps="auto", max_lag=0.05, use_sim_time=has_clock, output_dir=rig.folder / "o")
    play(rig, bags / "mcap", "--loop", *["--clock"] * has_clock)
    rig.until(lambda: rig.status.get("clock_jumps") == "2", 60)
    assert rig.trigger("save").success
    found = np.loadtxt(rig.folder / "o" / "trajectory.txt")
    first, second, *_ = np.split(found, np.flatnonzero(np.diff(found[:, 0]) < -1) + 1)
    scores = figures(SCENARIO, np.r_[first[first[:, 0] < 0.5], second[second[:, 0] >= 0.5]])
    assert scores["rmse_deg"] < 0.25 and scores["coverage"] > 0.9
    assert rig.status["frame"] == "0"
    assert len(rig.poses) > 0.95 * (len(first) + len(second))
    assert (np.diff(rows(rig.poses)[:, 0]) <= 0).sum() <= 2 * has_clock
    assert "IMU" not in rig.log


@pytest.mark.parametrize("has_clock", [False, True])
def test_a_pause_costs_no_poses(rig, bags, has_clock):
    rig.tracker(stamps="auto", max_lag=0.05, use_sim_time=has_clock, output_dir=rig.folder / "o")
    player = play(rig, bags / "mcap", *["--clock"] * has_clock)
    rig.until(lambda: len(rig.poses) > 500)
    tell_player(rig, Pause)
    rig.spin(2)
    before = len(rig.poses)
    tell_player(rig, Resume)
    rig.until(lambda: player.poll() is not None)
    assert rig.trigger("save").success
    found = np.loadtxt(rig.folder / "o" / "trajectory.txt")
    scores = figures(SCENARIO, found)
    assert scores["rmse_deg"] < 0.25 and scores["coverage"] > 0.95
    assert len(rig.poses) > max(before + 300, 0.95 * len(found))
    assert (np.diff(rows(rig.poses)[:, 0]) > 0).all()
    assert rig.status["times_lost"] == "0"


@pytest.mark.parametrize("storage", ["sqlite3", "mcap"])
def test_a_recording_of_the_node_is_tracked_and_scored(rig, bags, capsys, storage):
    bag, out = rig.folder / "recorded", rig.folder / "out"
    recorder = rig.run("ros2", "bag", "record", "--all", "--disable-keyboard-controls", "-s", storage, "-o", bag)
    rig.tracker()
    rig.until(lambda: "panotrack/imu" in rig.log)
    player = rig.start("player", recording=bags, viewer_timeout=20)
    rig.until(lambda: player.poll() is not None, 60)
    recorder.send_signal(signal.SIGINT)
    assert recorder.wait(30) == 0
    assert run("track", bag, "--out", out, "--json") == 0
    assert json.loads(capsys.readouterr().out)["rmse_deg"] < 0.25
    assert json.loads((out / "summary.json").read_text())["imu_used"]
    for result, truth, *options in ((out, bag), (out, bag, "--topic", f"/{rig.name}/panotrack/pose"), (bag, bag)):
        assert run("eval", result, truth, *options, "--out", rig.folder / "plots") == 0
        assert json.loads(capsys.readouterr().out)["rmse_deg"] < 0.25

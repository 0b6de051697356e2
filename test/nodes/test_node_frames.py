"""A new fixed frame is announced, and costs nothing that was saved."""

from dataclasses import replace

import numpy as np
import pytest
from support import SHORT, SMALL, between, events_of

pytest.importorskip("rclpy", reason="ROS 2 is not sourced")
pytest.importorskip("dvs_msgs", reason="dvs_msgs is not installed")
from rclpy.qos import DurabilityPolicy, QoSProfile
from rig import seconds
from sensor_msgs.msg import CameraInfo
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage

from panotrack_ros.cli import main
from panotrack_ros.io.messages.ros_messages import camera_info

FIRST, SECOND = between(events_of(SHORT), 0, 0.5), between(events_of(SHORT), 0.5, 1)


def reset_midway(rig, recording, out, saves):
    tracker = rig.tracker(calibration_file=recording / "calib.txt", output_dir=out)
    publisher = rig.publisher()
    rig.send(publisher, FIRST)
    rig.until_received(FIRST.size)
    saved = rig.trigger("save").success and (out / "map.npz").read_bytes() if saves else None
    assert rig.trigger("reset").success
    rig.send(publisher, SECOND)
    rig.until_received(FIRST.size + SECOND.size)
    frames = rig.collect(Header, "panotrack/frame", QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL))
    rig.until(lambda: frames and "tracking in frame 1" in rig.log)
    assert (seconds(frames[0].stamp), rig.status["frame"]) == (pytest.approx(0.5, abs=0.01), "1")
    assert "tracking in frame 0" in rig.log and "reset" in rig.log
    assert rig.interrupt(tracker) == 0
    return saved


def span(path):
    return tuple(np.loadtxt(path)[[0, -1], 0].round(1))


def test_a_saved_map_outlives_a_reset_an_exit_and_the_next_run(rig, recording, tmp_path):
    saved = reset_midway(rig, recording, out := tmp_path / "out", saves=True)
    assert (span(out / "trajectory_frame_0.txt"), span(out / "trajectory.txt")) == ((0, 0.5), (0.5, 1))
    assert main(["track", str(recording), "--out", str(out)]) == 0
    assert saved in [path.read_bytes() for path in out.glob("history/*/map.npz")]


def test_each_frames_poses_are_kept_apart(rig, recording, tmp_path):
    reset_midway(rig, recording, out := tmp_path / "out", saves=False)
    assert (span(out / "trajectory_frame_0.txt"), span(out / "trajectory.txt")) == ((0, 0.5), (0.5, 1))
    assert (out / "map_frame_0.npz").exists() and not (out / "running").exists()


@pytest.mark.parametrize(("change", "frame"), [(0.0001, "0"), (1.0, "0"), (30.0, "1")])
def test_only_a_large_change_of_the_lens_is_a_new_camera(rig, change, frame):
    rig.tracker()
    info, publisher = rig.publisher(CameraInfo, "camera_info"), rig.publisher()
    for events, camera in ((FIRST, SMALL), (SECOND, replace(SMALL, fx=SMALL.fx + change))):
        info.publish(camera_info(0, "dvs", camera))
        rig.spin(0.4)
        rig.send(publisher, events)
        rig.spin(0.2)
    rig.until_received(FIRST.size + SECOND.size)
    assert rig.status["frame"] == frame


def test_a_start_from_a_saved_map_is_logged_and_no_warning(rig, recording, tmp_path):
    assert main(["track", str(recording), "--out", str(tmp_path / "out")]) == 0
    rig.tracker(calibration_file=recording / "calib.txt", map_file=tmp_path / "out" / "map.npz")
    rig.send(rig.publisher(), FIRST)
    rig.until(lambda: "tracking in frame 0" in rig.log)
    assert "loaded the map" in rig.log
    assert "WARN" not in rig.log


def test_the_last_pose_has_a_transform_whatever_the_cap(rig, recording):
    transforms = rig.collect(TFMessage, "/tf")
    rig.tracker(tf_rate=7.0)
    player = rig.start("player", recording=recording)
    rig.until(lambda: player.poll() is not None)
    rig.until(lambda: transforms and transforms[-1].transforms[0].header == rig.poses[-1].header)
    assert len(transforms) < 20

"""The node on a robot: its base frame, its first pose, its map across crashes, and its diagnostics."""

import json
from dataclasses import replace
from uuid import UUID

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import SHORT, STOPPING, between, events_of

pytest.importorskip("rclpy", reason="ROS 2 is not sourced")
pytest.importorskip("dvs_msgs", reason="dvs_msgs is not installed")
from geometry_msgs.msg import PoseWithCovarianceStamped, TwistStamped
from rclpy.qos import DurabilityPolicy, QoSProfile
from rig import rows, seconds
from std_msgs.msg import String

from panotrack_ros.cli import main
from panotrack_ros.core.numeric.geometry import BODY_FROM_OPTICAL
from panotrack_ros.io.messages import event_array

EVENTS = events_of(SHORT)
FIRST = between(EVENTS, 0, 0.6)
SECOND = between(EVENTS, 0.6, 1)
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
MAST = Rotation.from_euler("z", 90, degrees=True)
EYE = Rotation.from_euler("xy", [-110, 5], degrees=True)
WARN, ERROR = 1, 2


def degrees_apart(first, second):
    return np.degrees(np.max((first.inv() * second).magnitude()))


@pytest.mark.parametrize("first", [None, Rotation.from_euler("z", 180, degrees=True)], ids=["unset", "half_turn"])
def test_the_base_is_published_once_its_chain_is_there(rig, recording, first):
    base, mast = f"{rig.name}_base", f"{rig.name}_mast"
    given = {} if first is None else {"initial_orientation": first.as_quat().tolist()}
    twists = rig.collect(TwistStamped, "panotrack/twist")
    rig.publish_tree([(mast, "dvs", EYE)])
    rig.tracker(calibration_file=recording / "calib.txt", base_frame_id=base, **given)
    publisher = rig.publisher()
    rig.send(publisher, FIRST)
    rig.until(lambda: f"publish the link from {base} to {mast}" in rig.status["message"])
    assert not rig.poses
    rig.publish_tree([(base, mast, MAST)])
    rig.until(lambda: rig.status["level"] == 0)
    rig.send(publisher, SECOND)
    rig.until_received(EVENTS.size)
    found = rows(rig.poses)
    true = SHORT.orientation(np.r_[0, found[:, 0]]) * (MAST * EYE).inv()
    start = Rotation.identity() if first is None else first
    assert degrees_apart(start * true[0].inv() * true[1:], Rotation.from_quat(found[:, 4:])) < 0.5
    twist = twists[-20]
    around = SHORT.orientation(seconds(twist.header.stamp) + np.array([-1e-3, 1e-3])) * (MAST * EYE).inv()
    rate = twist.twist.angular
    assert twist.header.frame_id == base
    assert (rate.x, rate.y, rate.z) == pytest.approx((around[0].inv() * around[1]).as_rotvec() / 2e-3, abs=0.3)


def test_a_base_in_place_of_the_camera_is_named(rig, recording):
    rig.tracker(calibration_file=recording / "calib.txt", child_frame_id=f"{rig.name}/base_link")
    rig.until(lambda: f"set base_frame_id to {rig.name}/base_link" in rig.log)
    assert "WARN" in rig.log


def test_a_pose_estimate_turns_the_heading_in_a_new_frame(rig, recording):
    rig.tracker(calibration_file=recording / "calib.txt")
    names = rig.collect(String, "panotrack/frame_uuid", LATCHED)
    publisher, arrows = rig.publisher(), rig.publisher(PoseWithCovarianceStamped, "initialpose")
    rig.send(publisher, FIRST)
    rig.until_received(FIRST.size)
    count = len(rig.poses)
    arrow = PoseWithCovarianceStamped()
    arrow.pose.pose.orientation.z = arrow.pose.pose.orientation.w = 0.5**0.5
    for frame, answer in (("map", "initialpose is ignored"), (f"{rig.name}/panorama", "initialpose has turned")):
        arrow.header.frame_id = frame
        arrows.publish(arrow)
        rig.until(lambda answer=answer: answer in rig.log)
    rig.send(publisher, SECOND)
    rig.until_received(EVENTS.size)
    found = rows(rig.poses)
    poses = Rotation.from_quat(found[:, 4:])
    true = SHORT.orientation(found[:, 0]) * Rotation.from_matrix(BODY_FROM_OPTICAL).inv()
    frames = poses * true.inv()
    assert degrees_apart(frames[count], frames[count:]) < 0.5
    assert (frames[-1] * frames[0].inv()).as_rotvec(degrees=True)[:2] == pytest.approx((0, 0), abs=0.5)
    assert poses[count].as_euler("ZYX", degrees=True)[0] == pytest.approx(90, abs=3)
    assert rig.status["frame"] == "1"
    assert names[0].data != names[-1].data == rig.status["frame_uuid"]


def test_after_a_crash_the_same_parameters_give_the_same_frame(rig, recording, tmp_path):
    out = tmp_path / "out"
    parameters = {
        "calibration_file": recording / "calib.txt",
        "output_dir": out,
        "resume": True,
        "autosave_period": 0.2,
    }
    tracker = rig.tracker(**parameters)
    publisher = rig.publisher()
    rig.send(publisher, EVENTS)
    summary = out / "summary.json"
    rig.until(lambda: summary.exists() and json.loads(summary.read_text())["events"] == EVENTS.size)
    name, before = rig.status["frame_uuid"], rows(rig.poses)
    tracker.kill()
    tracker.wait()
    rig.spin(0.5)
    rig.poses.clear()
    rig.start("tracker", max_lag=0, stamps="event", **parameters)
    rig.until(lambda: rig.log.count("ready for events") == 2 and rig.status["events_received"] == "0")
    rig.until(lambda: publisher.get_subscription_count() == 2, 5)
    rig.send(publisher, SECOND)
    rig.until_received(SECOND.size)
    after = rows(rig.poses)[-1]
    earlier = before[np.abs(before[:, 0] - after[0]).argmin()]
    assert degrees_apart(Rotation.from_quat(earlier[4:]), Rotation.from_quat(after[4:])) < 1
    assert (rig.status["frame_uuid"], rig.status["saved_map"]) == (name, "True")
    assert rig.trigger("reset").success
    rig.until(lambda: rig.status["frame_uuid"] != name)
    assert rig.status["saved_map"] == "False"


def test_a_restart_undoes_neither_a_heading_nor_a_reset(rig, recording, tmp_path):
    out = tmp_path / "out"
    assert main(["track", str(recording), "--out", str(out)]) == 0
    (out / "summary.json").write_text("")
    tracker = rig.tracker(calibration_file=recording / "calib.txt", output_dir=out, resume=True)
    publisher, arrows = rig.publisher(), rig.publisher(PoseWithCovarianceStamped, "initialpose")
    rig.send(publisher, between(events_of(replace(STOPPING, noise_hz=1)), 0, 1))
    rig.until(lambda: rig.status["state"] == "tracking" and rig.poses)
    first = rig.status["frame_uuid"]
    arrows.publish(PoseWithCovarianceStamped())
    rig.until(lambda: rig.status["frame_uuid"] != first)
    rig.until(lambda: str(frame_of(out / "map.npz")) == rig.status["frame_uuid"])
    turned = rig.status["frame_uuid"]
    assert rig.trigger("reset").success
    rig.until(lambda: not (out / "map.npz").exists())
    tracker.kill()
    assert {first, turned} <= {str(frame_of(path)) for path in out.glob("history/*/map.npz")}


def frame_of(path):
    return UUID(bytes=np.load(path)["frame_uuid"].tobytes())


def test_a_damaged_map_does_not_keep_the_node_from_starting(rig, recording, tmp_path):
    assert main(["track", str(recording), "--out", str(tmp_path / "out")]) == 0
    (tmp_path / "out" / "map.npz").write_bytes(b"torn")
    rig.tracker(calibration_file=recording / "calib.txt", output_dir=tmp_path / "out", resume=True)
    rig.send(rig.publisher(), FIRST)
    rig.until(lambda: rig.poses)
    assert "not resuming" in rig.log


def test_only_a_sensor_that_persists_replaces_the_map(rig, recording):
    rig.tracker(calibration_file=recording / "calib.txt")
    publisher = rig.publisher()
    rig.send(publisher, FIRST)
    for events in (FIRST.part(slice(0)), FIRST.part(slice(99))):
        publisher.publish(event_array.encode(events, 140, 130, "dvs"))
    rig.send(publisher, SECOND)
    rig.until_received(EVENTS.size + 99)
    assert (rig.status["frame"], rig.status["times_lost"]) == ("0", "0")
    rig.send(publisher, FIRST, lambda part, _: event_array.encode(part, 140, 130, "dvs"))
    rig.until(lambda: rig.status["frame"] == "1")

"""The tracker and the player as a robot's other nodes see them."""

import json
import signal
import subprocess
import sys
from dataclasses import replace

import numpy as np
import PIL.Image
import pytest
import yaml
from scipy.spatial.transform import Rotation
from support import ROOT, SHORT, STOPPING, between, degrees_moved, events_of, figures, gyro_rmse

pytest.importorskip("rclpy", reason="ROS 2 is not sourced")
pytest.importorskip("dvs_msgs", reason="dvs_msgs is not installed")
from geometry_msgs.msg import PoseStamped, TransformStamped, TwistStamped
from rcl_interfaces.srv import DescribeParameters
from rclpy.qos import DurabilityPolicy, QoSProfile
from rig import rows, seconds, xyzw
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Image, Imu
from tf2_msgs.msg import TFMessage

from panotrack_ros.core.numeric.geometry import BODY_FROM_OPTICAL
from panotrack_ros.io.parameters import split_parameters
from panotrack_ros.io.results.evaluation import interpolate


@pytest.fixture
def calibration(recording):
    return recording / "calib.txt"


def test_the_real_clip_through_player_and_node(rig, data, tmp_path):
    tracker = rig.tracker(output_dir=tmp_path, stamps="auto", use_sim_time=True)
    player = rig.start("player", recording=data / "shapes_rotation" / "clip.bag")
    rig.until(lambda: player.poll() is not None, 120)
    rig.until_received(30_000)
    assert (player.returncode, rig.interrupt(tracker)) == (0, 0)
    heard = rows(rig.poses)
    heard[:, 4:] = (Rotation.from_quat(heard[:, 4:]) * Rotation.from_matrix(BODY_FROM_OPTICAL)).as_quat()
    assert gyro_rmse(data, heard) < 0.65
    assert gyro_rmse(data, np.loadtxt(tmp_path / "trajectory.txt")) < 0.65
    assert {"panorama.png", "map.npz", "summary.json"} < {file.name for file in tmp_path.iterdir()}


def test_yaw_pitch_and_roll_follow_rep_103(rig, calibration):
    rig.tracker(calibration_file=calibration, tf_rate=0)
    publisher = rig.publisher()
    twists = rig.collect(TwistStamped, "panotrack/twist")
    imus = rig.collect(Imu, "panotrack/imu")
    transforms = rig.collect(TFMessage, "/tf")
    # Turning right is negative yaw, looking up is negative pitch, and clockwise is positive roll.
    for turn, expected in (((60, 0, 0), (0, 0, -1)), ((0, 60, 0), (0, -1, 0)), ((0, 0, 60), (1, 0, 0))):
        assert rig.trigger("reset").success
        rig.poses.clear()
        rig.send(publisher, events_of(replace(SHORT, seconds=0.4, shake=0, turn=turn)))
        rig.until(lambda: rig.poses and seconds(rig.poses[-1].header.stamp) > 0.38)
        rig.spin(0.3)
        first, last = rows(rig.poses)[[0, -1]]
        np.testing.assert_allclose(first[4:], (0, 0, 0, 1), atol=1e-9)
        np.testing.assert_allclose(
            Rotation.from_quat(last[4:]).as_euler("xyz", degrees=True), np.multiply(expected, 60 * last[0]), atol=0.7
        )
        angular = twists[-1].twist.angular
        np.testing.assert_allclose(np.degrees([angular.x, angular.y, angular.z]), np.multiply(expected, 60), atol=8)
    (transform,) = transforms[-1].transforms
    assert transform.transform.rotation == rig.poses[-1].pose.orientation == imus[-1].orientation
    assert (transform.header.frame_id, transform.child_frame_id) == (
        f"{rig.name}/panorama",
        f"{rig.name}/panotrack_camera",
    )
    assert 0 < imus[-1].orientation_covariance[0] < 1e-3


def test_replay_loops_with_rising_stamps_and_ground_truth_in_the_same_frame(rig, recording):
    rig.tracker(stamps="auto", use_sim_time=True)
    truth, clock = rig.collect(PoseStamped, "ground_truth"), rig.collect(Clock, "/clock")
    player = rig.start("player", recording=recording, loop=True, viewer_timeout=60)
    rig.until(lambda: rig.poses and seconds(rig.poses[-1].header.stamp) > 3.3, 120)
    assert rig.interrupt(player) == 0
    found, expected = rows(rig.poses), rows(truth)
    assert (np.diff(found[:, 0]) > 0).all() and (np.diff(expected[:, 0]) > 0).all()
    assert (np.diff([seconds(message.clock) for message in clock]) >= 0).all()
    found = found[(found[:, 0] % 1.2 < 0.98) & (found[:, 0] < expected[-1, 0])]
    assert np.bincount((found[:, 0] / 1.2).astype(int))[:3].min() > 100
    assert truth[0].header.frame_id == rig.poses[0].header.frame_id
    apart = interpolate(expected, found[:, 0]).inv() * Rotation.from_quat(found[:, 4:])
    assert np.degrees(apart.magnitude()).max() < 1


def test_invert_tf_hangs_the_panorama_under_the_events_frame(rig, calibration):
    rig.tracker(calibration_file=calibration, invert_tf=True, tf_rate=20, pose_rate=50)
    transforms = rig.collect(TFMessage, "/tf")
    rig.send(rig.publisher(), events_of(SHORT))
    rig.until_received(events_of(SHORT).size)
    (transform,) = transforms[-1].transforms
    pose = next(pose for pose in rig.poses if pose.header.stamp == transforms[0].transforms[0].header.stamp)
    assert (transform.header.frame_id, transform.child_frame_id) == ("dvs", f"{rig.name}/panorama")
    assert (
        Rotation.from_quat(xyzw(transforms[0].transforms[0].transform.rotation))
        * Rotation.from_quat(xyzw(pose.pose.orientation))
    ).magnitude() < 1e-9
    assert figures(SHORT, rows(rig.poses))["rmse_deg"] < 0.2  # optical axes, as the events' frame has
    assert (len(transforms), len(rig.poses)) == pytest.approx((20, 50), abs=2)


def test_a_frame_with_a_parent_gets_no_second_one(rig, calibration):
    mount = TransformStamped(child_frame_id="camera_link")
    mount.header.frame_id = "base_link"
    static = rig.node.create_publisher(
        TFMessage, "/tf_static", QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    )
    static.publish(TFMessage(transforms=[mount]))
    rig.tracker(calibration_file=calibration, child_frame_id="camera_link")
    rig.until(lambda: "invert_tf" in rig.log)
    transforms = rig.collect(TFMessage, "/tf")
    rig.send(rig.publisher(), events_of(SHORT))
    rig.until(lambda: len(rig.poses) > 100)
    assert transforms == []


def test_services_and_parameters_while_events_stream(rig, recording, tmp_path):
    rig.tracker(upsampling=2, iteratons=3)
    assert "'iterations'" in rig.log
    assert "output_dir" in rig.trigger("save").message
    rig.start("player", recording=recording, loop=True)
    rig.until(lambda: len(rig.poses) > 200, 120)
    assert rig.set("output_dir", str(tmp_path / "out")).successful
    rig.spin(0.2)
    assert rig.trigger("save").success
    assert np.load(tmp_path / "out" / "map.npz")["detail"].any()
    assert "restart" in rig.set("upsampling", 3.0).reason
    assert not rig.set("iterations", 0).successful
    assert "cylindrical" in rig.set("projection", "flat").reason
    assert rig.set("packet_duration", 0.01).successful
    assert rig.trigger("reset").success
    rig.spin(0.3)
    rig.poses.clear()
    rig.until(lambda: len(rig.poses) > 50)
    assert np.median(np.diff(rows(rig.poses)[:, 0])) == pytest.approx(0.01, rel=0.1)
    (beta,) = rig.call(
        DescribeParameters, "describe_parameters", DescribeParameters.Request(names=["beta"])
    ).descriptors
    assert (beta.description, beta.floating_point_range[0].to_value) == ("Nesterov momentum.", 1)
    assert rig.status.keys() >= {"state", "quality", "event_rate", "pose_rate", "lag_ms", "events_dropped", "backend"}


def test_a_large_panorama_costs_no_poses(rig, calibration):
    rig.tracker(calibration_file=calibration, upsampling=4, panorama_rate=5)
    images = rig.collect(Image, "panotrack/panorama", 1)
    overlays = rig.collect(Image, "panotrack/panorama/overlay", 1)
    greys = rig.collect(Image, "panotrack/panorama/grey", 1)
    rig.send(rig.publisher(), events_of(SHORT), rate=1)
    rig.until(lambda: images and overlays)
    rig.until_received(events_of(SHORT).size)
    assert (images[-1].width, images[-1].height, images[-1].encoding, overlays[-1].encoding) == (
        3328,
        1664,
        "mono8",
        "rgb8",
    )
    assert np.diff(rows(rig.poses)[:, 0]).max() < 0.011
    rig.until(lambda: greys and np.ptp(greys[-1].data) > 100)
    assert (greys[-1].width, greys[-1].encoding) == (3328, "mono8")
    assert rig.set("crop", True).successful
    rig.until(lambda: images[-1].width < 1500)


def test_a_still_camera_that_sends_nothing_keeps_its_pose_coming(rig, calibration):
    rig.tracker(calibration_file=calibration, stamps="auto")
    publisher = rig.publisher()
    rig.send(publisher, events_of(STOPPING), rate=1)
    rig.spin(1)
    rig.poses.clear()
    rig.until(lambda: len(rig.poses) > 20)
    assert degrees_moved(rows(rig.poses)[:, 4:]) < 1e-6
    assert rig.node.get_clock().now().nanoseconds * 1e-9 - seconds(rig.poses[-1].header.stamp) < 1
    rig.node.destroy_publisher(publisher)
    rig.until(lambda: rig.status["state"] == "lost")
    lost_at = rig.node.get_clock().now().nanoseconds * 1e-9
    rig.spin(0.3)
    assert seconds(rig.poses[-1].header.stamp) < lost_at  # an earlier pose may arrive after the status


def test_a_stream_that_breaks_off_in_motion_is_lost_not_held(rig, calibration):
    rig.tracker(calibration_file=calibration)
    rig.send(rig.publisher(), between(events_of(SHORT), 0, 0.3))
    rig.until(lambda: rig.status["state"] == "lost")
    assert seconds(rig.poses[-1].header.stamp) <= 0.3


def test_a_host_that_stalls_now_and_then_costs_no_events(rig, calibration):
    """The allowed lag is wide, so that a slow machine changes no result; each stall exceeds half of it."""
    tracker = rig.tracker(calibration_file=calibration, max_lag=0.5)
    publisher, events = rig.publisher(), events_of(SHORT)
    for begin in np.arange(0, 1, 0.2):
        rig.send(publisher, between(events, begin, begin + 0.1), duration=1000, rate=0.5)
        tracker.send_signal(signal.SIGSTOP)
        rig.send(publisher, between(events, begin + 0.1, begin + 0.2), duration=1000, rate=0.25)
        tracker.send_signal(signal.SIGCONT)
    rig.until_received(events.size - 100)
    assert rig.status["events_dropped"] == "0"


def test_the_node_answers_while_it_compiles(rig, monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "empty"))
    tracker = rig.start("tracker")
    rig.until(lambda: rig.status.get("state") == "compiling")
    assert rig.set("iterations", 4).successful
    assert "output_dir" in rig.trigger("save").message
    assert rig.node.count_publishers(f"/{rig.name}/panotrack/pose") == 1
    assert rig.interrupt(tracker) == 0


def test_overload_is_thinned_and_reported_and_keeps_the_pose(rig, calibration, tmp_path):
    """The stream doubles its speed until the node has had to act, which overloads any machine."""
    scenario = replace(SHORT, seconds=10)
    tracker = rig.tracker(calibration_file=calibration, max_lag=0.02, event_budget=5000, output_dir=tmp_path)
    publisher, events, sent = rig.publisher(), events_of(scenario), 0
    for second in range(10):
        part = between(events, second, second + 1)
        rig.send(publisher, part, duration=2000 * (second + 1), rate=2**second)
        rig.until_received(sent := sent + part.size)
        if second and int(rig.status["events_dropped"]):
            break
    assert rig.interrupt(tracker) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["events_dropped"] > 0
    assert summary["events"] + summary["events_dropped"] == sent
    found = np.loadtxt(tmp_path / "trajectory.txt")
    assert found[-1, 0] > second + 0.5
    assert figures(scenario, found)["max_deg"] < 1


def test_two_trackers_do_not_collide(rig, recording):
    transforms = rig.collect(TFMessage, "/tf")
    other = rig.collect(PoseStamped, "/other/panotrack/pose")
    for namespace in (rig.name, "other"):
        rig.start("tracker", namespace=namespace)
        rig.start("player", namespace=namespace, recording=recording, loop=True)
    rig.until(lambda: len(rig.poses) > 100 and len(other) > 100, 120)
    # A node sends transforms only once it has noticed their subscriber.
    rig.until(lambda: len({message.transforms[0].child_frame_id for message in transforms}) > 1)
    pairs = {
        (transform.header.frame_id, transform.child_frame_id)
        for message in transforms
        for transform in message.transforms
    }
    assert pairs == {(f"{name}/panorama", f"{name}/panotrack_camera") for name in (rig.name, "other")}


@pytest.mark.parametrize("name", ["robot_localization.yaml", "robot_localization_level.yaml"])
def test_the_filter_fuses_an_orientation_only_if_it_is_level(name):
    tracker, ekf = (node["ros__parameters"] for node in yaml.safe_load((ROOT / "examples" / name).read_text()).values())
    assert any(ekf["imu0_config"][3:6]) == split_parameters(tracker)[0].level
    assert not ekf.get("imu0_relative")
    # The filter subtracts the mount's angles one by one, which undoes a pitch only as an optical frame's roll.
    assert "optical" in tracker["child_frame_id"]


def test_the_examples_for_downstream_nodes(rig, recording):
    example = ROOT / "examples" / "robot_localization.yaml"
    rig.tracker(["--params-file", str(example)])
    imus = rig.collect(Imu, yaml.safe_load(example.read_text())["/**/ekf_filter_node"]["ros__parameters"]["imu0"])
    with open(rig.folder / "listener.log", "w") as log:
        listener = subprocess.Popen(
            [sys.executable, ROOT / "examples" / "pose_listener.py", "--ros-args", "-r", f"__ns:=/{rig.name}"],
            stdout=log,
        )
    try:
        rig.start("player", recording=recording, loop=True)
        rig.until(lambda: imus and "yaw" in (rig.folder / "listener.log").read_text(), 120)
    finally:
        listener.kill()
    assert imus[0].header.frame_id == "camera_optical_frame"


@pytest.mark.parametrize(
    ("executable", "parameters", "cause"),
    [
        ("tracker", {"calibration_file": "nowhere"}, "does not exist"),
        ("tracker", {"beta": 7}, "from 0 to 1"),
        ("tracker", {"map_file": ROOT / "LICENSE"}, "no map"),
        ("player", {}, "'recording'"),
    ],
)
def test_a_bad_start_gives_one_line(rig, executable, parameters, cause):
    assert rig.start(executable, **parameters).wait(60) == 1
    assert rig.log.count("\n") == 1
    assert cause in rig.log


def test_mask_file_is_applied(rig, calibration, tmp_path):
    PIL.Image.fromarray(np.tri(128, dtype=bool)).save(tmp_path / "mask.png")
    rig.tracker(calibration_file=calibration, mask_file=tmp_path / "mask.png")
    publisher = rig.publisher()
    events = events_of(SHORT)
    rig.send(publisher, events)
    rig.until_received(events.size)
    assert int(rig.status["events_screened"]) == pytest.approx(np.count_nonzero(events.x > events.y), rel=0.05)
    assert rig.status["state"] != "initialising"

"""What ROS users expect of any node."""

import io
import signal

import numpy as np
import PIL.Image
import pytest
from scipy.spatial.transform import Rotation
from support import SHORT, SMALL, events_of

pytest.importorskip("rclpy", reason="ROS 2 is not sourced")
pytest.importorskip("dvs_msgs", reason="dvs_msgs is not installed")
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.qos import ReliabilityPolicy
from rig import xyzw
from sensor_msgs.msg import CameraInfo, CompressedImage, Image, Imu, RegionOfInterest
from tf2_msgs.msg import TFMessage

EVENTS = events_of(SHORT)


@pytest.fixture
def tracker(rig, recording):
    return lambda *arguments, **given: rig.tracker(arguments, calibration_file=recording / "calib.txt", **given)


def test_qos_overrides_take_effect_and_a_wrong_one_is_named(rig, tracker):
    name = f"qos_overrides./{rig.name}/panotrack/pose.publisher.reliability"
    tracker(**{name: "best_effort"})
    (found,) = rig.node.get_publishers_info_by_topic(f"/{rig.name}/panotrack/pose")
    assert found.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT
    wrong = rig.start("tracker", **{name: "sometimes"})
    assert wrong.wait(60) == 1 and "qos_overrides of" in rig.log


@pytest.mark.parametrize(("section", "is_used"), [("panotrack", False), ("/**/panotrack", True), ("/*/*", True)])
def test_a_parameter_file_is_used_or_reported(rig, tracker, section, is_used):
    (file := rig.folder / "robot.yaml").write_text(f"{section}:\n  ros__parameters:\n    frame_id: room\n")
    tracker("--params-file", str(file))
    rig.send(rig.publisher(), EVENTS)
    rig.until(lambda: rig.poses)
    assert (rig.poses[0].header.frame_id == "room") == is_used != ("robot.yaml has no section" in rig.log)


def test_a_hangup_saves_and_a_new_map_and_mask_count_from_the_next_reset(rig, tracker):
    first = tracker(output_dir=rig.folder / "room")
    rig.send(publisher := rig.publisher(), EVENTS)
    rig.until_received(EVENTS.size)
    uuid = rig.status["frame_uuid"]
    first.send_signal(signal.SIGHUP)
    assert first.wait(60) == 0

    tracker()
    rig.until(lambda: rig.status["events_received"] == "0" and publisher.get_subscription_count())
    rig.spin(0.3)
    rig.send(publisher, EVENTS)
    rig.until_received(EVENTS.size)
    for side in (128, 100):
        PIL.Image.fromarray(np.tri(side, k=60, dtype=np.uint8) * 255).save(rig.folder / f"{side}.png")
    assert not rig.set("map_file", str(rig.folder / "absent.npz")).successful
    assert not rig.set("mask_file", str(rig.folder / "100.png")).successful
    assert rig.set("map_file", str(rig.folder / "room" / "map.npz")).successful
    assert rig.set("mask_file", str(rig.folder / "128.png")).successful
    rig.spin(0.6)
    assert rig.status["frame_uuid"] != uuid and rig.status["events_screened"] == "0"
    assert rig.trigger("reset").success
    rig.send(publisher, EVENTS)
    rig.until(lambda: rig.status["frame_uuid"] == uuid and rig.status["events_screened"] != "0")


def test_the_covariance_is_about_the_fixed_axes_and_the_compressed_images_are_the_raw_ones(rig, tracker):
    tracker(panorama_rate=5.0, initial_orientation="[0.0, 0.6, 0.0, 0.8]")
    poses, imus = (
        rig.collect(PoseWithCovarianceStamped, "panotrack/pose_with_covariance"),
        rig.collect(Imu, "panotrack/imu"),
    )
    names = {"panorama": "mono8", "panorama/grey": "mono8", "panorama/overlay": "rgb8"}
    raw = {name: rig.collect(Image, f"panotrack/{name}", 1) for name in names}
    compressed = {name: rig.collect(CompressedImage, f"panotrack/{name}/compressed", 1) for name in names}
    rig.send(rig.publisher(), EVENTS)
    rig.until_received(EVENTS.size)
    rig.until(lambda: poses and imus and poses[-1].header.stamp == imus[-1].header.stamp == rig.poses[-1].header.stamp)
    assert poses[-1].pose.pose == rig.poses[-1].pose
    turn, covariance = (
        Rotation.from_quat(xyzw(imus[-1].orientation)).as_matrix(),
        poses[-1].pose.covariance.reshape(6, 6),
    )
    np.testing.assert_allclose(covariance[3:, 3:], turn @ imus[-1].orientation_covariance.reshape(3, 3) @ turn.T)
    assert covariance.diagonal()[:3].min() > 1000
    for name, encoding in names.items():
        pair = raw[name], compressed[name]
        rig.until(lambda pair=pair: all(each and each[-1].header.stamp == rig.poses[-1].header.stamp for each in pair))
        assert compressed[name][-1].format.startswith(f"{encoding}; jpeg compressed")
        pixels = np.asarray(PIL.Image.open(io.BytesIO(compressed[name][-1].data)), int)
        assert np.abs(pixels.ravel() - raw[name][-1].data).mean() < 3


@pytest.mark.parametrize(("theirs", "ours"), [("/", ""), ("", "/")])
def test_a_slash_gives_no_frame_a_second_parent(rig, tracker, theirs, ours):
    links = ("footprint", "base"), ("base", "eye_optical")
    rig.publish_tree([(theirs + parent, theirs + child, Rotation.identity()) for parent, child in links])
    transforms = rig.collect(TFMessage, "/tf")
    tracker(base_frame_id=f"{ours}base", child_frame_id="eye_optical")
    rig.until(lambda: "base already has the parent footprint" in rig.status["message"])
    rig.send(rig.publisher(), EVENTS)
    rig.until(lambda: rig.poses)
    assert not transforms


def test_the_first_usable_camera_info_is_taken_with_its_region_and_binning(rig):
    rig.tracker()
    info = rig.publisher(CameraInfo, "camera_info")
    k = [2.0 * SMALL.fx, 0.0, 2 * SMALL.cx + 40.5, 0.0, 2.0 * SMALL.fy, 2 * SMALL.cy + 20.5, 0.0, 0.0, 1.0]
    region = RegionOfInterest(x_offset=40, y_offset=20, width=256, height=256)
    usable = CameraInfo(width=346, height=300, k=k, d=list(SMALL.distortion), binning_x=2, binning_y=2, roi=region)
    for message in (CameraInfo(), usable, CameraInfo()):
        info.publish(message)
    rig.send(rig.publisher(), EVENTS)
    rig.until_received(EVENTS.size)
    lens = np.array(rig.status["lens"].strip("[]").split(","), float)
    np.testing.assert_allclose(lens[:4], (SMALL.fx, SMALL.fy, SMALL.cx, SMALL.cy), atol=2)
    assert len(rig.poses) > 100 and rig.status["level"] < 2

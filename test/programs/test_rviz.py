"""The view, against the running nodes and in the stock RViz."""

import os

import numpy as np
import pytest
import yaml
from support import ROOT

pytest.importorskip("rclpy", reason="ROS 2 is not sourced")
pytest.importorskip("dvs_msgs", reason="dvs_msgs is not installed")
from geometry_msgs.msg import PoseStamped
from rig import installed
from sensor_msgs.msg import Image, PointCloud2

FILE = ROOT / "config" / "panotrack.rviz"
CONFIG = yaml.safe_load(FILE.read_text())
VIEW = CONFIG["Visualization Manager"]
TOPICS = {display["Topic"]["Value"]: display for display in VIEW["Displays"] if "Topic" in display}
KINDS = {
    f"rviz_default_plugins/{kind.__name__.replace('Stamped', '')}": kind for kind in (PoseStamped, Image, PointCloud2)
}


def test_the_view_matches_the_running_nodes(rig, recording):
    rig.tracker()
    rig.start("player", recording=recording, loop=True)
    heard = [
        rig.collect(KINDS[display["Class"]], topic, display["Topic"]["Depth"]) for topic, display in TOPICS.items()
    ]
    rig.until(lambda: all(heard), 120)
    assert len(heard) == 5
    policies = {(each["Topic"]["Reliability Policy"], each["Topic"]["Durability Policy"]) for each in TOPICS.values()}
    assert policies == {("Reliable", "Volatile")}
    frame = f"{rig.name}/{VIEW['Global Options']['Fixed Frame']}"
    assert {messages[-1].header.frame_id for messages in heard} == {frame}


def test_every_panel_is_docked():
    window = CONFIG["Window Geometry"]
    images = [display for display in TOPICS.values() if KINDS[display["Class"]] is Image]
    for panel in (*CONFIG["Panels"], *images):
        assert panel["Name"].encode("utf-16-be") in bytes.fromhex(window["QMainWindow State"])
    assert window["Hide Left Dock"] is window["Hide Right Dock"] is False  # RViz leaves a missing one uninitialised


def test_the_sphere_is_the_grey_panorama_round_the_camera(rig, recording):
    rig.tracker()
    player = rig.start("player", recording=recording)
    rig.until(lambda: player.poll() is not None)
    clouds = rig.collect(PointCloud2, "panotrack/panorama/sphere", 1)
    rig.until(lambda: clouds)
    images = rig.collect(Image, "panotrack/panorama/grey", 1)
    rig.until(lambda: images)
    cloud, grey = clouds[-1], np.reshape(images[-1].data, (images[-1].height, -1))
    kind = {"names": [field.name for field in cloud.fields], "offsets": [field.offset for field in cloud.fields]}
    points = np.frombuffer(
        cloud.data, np.dtype(kind | {"formats": ["f4", "f4", "f4", "u1"], "itemsize": cloud.point_step})
    )
    x, y, z = (points[axis] / 5 for axis in "xyz")
    assert len(points) == cloud.width > 10_000 and x.mean() > 0.5
    np.testing.assert_allclose(x * x + y * y + z * z, 1, atol=1e-5)
    rows, columns = np.arccos(z) / np.pi * len(grey), (1 - np.arctan2(y, x) / np.pi) * len(grey)
    assert np.corrcoef(grey[rows.astype(int), columns.astype(int)], points["rgb"])[0, 1] > 0.95


def test_a_replay_waits_for_its_viewer(rig, recording):
    rig.tracker()
    rig.start("player", recording=recording, viewer_timeout=100)
    rig.until(lambda: "waiting for a subscriber" in rig.log)
    rig.spin(1.5)
    assert not rig.poses
    truth = rig.collect(PoseStamped, "ground_truth")
    rig.until(lambda: truth and rig.poses)


def test_rviz_opens_the_view_and_subscribes_without_an_error(rig, recording):
    program = installed("rviz2", "rviz2")
    if not os.environ.get("DISPLAY"):
        pytest.skip("there is no display; run the tests under xvfb-run")
    rig.tracker(use_sim_time=True)
    frame, names = f"{rig.name}/panorama", ("-r", f"__ns:=/{rig.name}", "-p", "use_sim_time:=true")
    viewer = rig.run(program, "-d", FILE, "-f", frame, "--ros-args", *names)
    player = rig.start("player", recording=recording, viewer_timeout=60)
    rig.until(lambda: player.poll() is not None, 90)
    assert all(rig.node.count_subscribers(f"/{rig.name}/{topic}") > (topic == "panotrack/pose") for topic in TOPICS)
    assert viewer.poll() is None
    assert "ERROR" not in rig.log and "dropping" not in rig.log

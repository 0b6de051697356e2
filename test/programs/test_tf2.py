"""The stock tf2_ros, looking up the tracker's transforms in a robot's tree."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

pytest.importorskip("tf2_ros", reason="tf2_ros comes only with a ROS 2 installation")
import tf2_ros
from rclpy.time import Time
from rig import xyzw

from panotrack_ros.core.numeric.geometry import BODY_FROM_OPTICAL

MOUNT, OPTICAL = Rotation.from_euler("ZYX", (30, 20, 0), degrees=True), Rotation.from_matrix(BODY_FROM_OPTICAL)
ARRANGEMENTS = {  # the parameters, the robot's own tree, and what leads from the pose's frame to the base
    "the camera has a parent": (
        {"invert_tf": True},
        [("base_link", "camera_link", MOUNT), ("camera_link", "event_camera_optical", OPTICAL)],
        (MOUNT * OPTICAL).inv(),
    ),
    "the base is the root": (
        {"base_frame_id": "base_link"},
        [("base_link", "camera_link", MOUNT), ("camera_link", "event_camera_optical", OPTICAL)],
        Rotation.identity(),
    ),
    "the camera is the root": (
        {"child_frame_id": "camera_link"},
        [("camera_link", "base_link", MOUNT.inv()), ("camera_link", "event_camera_optical", OPTICAL)],
        MOUNT.inv(),
    ),
}


@pytest.mark.parametrize("name", ARRANGEMENTS)
def test_the_base_is_looked_up_at_each_poses_stamp(rig, recording, name):
    parameters, tree, to_base = ARRANGEMENTS[name]
    buffer = tf2_ros.Buffer()
    listener = tf2_ros.TransformListener(buffer, rig.node)
    rig.publish_tree(tree)
    rig.tracker(stamps="auto", **parameters)
    player = rig.start("player", recording=recording, rate=0.5)
    rig.until(lambda: player.poll() is not None)
    rig.spin(0.5)
    listener.unregister()
    errors = []
    for pose in rig.poses:
        found = buffer.lookup_transform(pose.header.frame_id, "base_link", Time.from_msg(pose.header.stamp))
        expected = Rotation.from_quat(xyzw(pose.pose.orientation)) * to_base
        errors.append((expected.inv() * Rotation.from_quat(xyzw(found.transform.rotation))).magnitude())
    assert len(errors) > 200
    assert np.degrees(np.quantile(errors, 0.95)) < 0.15
    assert "ERROR" not in rig.log

"""`eval` on bags: the node's own poses under any names, and ground truth on /tf."""

import json
import struct

import numpy as np
import pytest
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_typestore
from scipy.spatial.transform import Rotation
from support import run

from panotrack_ros.core.numeric.geometry import BODY_FROM_OPTICAL
from panotrack_ros.io.messages.ros_messages import pose_stamped, tf_message

KINDS = {"tf": "tf2_msgs/msg/TFMessage", "tf_static": "tf2_msgs/msg/TFMessage", "pose": "geometry_msgs/msg/PoseStamped"}
BASE_FROM_OPTICAL = Rotation.from_rotvec([-1.6, 0.9, -0.7])


def bag(path, topics):
    with Writer(path, version=8) as writer:
        for topic, messages in topics.items():
            kind = KINDS[topic.rpartition("/")[2]]
            connection = writer.add_connection(topic, kind, typestore=get_typestore(Stores.ROS2_JAZZY))
            for data in messages:
                writer.write(connection, 1 + 10**9 * struct.unpack_from("<i", data, 4)[0], data)
    return path


@pytest.fixture
def truth(recording):
    rows = np.loadtxt(recording / "groundtruth.txt")
    return np.rint(rows[:, 0] * 1e6).astype(int).tolist(), Rotation.from_quat(rows[:, 4:])


@pytest.mark.parametrize("axes", [Rotation.identity(), Rotation.from_matrix(BODY_FROM_OPTICAL), BASE_FROM_OPTICAL])
def test_our_poses_are_scored_whatever_their_frames_are_called(recording, truth, tmp_path, capsys, axes):
    t, rotations = truth
    published = (Rotation.from_rotvec([0, 0, 2]) * rotations * axes.inv()).as_quat()
    topics = {
        "/left/eye/pose": [
            pose_stamped(each, "map", quaternion) for each, quaternion in zip(t, published, strict=True)
        ],
        "/tf_static": [tf_message(0, "/base", "eye_optical", BASE_FROM_OPTICAL.as_quat())],
    }
    assert run("eval", bag(tmp_path / "bag", topics), recording) == 0
    assert json.loads(capsys.readouterr().out)["rmse_deg"] < 0.01


def test_the_truth_may_be_one_of_the_transforms_on_tf(recording, truth, tmp_path, capsys):
    t, rotations = truth
    links = [tf_message(each, "world", "/eye", q) for each, q in zip(t, rotations.as_quat(), strict=True)]
    rejected = [
        tf_message(5, "a", "a", (0, 0, 0, 1)),
        tf_message(5, "a", "", (0, 0, 0, 1)),
        tf_message(5, "a", "b", (0, 0, 0, 1.1)),
    ]
    ours = tf_message(5, "panorama", "panotrack_camera", (0, 0, 0, 1))
    one = bag(tmp_path / "one", {"/tf": [*links, *rejected, ours]})
    two = bag(tmp_path / "two", {"/tf": [*links, tf_message(5, "odom", "base", (0, 0, 0, 1))]})
    estimate = "eval", recording / "groundtruth.txt"
    assert run(*estimate, two, "--out", tmp_path / "out") == 1
    assert "eye, base; name the camera's, as in --topic /tf:FRAME" in capsys.readouterr().err
    for source in ([one], [two, "--topic", "/tf:eye"]):
        assert run(*estimate, *source, "--out", tmp_path / "out") == 0
        assert json.loads(capsys.readouterr().out)["rmse_deg"] < 0.01

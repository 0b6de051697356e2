"""tracker.launch.py in a namespace, with the player standing in for libcaer_driver."""

import unittest

import launch_testing
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launching import hear_poses, include

from launch import LaunchDescription


def generate_test_description():
    parameters = {"recording": LaunchConfiguration("recording"), "loop": True}
    driver = Node(package="panotrack_ros", executable="player", namespace="robot/event_camera", parameters=[parameters])
    return LaunchDescription(
        [
            include("tracker.launch.py", driver="libcaer", namespace="robot"),
            driver,
            launch_testing.actions.ReadyToTest(),
        ]
    )


class Running(unittest.TestCase):
    def test_poses_come_in_ros_time(self):
        poses = hear_poses("/robot/panotrack/pose", 100)
        assert len(poses) >= 100
        assert poses[-1].header.frame_id == "robot/panorama"
        assert poses[-1].header.stamp.sec > 10**9


@launch_testing.post_shutdown_test()
class Stopped(unittest.TestCase):
    def test_exit_codes(self, proc_info):
        launch_testing.asserts.assertExitCodes(proc_info)

"""tracker.launch.py in a namespace, with the player standing in for libcaer_driver."""

import unittest
from pathlib import Path

import launch_testing
from launching import hear_poses, include

from launch import LaunchDescription


def generate_test_description():
    driver = str(Path(__file__).with_name("launching_driver.launch.py"))
    tracker = include("tracker.launch.py", driver="libcaer", namespace="robot", driver_launch=driver)
    return LaunchDescription([tracker, launch_testing.actions.ReadyToTest()])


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

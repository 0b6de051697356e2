"""tracker.launch.py brings back a tracker that has died."""

import os
import signal
import time
import unittest
from pathlib import Path

import launch_testing
from launching import hear_poses, include

from launch import LaunchDescription


def generate_test_description():
    driver = str(Path(__file__).with_name("launching_driver.launch.py"))
    tracker = include("tracker.launch.py", driver="libcaer", driver_launch=driver, respawn="true")
    return LaunchDescription([tracker, launch_testing.actions.ReadyToTest()])


def tracker_in(proc_info):
    return next(process for process in proc_info.processes() if "tracker" in process.process_details["name"])


class Running(unittest.TestCase):
    def test_poses_come_again(self, proc_info):
        assert hear_poses("/panotrack/pose", 1)
        os.kill(first := tracker_in(proc_info).process_details["pid"], signal.SIGKILL)
        time.sleep(0.5)
        assert hear_poses("/panotrack/pose", 1)
        assert tracker_in(proc_info).process_details["pid"] != first


@launch_testing.post_shutdown_test()
class Stopped(unittest.TestCase):
    def test_exit_codes(self, proc_info):
        launch_testing.asserts.assertExitCodes(proc_info)

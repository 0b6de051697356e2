"""tracker.launch.py with the arguments of a robot, given as text."""

import tempfile
import time
import unittest
from pathlib import Path

import launch_testing
import numpy as np
from launching import hear_poses, include

from launch import LaunchDescription

OUTPUT = tempfile.TemporaryDirectory()


def generate_test_description():
    tracker = include(
        "tracker.launch.py",
        driver="libcaer",
        driver_launch=str(Path(__file__).with_name("launching_driver.launch.py")),
        base_frame_id="event_camera_optical",
        initial_orientation="[0, 0, 0.6, 0.8]",
        output_dir=OUTPUT.name,
        autosave_period="0.2",
        resume="true",
    )
    return LaunchDescription([tracker, launch_testing.actions.ReadyToTest()])


class Running(unittest.TestCase):
    def test_the_map_is_saved_while_poses_come(self):
        assert len(hear_poses("/panotrack/pose", 100)) == 100
        deadline = time.monotonic() + 10
        while not Path(OUTPUT.name, "map.npz").exists():
            assert time.monotonic() < deadline
            time.sleep(0.1)


@launch_testing.post_shutdown_test()
class Stopped(unittest.TestCase):
    def test_exit_codes(self, proc_info):
        launch_testing.asserts.assertExitCodes(proc_info)

    def test_the_first_pose_is_the_given_one(self):
        """A subscriber may miss it, since the poses that a new map holds back come in one burst."""
        first = np.loadtxt(Path(OUTPUT.name, "trajectory.txt"))[0, 4:]
        assert abs(first @ (0, 0, 0.6, 0.8)) > np.cos(np.radians(1) / 2)

"""replay.launch.py from the first event to the saved results."""

import json
import tempfile
import unittest
from pathlib import Path

import launch_testing
from launch.substitutions import LaunchConfiguration
from launching import hear_poses, include

from launch import LaunchDescription


def generate_test_description():
    folder = tempfile.TemporaryDirectory()
    replay = include(
        "replay.launch.py", recording=LaunchConfiguration("recording"), output_dir=folder.name, loop="true"
    )
    return LaunchDescription([replay, launch_testing.actions.ReadyToTest()]), {"folder": folder}


class Running(unittest.TestCase):
    def test_poses_come_in_event_time(self):
        poses = hear_poses("/panotrack/pose", 100)
        assert len(poses) >= 100
        assert poses[-1].header.frame_id == "panorama"
        assert poses[-1].header.stamp.sec <= 1


@launch_testing.post_shutdown_test()
class Stopped(unittest.TestCase):
    def test_exit_codes_and_results(self, proc_info, folder):
        launch_testing.asserts.assertExitCodes(proc_info)
        assert json.loads(Path(folder.name, "summary.json").read_text())["poses"] >= 100

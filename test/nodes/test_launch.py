"""Runs the launch tests beside it, which need ROS 2's launch_testing."""

import subprocess
import sys
from pathlib import Path

import pytest
from support import environment


@pytest.mark.parametrize("name", ["tracker", "replay", "robot", "respawn"])
def test_launch_file(ros, recording, name):
    pytest.importorskip("launch_testing", reason="launch_testing comes only with a ROS 2 installation")
    folder = Path(__file__).parent
    command = [
        sys.executable,
        "-c",
        "from launch_testing.launch_test import main; main()",
        folder / f"launching_{name}.py",
        f"recording:={recording}",
    ]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, cwd=folder, env=environment())
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stderr.count("\nOK") == 2

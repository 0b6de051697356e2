"""The examples through the stock filter, on a robot that turns and rolls under a tilted camera."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import ROOT, SMALL, events_of

pytest.importorskip("nav_msgs.msg", reason="nav_msgs comes only with a ROS 2 installation")
from nav_msgs.msg import Odometry
from rig import installed, seconds, xyzw

from panotrack_ros.core.numeric.geometry import BODY_FROM_OPTICAL
from panotrack_ros.simulation.recording import write_recording
from panotrack_ros.simulation.scenario import Scenario

OPTICAL = Rotation.from_matrix(BODY_FROM_OPTICAL)


def base_angles(t):
    return np.c_[35 * np.sin(2.5 * t), 4 * np.sin(5 * t), 6 * np.sin(4 * t)]


@dataclass(frozen=True)
class Mounted(Scenario):
    pitch: float = 0

    @property
    def mount(self):
        return Rotation.from_euler("Y", self.pitch, degrees=True)

    def orientation(self, t):
        return OPTICAL.inv() * Rotation.from_euler("ZYX", base_angles(t), degrees=True) * self.mount * OPTICAL


def filtered(rig, example, pitch):
    """Times, and the filter's angles and angular velocities, once it has settled."""
    program, scenario = installed("robot_localization", "ekf_node"), Mounted(camera=SMALL, seconds=6, pitch=pitch)
    write_recording(scenario, [events_of(scenario)], rig.folder / "in", with_imu=example != "robot_localization.yaml")
    text = (ROOT / "examples" / example).read_text()
    text = text.replace("~/panotrack", str(rig.folder / "out"))
    (file := rig.folder / example).write_text(text)
    rig.publish_tree([("base_link", "camera_link", scenario.mount), ("camera_link", "camera_optical_frame", OPTICAL)])
    states = rig.collect(Odometry, "odometry/filtered")
    rig.run(program, "--ros-args", "-r", f"__ns:=/{rig.name}", "--params-file", file, "-p", "use_sim_time:=true")
    rig.tracker(["--params-file", str(file)], use_sim_time=True)
    player = rig.start("player", recording=rig.folder / "in", rate=0.5)
    rig.until(lambda: player.poll() is not None, 60)
    states = [state for state in states if seconds(state.header.stamp) > 3]
    assert len(states) > 50
    angles = Rotation.from_quat([xyzw(state.pose.pose.orientation) for state in states]).as_euler("ZYX", degrees=True)
    rates = [(rate.x, rate.y, rate.z) for rate in (state.twist.twist.angular for state in states)]
    return np.array([seconds(state.header.stamp) for state in states]), angles, np.degrees(rates)


@pytest.mark.parametrize("pitch", [20, 80])
def test_the_angular_velocity_is_the_bases(rig, pitch):
    t, _, rates = filtered(rig, "robot_localization.yaml", pitch)
    before, after = (Rotation.from_euler("ZYX", base_angles(t + step), degrees=True) for step in (-1e-3, 1e-3))
    errors = np.linalg.norm(rates - (before.inv() * after).as_rotvec(degrees=True) / 2e-3, axis=1)
    assert np.median(errors) < 4


@pytest.mark.parametrize("pitch", [20, 80])
def test_the_level_orientation_is_the_bases(rig, pitch):
    t, angles, _ = filtered(rig, "robot_localization_level.yaml", pitch)
    errors = angles - base_angles(t)
    errors[:, 0] -= np.median(errors[:, 0])  # the heading is arbitrary
    assert np.median(np.linalg.norm(errors, axis=1)) < 1


@pytest.mark.parametrize("pitch", [20, 80])
def test_the_worked_robot_gets_its_base_with_its_heading(rig, pitch):
    t, angles, _ = filtered(rig, "robot.yaml", pitch)
    assert np.median(np.linalg.norm(angles - base_angles(t), axis=1)) < 1

"""When a new frame's poses go out, and how they are revised meanwhile."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from panotrack_ros.core.fixed_frame.probation import Probation
from panotrack_ros.core.numeric.geometry import BODY_FROM_OPTICAL
from panotrack_ros.core.pose import Estimate
from panotrack_ros.core.seam import Finding, Verdict

LEVEL = Rotation.from_matrix(BODY_FROM_OPTICAL)
TIMES = np.arange(0, 250_000, 50_000)
PANS = TIMES * 1e-6


def held(verdict=Verdict.OPEN, possible_error=0.0, revisions=(), slow_pulse_share=0.0):
    """The front end has found a steady pan, and a correction came at 0.15 s."""
    estimates = Estimate.table(len(TIMES))
    odometry = Rotation.from_rotvec(np.outer(PANS, (0, 1, 0)))
    estimates["t"], estimates["odometry"] = TIMES, odometry.as_quat()
    estimates["quaternion"], estimates["uncertainty"] = (LEVEL * odometry).as_quat(), 0.01
    probation = Probation(0, False, slow_pulse_share)
    probation.hold(estimates)
    finding = Finding(verdict, np.zeros(0), possible_error)
    probation.note(SimpleNamespace(finding=finding, revisions=np.reshape(revisions, (-1, 4))), 150_000)
    return probation


@pytest.mark.parametrize(
    ("how", "until"),
    [({}, 250_000), ({"verdict": Verdict.CONTESTED}, 2_500_000), ({"slow_pulse_share": 0.5}, 1_000_000)],
)
def test_poses_wait_as_long_as_their_doubt_needs(how, until):
    assert not held(**how).is_passed(until - 1)
    assert held(**how).is_passed(until)


def test_an_objects_poses_never_go_out():
    assert not held(Verdict.OBJECT).is_passed(10**9)


def test_a_pan_that_was_a_slide_is_taken_back_up_to_the_correction():
    poses = held(revisions=[(100_000, 0, -0.1, 0), (150_000, 0, -0.15, 0)]).release(0.0)
    pans = (LEVEL.inv() * Rotation.from_quat(poses["quaternion"])).as_rotvec()[:, 1]
    np.testing.assert_allclose(pans, [0, 0, 0, 0, PANS[-1]], atol=1e-12)


def test_no_pose_is_surer_than_the_smoother_and_the_rival_allow():
    np.testing.assert_allclose(held().release(0.0)["uncertainty"], 0.01)
    np.testing.assert_allclose(held(possible_error=0.04).release(0.03**2)["uncertainty"], 0.05)

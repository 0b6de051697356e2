"""The accelerometer's factor, on a camera that rolls while its estimate drifts."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from panotrack_ros.core.sensing.imu import ACCELERATION, GYRO, ROW_SIZE, TIME
from panotrack_ros.core.smoothing.gravity import GravityFactor, read_gravity
from panotrack_ros.core.smoothing.window import POSE_SIZE, Keyframe

COUNT = 20
UP = np.array([0, -1.0, 0])
AXES = np.array([[0, 0, 1.0], [-1, 0, 0], [0, -1, 0]])
TRUTH = Rotation.from_rotvec(np.outer(np.linspace(0, 40, COUNT), (0, 0, 1)), degrees=True)


def keyframes(drift_deg, shake=0.0):
    drift = Rotation.from_rotvec(np.outer(np.linspace(0, 1, COUNT), drift_deg), degrees=True)
    forces = UP + np.random.default_rng(0).normal(0, shake, (COUNT, 3))
    table = Keyframe.table(COUNT)
    table["rotation"] = (drift * TRUTH).as_matrix()
    table["gravity"] = TRUTH.inv().apply(forces / np.linalg.norm(forces, axis=1, keepdims=True)) @ AXES
    return table


def system(table):
    hessian = np.zeros((POSE_SIZE * COUNT,) * 2)
    gradient = np.zeros(POSE_SIZE * COUNT)
    return GravityFactor.of(table, AXES).add(table, hessian, gradient), gradient, hessian


def test_a_drift_of_the_tilt_costs_and_one_of_the_heading_does_not():
    assert system(keyframes((5, 0, 0)))[0] > 3
    assert system(keyframes((0, 5, 0)))[0] == pytest.approx(0, abs=1e-6)


def test_the_gradient_is_that_of_the_cost():
    table = keyframes((3, 1, 2), shake=0.02)
    factor = GravityFactor.of(table, AXES)
    cost, gradient, _ = system(table)
    for axis in (0, 2):
        moved = table.copy()
        moved["rotation"][-1] = Rotation.from_rotvec(np.eye(3)[axis] * 1e-6).as_matrix() @ table["rotation"][-1]
        slope = (factor.add(moved, np.zeros((0, 0)), np.zeros(0)) - cost) / 1e-6
        assert gradient[axis - POSE_SIZE] == pytest.approx(slope, rel=0.05)


def test_a_vehicle_that_accelerates_much_gives_little_information():
    calm, shaken = (system(keyframes((0, 0, 0), shake))[2].trace() for shake in (0, 0.2))
    assert shaken < calm / 100


@pytest.mark.parametrize(
    ("force", "rate", "expected"),
    [((0, 9.8, 0), 0.2, (0, 1, 0)), ((0, 0, 0), 0.2, (0, 0, 0)), ((0, 9.8, 0), 3, (0, 0, 0))],
)
def test_a_reading_needs_an_accelerometer_and_a_slow_camera(force, rate, expected):
    samples = np.zeros((100, ROW_SIZE))
    samples[:, TIME] = 1000 * np.arange(100)
    samples[:, GYRO] = rate
    samples[:, ACCELERATION : ACCELERATION + 3] = force
    np.testing.assert_allclose(read_gravity(samples, 90_000), expected)
    assert not read_gravity(samples, 900_000).any()

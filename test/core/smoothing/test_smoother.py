"""The smoother on ideal tracks, drawn from its own priors."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from panotrack_ros import Settings
from panotrack_ros.core.features.landmarks import Observation
from panotrack_ros.core.inertial.calibration import GyroCalibration
from panotrack_ros.core.sensing.camera import Optics
from panotrack_ros.core.sensing.imu import GYRO as RATES
from panotrack_ros.core.sensing.imu import ROW_SIZE
from panotrack_ros.core.sensing.lens import to_pixel, to_ray
from panotrack_ros.core.smoothing.smoother import Smoother, stepped
from panotrack_ros.core.smoothing.window import CALIBRATION_SIZE, DEPTH, FOCAL, GAIN, GYRO, POSE_SIZE
from panotrack_ros.simulation.scenario import CAMERAS, Scenario

OPTICS = Optics(CAMERAS["davis240"])
LENS, NOISE, PERIOD, COUNT = OPTICS.lens, 0.3, 0.08, 60


def smoothed(seed, frames=12, with_gyro=False, repeating=0.0):
    """Returns the smoother and the true rotations. `repeating` pixels of each error follow the motion's heading."""
    random, t = np.random.default_rng(seed), 0.1 + PERIOD * np.arange(frames)
    path = Scenario(seconds=t[-1] + 0.2, seed=seed, shake=40, reach=(8, 6, 10), wander=0.015, lever=0.03)
    start = path.orientation(t[:1])[0].inv()
    truth, places = (start * path.orientation(t)).as_matrix(), start.apply(path.position(t) - path.position(t[:1]))
    rays = np.array([to_ray(LENS, *pixel)[:3] for pixel in random.uniform((30, 30), (210, 150), (COUNT, 2))])
    points = rays / (1 + 0.3 * rays[:, :1] + random.normal(0, 0.1, (COUNT, 1)))
    smoother = Smoother(OPTICS, Settings())
    if with_gyro:
        samples, prior = path.imu(), GyroCalibration.of(np.eye(3), 0.002, 0.01, 0.002)
        smoother.use_gyro(prior, prior.values)
        smoother.samples = np.zeros((len(samples.t), ROW_SIZE))
        smoother.samples[:, 0], smoother.samples[:, RATES : RATES + 3] = samples.t, samples.gyro
    for k in range(frames):
        turn = (
            truth[max(k - 1, 0)].T @ truth[k] @ Rotation.from_rotvec(random.normal(0, 0.006, 3) * (k > 0)).as_matrix()
        )
        smoother.append(round(t[k] * 1e6), turn, Rotation.from_matrix(turn).as_rotvec() * (1, 1, 0), np.eye(3) * 1e-5)
        seen, landmarks = Observation.table(COUNT), smoother.window.landmarks[:COUNT]
        seen["landmark"], seen["whitening"], seen["weight"] = np.arange(COUNT), np.eye(2) / NOISE, 1
        seen["pixel"] = random.normal([to_pixel(LENS, *ray)[:2] for ray in (points - places[k]) @ truth[k]], NOISE)
        if repeating:
            heading = 0.35 * k
            smoother.window.keyframes["sweep"][-1] = np.sin(heading), -np.cos(heading), 0
            shifts = np.random.default_rng([seed, 1]).normal(0, repeating, (COUNT, 2, 2))
            seen["pixel"] += shifts @ (np.cos(2 * heading), np.sin(2 * heading))
        if k == 0:
            landmarks["direction"] = landmarks["bearing"] = [to_ray(LENS, *pixel)[:3] for pixel in seen["pixel"]]
            across = np.cross((0, 1, 0), landmarks["direction"])
            landmarks["across"] = across / np.linalg.norm(across, axis=1, keepdims=True)
            landmarks["is_alive"], landmarks["inverse_depth"] = True, 1
        smoother.window.observe(seen)
        smoother.step(outlier=100.0)
        smoother.converge(3, learns=True)
    return smoother, truth


@pytest.mark.parametrize("repeating", [0, 0.4])
def test_the_gradient_is_that_of_the_cost(repeating):
    """In every entry of the state: turns, pivots, the lever, the lens, the relief and the gyro."""
    smoother, _ = smoothed(0, frames=6, with_gyro=True, repeating=repeating)
    size = POSE_SIZE * 6 + CALIBRATION_SIZE
    deviations = 1 / np.sqrt(smoother.linearise().hessian.diagonal())
    smoother.window = stepped(smoother.window, np.random.default_rng(0).normal(0, 3 * deviations))
    for _ in range(8):  # the landmarks and the weights follow
        smoother.linearise()
        smoother.cost_of(smoother.window)
    gradient = smoother.linearise().gradient * deviations
    found = np.array(
        [
            smoother.cost_of(stepped(smoother.window, step)) - smoother.cost_of(stepped(smoother.window, -step))
            for step in np.diag(deviations) * 0.05
        ]
    )
    assert len(found) == size
    assert np.abs(gradient).mean() > 1
    np.testing.assert_allclose(found[POSE_SIZE:] / 0.1, gradient[POSE_SIZE:], rtol=0.05, atol=0.1)


def test_no_step_raises_the_cost_even_from_far_off():
    smoother, _ = smoothed(1, frames=8)
    best = smoother.cost
    step = np.random.default_rng(1).normal(0, 0.01, POSE_SIZE * 8 + CALIBRATION_SIZE)
    step[:POSE_SIZE] = step[-CALIBRATION_SIZE:] = 0
    smoother.window = stepped(smoother.window, step)
    for _ in range(25):
        before = smoother.linearise().cost
        smoother.step()
        assert smoother.cost < before + 1
    assert smoother.cost < best + 10


@pytest.mark.parametrize("with_gyro", [False, True])
def test_the_covariance_is_consistent_over_many_seeds(with_gyro):
    """The NEES has a median of 2.4. After only a second of motion, a few runs are in the depth reversal."""
    found = []
    for seed in range(60):
        smoother, truth = smoothed(seed, with_gyro=with_gyro)
        error = Rotation.from_matrix(smoother.window.keyframes["rotation"][-1] @ truth[-1].T).as_rotvec()
        found.append(error @ np.linalg.solve(smoother.angle_covariance, error))
    assert 1.2 < np.median(found) < 4.8
    assert np.mean(np.array(found) < 14.2) >= 0.8


def test_errors_that_repeat_with_the_heading_are_explained():
    smoother, _ = smoothed(3, repeating=0.45)
    blind = smoother.copy()
    blind.window.keyframes["sweep"] = 0
    for each in (smoother, blind):
        each.converge(5)
    assert smoother.cost < blind.cost - 3 * COUNT


def test_dropped_keyframes_leave_their_evidence_behind():
    smoother, _ = smoothed(2, frames=24, with_gyro=True)
    kept = np.r_[FOCAL:DEPTH, GYRO:CALIBRATION_SIZE]
    is_kept, before, forgetful = np.arange(24) >= 18, smoother.deviations[kept], smoother.copy()
    smoother.drop(is_kept)
    forgetful.window.keep(is_kept)
    smoother.step(), forgetful.step()
    assert (smoother.deviations[kept] / before).max() < 1.3
    assert (forgetful.deviations[kept] / before).max() > 2
    assert not smoother.prior.information[DEPTH : GAIN + 1].any()

"""The smoother on ideal tracks, drawn from its own priors."""

from dataclasses import replace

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
from panotrack_ros.core.smoothing.cholesky import cholesky
from panotrack_ros.core.smoothing.reversal import Reversal, _reverse
from panotrack_ros.core.smoothing.smoother import Smoother, stepped
from panotrack_ros.core.smoothing.thinning import keyframes_to_keep
from panotrack_ros.core.smoothing.window import CALIBRATION_SIZE, DEPTH, FOCAL, GYRO, POSE_SIZE
from panotrack_ros.simulation.scenario import CAMERAS, Scenario

OPTICS = Optics(CAMERAS["davis240"])
LENS, NOISE, PERIOD, COUNT = OPTICS.lens, 0.3, 0.08, 60


def smoothed(seed, frames=12, with_gyro=False, repeating=0.0, roughness=0.1):
    """Returns the smoother and the true rotations. `repeating` pixels of each error follow the motion's heading."""
    random, t = np.random.default_rng(seed), 0.1 + PERIOD * np.arange(frames)
    path = Scenario(seconds=t[-1] + 0.2, seed=seed, shake=40, reach=(8, 6, 10), wander=0.015, lever=0.03)
    start = path.orientation(t[:1])[0].inv()
    truth, places = (start * path.orientation(t)).as_matrix(), start.apply(path.position(t) - path.position(t[:1]))
    rays = np.array([to_ray(LENS, *pixel)[:3] for pixel in random.uniform((30, 30), (210, 150), (COUNT, 2))])
    points = rays / (1 + 0.3 * rays[:, :1] + random.normal(0, roughness, (COUNT, 1)))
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
        smoother.append(round(t[k] * 1e6), turn, np.eye(3) * 1e-5)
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
        smoother.learn_gyro_noise()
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


def test_the_roughness_is_learnt_from_the_depths():
    smooth, rough = (
        np.median([smoothed(seed, frames=25, roughness=roughness)[0].roughness for seed in range(5)]) ** 0.5
        for roughness in (0.0, 0.2)
    )
    assert smooth < 0.05
    assert 0.07 < rough < 0.1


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
    assert not smoother.prior.information[DEPTH:GYRO].any()


@pytest.mark.parametrize("change", ["adopted", "forgotten"])
def test_a_change_of_gyro_keeps_what_dropped_keyframes_said_of_the_lens(change):
    smoother, _ = smoothed(2, frames=24, with_gyro=change == "forgotten")
    smoother.drop(np.arange(24) >= 21)
    if change == "adopted":
        gyro = GyroCalibration.of(np.eye(3), 0.002, 0.01, 0.002)
        smoother.use_gyro(gyro, gyro.values)
    else:
        smoother.forget_gyro()
    forgetful = smoother.copy()
    forgetful.prior = smoother.prior.without_the_past()
    for each in (smoother, forgetful):
        each.step()
    assert (forgetful.deviations[:DEPTH] / smoother.deviations[:DEPTH]).max() > 1.5
    assert not smoother.prior.information[GYRO:].any()


def test_a_damped_factor_is_not_taken_for_the_covariance():
    smoother, _ = smoothed(1, frames=8)
    before = smoother.covariance
    information = np.zeros((CALIBRATION_SIZE,) * 2)
    information[DEPTH, DEPTH] = -5000  # which only damping makes up for
    smoother.prior = replace(smoother.prior, information=information, pull=information @ smoother.window.calibration)
    system = smoother.linearise()
    assert cholesky(system.hessian, np.zeros(len(system.gradient))) is None
    smoother.step()
    np.testing.assert_array_equal(smoother.covariance, before)


@pytest.mark.parametrize("place", [(0, 0), (3, 1), (8, 8)])
def test_a_matrix_with_nan_has_no_factor(place):
    matrix = np.eye(9)
    matrix[place] = np.nan
    assert cholesky(matrix, np.zeros(9)) is None


def test_wider_priors_alone_make_no_solution_look_better():
    smoother, _ = smoothed(1, frames=8)
    lenient = smoother.copy()
    lenient.travel = replace(smoother.travel, variances=100 * smoother.travel.variances)
    lenient.step()
    assert lenient.cost < smoother.cost - 3
    assert smoother.cost_under_priors_of(lenient) == pytest.approx(lenient.cost)


def test_a_depth_reversal_is_undone():
    smoother, truth = smoothed(4, frames=24)
    _reverse(smoother.window)
    smoother.step(outlier=30.0)
    smoother.converge(10)

    def error_deg(solution):
        return np.degrees(
            Rotation.from_matrix(solution.window.keyframes["rotation"] @ truth.swapaxes(1, 2)).magnitude()
        )

    assert error_deg(smoother).max() > 1
    assert error_deg(Reversal().better(smoother)).max() < 0.4


def test_thinning_keeps_the_ends_and_each_view_that_no_other_keyframe_has():
    window = smoothed(0, frames=16)[0].window
    window.keyframes["rotation"][7] = Rotation.from_euler("y", 35, degrees=True).as_matrix()
    is_kept = keyframes_to_keep(window, 8, OPTICS.radius, pinned_time=int(window.keyframes["t"][4]))
    assert is_kept.sum() == 8
    assert is_kept[[0, 4, 7, 13, 14, 15]].all()

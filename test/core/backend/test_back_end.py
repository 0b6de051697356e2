"""Cameras that translate, lenses that are wrong, and things that move."""

import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from benchmarks.rooms import draw
from scipy.spatial.transform import Rotation
from support import SMALL, between, events_of, feed, figures, track
from trust import judge

from panotrack_ros import Camera
from panotrack_ros.core.run import Run
from panotrack_ros.core.smoothing.estimator import MOST_KEYFRAMES
from panotrack_ros.io.results.evaluation import compare
from panotrack_ros.io.results.trajectory import tum_rows
from panotrack_ros.simulation.scenario import HAND_HELD, Scenario

HAND = Scenario(seconds=3.5, shake=150, contrast=0.7, seed=2, room=1.2, **HAND_HELD)
TURN = Scenario(seconds=3.6, shake=40, reach=(5, 10, 3), turn=(125, 0, 0), contrast=0.8, seed=3)
ONLY_TURNING = {"translation": False, "self_calibrate": False}


def test_a_hand_held_camera_beats_the_rotation_model_and_knows_its_error():
    tracker = Run(HAND.camera)
    poses = feed(tracker, events_of(HAND))
    rows = tum_rows(poses)
    result = compare(HAND.ground_truth(), rows)
    rmse = result.figures()["rmse_deg"]
    assert rmse < min(0.6, figures(HAND, track(HAND, **ONLY_TURNING)[1])["rmse_deg"] / 2)
    deviations = np.degrees(np.interp(result.t, rows[:, 0], [pose.uncertainty for pose in poses]))
    assert np.mean(result.errors < 3 * deviations) > 0.9
    assert np.median(deviations) < 3 * rmse
    assert tracker.camera == HAND.camera
    np.testing.assert_array_equal(track(HAND)[1][: len(rows)], rows)


def test_no_pose_waits_for_a_back_end_that_is_stuck():
    release, tracker = threading.Event(), Run(HAND.camera)
    with ThreadPoolExecutor(1) as worker:
        worker.submit(release.wait)
        tracker.configure(tracker.settings, worker)
        try:
            poses = feed(tracker, between(events_of(HAND), 0, 0.5))
        finally:
            release.set()
    assert poses[-1].t > 490_000


@pytest.mark.parametrize("seed", [4, 7])
def test_a_camera_that_drives_away_keeps_its_orientation(seed):
    scenario = Scenario(seconds=4, shake=60, reach=(20, 5, 3), contrast=0.7, seed=seed, room=1.5, drive=0.2)
    tracker, rows = track(scenario)
    result = figures(scenario, rows)
    assert result["coverage"] > 0.95
    assert result["max_deg"] < 2
    assert np.linalg.norm(tracker.pipeline.exchange.back_end.smoother.window.lever) < 0.05  # it has none


@pytest.mark.parametrize("seed", [3, 5])
def test_a_loop_closes_without_a_loss_and_without_tearing_the_pose(seed):
    scenario = replace(TURN, room=1.5, lever=0.08, seed=seed)
    tracker, rows = track(scenario)
    assert tracker.summary()["times_lost"] == 0
    assert tracker.summary()["loops_closed"] >= 1
    drift = scenario.orientation(rows[:, 0]) * Rotation.from_quat(rows[:, 4:]).inv()
    assert np.degrees((drift[0].inv() * drift[-1]).magnitude()) < 1
    assert np.degrees((drift[:-1].inv() * drift[1:]).magnitude()).max() < 0.8
    assert len(tracker.pipeline.exchange.back_end.smoother.window.keyframes) <= MOST_KEYFRAMES


def mended_lens(scenario, factor):
    guess = Camera(240, 180, 200 * factor, 200 * factor, 119.5, 89.5)
    tracker, _ = track(replace(scenario, stated=guess), events_of(scenario))
    assert tracker.camera.fx == pytest.approx(scenario.camera.fx, rel=0.005)
    assert tracker.camera.distortion[0] == pytest.approx(scenario.camera.distortion[0], abs=0.02)
    assert "calibration.yaml" in tracker.warnings()["lens"]
    return tracker.camera


@pytest.mark.parametrize("factor", [0.85, 1.15])
def test_a_full_turn_mends_a_guessed_lens(factor):
    radial = replace(TURN, camera=replace(TURN.camera, distortion=TURN.camera.distortion[:2]))
    found = mended_lens(radial, factor)
    assert (found.cx, found.cy) == pytest.approx((TURN.camera.cx, TURN.camera.cy), abs=1.2)


def test_tangential_terms_move_the_mended_centre_only_a_little():
    """They are not estimated, and shift cx by 1.25 pixels. Rounding alone scatters one run by another 0.2."""
    centres = [mended_lens(TURN, factor).cx for factor in (0.85, 0.86, 0.87, 0.88, 1.12, 1.13, 1.14, 1.15)]
    assert np.mean(centres) == pytest.approx(TURN.camera.cx, abs=1.5)


def test_a_good_lens_stays_and_self_calibration_can_be_turned_off():
    tracker, _ = track(TURN)
    assert (tracker.camera, tracker.warnings()) == (TURN.camera, {})
    wrong = replace(TURN, stated=replace(TURN.camera, fx=208, fy=208))
    assert track(wrong, between(events_of(TURN), 0, 1.5), self_calibrate=False)[0].camera == wrong.stated


@pytest.mark.parametrize("motion", [{"shake": 0, "turn": (0, 0, 90)}, {"shake": 30, "reach": (2, 2, 1)}])
def test_a_motion_that_cannot_tell_leaves_the_lens_alone(motion):
    lens = replace(SMALL, cx=63.5, cy=63.5, distortion=())
    scenario = Scenario(camera=lens, seconds=2, contrast=0.5, stated=replace(lens, fx=135, fy=135), **motion)
    assert track(scenario)[0].camera == scenario.stated


def test_a_wrong_first_guess_of_the_depths_is_mended_before_it_misleads():
    scenario = draw(2)  # a head that pans while it drives
    run = Run(scenario.calibration)
    poses = run.process(*events_of(scenario)) + run.finish()
    assert judge(scenario, poses, run.frame.starts).misleading == 0
    assert figures(scenario, tum_rows(poses))["max_deg"] < 1.5


def test_a_camera_that_drives_fast_and_hardly_turns_is_tracked():
    """Its events come from the spreading of the image, which no angular velocity shows."""
    scenario = Scenario(seconds=2, shake=6, reach=(3, 1, 1), contrast=0.4, seed=3, room=3, drive=1.5)
    tracker, rows = track(scenario)
    assert tracker.pipeline.front.state.trail.marks.forward_flow == pytest.approx(1.5 / 3 / 3, rel=0.7)
    assert figures(scenario, rows)["coverage"] > 0.8


@pytest.mark.parametrize("has_imu", [False, True])
def test_a_camera_that_only_turns_keeps_the_precision_of_its_first_map_and_says_so(has_imu):
    tracker = Run(TURN.camera)
    if has_imu:
        tracker.process_imu(*TURN.imu())
    poses = feed(tracker, events_of(TURN))
    assert figures(TURN, tum_rows(poses))["rmse_deg"] < 0.1
    assert np.degrees(np.median([pose.uncertainty for pose in poses])) < 0.6  # with the depths' factor it is about 1

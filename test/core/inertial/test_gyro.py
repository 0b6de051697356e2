"""An IMU only adds: it is set up from the motion, and distrusted when it should be."""

import functools
from dataclasses import replace

import hypothesis
import numpy as np
import pytest
from encoders import slices
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from support import SHORT, SMALL, between, events_of, figures, track

from panotrack_ros import Settings, Tracker
from panotrack_ros.core.inertial import monitor
from panotrack_ros.core.pose import as_poses
from panotrack_ros.core.run import Run
from panotrack_ros.core.sensing.imu import FLAW, GYRO, ROW_SIZE, TIME, ImuLog
from panotrack_ros.io.calibrations.camera_info import as_text
from panotrack_ros.io.calibrations.formats import read_calibration
from panotrack_ros.io.results.evaluation import interpolate
from panotrack_ros.io.results.trajectory import tum_rows

SHAKEN = replace(SHORT, seconds=4, shake=200, contrast=0.8)
SAMPLES = SHAKEN.imu()


def fused(samples, events=None, lead=0.02, rig=None, **settings):
    """Samples come `lead` seconds before the events of their time."""
    tracker, poses, given = Run(SMALL, Settings(**settings), rig=rig), [], 0
    for part in slices(events or events_of(SHAKEN), 50_000):
        due = max(round(part.t[-1] / 1000 + lead * 1000), 0)
        tracker.process_imu(*samples.part(slice(given, due)))
        poses, given = poses + tracker.process(*part), due
    return tracker, poses + tracker.finish()


@functools.cache
def error_without_imu():
    return figures(SHAKEN, track(SHAKEN)[1])["rmse_deg"]


def test_axes_and_delay_are_found_and_a_drop_out_is_bridged_with_growing_uncertainty():
    axes, events = np.array([[0, 0, 1], [-1, 0, 0], [0, -1, 0]]), events_of(SHAKEN)
    samples = SAMPLES._replace(gyro=SAMPLES.gyro @ axes)
    tracker, poses = fused(samples, events.part((events.t < 3e6) | (events.t > 3.7e6)))
    summary, result = tracker.summary(), figures(SHAKEN, tum_rows(poses))
    np.testing.assert_allclose(summary["imu_axes"], axes, atol=0.03)
    assert summary["imu_delay_ms"] == pytest.approx(2, abs=1.5)
    assert (summary["imu_used"], summary["times_lost"], tracker.warnings()) == (True, 0, {})
    assert result["coverage"] > 0.99
    assert result["max_deg"] < 1
    alone = [pose.uncertainty for pose in poses if 3.1e6 < pose.t < 3.68e6]
    assert alone[-1] > alone[0]


def test_the_gyro_foresees_a_pose_while_no_events_come():
    tracker = Run(SMALL)
    tracker.process_imu(*SAMPLES.part(slice(3300)))
    first = tracker.process(*between(events_of(SHAKEN), 0, 3))[0]
    pose = as_poses(tracker.foresee())[-1]
    truth = SHAKEN.orientation(np.array([first.t, pose.t]) * 1e-6)
    found = Rotation.from_quat(first.quaternion).inv() * Rotation.from_quat(pose.quaternion)
    assert pose.t > 3.28e6
    assert np.degrees((found.inv() * truth[0].inv() * truth[1]).magnitude()) < 0.7


FAULTS = {
    "saturates": lambda: fused(SAMPLES._replace(gyro=SAMPLES.gyro.clip(-np.radians(70), np.radians(70)))),
    "twice the events' speed": lambda: fused(SAMPLES._replace(t=2 * SAMPLES.t)),
    "s from the events'": lambda: fused(SAMPLES._replace(t=SAMPLES.t + 10**9)),
    "degrees a second; give": lambda: fused(SAMPLES._replace(gyro=np.degrees(SAMPLES.gyro))),
    "have stopped": lambda: fused(SAMPLES.part(slice(2000))),
    "s late": lambda: fused(SAMPLES, lead=-0.3),
    "NaN": lambda: fused(SAMPLES._replace(gyro=np.where(SAMPLES.t[:, None] % 50_000, SAMPLES.gyro, np.nan))),
    "fixed to it": lambda: fused(replace(SHAKEN, seed=9).imu()),
}


@pytest.mark.parametrize("cause", FAULTS)
def test_a_fault_is_named_and_costs_nothing(cause):
    tracker, poses = FAULTS[cause]()
    result = figures(SHAKEN, tum_rows(poses))
    assert any(cause in warning for warning in tracker.warnings().values()), tracker.warnings()
    assert result["coverage"] > 0.98
    assert result["rmse_deg"] < error_without_imu() + 0.03


def test_a_clock_that_jumps_with_the_events_is_no_fault():
    tracker, events = Run(SMALL), events_of(SHAKEN)
    for begin, shift in ((0, 0), (2, 10**15)):
        samples, part = SAMPLES.part(slice(1000 * begin, 1000 * begin + 2000)), between(events, begin, begin + 2)
        tracker.process_imu(samples.t + shift, *samples[1:])
        tracker.process(part.t + shift, *part[1:])
    assert tracker.summary().items() >= {"imu": "fused", "clock_jumps": 1, "times_lost": 0}.items()
    assert tracker.warnings() == {}


def test_use_imu_false_leaves_it_out():
    tracker, poses = fused(SAMPLES, use_imu=False)
    assert not tracker.summary()["imu_used"]
    assert figures(SHAKEN, tum_rows(poses))["rmse_deg"] == pytest.approx(error_without_imu())


def test_a_wrong_first_guess_at_the_axes_is_taken_back(monkeypatch):
    """As after turns about one axis, which leave the other two open."""
    fit_mounting, guesses = monitor.fit_mounting, [np.diag([-1.0, -1, 1])]

    def guess(*arguments):
        fit = fit_mounting(*arguments)
        return fit._replace(axes=guesses.pop()) if guesses and fit and fit.is_good else fit

    monkeypatch.setattr(monitor, "fit_mounting", guess)
    tracker, poses = fused(SAMPLES)
    assert not guesses
    np.testing.assert_allclose(tracker.rig.gyro.axes, np.eye(3), atol=0.03)
    assert figures(SHAKEN, tum_rows(poses))["rmse_deg"] < 1.2 * error_without_imu() + 0.1


def test_level_puts_z_along_gravity():
    tilted = replace(SHAKEN, seconds=2.5, facing=(0, 25, 10))
    _, poses = fused(tilted.imu(), events_of(tilted), level=True)
    rows = tum_rows(poses)
    found = Rotation.from_quat(rows[:, 4:]).inv().apply((0, 0, 1))
    true = tilted.orientation(rows[:, 0]).inv().apply((0, -1, 0))
    assert rows[0, 0] < 0.1
    assert np.degrees(np.linalg.norm(found - true, axis=1)).max() < 1


def test_level_without_an_accelerometer_says_so():
    tracker = Run(SMALL, Settings(level=True))
    assert tracker.process(*events_of(SHORT)) + tracker.finish()
    assert "no accelerometer" in tracker.warnings()["level"]


@pytest.mark.parametrize("samples", [([0.5], [[0, 0, 0]]), ([1, 2], [[0, 0, 0]]), ([1], [[0, 0, 0]], [[0, 0]])])
def test_malformed_samples_are_refused(samples):
    with pytest.raises(ValueError, match=r"microseconds|a row of x, y and z"):
        Tracker(SMALL).process_imu(*samples)


def spoilt(kind, begin, axis, size):
    t, gyro, random = SAMPLES.t.copy(), SAMPLES.gyro.copy(), np.random.default_rng(begin)
    if kind == "spikes":
        gyro[begin :: round(300 / size), axis] = 35 * size
    elif kind == "garbage":
        gyro[begin:] = random.normal(0, 3 * size, gyro[begin:].shape)
    elif kind == "dead axis":
        gyro[begin:, axis] = 0
    elif kind == "frozen axis":
        gyro[begin:, axis] = gyro[begin, axis]
    elif kind == "frozen":
        gyro[begin:] = gyro[begin]
    elif kind == "mirrored":
        gyro[begin:, axis] *= -1
    elif kind == "range":
        gyro[begin:] *= 2.0 ** (axis - 1 or 2)
    elif kind == "bias":
        gyro[begin:, axis] += size
    else:
        t[begin:] += round(size * 200_000) * (axis - 1 or 1)
    return SAMPLES._replace(t=t, gyro=gyro)


KINDS = "spikes", "garbage", "dead axis", "frozen axis", "frozen", "mirrored", "range", "bias", "clock"


@pytest.mark.parametrize("kind", KINDS)
@hypothesis.settings(max_examples=4, phases=[hypothesis.Phase.generate])
@given(st.integers(0, 3000), st.integers(0, 2), st.floats(0.2, 1))
def test_whatever_the_gyro_sends_the_events_overrule_it(kind, begin, axis, size):
    _, poses = fused(spoilt(kind, begin, axis, size))
    result = figures(SHAKEN, tum_rows(poses))
    assert result["coverage"] > 0.98
    assert result["rmse_deg"] < 1.2 * error_without_imu() + 0.1
    assert result["max_deg"] < 2


def test_a_warning_lasts_as_long_as_its_fault():
    gyro = SAMPLES.gyro.copy()
    gyro[1500:2300] = 0
    samples, events = SAMPLES._replace(gyro=gyro), events_of(SHAKEN)
    during, after = fused(samples, between(events, 0, 2.25))[0], fused(samples)[0]
    assert any("gyro" in warning for warning in during.warnings().values())
    assert during.summary()["imu"] == "unused"
    assert (after.warnings(), after.summary()["imu"]) == ({}, "fused")


@pytest.mark.parametrize("mirror", [1, -1])
def test_any_rotation_or_mirror_is_fitted(mirror):
    axes = Rotation.from_rotvec([0.7, -1.9, 0.4]).as_matrix() * (1, 1, mirror)
    tracker, _ = fused(SAMPLES._replace(gyro=SAMPLES.gyro @ axes))
    np.testing.assert_allclose(tracker.summary()["imu_axes"], axes, atol=0.03)
    assert (tracker.summary()["imu"], tracker.warnings()) == ("fused", {})


@pytest.mark.parametrize("seed", range(6))
def test_turns_about_two_axes_are_not_taken_for_a_mirrored_gyro(seed):
    rng = np.random.default_rng(seed)
    axes = Rotation.random(random_state=seed).as_matrix()

    def rates(t):
        return np.c_[np.sin(t * 9e-6), np.cos(t * 5e-6), 0 * t]

    rows = np.zeros((1200, ROW_SIZE))
    rows[:, TIME] = np.arange(len(rows)) * 1000
    rows[:, GYRO : GYRO + 3] = rates(rows[:, TIME]) @ axes + rng.normal(0, 0.01, (len(rows), 3))
    begins = np.arange(100_000, 1_000_000, 50_000)
    seen = rates(begins + 25_000) + rng.normal(0, 0.03, (len(begins), 3))
    np.testing.assert_allclose(monitor.fit_mounting(np.c_[begins, begins + 50_000, seen], rows).axes, axes, atol=0.05)


def test_the_samples_before_a_freeze_shows_are_not_used_either():
    frozen_at = 200_000
    log = ImuLog()
    log.extend(SAMPLES._replace(gyro=np.where(SAMPLES.t[:, None] < frozen_at, SAMPLES.gyro, 0)))
    gyro = monitor.GyroMonitor(None)
    for until in range(10_000, 400_000, 10_000):
        gyro.add_samples(log.take_new(until, 0), (0, 0))
    sound_times = gyro.rows[gyro.rows[:, FLAW] == 0, TIME]
    assert frozen_at - 100_000 < sound_times.max() < frozen_at


def test_a_robot_that_only_pans_is_helped_about_that_axis():
    pan = replace(SHAKEN, reach=(30, 0, 0), shake=120, contrast=0.5, dropouts=((3, 3.4),))
    result = figures(pan, tum_rows(fused(pan.imu(), events_of(pan))[1]))
    assert result["coverage"] > 0.99
    assert result["max_deg"] < 1.5


def test_the_bias_that_a_rest_shows_is_kept():
    paused = replace(SHAKEN, pauses=((1.2, 3),))
    tracker, _ = fused(samples := paused.imu(), between(events_of(paused), 0, 3.5))
    bias = np.degrees(samples.gyro[1400:2900].mean(0))
    np.testing.assert_allclose(tracker.summary()["imu_bias_deg_s"], bias, atol=0.15)


def test_a_remembered_calibration_is_fused_from_the_start_and_a_wrong_one_is_noticed(tmp_path):
    (tmp_path / "calibration.yaml").write_text(as_text(SMALL, fused(SAMPLES)[0].rig))
    rig = read_calibration(tmp_path / "calibration.yaml").rig(SMALL)
    beginning = between(events_of(SHAKEN), 0, 0.12)
    assert [fused(SAMPLES, beginning, rig=each)[0].summary()["imu"] for each in (None, rig)] == [
        "calibrating",
        "fused",
    ]
    tracker, poses = fused(SAMPLES._replace(gyro=SAMPLES.gyro[:, [1, 2, 0]]), rig=rig)
    assert "given calibration" in tracker.warnings()["imu_given"]
    assert tracker.summary()["imu"] == "fused"
    assert figures(SHAKEN, tum_rows(poses))["rmse_deg"] < error_without_imu() + 0.1


@pytest.mark.parametrize("has_imu", [False, True])
def test_a_bag_that_loops_gives_no_pose_from_its_end_at_its_start(has_imu):
    scenario = replace(SHORT, seconds=4, seed=3)
    tracker, events, samples = Run(scenario.camera), events_of(scenario), scenario.imu()
    passes = []
    for seconds in (4, 1.5):
        passes.append([])
        for begin in np.arange(0, seconds, 0.01).round(2):
            if has_imu:
                tracker.process_imu(*samples.part(samples.t // 10_000 == round(begin * 100)))
            passes[-1] += tracker.process(*between(events, begin, round(begin + 0.01, 2)))
    rows = tum_rows(pose for pose in passes[1] if pose.t < 2e6)
    errors = interpolate(tum_rows(passes[0]), rows[:, 0]).inv() * Rotation.from_quat(rows[:, 4:])
    assert rows[0, 0] < 0.3
    assert np.degrees(errors.magnitude().max()) < 1
    assert not tracker.past_warnings


@pytest.mark.parametrize("ahead", [4_900_000, 5_000_000, 10**9])
def test_a_few_wild_stamps_do_not_switch_it_off(ahead):
    t = SAMPLES.t.copy()
    t[2000:2005] += ahead
    events = events_of(SHAKEN)
    tracker, poses = fused(SAMPLES._replace(t=t), events.part((events.t < 2.6e6) | (events.t > 3.2e6)))
    assert figures(SHAKEN, tum_rows(poses))["coverage"] > 0.99
    assert (tracker.summary()["imu"], tracker.warnings()) == ("fused", {})


@pytest.mark.parametrize("step_ms", [-40, -20, 15, 30, 60])
def test_a_small_step_of_its_clock_does_not_bend_the_pose(step_ms):
    t = SAMPLES.t.copy()
    t[2200:] += 1000 * step_ms
    rows = tum_rows(fused(SAMPLES._replace(t=t))[1])
    assert figures(SHAKEN, rows[rows[:, 0] > 2])["max_deg"] < 1  # from just before the step


@pytest.mark.parametrize("step_ms", [-20, 15])
def test_its_delay_follows_a_small_step_of_its_clock(step_ms):
    t = SAMPLES.t.copy()
    t[2200:] += 1000 * step_ms
    tracker, poses = fused(SAMPLES._replace(t=t))
    rows = tum_rows(poses)
    assert tracker.summary()["imu_delay_ms"] == pytest.approx(2 + step_ms, abs=3)
    assert tracker.summary()["imu"] == "fused"
    assert figures(SHAKEN, rows[rows[:, 0] > 3])["max_deg"] < 0.4

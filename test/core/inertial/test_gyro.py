"""An IMU only adds: it is set up from the motion, and distrusted when it should be."""

import functools
from dataclasses import replace

import numpy as np
import pytest
from encoders import slices
from scipy.spatial.transform import Rotation
from support import SHORT, SMALL, between, events_of, figures, track

from panotrack_ros import Settings, Tracker
from panotrack_ros.core.pipeline import Pipeline
from panotrack_ros.io.results.trajectory import tum_rows

SHAKEN = replace(SHORT, seconds=4, shake=200, contrast=0.8)
SAMPLES = SHAKEN.imu()


def fused(samples, events=None, lead=0.02, **settings):
    """Samples come `lead` seconds before the events of their time."""
    tracker, poses, given = Pipeline(SMALL, Settings(**settings)), [], 0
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
    tracker = Pipeline(SMALL)
    tracker.process_imu(*SAMPLES.part(slice(3300)))
    first = tracker.process(*between(events_of(SHAKEN), 0, 3))[0]
    pose = tracker.foreseen()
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
    tracker, events = Pipeline(SMALL), events_of(SHAKEN)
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


def test_level_puts_z_along_gravity():
    tilted = replace(SHAKEN, seconds=2.5, facing=(0, 25, 10))
    _, poses = fused(tilted.imu(), events_of(tilted), level=True)
    rows = tum_rows(poses)
    found = Rotation.from_quat(rows[:, 4:]).inv().apply((0, 0, 1))
    true = tilted.orientation(rows[:, 0]).inv().apply((0, -1, 0))
    assert rows[0, 0] < 0.1
    assert np.degrees(np.linalg.norm(found - true, axis=1)).max() < 1


def test_level_without_an_accelerometer_says_so():
    tracker = Pipeline(SMALL, Settings(level=True))
    assert tracker.process(*events_of(SHORT)) + tracker.finish()
    assert "no accelerometer" in tracker.warnings()["level"]


@pytest.mark.parametrize("samples", [([0.5], [[0, 0, 0]]), ([1, 2], [[0, 0, 0]]), ([1], [[0, 0, 0]], [[0, 0]])])
def test_malformed_samples_are_refused(samples):
    with pytest.raises(ValueError, match=r"microseconds|a row of x, y and z"):
        Tracker(SMALL).process_imu(*samples)

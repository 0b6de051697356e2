"""Standing still, getting lost, and finding the way back."""

import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from encoders import slices
from scipy.spatial.transform import Rotation
from support import SHORT, SMALL, between, degrees_moved, events_of, feed, figures, track

from panotrack_ros import Settings
from panotrack_ros.core.numeric.geometry import BODY_FROM_OPTICAL
from panotrack_ros.core.run import Run
from panotrack_ros.io.events import Events
from panotrack_ros.io.results.trajectory import tum_rows

TOUR = replace(SHORT, seconds=2.2, turn=(180, 0, 0))


def assert_same_map(a, b):
    np.testing.assert_array_equal(a["occurrences"], b["occurrences"])
    np.testing.assert_array_equal(a["exposure"], b["exposure"])


def later(events, seconds):
    return events._replace(t=events.t + round(seconds * 1e6))


@pytest.mark.parametrize("trouble", ["dropouts", "covered"])
@pytest.mark.parametrize("scene", ["town", "shapes"])
def test_the_pose_is_back_within_a_quarter_second(scene, trouble):
    scenario = replace(TOUR, scene=scene, seconds=3.5, noise_hz=1.0, **{trouble: ((2.3, 3.0),)})
    tracker, rows = track(scenario)
    assert not ((rows[:, 0] > 2.31) & (rows[:, 0] < 3.0)).any()
    assert rows[rows[:, 0] > 3.0][0, 0] < 3.25
    assert figures(scenario, rows)["max_deg"] < 1
    assert tracker.summary()["times_lost"] == 1


@pytest.mark.parametrize("facing", [(170, 0, 0), (-100, 5, 180), (60, -5, -70)])
def test_a_frozen_map_gives_other_runs_its_frame(facing):
    saved = track(TOUR)[0].map.arrays()
    visit = replace(SHORT, seconds=0.4, facing=facing, seed=7)
    tracker, rows = track(visit, saved_map=saved, freeze_map=True)
    truth = Rotation.from_matrix(BODY_FROM_OPTICAL) * visit.orientation(rows[:, 0])
    assert rows[0, 0] < 0.25
    assert np.degrees((truth.inv() * Rotation.from_quat(rows[:, 4:])).magnitude()).max() < 0.7
    assert_same_map(tracker.map.arrays(), saved)


@pytest.mark.parametrize("scene", ["town", "shapes"])
@pytest.mark.parametrize("still_first", [False, True])
def test_a_new_view_gives_no_pose_and_leaves_the_map_alone(scene, still_first):
    home = replace(SHORT, scene=scene, pauses=((0.7, 2),) if still_first else ())
    tracker, _ = track(home)
    before = tracker.map.arrays()
    poses = feed(tracker, later(events_of(replace(home, facing=(180, 0, 0), pauses=())), 1.0))
    assert [pose for pose in poses if pose.t > 1_015_000] == []
    assert tracker.state == "lost"
    assert_same_map(tracker.map.arrays(), before)


def test_restart_after_begins_a_new_map():
    elsewhere = replace(SHORT, facing=(180, 0, 0))
    tracker, _ = track(SHORT, restart_after=0.2)
    rows = tum_rows(feed(tracker, later(events_of(elsewhere), 2.0)))
    rows[:, 0] -= 2
    assert tracker.summary()["restarts"] == 1
    assert "found again" not in " ".join(tracker.review().values())
    assert figures(elsewhere, rows)["rmse_deg"] < 0.2
    assert rows[0, 0] < 0.5


@pytest.mark.parametrize("stop", [1.0, 1.1, 1.2])
def test_a_stop_between_two_frames_is_no_reason_for_doubt(stop):
    scenario = replace(SHORT, seconds=2.2, noise_hz=2, pauses=((stop, 3),))
    poses = Run(SMALL).feed(*events_of(scenario))
    assert poses[-1].t > 2_100_000
    assert np.degrees(poses[-1].uncertainty) < 2


def test_a_still_camera_holds_its_pose_for_minutes():
    scenario = replace(SHORT, pauses=((0.7, 2),))
    tracker, rows = track(scenario)
    before, random, count = tracker.map.arrays(), np.random.default_rng(0), 120 * 30_000
    x, y = random.integers(0, 128, (2, count), np.uint16)
    x[::5], y[::5] = x[::5] % 4 + 30, 40  # four hot pixels side by side
    held = tum_rows(tracker.process(np.sort(random.integers(1_000_000, 121_000_000, count)), x, y))
    assert np.diff(held[:, 0]).max() < 0.1
    assert np.degrees(tracker.pipeline.correction.covariance.trace() ** 0.5) < 3  # half of where poses stop
    assert held[-1, 0] > 120.9
    assert degrees_moved(np.r_[rows[-1:, 4:], held[:, 4:]]) < 0.05
    assert_same_map(tracker.map.arrays(), before)


@pytest.mark.parametrize("in_read_out_order", [False, True])
@pytest.mark.parametrize("has_map", [False, True])
def test_flicker_moves_neither_pose_nor_map(has_map, in_read_out_order):
    scenario = replace(SHORT, seconds=2, pauses=((0.7 if has_map else -1, 3),), flicker=((1, 2),), noise_hz=1.0)
    events, tracker = events_of(scenario), Run(SMALL)
    poses = feed(tracker, between(events, 0, 1)) + tracker.finish()
    before, flicker = tracker.map.arrays(), between(events, 1, 2)
    if in_read_out_order:
        order = np.lexsort((flicker.x, flicker.y, flicker.t // 5000))
        flicker = Events(flicker.t, flicker.x[order], flicker.y[order], flicker.p)
    held = tum_rows(poses[-1:] + feed(tracker, flicker) + tracker.finish())
    assert held[-1, 0] > 1.9
    assert degrees_moved(held[:, 4:]) < 0.05
    assert_same_map(tracker.map.arrays(), before)


def test_a_search_on_a_worker_holds_up_no_call_and_finds_the_same_place():
    scenario, gate = replace(SHORT, seconds=1.5, dropouts=((0.7, 0.9),)), threading.Event()
    events, tracker = events_of(scenario), Run(SMALL, Settings(translation=False, self_calibrate=False))
    with ThreadPoolExecutor(1) as worker:
        tracker.configure(tracker.settings, worker)
        worker.submit(gate.wait)
        poses = feed(tracker, between(events, 0, 1.1))
        state, later = tracker.state, []
        gate.set()
        for part in slices(between(events, 1.1, 1.5), 5000):
            worker.submit(int).result()
            later += feed(tracker, part)
    assert state == "lost"
    assert poses[-1].t < 0.7e6 < later[0].t < 1.25e6
    assert figures(scenario, tum_rows(poses + later))["max_deg"] < 0.6


def test_coarse_times_are_tracked_or_named_and_never_taken_for_rest():
    events = events_of(SHORT)
    order = np.lexsort((np.random.default_rng(0).random(events.size), events.t // 10_000))
    tracker, rows = track(SHORT, events.part(order)._replace(t=events.t // 10_000 * 10_000))
    if len(rows):
        assert figures(SHORT, rows)["max_deg"] < 2
    else:
        assert "10 ms" in tracker.warnings()["times"]

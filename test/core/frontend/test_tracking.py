"""Accuracy in short versions of the hard cases, all with the default settings."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import ROOT, SHORT, SMALL, between, degrees_moved, events_of, feed, figures, read_all, track

from panotrack_ros import Camera
from panotrack_ros.core.run import Run
from panotrack_ros.errors import InputError
from panotrack_ros.io.recordings.formats import open_reader
from panotrack_ros.io.results.trajectory import tum_rows
from panotrack_ros.io.settings_file import read_parameters
from panotrack_ros.simulation.scenario import CAMERAS, Scenario

CASES = {
    "sparse": (Scenario("shapes", seconds=1.5, shake=300, contrast=0.6), 0.1),
    "textured": (Scenario(seconds=0.7, shake=800, contrast=0.6), 0.1),
    "full turn": (replace(SHORT, seconds=2.2, turn=(180, 0, 0)), 0.15),
    "through both poles": (
        replace(SHORT, seconds=2.2, reach=(5, 5, 5), shake=40, turn=(0, 180, 0), contrast=0.3),
        0.25,
    ),
    "whip": (Scenario("shapes", seconds=0.5, shake=1300, contrast=0.9, seed=3), 0.2),
    "slow": (replace(SHORT, seconds=4, shake=8), 0.2),
    "noisy": (Scenario(seconds=2.5, noise_hz=3, hot_pixels=20, pauses=((0, 0.5), (1.3, 1.8))), 0.2),
    "passer-by": (Scenario(seconds=2, contrast=0.6, visitor=((0, 2),), visitor_speed=25), 0.12),
    "flicker in motion": (replace(SHORT, flicker=((0.4, 0.8),)), 0.2),
    "346x260": (Scenario(camera=CAMERAS["davis346"], seconds=0.4, contrast=0.7), 0.1),
    "640x480": (Scenario(camera=CAMERAS["vga"], seconds=0.25, contrast=0.7), 0.05),
    "1280x720": (Scenario(camera=CAMERAS["hd"], seconds=0.12, contrast=0.8), 0.05),
    "fisheye": (replace(SHORT, camera=Camera(200, 200, 80, 80, 100, 100, (-0.01,), "equidistant")), 0.2),
    "long lens": (
        replace(SHORT, camera=Camera(160, 120, 500, 500, 80, 60), shake=40, reach=(8, 5, 8), contrast=0.3),
        0.2,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_accuracy(name):
    scenario, limit = CASES[name]
    tracker, rows = track(scenario)
    result = figures(scenario, rows)
    assert result["rmse_deg"] < limit
    assert result["max_deg"] < 1
    assert result["coverage"] > 0.95
    assert rows[0, 0] < 0.005
    assert tracker.summary()["times_lost"] == 0


def test_fast_motion_gives_500_poses_a_second():
    scenario, _ = CASES["textured"]
    assert len(track(scenario)[1]) > 500 * scenario.seconds


def test_the_papers_settings_track():
    scenario = Scenario(seconds=1, contrast=0.6)
    _, rows = track(scenario, **read_parameters(ROOT / "config" / "paper.yaml"))
    assert figures(scenario, rows)["rmse_deg"] < 0.3
    assert len(rows) == pytest.approx(events_of(scenario).size / 1500, abs=3)


def test_packets_by_time():
    _, rows = track(SHORT, packet_duration=0.004)
    assert np.median(np.diff(rows[:, 0])) == pytest.approx(0.004, rel=0.05)
    assert figures(SHORT, rows)["rmse_deg"] < 0.15


@pytest.mark.parametrize("size", [320, 7777, 50_000])
def test_the_result_does_not_depend_on_the_cuts(size):
    events, tracker = events_of(SHORT), Run(SMALL)
    poses = [
        pose for start in range(0, events.size, size) for pose in feed(tracker, events.part(slice(start, start + size)))
    ]
    whole, rows = track(SHORT)
    np.testing.assert_array_equal(tum_rows(poses + tracker.finish()), rows)
    np.testing.assert_array_equal(tracker.map.picture(), whole.map.picture())


def test_angular_velocity_is_in_the_optical_frame():
    poses = feed(Run(SMALL), events_of(SHORT))[20:]
    t = np.array([pose.t for pose in poses]) / 1e6
    truth = (SHORT.orientation(t).inv() * SHORT.orientation(t + 1e-4)).as_rotvec() / 1e-4
    assert np.median(np.linalg.norm([pose.angular_velocity for pose in poses] - truth, axis=1)) < 0.1


def test_thinning_under_overload_keeps_the_track_and_the_maps_level():
    tracker = Run(SMALL)
    tracker.shed_load(8, 3)
    rows = tum_rows(feed(tracker, events_of(SHORT).part(slice(None, None, 3))) + tracker.finish())
    thin, full = tracker.map.arrays(), track(SHORT)[0].map.arrays()
    assert figures(SHORT, rows)["rmse_deg"] < 0.25
    assert thin["occurrences"].sum() / thin["exposure"].sum() == pytest.approx(
        full["occurrences"].sum() / full["exposure"].sum(), rel=0.1
    )


@pytest.mark.parametrize("name", ["textured", "whip"])
def test_the_deepest_overload_keeps_fast_motion(name):
    scenario, _ = CASES[name]
    events, tracker = events_of(scenario), Run(scenario.camera)
    poses = feed(tracker, between(events, 0, 0.05))
    tracker.shed_load(16, 3)
    poses += feed(tracker, between(events, 0.05, 1).part(slice(None, None, 3)))
    assert tracker.summary()["times_lost"] == 0
    assert figures(scenario, tum_rows(poses))["max_deg"] < 1


@pytest.mark.parametrize(
    ("name", "expected"), [("boxes_rotation", (3.66, 4.04, -1.72)), ("poster_rotation_t28", (1.94, 3.22, -4.34))]
)
def test_real_slices_give_their_angular_velocity(data, name, expected):
    rows = _track_file(data / "ecd_slices" / name)
    first, last = Rotation.from_quat(rows[[0, -1], 4:])
    found = (first.inv() * last).as_rotvec() / (rows[-1, 0] - rows[0, 0])
    assert np.linalg.norm(found - expected) < 0.15 * np.linalg.norm(expected)


def test_the_real_still_clip_stays_still(data):
    rows = _track_file(data / "shapes_rotation" / "events_0.0-0.5s.txt")
    assert rows[-1, 0] - rows[0, 0] > 0.45
    assert degrees_moved(rows[:, 4:]) < 0.5


def _track_file(path):
    return track(Scenario(camera=open_reader(path).camera(None)), read_all(path))[1]


def test_coordinates_that_fit_no_sensor_are_counted():
    tracker = Run(SMALL)
    tracker.process([1, 2, 3, 4, 5], [-1, np.nan, 65536 + 5, 128, 5], [5, 5, 5, 5, 5])
    tracker.finish()
    assert tracker.summary()["events_outside_sensor"] == 4


@pytest.mark.parametrize(("arrays", "cause"), [(([0.1], [1], [1]), "microseconds"), (([1, 2], [1], [1]), "one length")])
def test_bad_arrays_are_refused(arrays, cause):
    with pytest.raises(InputError, match=cause):
        Run(SMALL).process(*arrays)

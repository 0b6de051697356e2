"""Arrays and paths in, and results that cross processes."""

import pickle

import numpy as np
import pytest
from PIL import Image
from support import SHORT, SMALL, between, events_of, feed

import panotrack_ros as pt
from panotrack_ros.core.backend.back_end import BackEnd

EVENTS = events_of(SHORT)


@pytest.fixture(scope="module")
def result(recording):
    return pt.track(pt.open_recording(recording), pt.Settings(use_imu=False))


@pytest.mark.parametrize(
    "form", [tuple, lambda each: each._asdict(), lambda each: np.rec.fromarrays(each, names=list("txyp"))]
)
def test_arrays_give_what_their_file_does(result, form):
    found = pt.track(form(EVENTS), camera=SMALL)
    np.testing.assert_array_equal(found.trajectory.quaternions, result.trajectory.quaternions)


def test_arrays_need_a_camera_and_all_columns():
    assert pt.track(EVENTS, camera=SMALL, imu=SHORT.imu()).summary["imu_samples"] > 100
    for events, options in (
        (EVENTS, {}),
        (EVENTS[:3], {"camera": SMALL}),
        ((EVENTS.t / 1e6, *EVENTS[1:]), {"camera": SMALL}),
    ):
        with pytest.raises(ValueError, match=r"Camera|\(t, x, y, p\)|microseconds"):
            pt.track(events, **options)


def test_a_result_and_its_recording_cross_processes(result, recording, tmp_path):
    copy = pickle.loads(pickle.dumps(result))
    np.testing.assert_array_equal(copy.panorama_grey(), result.panorama_grey())
    assert copy.score() == result.score(recording / "groundtruth.txt")
    assert (copy.save(tmp_path) / "report.html").exists()


def test_a_tracker_takes_paths_and_its_poses_make_a_trajectory(result, recording, tmp_path):
    Image.new("L", (128, 128), 255).save(tmp_path / "mask.png")
    (tmp_path / "µ.yaml").write_text("/**:\n  ros__parameters:\n    iterations: 7\n    tf_rate: 5.0\n", "utf-16")
    settings = pt.Settings.from_file(tmp_path / "µ.yaml")
    tracker = pt.Tracker(SMALL, settings, result.save(tmp_path / "out") / "map.npz", str(tmp_path / "mask.png"))
    trajectory = pt.Trajectory.from_poses(feed(tracker, EVENTS))
    assert settings.iterations == 7 and tracker.summary()["saved_map"] and not len(pt.Trajectory.from_poses([]))
    assert trajectory.score(recording / "groundtruth.txt")["rmse_deg"] < 0.3


def test_after_an_interrupt_a_tracker_goes_on_and_gives_its_map(monkeypatch):
    def interrupt(*_):
        monkeypatch.undo()
        raise KeyboardInterrupt

    tracker = pt.Tracker(SMALL)
    feed(tracker, between(EVENTS, 0, 0.4))
    monkeypatch.setattr(BackEnd, "_smooth", interrupt)
    with pytest.raises(KeyboardInterrupt):
        feed(tracker, between(EVENTS, 0.4, 0.7))
    assert tracker.saved_map()["exposure"].any()
    assert (feed(tracker, between(EVENTS, 0.7, 1)) + tracker.finish())[-1].t > 990_000

"""Frames that cannot be solved, and loops that are false."""

import numpy as np
import pytest
from support import SHORT, between, events_of, feed

from panotrack_ros.core.backend import back_end, recognition
from panotrack_ros.core.run import Run
from panotrack_ros.simulation.scenario import Scenario


def state_of(end):
    window = end.smoother.window
    counters = end._estimator.image_count, end._measurer.follower._serial, list(end._map_drawer.pictures)
    return (
        window.keyframes.tobytes(),
        window.landmarks.tobytes(),
        end._measurer.follower.templates.patches.tobytes(),
        counters,
    )


@pytest.mark.parametrize("fault", ["exception", "NaN"])
def test_a_frame_that_fails_at_its_end_leaves_no_trace(fault, monkeypatch):
    run = Run(SHORT.camera)
    feed(run, between(events_of(SHORT), 0, 0.5))
    before = state_of(run.pipeline.exchange.back_end)
    path_ahead = back_end.path_ahead

    def failing(*arguments):
        path = path_ahead(*arguments)
        path.velocity = np.nan if fault == "NaN" else 1 / 0
        return path

    with monkeypatch.context() as patch:
        patch.setattr(back_end, "path_ahead", failing)
        poses = feed(run, between(events_of(SHORT), 0.5, 0.75))
    assert "could not be solved" in run.warnings()["back_end"]
    assert state_of(run.pipeline.exchange.back_end) == before
    poses += feed(run, between(events_of(SHORT), 0.75, 1))
    assert np.isfinite([pose.quaternion for pose in poses]).all()
    assert poses[-1].t > 990_000
    assert not run.warnings()


def test_a_view_that_only_looks_like_the_first_closes_no_loop(monkeypatch):
    """The camera is told that it is back at its first view after a third of a turn, and the events there agree."""
    turn = Scenario(seconds=1.2, shake=10, reach=(2, 4, 1), turn=(100, 0, 0), contrast=0.8, seed=3)
    frames = []
    close_loop = recognition.Recogniser.close_loop

    def noting(recogniser, smoother, frame, recent):
        frames.append(frame)
        return close_loop(recogniser, smoother, frame, recent)

    monkeypatch.setattr(recognition.Recogniser, "close_loop", noting)
    run = Run(turn.camera)
    feed(run, events_of(turn))
    end = run.pipeline.exchange.back_end
    window = end.smoother.window
    twin_view = frames[1]._replace(t=frames[-1].t)
    search = end._measurer.follower.seek(twin_view, window.landmarks, window.seen_in(1), window.viewpoint(1), 0.01)
    assert search.is_inlier.mean() > 0.7
    assert recognition.tied(end.smoother, end._measurer.follower, twin_view, window.viewpoint(1), 0.35) is None

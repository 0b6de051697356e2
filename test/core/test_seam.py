"""What may go wrong between the front end and the back end."""

from concurrent.futures import Future
from dataclasses import replace

import numpy as np
import pytest
from encoders import slices
from support import SHORT, SMALL, between, events_of, feed, figures

from panotrack_ros import Settings
from panotrack_ros.core.modes import TRANSITIONS, Mode
from panotrack_ros.core.run import Run
from panotrack_ros.core.smoothing.smoother import Smoother
from panotrack_ros.io.results.trajectory import tum_rows
from panotrack_ros.simulation.scenario import HAND_HELD

HAND = replace(SHORT, seconds=4, shake=200, room=1, **HAND_HELD)
# It strays far enough from the first map for that to be redrawn.
STRAYING = replace(HAND, wander=0.06)


class HoldsRedraws:
    """A worker that answers at once, except that the first new map waits to be released."""

    held = None

    def submit(self, function, *arguments):
        future, correction = Future(), function(*arguments)
        if self.held is None and correction.drawn_map and correction.drawn_map.is_redrawn:
            self.held = lambda: future.set_result(correction)
        else:
            future.set_result(correction)
        return future


@pytest.fixture
def redrawing():
    """A run with a redraw in flight, its worker, its poses and the time that it has reached."""
    run, worker, poses = Run(SMALL), HoldsRedraws(), []
    run.configure(run.settings, worker)
    for part in slices(events_of(STRAYING), 10_000):
        poses += feed(run, part)
        if worker.held:
            return run, worker, poses, (part.t[-1] + 1) / 1e6
    pytest.fail("the map was never redrawn")


def test_a_redraw_in_flight_leaves_a_map_that_was_frozen_meanwhile(redrawing):
    run, worker, _, now = redrawing
    run.configure(Settings(freeze_map=True), worker)
    frozen = run.map.arrays()
    worker.held()
    assert feed(run, between(events_of(STRAYING), now, now + 0.3))
    np.testing.assert_array_equal(run.map.arrays()["occurrences"], frozen["occurrences"])


def test_a_loss_during_a_redraw_leaves_one_map(redrawing):
    run, worker, poses, now = redrawing
    old = run.map.panorama
    poses += feed(run, between(events_of(STRAYING), now + 0.2, now + 0.21))
    assert run.state == "lost"
    worker.held()
    poses += feed(run, between(events_of(STRAYING), now + 0.21, now + 0.215))
    assert run.map.panorama is old
    poses += feed(run, between(events_of(STRAYING), now + 0.215, 4))
    assert run.state == "tracking"
    assert run.pipeline.front.drawn_map is run.pipeline.drawn_map
    assert figures(STRAYING, tum_rows(poses))["max_deg"] < 3


@pytest.mark.parametrize("error", [np.linalg.LinAlgError("singular"), ZeroDivisionError()])
def test_a_failed_solve_costs_neither_the_map_nor_the_history_nor_the_end(monkeypatch, error):
    def fail(*_, **__):
        raise error

    run, events = Run(SMALL, keeps_history=True), events_of(HAND)
    poses = feed(run, between(events, 0, 2))
    seen = run.map.arrays()["exposure"] > 0
    with monkeypatch.context() as patch:
        patch.setattr(Smoother, "converge", fail)
        poses += feed(run, between(events, 2, 2.15))
        assert "could not be solved" in run.warnings()["back_end"]
        assert (run.map.arrays()["exposure"][seen] > 0).all()
    poses += feed(run, between(events, 2.15, 3.9))
    assert "back_end" not in run.warnings()
    with monkeypatch.context() as patch:
        patch.setattr(Smoother, "converge", fail)
        poses += feed(run, between(events, 3.9, 4)) + run.finish()
    refined = run.refine([events]).estimates
    assert refined["t"].tolist() == [pose.t for pose in poses]
    rows = np.c_[refined["t"] / 1e6, np.zeros((len(refined), 3)), refined["quaternion"]]
    assert figures(HAND, rows)["rmse_deg"] < figures(HAND, tum_rows(poses))["rmse_deg"]


def test_every_mode_can_be_reached_and_left():
    assert {mode for mode, _ in TRANSITIONS} == set(TRANSITIONS.values()) == set(Mode)

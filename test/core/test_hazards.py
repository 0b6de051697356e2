"""Whatever is in view, no pose is further off than it says."""

from dataclasses import replace

import numpy as np
import pytest
from encoders import slices
from support import SHORT, SMALL, events_of
from trust import judge

from panotrack_ros.core.run import Run
from panotrack_ros.simulation.hazards import HAZARDS

ROOM = replace(SHORT, seconds=3, seed=5, contrast=0.5, noise_hz=0.5, pauses=((-1, 0.1),))


def disturbed(name):
    return HAZARDS[name](ROOM, events_of(ROOM), np.random.default_rng(list(name.encode())))


@pytest.mark.parametrize("has_imu", [False, True])
@pytest.mark.parametrize("name", HAZARDS)
def test_no_pose_misleads_and_silence_is_no_way_out(name, has_imu):
    events, hidden = disturbed(name)
    run = Run(SMALL)
    if has_imu:
        run.process_imu(*ROOM.imu())
    trust = judge(ROOM, run.process(*events) + run.finish(), run.frame.starts, hidden)
    assert trust.misleading == 0
    assert trust.coverage > 0.8
    assert trust.rmse_deg < 0.8


@pytest.mark.parametrize("name", ["rotor", "starved", "swaying part"])
def test_the_result_does_not_depend_on_the_cuts(name):
    events = disturbed(name).events
    whole, cut = Run(SMALL), Run(SMALL)
    poses = [pose for part in slices(events, 1700) for pose in cut.process(*part)]
    assert poses + cut.finish() == whole.process(*events) + whole.finish()


def test_a_rotors_pixels_are_learnt_and_let_go_when_it_stops():
    events = disturbed("rotor").events
    run = Run(SMALL)
    run.process(*events.part(events.t < 1_500_000))
    learnt = run.ignored().learnt
    assert learnt[:30, :30].mean() > 0.95
    assert learnt[75:, 75:].mean() < 0.01
    quiet = events_of(ROOM)
    run.process(*quiet.part((quiet.t >= 1_500_000) & (quiet.t < 2_600_000)))
    screened = run.summary()["events_screened"]
    run.process(*quiet.part(quiet.t >= 2_600_000))
    assert run.summary()["events_screened"] == screened


def test_a_quiet_room_has_nothing_to_ignore():
    run = Run(SMALL)
    run.process(*events_of(ROOM))
    assert not run.ignored().learnt.any()
    assert (run.summary()["starts_refuted"], run.frame.starts) == (0, [])

"""Before the first map, and while it is on probation."""

from dataclasses import replace

import numpy as np
import pytest
from support import SHORT, SMALL, between, events_of
from trust import judge

from panotrack_ros.core.run import Run
from panotrack_ros.io.events import Events

SETTING_OFF = replace(SHORT, seconds=1.5, noise_hz=1, pauses=((-1, 0.6),))
BLANK = replace(SHORT, seconds=1.5, noise_hz=1, covered=((0, 0.6),))


def tracked(scenario, has_imu=False, events=None):
    run = Run(SMALL)
    if has_imu:
        run.process_imu(*scenario.imu())
    return run, run.process(*(events or events_of(scenario))) + run.finish()


@pytest.mark.parametrize("has_imu", [False, True])
def test_a_still_camera_gets_its_first_orientation_and_keeps_that_frame(has_imu):
    run, poses = tracked(SETTING_OFF, has_imu)
    assert poses[0].t < 20_000
    assert poses[0].quaternion == pytest.approx((-0.5, 0.5, -0.5, 0.5))
    assert run.frame.starts == []
    # Without a gyro, the same events could be those of a blank wall.
    resting = next(pose for pose in poses if pose.t > 300_000)
    assert (np.degrees(resting.uncertainty) < 10) == has_imu


def test_a_trembling_hand_neither_stops_the_first_poses_nor_ends_their_frame():
    t, rates, *_ = SETTING_OFF.imu()
    tremor = np.outer(0.15 * np.sin(2 * np.pi * 8e-6 * t) * (t > 50_000), (0, 0, 1))
    run = Run(SMALL)
    run.process_imu(t, rates + tremor)
    poses = run.process(*events_of(SETTING_OFF)) + run.finish()
    assert run.frame.starts == []
    assert np.diff([pose.t for pose in poses]).max() < 30_000


def test_a_camera_that_turned_before_a_blank_wall_begins_a_new_frame():
    run, poses = tracked(BLANK)
    assert run.frame.starts == [pytest.approx(600_000, abs=20_000)]
    assert judge(BLANK, poses, run.frame.starts).misleading == 0


def test_a_turning_gyro_vetoes_rest_before_its_axes_are_known():
    _, poses = tracked(BLANK, has_imu=True)
    assert [pose.t for pose in poses if 30_000 < pose.t < 590_000] == []


@pytest.mark.parametrize("begin", [0.3, 0.55])
def test_a_gap_before_the_first_map_is_not_rest(begin):
    scenario = replace(SETTING_OFF, dropouts=((begin, 0.9),))
    run, poses = tracked(scenario)
    assert [pose.t for pose in poses if begin * 1e6 < pose.t < 900_000] == []
    assert len(run.frame.starts) == 1
    assert judge(scenario, poses, run.frame.starts).misleading == 0


@pytest.mark.parametrize("is_told", [False, True])
def test_a_silence_is_rest_unless_events_were_dropped_in_it(is_told):
    scenario = replace(SHORT, seconds=1.6, noise_hz=0, hot_pixels=0, pauses=((0.7, 1.3),))
    events = events_of(scenario)
    run = Run(SMALL)
    poses = run.process(*between(events, 0, 1))
    if is_told:
        run.note_drop()
    poses += run.process(*between(events, 1, 1.6))
    assert any(900_000 < pose.t < 1_200_000 for pose in poses) != is_told


def test_one_sweep_of_light_makes_no_map():
    """A bright band crosses a still camera's view within 80 ms."""
    random = np.random.default_rng(0)
    y, x = (each.ravel() for each in np.mgrid[:128, :128])
    is_lit = np.sin(y / 3) > 0
    t = np.rint(50_000 + x[is_lit] * 600 + random.normal(0, 100, is_lit.sum())).astype(np.int64)
    sweep = Events(t, x[is_lit].astype(np.uint16), y[is_lit].astype(np.uint16), np.ones(len(t), np.uint8))
    events = Events.joined([sweep, events_of(SETTING_OFF)])
    run, poses = tracked(SETTING_OFF, events=events.part(np.argsort(events.t, kind="stable")))
    trust = judge(SETTING_OFF, poses, run.frame.starts, hidden=((0, 0.4),))
    assert run.frame.starts == []
    assert trust.misleading == 0
    assert trust.coverage > 0.9


def test_a_young_map_is_given_up_after_a_second():
    run = Run(SMALL)
    run.process(*events_of(SHORT))
    elsewhere = events_of(replace(SHORT, seconds=1.5, facing=(180, 0, 0)))
    run.process(*elsewhere._replace(t=elsewhere.t + 2_000_000))
    assert run.frame.starts == [pytest.approx(3_100_000, abs=150_000)]

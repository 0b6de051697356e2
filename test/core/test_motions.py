"""Motions that are not a plain turn before a rich view: of an object, along curtains, and sideways."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import SHORT, between, degrees_moved, events_of
from trust import judge

from panotrack_ros.core.run import Run
from panotrack_ros.simulation.scenario import CAMERAS

PASSER_BY = replace(SHORT, seconds=3, visitor=((1.2, 3),), visitor_speed=45)


def tracked(scenario, has_imu=False):
    run = Run(scenario.camera)
    if has_imu:
        run.process_imu(*scenario.imu())
    return run, run.process(*events_of(scenario)) + run.finish()


def longest_gap_us(poses, until):
    return np.diff([pose.t for pose in poses] + [until]).max()


@pytest.mark.parametrize("has_imu", [False, True])
def test_a_passer_by_does_not_become_the_map_of_a_still_camera(has_imu):
    run, poses = tracked(replace(PASSER_BY, pauses=((-1, 9),)), has_imu)
    assert degrees_moved([pose.quaternion for pose in poses]) < 0.01
    assert longest_gap_us(poses, 3_000_000) < 100_000
    assert run.frame.starts == []


@pytest.mark.parametrize("seed", range(3))
def test_a_parked_camera_keeps_its_pose_while_someone_passes(seed):
    run, poses = tracked(replace(PASSER_BY, seed=seed, pauses=((1, 9),)))
    parked = [pose for pose in poses if pose.t > 1_100_000]
    assert degrees_moved([pose.quaternion for pose in parked]) < 0.5
    assert longest_gap_us(parked, 3_000_000) < 100_000
    assert run.frame.starts == []


def test_a_parked_camera_sets_off_while_someone_passes():
    scenario = replace(PASSER_BY, pauses=((1, 2),))
    run, poses = tracked(scenario)
    trust = judge(scenario, poses, run.frame.starts)
    assert trust.misleading == 0
    assert trust.coverage > 0.9


@pytest.mark.parametrize("seed", range(3))
def test_the_cross_edges_beside_curtains_are_enough(seed):
    scenario = replace(SHORT, scene="curtains", seconds=1.5, seed=seed, reach=(12, 18, 10), shake=100)
    run, poses = tracked(scenario)
    trust = judge(scenario, poses, run.frame.starts)
    assert trust.misleading == 0
    assert trust.rmse_deg < 0.6
    assert trust.coverage > 0.9


@pytest.mark.parametrize("slide", [-0.3, 0.3])
def test_a_slide_is_not_taken_for_a_turn(slide):
    """The image moves by about 15 degrees."""
    scenario = replace(SHORT, camera=CAMERAS["davis240"], seconds=1.5, shake=0, room=1, slide=slide)
    _, poses = tracked(scenario)
    first, last = Rotation.from_quat([poses[0].quaternion, poses[-1].quaternion])
    assert np.degrees((first.inv() * last).magnitude()) < 4
    assert longest_gap_us(poses, 1_500_000) < 100_000


@pytest.mark.parametrize("changes", [{}, {"pauses": ((-1, 0.4),)}])
def test_a_start_is_one_frame_and_its_poses_come_in_time(changes):
    scenario = replace(SHORT, seconds=1.5, **changes)
    run = Run(scenario.camera)
    ends = np.arange(1, 151) / 100
    batches = [run.process(*between(events_of(scenario), end - 0.01, end)) for end in ends]
    assert max(end - poses[0].t * 1e-6 for end, poses in zip(ends, batches, strict=True) if poses) < 0.3
    assert run.frame.starts == []

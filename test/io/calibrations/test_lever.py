"""A run's calibration.yaml remembers the lever."""

from dataclasses import replace

import numpy as np
import pytest
from support import SHORT, SMALL, between, events_of, feed, figures

from panotrack_ros import Settings
from panotrack_ros.core.rig import Lever, Rig
from panotrack_ros.core.run import Run
from panotrack_ros.errors import InputError
from panotrack_ros.io.calibrations.camera_info import as_text
from panotrack_ros.io.calibrations.formats import read_calibration
from panotrack_ros.io.results.trajectory import tum_rows
from panotrack_ros.simulation.scenario import Scenario

HEAD = Scenario(seconds=3.6, shake=40, reach=(5, 10, 3), turn=(125, 0, 0), contrast=0.8, seed=3, room=1.5, lever=0.08)
LEVER = Lever((0.001, -0.002, 0.04), (0.001, 0.001, 0.002))


def tracked(scenario, rig=None, seconds=10, **settings):
    run = Run(scenario.camera, Settings(**settings), rig=rig)
    poses = feed(run, between(events_of(scenario), 0, seconds))
    return run, figures(scenario, tum_rows(poses))["rmse_deg"]


def test_it_is_read_as_it_was_written(file):
    assert read_calibration(file(as_text(SMALL, Rig(lever=LEVER)))).rig(SMALL) == Rig(lever=LEVER)


def test_one_in_another_unit_is_refused(file):
    with pytest.raises(InputError, match="scene's depth"):
        read_calibration(file(as_text(SMALL, Rig(lever=LEVER._replace(offset=(0, 0, 8.0))))))


def test_it_helps_the_first_turn_in_another_room(file):
    first, _ = tracked(HEAD)
    rig = read_calibration(file(as_text(first.camera, first.rig))).rig(HEAD.camera)
    assert rig.lever.offset[2] == pytest.approx(HEAD.lever / HEAD.room, rel=0.4)
    rooms = [replace(HEAD, seconds=1.5, seed=seed, room=room) for seed, room in enumerate([1.3, 1.5, 1.8] * 3, 4)]
    without, remembered = (np.mean([tracked(room, each)[1] for room in rooms]) for each in (None, rig))
    assert remembered < without


def test_a_camera_that_only_turns_remembers_none_and_soon_forgets_a_wrong_one():
    tripod = replace(SHORT, seconds=4, shake=200, contrast=0.8)
    assert tracked(tripod)[0].rig.lever is None
    run, rmse = tracked(tripod, Rig(lever=LEVER))
    assert run.rig.lever is None
    assert rmse < 0.4


def test_without_translation_it_is_left_out():
    run, _ = tracked(SHORT, Rig(lever=LEVER), translation=False)
    np.testing.assert_allclose(run.pipeline.smoother.window.lever, 0, atol=1e-5)

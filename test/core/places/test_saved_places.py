"""A saved map keeps its frame from another spot, over many visits and through another lens."""

import functools
from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from support import SHORT, SMALL, events_of, track

from panotrack_ros.core.places.saved_map import from_arrays, to_arrays
from panotrack_ros.errors import InputError
from panotrack_ros.io.results.evaluation import compare
from panotrack_ros.simulation.scenario import HAND_HELD, Scenario

MAPPING = replace(SHORT, seconds=5, room=2, shake=120, **HAND_HELD)


@dataclass(frozen=True)
class Visit(Scenario):
    aside: tuple[float, float, float] = (0, 0, 0)

    def position(self, t):
        return super().position(t) + self.aside


def visit(**changes):
    return Visit(**{name: getattr(MAPPING, name) for name in Scenario.__dataclass_fields__} | {"seconds": 2} | changes)


@functools.cache
def mapped():
    """The map, and the rotation from its frame to the room's."""
    run, rows = track(MAPPING)
    return run.map.arrays(), compare(MAPPING.ground_truth(), rows).alignment


def in_map(scenario, saved, **settings):
    """The run, and its comparison with the truth in the map's own frame."""
    run, rows = track(scenario, saved_map=saved, **settings)
    rows[:, 4:] = (mapped()[1] * Rotation.from_quat(rows[:, 4:])).as_quat()
    return run, compare(scenario.ground_truth(), rows, align="none")


@pytest.mark.parametrize("aside", [(0, 0, 0), (0.3, 0, 0), (-0.3, 0.1, 0.2)])
def test_a_step_aside_is_not_read_as_a_turn(aside):
    """Read as a turn, a step of 30 cm gives over 3 degrees at the farthest wall, and 10 at the pillars."""
    run, comparison = in_map(visit(aside=aside, facing=(10, 0, 0)), mapped()[0])
    assert comparison.figures()["rmse_deg"] < 2
    assert comparison.coverage > 0.7
    assert run.summary()["saved_map"] and run.summary()["found_in_map_s"] < 0.6


def test_another_room_gives_no_pose():
    run, rows = track(visit(scene="shapes"), saved_map=mapped()[0])
    assert not len(rows)
    assert "never found" in run.review()["lost"]


def test_ten_visits_keep_the_frame_and_its_name():
    first = saved = mapped()[0]
    for number in range(10):
        scenario = visit(aside=(0.1 * (number % 3 - 1), 0, 0), facing=(8 * (number % 4), 0, 0))
        saved = track(scenario, saved_map=saved)[0].map.arrays()
    before, after = (in_map(visit(), each)[1].estimate for each in (first, saved))
    assert np.degrees((after[-100:] * before[-100:].inv()).mean().magnitude()) < 0.5
    assert np.array_equal(saved["frame_uuid"], first["frame_uuid"])


def test_a_visit_adds_what_is_new_unless_the_map_is_frozen():
    saved = mapped()[0]
    scenario = visit(turn=(50, 0, 0), seconds=3)
    grown, frozen = (
        track(scenario, saved_map=saved, freeze_map=is_frozen)[0].map.arrays() for is_frozen in (False, True)
    )
    assert len(grown["landmark_cells"]) > len(saved["landmark_cells"])
    assert (grown["exposure"] > 0).sum() > 1.2 * (saved["exposure"] > 0).sum()
    assert all(np.array_equal(frozen[name], saved[name]) for name in saved)


def test_another_lens_finds_the_place_too():
    comparison = in_map(visit(camera=replace(SMALL, fx=150, fy=150), aside=(0.1, 0, 0)), mapped()[0])[1]
    assert comparison.figures()["rmse_deg"] < 1.5
    assert comparison.coverage > 0.7


def test_a_map_without_landmarks_warns_and_allows_for_the_step():
    older = {name: array for name, array in mapped()[0].items() if not name.startswith(("landmark_", "keyframe_"))}
    scenario = visit(aside=(0.1, 0, 0))
    run = track(scenario, events_of(scenario).part(slice(0)), older | {"format_version": np.array(2)})[0]
    poses = run.process(*events_of(scenario))
    assert np.degrees(min(pose.uncertainty for pose in poses)) > 3
    assert "valid only at the spot" in run.warnings()["map"]


def test_the_arrays_come_back_as_they_were():
    saved = mapped()[0]
    again = to_arrays(from_arrays(saved))
    assert again.keys() == saved.keys()
    assert all(np.array_equal(again[name], saved[name]) for name in saved)


@given(st.data())
def test_a_damaged_landmark_array_is_refused(data):
    saved = dict(mapped()[0])
    name = data.draw(st.sampled_from([name for name in saved if name.startswith(("landmark_", "keyframe_"))]))
    damage = data.draw(st.sampled_from(["missing", "short", "nan", "text"]))
    array = saved.pop(name)
    spoilt = {"short": array[:-1], "nan": array * np.nan, "text": np.array("map")}
    with pytest.raises(InputError, match="damaged"):
        from_arrays(saved | ({name: spoilt[damage]} if damage in spoilt else {}))


def test_an_oversized_map_is_refused():
    with pytest.raises(InputError, match="limit"):
        from_arrays(mapped()[0] | {"landmark_directions": np.zeros((100_000, 3))})

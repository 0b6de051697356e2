from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from benchmarks.sharpness import MIDDLE, correlation, photograph, sharpness
from PIL import Image
from scipy.spatial.transform import Rotation
from support import SHORT, SMALL, between, events_of, feed, figures, track

from panotrack_ros import Settings, Tracker
from panotrack_ros.core.photometry import gathering, painter
from panotrack_ros.core.photometry.tone import render_grey
from panotrack_ros.core.run import Run
from panotrack_ros.errors import InputError
from panotrack_ros.io.events import Events
from panotrack_ros.io.results.map_file import read_map
from panotrack_ros.io.results.trajectory import tum_rows
from panotrack_ros.simulation.scenario import HAND_HELD

pytestmark = pytest.mark.filterwarnings("ignore:the saved map has no landmarks")
HERE = Path(__file__).parent


@pytest.fixture(scope="module")
def photo(tmp_path_factory):
    """A scenario before a photograph with detail of all sizes, and its log brightness at the panorama's size."""
    path = tmp_path_factory.mktemp("photo") / "photo.png"
    texture = photograph(path, 0)
    return replace(SHORT, scene=str(path), seconds=1.5, reach=(12, 10, 8), contrast=0.3), texture


def test_the_grey_levels_are_the_photographs_also_across_the_seam(photo):
    scenario, texture = photo
    grey = track(replace(scenario, seconds=2.2, turn=(100, 0, 0), reach=(5, 12, 5)))[0].map.grey_picture().levels
    for columns in (np.r_[400:500], np.r_[792:832, 0:40]):
        assert correlation(grey[185:230, columns], texture[185:230, columns]) > 0.8


@pytest.mark.parametrize("knots", [10_000, 150])
def test_fine_detail_shows_from_one_stretch_and_from_many(photo, monkeypatch, knots):
    monkeypatch.setattr(painter, "_STRETCH_KNOTS", knots)
    assert sharpness(track(photo[0])[0].map.grey_picture().levels, photo[1]) > 0.93


def test_the_cpu_keeps_a_bounded_share_of_the_pixels(photo, monkeypatch):
    monkeypatch.setitem(gathering.MOST_EVENTS, "cpu", 200_000)
    monkeypatch.setattr(gathering, "_FEWEST_EVENTS", 1000)
    run = track(photo[0])[0]
    assert 30_000 < run.pipeline.painter._gathering.posed <= 200_000 < events_of(photo[0]).size / 2
    assert sharpness(run.map.grey_picture().levels, photo[1]) > 0.85


def test_unequal_thresholds_and_hot_pixels_leave_no_trace(photo):
    events, random = events_of(photo[0]), np.random.default_rng(1)
    t = np.arange(0, 1_500_000, 200)
    hot = Events(t, np.full(len(t), 60, np.uint16), np.full(len(t), 70, np.uint16), np.ones(len(t), np.uint8))
    spoilt = Events.joined([events.part((events.p > 0) | (random.random(events.size) < 0.7)), hot])
    grey = track(photo[0], spoilt.part(np.argsort(spoilt.t, kind="stable")))[0].map.grey_picture().levels
    assert correlation(grey[MIDDLE], photo[1][MIDDLE]) > 0.9


def test_the_picture_has_the_size_that_upsampling_gives(photo):
    grey = track(photo[0], upsampling=2)[0].map.grey_picture().levels
    assert grey.shape == (832, 1664)
    assert sharpness(grey.reshape(416, 2, 832, 2).mean((1, 3)), photo[1]) > 0.93


def test_the_picture_depends_neither_on_the_calls_nor_on_who_looked(photo, monkeypatch):
    monkeypatch.setattr(painter, "_STRETCH_KNOTS", 400)
    monkeypatch.setattr(gathering, "_FEWEST_EVENTS", 1000)
    run = Run(SMALL)
    for begin in np.arange(0, 1.6, 0.07):
        feed(run, between(events_of(photo[0]), begin, begin + 0.07))
        run.map.grey_picture()
    run.finish()
    np.testing.assert_array_equal(run.map.grey_picture().levels, track(photo[0])[0].map.grey_picture().levels)


@pytest.mark.parametrize("holding", [{}, {"room": 1, **HAND_HELD}], ids=["tripod", "hand"])
def test_refining_is_no_worse_than_live_and_keeps_the_first_pose(photo, holding):
    scenario = replace(photo[0], seconds=2.5, **holding)
    run = Run(SMALL, keeps_history=True)
    live = tum_rows(feed(run, events_of(scenario)) + run.finish())
    refined = run.refine([events_of(scenario)])
    rows = np.c_[live[:, :4], refined.estimates["quaternion"]]
    assert figures(scenario, rows)["rmse_deg"] < figures(scenario, live)["rmse_deg"]
    assert (Rotation.from_quat(rows[0, 4:]).inv() * Rotation.from_quat([-1, 1, -1, 1])).magnitude() < 1e-4
    assert refined.change > 0
    before, after = (
        sharpness(each.levels, photo[1]) for each in (run.map.grey_picture(), render_grey(refined.repainted.grey))
    )
    assert after > max(before - 0.003, 0.85)


def test_without_polarity_the_poses_are_the_same_and_nothing_is_seen():
    events, plain, signed = events_of(SHORT), Tracker(SMALL), Tracker(SMALL)
    assert plain.process(*events[:3]) == signed.process(*events[:3], 2 * events.p.astype(int) - 1)
    assert set(np.unique(plain.panorama_grey())) == {118, 138}
    assert np.ptp(signed.panorama_grey()) > 150


def test_a_saved_map_keeps_the_grey_levels():
    tracker = track(SHORT)[0]
    again = Tracker(SMALL, saved_map=tracker.map.arrays()).panorama_grey()
    assert np.abs(again.astype(int) - tracker.map.grey_picture().levels).max() <= 1


def test_a_map_of_format_1_is_saved_whole_and_gains_grey_levels():
    old = read_map(HERE.with_name("mapping") / "map_format_1.npz")
    new = Tracker(SMALL, saved_map=old).saved_map()
    assert new["format_version"] == 4
    for name in old.keys() - {"format_version"}:
        np.testing.assert_array_equal(new[name], old[name])
    assert np.ptp(track(SHORT, saved_map=old)[0].map.grey_picture().levels) > 150


@pytest.mark.parametrize(("version", "upsampling"), [(2, 1), (3, 1), (3, 2)])
def test_an_old_maps_grey_levels_look_as_they_did(version, upsampling):
    """The two files were written by the release of format 3, and must never be written again."""
    old = read_map(HERE / "map_format_3.npz") | {"format_version": np.array(version)}
    saved = Tracker(SMALL, Settings(upsampling=upsampling), old).saved_map()
    grey = Image.fromarray(Tracker(SMALL, saved_map=saved).panorama_grey()).reduce(upsampling)
    assert correlation(np.asarray(grey)[168:248, 376:456], Image.open(HERE / "map_format_3.png")) > 0.95


@pytest.mark.parametrize(
    "change", [{"brightness": np.full((8, 16), np.nan)}, {"brightness": np.ones(3)}, {"travel": np.ones((3, 6))}]
)
def test_damaged_grey_levels_are_refused(change):
    with pytest.raises(InputError, match="damaged"):
        Tracker(SMALL, saved_map=Tracker(SMALL).saved_map() | change)

import io
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import SHORT, SMALL, between, events_of, feed, figures, track

from panotrack_ros import Camera, Settings
from panotrack_ros.core.mapping.picture import UNVISITED, Layout, overlay, render
from panotrack_ros.core.places.saved_map import from_arrays
from panotrack_ros.core.run import Run
from panotrack_ros.errors import InputError
from panotrack_ros.io.results.evaluation import compare
from panotrack_ros.io.results.map_file import read_map, write_map
from panotrack_ros.io.results.trajectory import tum_rows

TINY = {
    "format_version": np.array(1),
    "occurrences": np.ones((16, 32), np.float32),
    "exposure": np.ones((4, 8), np.float32),
}


def test_an_object_that_has_left_fades_and_counts_stay_bounded():
    scenario = replace(SHORT, scene="shapes", seconds=6, reach=(12, 8, 10), shake=250, visitor=((0, 2),))
    events, tracker = events_of(scenario), Run(SMALL, Settings(map_memory=2))
    poses = feed(tracker, between(events, 0, 2))
    with_board = tracker.map.picture()
    poses += feed(tracker, between(events, 2, 6))
    never = track(replace(scenario, visitor=()), map_memory=2)[0].map.picture()
    board = np.s_[190:226, 398:434]
    edges = (with_board[board] < 128) & (never[board] > 240)
    assert edges.sum() > 100
    assert np.median(tracker.map.picture()[board][edges]) > 220
    assert tracker.map.arrays()["exposure"].max() < 1.2 * 2 * 832 / (2 * np.pi)
    assert figures(scenario, tum_rows(poses))["max_deg"] < 0.6


def test_error_stays_flat_over_many_lifetimes_of_the_map():
    scenario = replace(SHORT, seconds=12, shake=300, contrast=0.8)
    errors = compare(scenario.ground_truth(), track(scenario, map_memory=3)[1]).errors
    assert errors[-400:].mean() < 0.15


def test_upsampling_sharpens_edges_without_holes():
    scenario = replace(SHORT, scene="shapes", seconds=2.5, contrast=0.3)
    widths = []
    for factor in (1, 1.5, 2, 3):
        tracker, rows = track(scenario, upsampling=factor)
        image, maps = tracker.map.picture(), from_arrays(tracker.map.arrays()).layers
        assert image.shape == (416 * factor, 832 * factor)
        assert figures(scenario, rows)["rmse_deg"] < 0.15
        middle = np.s_[round(160 * factor) : round(256 * factor), round(368 * factor) : round(464 * factor)]
        counts = (maps.occurrences if maps.detail is None else maps.detail)[middle].astype(float)
        assert (image[middle] == UNVISITED).mean() < 0.005  # an edge's own grey is rare
        widths.append(counts.sum() ** 2 / (counts**2).sum() / factor**2)  # the edges' area
    assert widths[0] > widths[1] > widths[2] > widths[3]


def test_too_large_a_panorama_is_refused():
    with pytest.raises(InputError, match="upsampling"):
        Run(SMALL, Settings(upsampling=4.5))


def test_pictures_can_be_cylindrical_and_cropped_across_the_seam():
    tracker, _ = track(SHORT)
    maps = from_arrays(tracker.map.arrays()).layers
    behind = maps._replace(occurrences=np.roll(maps.occurrences, 416, 1), exposure=np.roll(maps.exposure, 104, 1))
    whole, cropped = render(maps), render(maps, Layout.of(maps, crop=True))
    assert cropped.size < whole.size / 4
    assert (cropped != UNVISITED).sum() == pytest.approx((whole != UNVISITED).sum(), rel=0.01)
    assert np.abs(render(behind, Layout.of(behind, crop=True)).astype(int) - cropped).mean() < 0.1
    assert render(maps, Layout.of(maps, cylindrical=True)).shape == (277, 832)
    assert (whole[0, 0], np.median(whole[190:226, 400:430]) > 200) == (UNVISITED, True)


@pytest.mark.parametrize(("quality", "tint"), [(1.0, (0, 200, 0)), (0.0, (255, 0, 0))])
def test_the_overlay_shows_outline_and_events(quality, tint):
    tracker, _ = track(SHORT)
    layout = Layout.of(from_arrays(tracker.map.arrays()).layers)
    image = overlay(tracker.map.picture(), layout, *tracker.view(), tracker.optics.outline, quality)
    assert (image == tint).all(2).sum() > 400
    assert (image == (0, 90, 255)).all(2).any()


def test_a_map_survives_the_disk(tmp_path):
    saved = track(SHORT, upsampling=2)[0].map.arrays()
    with open(tmp_path / "map.npz", "wb") as file:
        write_map(file, saved)
    for loaded in (read_map(tmp_path / "map.npz"), np.load(tmp_path / "map.npz", allow_pickle=False)):
        for name, array in Run(SMALL, saved_map=loaded).map.arrays().items():
            np.testing.assert_array_equal(array, saved[name])


def test_a_map_of_format_1_still_opens():
    """The file was written from SHORT by the first release, and must never be written again."""
    _, rows = track(SHORT, saved_map=read_map(Path(__file__).with_name("map_format_1.npz")), freeze_map=True)
    assert figures(SHORT, rows)["rmse_deg"] < 0.2
    assert rows[0, 0] < 0.25


def test_a_map_serves_another_camera():
    other = replace(SHORT, camera=Camera(160, 120, 170, 170, 80, 60), seconds=0.4)
    assert figures(other, track(other, saved_map=track(SHORT)[0].map.arrays())[1])["rmse_deg"] < 0.3


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format_version": 5}, "upgrade"),
        ({"exposure": np.full((4, 8), np.nan)}, "NaN"),
        ({"exposure": np.ones((5, 10))}, "do not agree"),
        ({"occurrences": np.ones(7)}, "shape"),
        ({"occurrences": np.array([{}])}, "damaged"),
    ],
)
def test_bad_maps_are_refused(tmp_path, change, cause):
    np.savez(tmp_path / "map.npz", **(TINY | change))
    with pytest.raises(InputError, match=cause):
        read_map(tmp_path / "map.npz")


def test_a_huge_map_is_refused_by_its_header(tmp_path):
    with zipfile.ZipFile(tmp_path / "map.npz", "w") as archive, archive.open("occurrences.npy", "w") as member:
        np.lib.format.write_array_header_1_0(
            member, {"descr": "<f4", "fortran_order": False, "shape": (10**6, 2 * 10**6)}
        )
    with pytest.raises(InputError, match="limit"):
        read_map(tmp_path / "map.npz")


@given(st.integers(0, 10**6), st.integers(0, 255), st.booleans())
def test_a_damaged_file_is_refused_or_still_right(tmp_path, position, byte, cut):
    write_map(buffer := io.BytesIO(), TINY)
    content = bytearray(buffer.getvalue())
    content[position % len(content)] = byte
    (tmp_path / "map.npz").write_bytes(content[: position % len(content)] if cut else content)
    try:
        loaded = read_map(tmp_path / "map.npz")
    except InputError as error:
        assert "map.npz" in str(error)
    else:
        np.testing.assert_array_equal(loaded["occurrences"], TINY["occurrences"])

from dataclasses import replace
from pathlib import Path

import numpy as np
from PIL import Image
from scipy.ndimage import gaussian_filter
from support import SHORT, SMALL, events_of, track

from panotrack_ros import Tracker
from panotrack_ros.io.results.map_file import read_map


def test_the_grey_levels_are_the_photographs_also_across_the_seam(tmp_path):
    texture = gaussian_filter(np.random.default_rng(0).normal(size=(416, 832)), 5, mode="wrap")
    Image.fromarray(np.clip(70 * np.exp(0.55 * texture / texture.std()), 1, 255).astype(np.uint8)).save(
        tmp_path / "photo.png"
    )
    scenario = replace(
        SHORT, scene=str(tmp_path / "photo.png"), seconds=2.2, turn=(100, 0, 0), reach=(5, 12, 5), contrast=0.3
    )
    grey = track(scenario)[0].map.grey_picture().astype(float)
    for columns in (np.r_[400:500], np.r_[792:832, 0:40]):
        assert np.corrcoef(grey[185:230, columns].ravel(), texture[185:230, columns].ravel())[0, 1] > 0.8


def test_without_polarity_the_poses_are_the_same_and_nothing_is_seen():
    events, plain, signed = events_of(SHORT), Tracker(SMALL), Tracker(SMALL)
    assert plain.process(*events[:3]) == signed.process(*events[:3], 2 * events.p.astype(int) - 1)
    assert set(np.unique(plain.panorama_grey())) == {118, 138}
    assert np.ptp(signed.panorama_grey()) > 150


def test_a_saved_map_keeps_the_grey_levels():
    tracker = track(SHORT)[0]
    again = Tracker(SMALL, saved_map=tracker.map.arrays()).panorama_grey()
    assert np.abs(again.astype(int) - tracker.map.grey_picture()).max() <= 1


def test_a_map_of_format_1_is_saved_whole_and_gains_grey_levels():
    old = read_map(Path(__file__).with_name("map_format_1.npz"))
    new = Tracker(SMALL, saved_map=old).saved_map()
    assert new["format_version"] == 3
    for name in old.keys() - {"format_version"}:
        np.testing.assert_array_equal(new[name], old[name])
    assert np.ptp(track(SHORT, saved_map=old)[0].map.grey_picture()) > 150

"""When a change of the depths is too large for the map that the front end has drawn by the old ones."""

import numpy as np
import pytest

from panotrack_ros.core.backend.extrapolation import Warp, warp_change
from panotrack_ros.core.mapping.parallax import GRID_SIDE, DepthGrid, Path, grid_scale

STEP_ASIDE = 0.05


def events_in_view():
    events = np.zeros((6, 2000), np.float32)
    rays = np.c_[np.random.default_rng(0).uniform(-0.2, 0.2, (2000, 2)), np.ones(2000)]
    events[:3] = (rays / np.linalg.norm(rays, axis=1, keepdims=True)).T
    return events


def warp(left_inverse_depth, right_inverse_depth):
    path = Path()
    path.pivot = STEP_ASIDE, 0, 0
    grid = DepthGrid()
    grid.rotation = np.eye(3)
    grid.scale = grid_scale(0.3)
    grid.inverse_depths = np.repeat([left_inverse_depth, right_inverse_depth], GRID_SIDE // 2)
    grid.mean_inverse_depth = (left_inverse_depth + right_inverse_depth) / 2
    return Warp(path, grid)


def test_a_view_that_is_nearer_as_a_whole_only_shifts():
    assert warp_change(events_in_view(), np.eye(3), warp(1, 1), warp(2, 2)) < 0.03 * STEP_ASIDE


def test_half_a_view_that_is_nearer_moves_against_the_other():
    change = warp_change(events_in_view(), np.eye(3), warp(1, 1), warp(1, 2))
    assert change == pytest.approx(STEP_ASIDE / 2, rel=0.1)


def test_an_image_without_events_does_not_move():
    assert warp_change(np.zeros((6, 0), np.float32), np.eye(3), warp(1, 1), warp(1, 2)) == 0

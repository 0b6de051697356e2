"""Leads from one correction's warp to the next. The front end calls it whenever it goes on in the same map.

The map round the view was drawn through the old warp. Events that go through a very different one no longer fit it.
"""

import math
from typing import NamedTuple

import numpy as np

from ..mapping.parallax import DepthGrid, Path, depth_surpluses_at, node_rays, warped
from ..numeric.algebra import as_matrix
from ..numeric.compiled import Array
from ..numeric.records import assign
from ..sensing.packet import RAY_Z
from .attitude import Attitude
from .step import offset_in_map

# One correction may move the events against each other by this much. Without a bound, a fast head loses its map.
_MOST_DISTORTION_TEXELS = 0.8


class Warp(NamedTuple):
    path: Path
    grid: DepthGrid


def hand_over(old: Warp, new: Warp, attitude: Attitude, events: Array, scale: float) -> tuple[Warp, Array]:
    """The warp to go on with, and the turn in the camera's axes by which it moves the image less than the old one.

    `events` are the last packet's, and `scale` is the map's, in texels a radian.
    """
    if not events.size:
        return new, np.zeros(3)
    before = _image_points(old, attitude, events)
    moves = before - _image_points(new, attitude, events)
    distortion_texels = math.sqrt(moves.var(1).sum()) * scale
    if distortion_texels > _MOST_DISTORTION_TEXELS and old.grid.scale and new.grid.scale:
        new = _between(old, new, attitude, _MOST_DISTORTION_TEXELS / distortion_texels)
        moves = before - _image_points(new, attitude, events)
    right, down = moves.mean(1).tolist()
    return new, np.array([-down, right, 0])


def _offset(warp: Warp, attitude: Attitude) -> Array:
    rotation = as_matrix(attitude.map_from_world @ attitude.rotation)
    return np.array(offset_in_map(attitude, warp.path, rotation, int(attitude.t)))


def _image_points(warp: Warp, attitude: Attitude, events: Array) -> Array:
    """(2, n): the x and y of the events' warped rays."""
    if not warp.grid.scale:
        return events[:RAY_Z]
    return warped(events, attitude.map_from_world @ attitude.rotation, _offset(warp, attitude), warp.grid)[:RAY_Z]


def _between(old: Warp, new: Warp, attitude: Attitude, share: float) -> Warp:
    """The new warp, with only this share of its change in the camera's place and in the depths."""
    path = Path()
    grid = DepthGrid()
    assign(path, new.path)
    assign(grid, new.grid)
    path.pivot += (1 - share) * attitude.map_from_world.T @ (_offset(old, attitude) - _offset(new, attitude))
    old_depths = grid.mean_inverse_depth + depth_surpluses_at(old.grid, node_rays(grid))
    grid.inverse_depths += (1 - share) * (old_depths - grid.inverse_depths)
    return Warp(path, grid)

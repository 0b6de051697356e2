"""Interpolates the landmarks' inverse depths over a view, so that the front end can take the parallax out."""

import numpy as np

from ..features.landmarks import ray_to
from ..mapping.parallax import GRID_SIDE, DepthGrid, grid_scale
from ..numeric.algebra import apply_transposed, matrix, norm, vector
from ..numeric.compiled import Array, f32, kernel
from ..sensing.camera import Optics
from ..sensing.view import image_cell

# A landmark speaks for the depth within about this distance.
_REACH_CELLS = 14.0
# A moving patch spoils the trust within this distance. It is over their spacing, so that an object is covered to its
# rim.
_MOVER_REACH_CELLS = 24.0
# The trust stays above this, so that a view which an object fills is still followed.
_LEAST_TRUST = 0.03


def depth_grid(
    landmarks: Array, rotation: Array, position: Array, usual: float, movers: Array, optics: Optics
) -> DepthGrid:
    """`usual` is the scene's mean inverse depth, and `movers` are rays (3, n) of the camera."""
    grids = DepthGrid.table(1)
    grids["rotation"] = rotation
    grids["scale"] = grid_scale(optics.radius)
    _interpolate(landmarks, position, usual, movers, image_cell(optics), grids)
    return grids[0]


@kernel
def _interpolate(landmarks: Array, position: Array, usual: float, movers: Array, cell: float, grids: Array) -> None:
    """Shepard's weights, which keep a step in depth sharp. A node nearer to a mover than to scenery is distrusted."""
    grid = grids[0]
    known = np.empty((5, len(landmarks)), f32)
    xs = known[0]
    ys = known[1]
    zs = known[2]
    depths = known[3]
    weights = known[4]
    mean = 0.1 * usual
    mass = 0.1
    for k in range(len(landmarks)):
        x, y, z = apply_transposed(matrix(grid.rotation), ray_to(landmarks[k], vector(position, 0)))
        length = norm((x, y, z))
        xs[k] = x / length
        ys[k] = y / length
        zs[k] = z / length
        depths[k] = max(landmarks[k].inverse_depth, 0) / length
        weights[k] = 1 - 0.9 / landmarks[k].matches
        mean = mean + weights[k] * depths[k]
        mass = mass + weights[k]
    grid.mean_inverse_depth = mean = mean / mass
    narrowness = f32(2 / (_REACH_CELLS * cell) ** 2)
    mover_narrowness = f32(2 / (_MOVER_REACH_CELLS * cell) ** 2)
    for row in range(GRID_SIDE):
        for column in range(GRID_SIDE):
            a = (column - (GRID_SIDE - 1) / 2) / grid.scale
            b = (row - (GRID_SIDE - 1) / 2) / grid.scale
            shrink = 2 / (1 + a * a + b * b)
            u = f32(a * shrink)
            v = f32(b * shrink)
            w = f32(shrink - 1)
            weight = f32(1e-3)
            total = f32(1e-3 * mean)
            static = f32(0)
            mobile = f32(0)
            for k in range(len(xs)):
                apart = narrowness * (f32(1) - u * xs[k] - v * ys[k] - w * zs[k])
                share = f32(1) / (f32(0.3) + apart * apart)
                weight = weight + share * weights[k]
                total = total + share * weights[k] * depths[k]
                static = static + share
            for k in range(movers.shape[1]):
                apart = mover_narrowness * (f32(1) - u * movers[0, k] - v * movers[1, k] - w * movers[2, k])
                mobile += f32(1) / (f32(0.3) + apart * apart)
            grid.inverse_depths[row, column] = total / weight
            grid.trust[row, column] = max(1 / (1 + (mobile / max(static, 0.5)) ** 4), _LEAST_TRUST)

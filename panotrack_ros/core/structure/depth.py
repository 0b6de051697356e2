"""From scattered landmarks to a depth for every direction of a view."""

import math

import numpy as np

from ..compiled import Array, f32, kernel
from ..landmarks import scene as columns
from ..landmarks.scene import Placement, Scene
from ..mapping.parallax import GRID_SIDE, INVERSE_DEPTH, TRUST, DepthGrid, grid_scale

_REACH = 14.0  # cells over which a landmark speaks for its surroundings
_MOVER_REACH = 24.0  # cells; a little more than their spacing, so that an object is covered to its rim
_LEAST_TRUST = 0.03  # not zero, so that a view filled by an object is still followed


def depth_grid(scene: Scene, ids: Array, pose: Placement, movers: Array, radius: float, cell: float) -> DepthGrid:
    rays = scene.rays_from(pose.position, ids) @ pose.rotation
    lengths = np.linalg.norm(rays, axis=1)
    inverse_depths = np.maximum(scene.points[ids, columns.INVERSE_DEPTH], 0) / lengths
    weights = np.maximum(1 - scene.points[ids, columns.DEPTH_VARIANCE] / columns.DEPTH_SPREAD**2, 0) ** 2 + 0.01
    nearness = float((weights @ inverse_depths + 0.1 * scene.nearness) / (weights.sum() + 0.1))
    known = np.ascontiguousarray(np.r_[rays.T / lengths, [inverse_depths, weights]], f32)
    moving = np.ascontiguousarray((movers @ pose.rotation).T, f32)
    scale = grid_scale(radius)
    return DepthGrid(_interpolate(known, moving, nearness, scale, cell), pose.rotation, scale, nearness)


@kernel
def _interpolate(known: Array, moving: Array, nearness: float, scale: float, cell: float) -> Array:
    """Shepard's weights, which keep a step in depth sharp. A node nearer to a mover than to scenery is distrusted."""
    nodes = np.empty((GRID_SIDE, GRID_SIDE, 2), f32)
    xs, ys, zs, depths, weights = known[0], known[1], known[2], known[3], known[4]
    narrowness, mover_narrowness = f32(2 / (_REACH * cell) ** 2), f32(2 / (_MOVER_REACH * cell) ** 2)
    for row in range(GRID_SIDE):
        for column in range(GRID_SIDE):
            a, b = (column - (GRID_SIDE - 1) / 2) / scale, (row - (GRID_SIDE - 1) / 2) / scale
            shrink = 2 / (1 + a * a + b * b)
            x, y, z = f32(a * shrink), f32(b * shrink), f32(shrink - 1)
            weight, total, static, mobile = f32(1e-3), f32(1e-3 * nearness), f32(0), f32(0)
            for k in range(len(xs)):
                apart = narrowness * (f32(1) - x * xs[k] - y * ys[k] - z * zs[k])
                share = f32(1) / (f32(0.3) + apart * apart)
                weight, total, static = (
                    weight + share * weights[k],
                    total + share * weights[k] * depths[k],
                    max(static, share),
                )
            for k in range(moving.shape[1]):
                apart = mover_narrowness * (f32(1) - x * moving[0, k] - y * moving[1, k] - z * moving[2, k])
                mobile = max(mobile, f32(1) / (f32(0.3) + apart * apart))
            nodes[row, column, INVERSE_DEPTH] = total / weight
            nodes[row, column, TRUST] = (
                max(1 / (1 + math.pow(mobile / max(static, 0.5), 4)), _LEAST_TRUST) if mobile else 1
            )
    return nodes

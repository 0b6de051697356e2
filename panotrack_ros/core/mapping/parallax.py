"""Takes the camera's translation out of events, so that they fall where the map's centre would have seen them."""

import math
from typing import NamedTuple

import numpy as np

from ..compiled import Array, brief_kernel, f32, i32
from ..geometry import apply_inverse, cross, relative, triple, turned
from ..sensing.packet import DELAY, FLOW, POLARITY, RAY_X, RAY_Y, RAY_Z, SHIFT, WEIGHT

INVERSE_DEPTH, TRUST = range(2)
"""The channels of a depth grid. Trust is 1 on the static scene, and near 0 on a moving object."""
LEVER, PIVOT, VELOCITY = range(3)
"""The rows of a path: the lever in the camera's axes, the pivot's offset from the map's centre, and its velocity."""
GRID_SIDE = 28


class DepthGrid(NamedTuple):
    """A coarse stereographic image of the scene round a view."""

    nodes: Array
    rotation: Array
    """From the view's axes to the map's."""
    scale: float
    """Nodes for each unit of the stereographic plane."""
    nearness: float
    """The mean inverse depth in view."""


def grid_scale(view_radius: float) -> float:
    """The grid reaches half a radius past the view, as far as a fast camera turns while it is in use."""
    return (GRID_SIDE - 1) / 2 / math.tan(min(1.5 * view_radius, 2.2) / 2)


@brief_kernel
def warp(
    events: Array,
    rotation: Array,
    velocity: Array,
    ahead: float,
    path: Array,
    elapsed: float,
    nodes: Array,
    grid_rotation: Array,
    scale: float,
    nearness: float,
) -> tuple[Array, Array, Array]:
    """Return the warped events, the packet's `parallax`, and the camera's offset from the centre in the map's axes.

    The camera has turned from `rotation` for `ahead` seconds, and moved along `path` for `elapsed`.
    """
    now, out, offset = turned(rotation, velocity, ahead), np.empty_like(events), np.empty(3)
    for k in range(3):
        offset[k] = path[PIVOT, k] + elapsed * path[VELOCITY, k]
        offset[k] += now[k, 0] * path[LEVER, 0] + now[k, 1] * path[LEVER, 1] + now[k, 2] * path[LEVER, 2]
    ox, oy, oz = apply_inverse(now, offset[0], offset[1], offset[2])
    vx, vy, vz = apply_inverse(now, path[VELOCITY, 0], path[VELOCITY, 1], path[VELOCITY, 2])
    g, count = relative(grid_rotation, now), events.shape[1]
    g00, g01, g02, g10, g11 = f32(g[0, 0]), f32(g[0, 1]), f32(g[0, 2]), f32(g[1, 0]), f32(g[1, 1])
    g12, g20, g21, g22 = f32(g[1, 2]), f32(g[2, 0]), f32(g[2, 1]), f32(g[2, 2])
    us, vs, depths, middle = np.empty(count, f32), np.empty(count, f32), np.empty(count, f32), f32((GRID_SIDE - 1) / 2)
    for i in range(count):
        x, y, z = events[RAY_X, i], events[RAY_Y, i], events[RAY_Z, i]
        zoom = f32(scale) / max(f32(1) + g20 * x + g21 * y + g22 * z, f32(0.01))
        us[i] = min(max(middle + (g00 * x + g01 * y + g02 * z) * zoom, f32(0)), f32(GRID_SIDE - 1.01))
        vs[i] = min(max(middle + (g10 * x + g11 * y + g12 * z) * zoom, f32(0)), f32(GRID_SIDE - 1.01))
    for i in range(count):
        left, top = np.uint32(i32(us[i])), np.uint32(i32(vs[i]))
        right, bottom, a, b = left + np.uint32(1), top + np.uint32(1), us[i] - np.floor(us[i]), vs[i] - np.floor(vs[i])
        p, q, r, s = (f32(1) - a) * (f32(1) - b), a * (f32(1) - b), (f32(1) - a) * b, a * b
        depths[i] = (
            p * nodes[top, left, INVERSE_DEPTH]
            + q * nodes[top, right, INVERSE_DEPTH]
            + r * nodes[bottom, left, INVERSE_DEPTH]
            + s * nodes[bottom, right, INVERSE_DEPTH]
        )
        out[WEIGHT, i] = events[WEIGHT, i] * (
            p * nodes[top, left, TRUST]
            + q * nodes[top, right, TRUST]
            + r * nodes[bottom, left, TRUST]
            + s * nodes[bottom, right, TRUST]
        )
    for row, start, speed in ((RAY_X, ox, vx), (RAY_Y, oy, vy), (RAY_Z, oz, vz)):
        for i in range(count):
            out[row, i] = events[row, i] + depths[i] * (f32(start) + f32(speed) * events[DELAY, i])
    for i in range(count):
        shrink = f32(1) / np.sqrt(out[RAY_X, i] ** 2 + out[RAY_Y, i] ** 2 + out[RAY_Z, i] ** 2)
        out[RAY_X, i], out[RAY_Y, i], out[RAY_Z, i] = (
            out[RAY_X, i] * shrink,
            out[RAY_Y, i] * shrink,
            out[RAY_Z, i] * shrink,
        )
    for i in range(count):
        out[DELAY, i], out[POLARITY, i] = events[DELAY, i], events[POLARITY, i]
    parallax = np.zeros((2, 3))
    swing = cross(apply_inverse(now, velocity[0], velocity[1], velocity[2]), triple(path[LEVER]))
    parallax[SHIFT, 0], parallax[SHIFT, 1] = -nearness * oy, nearness * ox
    parallax[FLOW, 0], parallax[FLOW, 1] = -nearness * (vy + swing[1]), nearness * (vx + swing[0])
    parallax[FLOW, 2] = nearness * vz  # going forward moves each pixel as far as a roll does
    return out, parallax, offset

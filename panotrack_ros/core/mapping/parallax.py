"""Takes the camera's translation out of events, so that they fall where the map's centre would have seen them.

Most of a translation moves the image as a turn does. The warp leaves that part in, as the `shift`, and takes out the
rest. So it depends only on what the images show clearly, and not on the uncertain split between turning and moving.
"""

import math
from typing import Annotated

import numpy as np

from ..numeric.algebra import (
    Matrix,
    Vector,
    apply_transposed,
    as_matrix,
    cross,
    matrix,
    plus,
    product,
    scaled,
    transposed,
    vector,
)
from ..numeric.compiled import Array, f32, helper, i32, lean_kernel, u32
from ..numeric.records import MatrixField, Record, VectorField
from ..sensing.packet import DELAY, POLARITY, RAY_X, RAY_Y, RAY_Z, WEIGHT

# The depth grid has this many nodes along each side, which puts them about as close as landmarks lie.
GRID_SIDE = 28
# A path is extrapolated for up to this many microseconds. Corrections come sooner, unless the camera has stopped.
LONGEST_EXTRAPOLATION = 300_000


class DepthGrid(Record):
    """A coarse stereographic image of the scene round a view."""

    inverse_depths: Annotated[Array, (GRID_SIDE, GRID_SIDE)]
    trust: Annotated[Array, (GRID_SIDE, GRID_SIDE)]
    """1 on the static scene, and near 0 on a moving object."""
    rotation: MatrixField
    """From the view's axes to the map's."""
    scale: float
    """Nodes for each unit of the stereographic plane. 0 marks a grid that changes nothing."""
    mean_inverse_depth: float


class Path(Record):
    """How the camera translates, in the world's axes and the smoother's unit of length."""

    t: int
    pivot: VectorField
    """From the map's centre."""
    velocity: VectorField
    lever: VectorField
    diffusion: float
    """The variance of the parallax that this path leaves unexplained in a second."""
    gain_error: float
    """The share by which the image may turn more or less than this path and the lens imply."""


def grid_scale(view_radius: float) -> float:
    """The grid reaches half a radius past the view, as far as a fast camera turns while it is in use."""
    return (GRID_SIDE - 1) / 2 / math.tan(min(1.5 * view_radius, 2.2) / 2)


@helper
def pivot_at(path: Path, t: int) -> Vector:
    return plus(vector(path.pivot, 0), vector(path.velocity, 0), min(t - path.t, LONGEST_EXTRAPOLATION) * 1e-6)


@helper
def shift(rotation: Matrix, step: Vector, inverse_depth: float) -> Vector:
    """The turn that moves the image most like a step of the camera does."""
    return scaled(cross(transposed(rotation)[2], step), inverse_depth)


def shift_of(rotation: Array, step: Array, inverse_depth: float) -> Array:
    """`shift`, for Python."""
    a, b, c = rotation[:, 2].tolist()
    x, y, z = step.tolist()
    return np.array([b * z - c * y, c * x - a * z, a * y - b * x]) * inverse_depth


def forward_flow(path: Path, grid: DepthGrid) -> float:
    """In radians a second: how fast the image spreads if the camera moves ahead, a third of a radian off its axis."""
    return grid.mean_inverse_depth * math.hypot(*path.velocity) / 3


def node_rays(grid: DepthGrid) -> Array:
    """(GRID_SIDE, GRID_SIDE, 3): the nodes' directions in the map's axes."""
    down, right = (np.mgrid[:GRID_SIDE, :GRID_SIDE] - (GRID_SIDE - 1) / 2) / grid.scale
    shrink = 2 / (1 + right**2 + down**2)
    return np.asarray(np.stack([right * shrink, down * shrink, shrink - 1], -1) @ grid.rotation.T)


def depth_surpluses_at(grid: DepthGrid, rays: Array) -> Array:
    """The inverse depth less its mean, interpolated along rays (..., 3) in the map's axes."""
    x, y, z = np.moveaxis(rays @ grid.rotation, -1, 0)
    places = (GRID_SIDE - 1) / 2 + np.array([y, x]) * grid.scale / np.maximum(1 + z, 0.01)
    (down, right), corners = np.modf(places.clip(0, GRID_SIDE - 1.01))
    row, column = corners.astype(int)
    nodes = grid.inverse_depths - grid.mean_inverse_depth
    upper = (1 - right) * nodes[row, column] + right * nodes[row, column + 1]
    lower = (1 - right) * nodes[row + 1, column] + right * nodes[row + 1, column + 1]
    return np.asarray((1 - down) * upper + down * lower)


def warped(events: Array, rotation: Array, offset: Array, grid: DepthGrid) -> Array:
    out = np.empty_like(events)
    warp(events, events.shape[1], as_matrix(rotation), tuple(offset.tolist()), grid, out)
    return out


@lean_kernel
def warp(events: Array, count: int, rotation: Matrix, offset: Vector, grid: DepthGrid, out: Array) -> None:
    """`offset` leads from the map's centre to the camera, in the map's axes."""
    g = product(transposed(matrix(grid.rotation)), rotation)
    g00 = f32(g[0][0])
    g01 = f32(g[0][1])
    g02 = f32(g[0][2])
    g10 = f32(g[1][0])
    g11 = f32(g[1][1])
    g12 = f32(g[1][2])
    g20 = f32(g[2][0])
    g21 = f32(g[2][1])
    g22 = f32(g[2][2])
    scale = f32(grid.scale)
    middle = f32((GRID_SIDE - 1) / 2)
    last = f32(GRID_SIDE - 1.01)
    one = u32(1)
    xs = events[RAY_X]
    ys = events[RAY_Y]
    zs = events[RAY_Z]
    # until those rows are written
    us = out[DELAY]
    vs = out[POLARITY]
    depths = out[DELAY]
    for i in range(count):
        x, y, z = xs[i], ys[i], zs[i]
        zoom = scale / max(f32(1) + g20 * x + g21 * y + g22 * z, f32(0.01))
        us[i] = min(max(middle + (g00 * x + g01 * y + g02 * z) * zoom, f32(0)), last)
        vs[i] = min(max(middle + (g10 * x + g11 * y + g12 * z) * zoom, f32(0)), last)
    nodes = grid.inverse_depths
    trust = grid.trust
    for i in range(count):
        left, top = u32(i32(us[i])), u32(i32(vs[i]))
        a = us[i] - np.floor(us[i])
        b = vs[i] - np.floor(vs[i])
        upper = nodes[top, left] + a * (nodes[top, left + one] - nodes[top, left])
        lower = nodes[top + one, left] + a * (nodes[top + one, left + one] - nodes[top + one, left])
        out[WEIGHT, i] = events[WEIGHT, i] * trust[top + u32(b > 0.5), left + u32(a > 0.5)]
        depths[i] = upper + b * (lower - upper)
    own = apply_transposed(rotation, offset)
    ox = f32(own[0])
    oy = f32(own[1])
    oz = f32(own[2])
    mean = f32(grid.mean_inverse_depth)
    for i in range(count):
        x, y, z = xs[i], ys[i], zs[i]
        sideways = depths[i] - mean * z
        z = z + depths[i] * oz + mean * (ox * x + oy * y)
        x = x + sideways * ox
        y = y + sideways * oy
        shrink = f32(1) / np.sqrt(x * x + y * y + z * z + f32(1e-12))
        out[RAY_X, i] = x * shrink
        out[RAY_Y, i] = y * shrink
        out[RAY_Z, i] = z * shrink
    for row in (DELAY, POLARITY):
        for i in range(count):
            out[row, i] = events[row, i]

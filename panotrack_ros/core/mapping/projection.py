"""Where in the map a packet's events fall, and how they move when the camera turns a little."""

import math

import numpy as np

from ..numeric.algebra import Matrix, Vector, as_matrix
from ..numeric.compiled import Array, f32, lean_kernel
from ..numeric.geometry import to_map
from ..sensing import packet

# An event trails its edge by this many texels, since the pixel must first cross its threshold.
EDGE_LAG = 0.25
# Below this many rad/s the direction of that lag is uncertain, so the correction fades out.
CRAWL = 0.03

U, V, WEIGHT, DU_DX, DU_DZ, DV_DX, DV_DZ, _X, _Y, _Z, PROJECTION_SIZE = range(11)
"""The rows of `projections`: column, row and weight, derivatives by a turn in texels, and the direction.

A turn about y moves every column alike, so du/dy is 1 and dv/dy is 0.
"""


def projected(events: Array, rotation: Array, velocity: Array, width: int) -> Array:
    projections = np.empty((PROJECTION_SIZE, events.shape[1]), f32)
    project_events(events, events.shape[1], as_matrix(rotation), tuple(velocity.tolist()), width, projections)
    return projections


@lean_kernel
def project_events(
    events: Array, count: int, rotation: Matrix, velocity: Vector, width: int, projections: Array
) -> None:
    """Project events into the map. Steps are about a texel, so one linearisation serves all iterations."""
    r00 = f32(rotation[0][0])
    r01 = f32(rotation[0][1])
    r02 = f32(rotation[0][2])
    r10 = f32(rotation[1][0])
    r11 = f32(rotation[1][1])
    r12 = f32(rotation[1][2])
    r20 = f32(rotation[2][0])
    r21 = f32(rotation[2][1])
    r22 = f32(rotation[2][2])
    wx = f32(velocity[0])
    wy = f32(velocity[1])
    wz = f32(velocity[2])
    lag = f32(EDGE_LAG * 2 * math.pi / width)
    # Several short loops, since LLVM gives up on vectorising one that touches many rows.
    xs = projections[_X]
    ys = projections[_Y]
    zs = projections[_Z]
    for i in range(count):
        a = events[packet.RAY_X, i]
        b = events[packet.RAY_Y, i]
        c = events[packet.RAY_Z, i]
        x = r00 * a + r01 * b + r02 * c
        y = r10 * a + r11 * b + r12 * c
        z = r20 * a + r21 * b + r22 * c
        fx = wy * z - wz * y
        fy = wz * x - wx * z
        fz = wx * y - wy * x
        dt = events[packet.DELAY, i] - lag / (np.sqrt(fx * fx + fy * fy + fz * fz) + f32(CRAWL))
        xs[i] = x + fx * dt
        ys[i] = y + fy * dt
        zs[i] = z + fz * dt
    for i in range(count):
        projections[U, i], projections[V, i] = to_map(xs[i], ys[i], zs[i], width)
    for i in range(count):
        x, y, z = xs[i], ys[i], zs[i]
        across = f32(1) / np.sqrt(x * x + z * z + f32(1e-6))
        projections[DU_DX, i] = -x * y * across * across
        projections[DU_DZ, i] = -z * y * across * across
        projections[DV_DX, i] = -z * across
        projections[DV_DZ, i] = x * across
    for i in range(count):
        projections[WEIGHT, i] = events[packet.WEIGHT, i]


@lean_kernel
def move(projections: Array, count: int, turn: Vector) -> None:
    """Apply a small rotation, given in texels."""
    a = f32(turn[0])
    b = f32(turn[1])
    c = f32(turn[2])
    for i in range(count):
        projections[U, i] += a * projections[DU_DX, i] + b + c * projections[DU_DZ, i]
        projections[V, i] += a * projections[DV_DX, i] + c * projections[DV_DZ, i]

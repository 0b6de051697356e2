"""Fits one packet to the map: Gauss-Newton with a proximal term and Nesterov momentum."""

import math
from typing import NamedTuple

import numpy as np

from ..compiled import Array, f32, helper, i32, kernel
from ..geometry import apply, inverse, to_map
from ..sensing.packets import Packet
from ..settings import Settings
from .motion import Motion

_EDGE_LAG = 0.25  # texels by which an event trails its edge: the pixel must first cross its threshold
_CRAWL = 0.03  # rad/s, below which the direction of that lag is uncertain
_INDEPENDENCE = 0.3  # events share the map's errors, so each tells less than a fresh measurement
_CONVERGED = 3.0  # squared standard errors of a step
_LONGEST_STEP = 1.5  # texels
_BLANK = 0.03  # M below this is as good as no edge
_TILE = 0.16  # of the view's radius
_STRAIN_MEMORY = 0.85  # from one packet to the next
_USUAL_SURPRISE = 8.0  # squared standard errors
_CROWDING = 60.0  # a tile with one in this many of all pulls has its weight halved
_FLOOR = 0.05  # added to M in the Hessian, for the events that the map does not explain

U, V, WEIGHT, _UX, _UZ, _VX, _VZ = range(7)


class Fit(NamedTuple):
    places: Array
    """Rows U, V and WEIGHT say where in the map the events fell."""
    step: Array
    """World-frame rotation vector from the prediction to the fitted pose."""
    information: Array
    contrast: float
    """How much higher the map is under the events than three texels beside them, from -1 to 1."""
    significance: float
    """The contrast in standard errors."""


class Aligner:
    """Fits consecutive packets. It remembers which parts of the view disagree with the rest."""

    def __init__(self, view_radius: float) -> None:
        self._tile, self._strain = _TILE * view_radius, np.zeros((16 * 16, 4), f32)

    def fit(self, field: Array, packet: Packet, guess: Motion, settings: Settings) -> Fit:
        places = place(packet.events, guess.rotation, guess.velocity, field.shape[1], settings.predict_motion)
        solver = settings.predict_motion, settings.alpha, settings.beta, settings.iterations
        return Fit(places, *_descend(field, places, guess.covariance, self._tile, self._strain, *solver))


@kernel
def place(events: Array, rotation: Array, velocity: Array, width: int, compensate: bool) -> Array:
    """Project events into the map, with the derivatives of column and row by a small world rotation.

    With the rotation in texels, they are (UX, 1, UZ) and (VX, 0, VZ). Steps are about a texel,
    so one linearisation serves all iterations.
    """
    count = events.shape[1]
    out = np.empty((7, count), f32)
    r00, r01, r02 = f32(rotation[0, 0]), f32(rotation[0, 1]), f32(rotation[0, 2])
    r10, r11, r12 = f32(rotation[1, 0]), f32(rotation[1, 1]), f32(rotation[1, 2])
    r20, r21, r22 = f32(rotation[2, 0]), f32(rotation[2, 1]), f32(rotation[2, 2])
    wx, wy, wz = f32(velocity[0] * compensate), f32(velocity[1] * compensate), f32(velocity[2] * compensate)
    lag = f32(_EDGE_LAG * 2 * math.pi / width)
    # Several short loops, since LLVM gives up on vectorising one that touches many rows.
    xs, ys, zs = out[_VZ], out[_UX], out[_VX]
    for i in range(count):
        a, b, c = events[0, i], events[1, i], events[2, i]
        x, y, z = r00 * a + r01 * b + r02 * c, r10 * a + r11 * b + r12 * c, r20 * a + r21 * b + r22 * c
        fx, fy, fz = wy * z - wz * y, wz * x - wx * z, wx * y - wy * x
        dt = events[4, i] - lag / (np.sqrt(fx * fx + fy * fy + fz * fz) + f32(_CRAWL))
        xs[i], ys[i], zs[i] = x + fx * dt, y + fy * dt, z + fz * dt
    for i in range(count):
        out[U, i], out[V, i] = to_map(xs[i], ys[i], zs[i], width)
    for i in range(count):
        x, y, z = xs[i], ys[i], zs[i]
        across = f32(1) / np.sqrt(x * x + z * z + f32(1e-6))
        ys[i], out[_UZ, i] = -x * y * across * across, -z * y * across * across
        zs[i], xs[i] = -z * across, x * across
    for i in range(count):
        out[WEIGHT, i] = events[3, i]
    return out


@kernel
def _move(places: Array, x: float, y: float, z: float) -> None:
    a, b, c = f32(x), f32(y), f32(z)
    for i in range(places.shape[1]):
        places[U, i] += a * places[_UX, i] + b + c * places[_UZ, i]
        places[V, i] += a * places[_VX, i] + c * places[_VZ, i]


@helper
def _texels(u: np.float32, v: np.float32, width: int, height: int) -> tuple[np.int32, np.int32, np.float32, np.float32]:
    """`corners` as flat indices, without branches."""
    u = u - f32(width) * np.floor(u / f32(width))
    column, row = np.floor(u), min(max(np.floor(v), f32(0)), f32(height - 2))
    left = min(max(i32(column), i32(0)), i32(width - 1))
    top = min(max(i32(row), i32(0)), i32(height - 2))
    first = i32(top * i32(width))
    return (
        i32(first + left),
        i32(first + (left + 1 if left < width - 1 else 0)),
        u - column,
        min(max(v - row, f32(0)), f32(1)),
    )


@kernel
def _read(field: Array, places: Array, texels: Array, out: Array) -> None:
    """Interpolate the map and its gradient under each event. Only the middle loop, a gather, is not vectorised."""
    height, width, _ = field.shape
    flat, count = field.reshape(-1, 4), places.shape[1]
    for i in range(count):
        texels[0, i], texels[1, i], out[0, i], out[1, i] = _texels(places[U, i], places[V, i], width, height)
    for i in range(count):
        p, q, a, b = texels[0, i], texels[1, i], out[0, i], out[1, i]
        r, s = p + np.uint32(width), q + np.uint32(width)
        ws = a * b
        wq, wr = a - ws, b - ws
        wp = f32(1) - a - wr
        for k in range(3):
            out[k, i] = wp * flat[p, k] + wq * flat[q, k] + wr * flat[r, k] + ws * flat[s, k]
        out[3, i] = flat[p, 3]


@kernel
def _normal_equations(
    places: Array, read: Array, weights: Array, hessian: Array
) -> tuple[float, float, float, float, float]:
    """Fill the Hessian; return the cost, the direction of descent, and its variance from chance."""
    xx = xy = xz = yy = yz = zz = gx = gy = gz = cost = variance = f32(0)
    for i in range(places.shape[1]):
        residual, du, dv = f32(1) - read[0, i], read[1, i], read[2, i]
        x = du * places[_UX, i] + dv * places[_VX, i]
        y = du
        z = du * places[_UZ, i] + dv * places[_VZ, i]
        # Events fall in proportion to the map, which makes J'J / M the expected Hessian, not J'J.
        bend, pull = weights[i] / (read[0, i] + f32(_FLOOR)), weights[i] * residual
        xx, xy, xz = xx + bend * x * x, xy + bend * x * y, xz + bend * x * z
        yy, yz, zz = yy + bend * y * y, yz + bend * y * z, zz + bend * z * z
        gx, gy, gz = gx + pull * x, gy + pull * y, gz + pull * z
        cost += pull * residual
        variance += pull * pull * (x * x + y * y + z * z)
    hessian[0, 0], hessian[1, 1], hessian[2, 2] = xx, yy, zz
    hessian[0, 1] = hessian[1, 0] = xy
    hessian[0, 2] = hessian[2, 0] = xz
    hessian[1, 2] = hessian[2, 1] = yz
    return cost / 2, float(gx), float(gy), float(gz), float(variance)


@kernel
def _weigh(places: Array, read: Array, tile: float, strain: Array, tiles: Array, weights: Array) -> None:
    """Trust each event as far as the map is known there, and less where its tile keeps pulling one way.

    Such a tile holds something that moves. However many events it has, it then gets about one vote.
    """
    per_texel, crowd = f32(1 / tile), np.zeros(len(strain), f32)
    for i in range(len(weights)):
        tiles[i] = (i32(places[U, i] * per_texel) & 15) * 16 + (i32(places[V, i] * per_texel) & 15)
        weights[i] = places[WEIGHT, i] * read[3, i]
    for i in range(len(weights)):
        pull, sums = weights[i] * (f32(1) - read[0, i]), strain[tiles[i]]
        u, v = pull * read[1, i], pull * read[2, i]
        sums[0], sums[1], sums[2], sums[3] = sums[0] + u, sums[1] + v, sums[2] + u * u, sums[3] + v * v
        crowd[tiles[i]] += abs(u) + abs(v)
    share = f32(_CROWDING) / (crowd.sum() + f32(1e-9))
    for k in range(len(strain)):
        if crowd[k] == 0:  # also keeps the sums from decaying into slow denormal numbers
            strain[k] = 0
            continue
        sums = strain[k]
        surprise = sums[0] ** 2 / (sums[2] + f32(1e-6)) + sums[1] ** 2 / (sums[3] + f32(1e-6))
        crowd[k] = (1 + surprise / _USUAL_SURPRISE) * (1 + share * crowd[k])
        for j in range(4):
            sums[j] *= _STRAIN_MEMORY if j < 2 else _STRAIN_MEMORY**2
    for i in range(len(weights)):
        weights[i] /= max(crowd[tiles[i]], f32(1))


@kernel
def _evidence(field: Array, places: Array, texels: Array, read: Array) -> tuple[float, float]:
    """Compare the map under each event with the map at a decoy beside it. Overwrites the gradients in `read`."""
    height, width, _ = field.shape
    flat, count = field.reshape(-1, 4), places.shape[1]
    for i in range(count):
        du, dv = f32((i & 1) * 4 - 2), f32((i & 2) * 2 - 2)
        du, dv = (f32(0.7) * (du + dv), f32(0.7) * (dv - du)) if i & 4 else (du, dv)
        texels[0, i], _, _, _ = _texels(places[U, i] + du + f32(0.5), places[V, i] + dv + f32(0.5), width, height)
    for i in range(count):
        read[1, i], read[2, i] = flat[texels[0, i], 0], flat[texels[0, i], 3]
    total = squares = known = f32(1e-9)
    for i in range(count):
        weight = places[WEIGHT, i] * min(read[3, i], read[2, i])
        rise = weight * (read[0, i] - read[1, i]) / (read[0, i] + read[1, i] + f32(_BLANK))
        total, squares = total + rise, squares + rise * rise
        known += weight
    return float(total / known), total / math.sqrt(squares)


@kernel
def _descend(
    field: Array,
    places: Array,
    covariance: Array,
    tile: float,
    strain: Array,
    predict: bool,
    alpha: float,
    beta: float,
    iterations: int,
) -> tuple[Array, Array, float, float]:
    scale, count = field.shape[1] / (2 * math.pi), places.shape[1]
    texels, read, weights = np.empty((2, count), np.uint32), np.empty((4, count), f32), np.empty(count, f32)
    prior, hessian, normal = inverse(covariance[0]), np.empty((3, 3)), np.empty((3, 3))
    for i in range(3):
        for j in range(3):
            prior[i, j] = (prior[i, j] * predict + (alpha + 1e-6) * (i == j)) / scale**2
    x = y = z = 0.0  # the estimate, in texels
    ax = ay = az = 0.0  # where momentum carries it, and where `places` stands
    bx = by = bz = 0.0  # the best point tried
    lowest, worth = 1e30, 0.0
    for iteration in range(iterations):
        _read(field, places, texels, read)
        if iteration == 0:
            _weigh(places, read, tile * scale, strain, texels[0], weights)
        cost, gx, gy, gz, variance = _normal_equations(places, read, weights, hessian)
        if iteration == 0:  # turns the cost into a log-likelihood, to be weighed against the prior
            worth = _INDEPENDENCE * (hessian[0, 0] + hessian[1, 1] + hessian[2, 2]) / (variance + 1e-6)
        px, py, pz = apply(prior, ax, ay, az)
        cost = worth * cost + (px * ax + py * ay + pz * az) / 2
        if cost > lowest + 0.5:  # overshot: go half way back, without momentum
            nx, ny, nz = x, y, z = (ax + bx) / 2, (ay + by) / 2, (az + bz) / 2
            gain = _CONVERGED
        else:
            lowest, bx, by, bz = cost, ax, ay, az
            for i in range(3):
                for j in range(3):
                    normal[i, j] = worth * hessian[i, j] + prior[i, j]
            sx, sy, sz = apply(inverse(normal), worth * gx - px, worth * gy - py, worth * gz - pz)
            length = math.sqrt(sx * sx + sy * sy + sz * sz)
            gain = sx * (worth * gx - px) + sy * (worth * gy - py) + sz * (worth * gz - pz)
            shrink = _LONGEST_STEP / max(length, _LONGEST_STEP)
            nx, ny, nz = ax + shrink * sx, ay + shrink * sy, az + shrink * sz
        last = gain < _CONVERGED or iteration == iterations - 1
        momentum = 0.0 if last or iteration == 0 else beta
        tx, ty, tz = nx + momentum * (nx - x), ny + momentum * (ny - y), nz + momentum * (nz - z)
        _move(places, tx - ax, ty - ay, tz - az)
        x, y, z, ax, ay, az = nx, ny, nz, tx, ty, tz
        if last:
            break
    step = np.empty(3)
    step[0], step[1], step[2] = x / scale, y / scale, z / scale
    for i in range(3):
        for j in range(3):
            hessian[i, j] *= worth * scale**2
    contrast, significance = _evidence(field, places, texels, read)
    return step, hessian, contrast, significance

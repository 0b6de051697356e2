"""Fits one packet to the map: Gauss-Newton with a proximal term and Nesterov momentum."""

import math
from typing import NamedTuple

import numpy as np

from ..compiled import Array, brief_kernel, f32, helper, i32
from ..geometry import apply, inverse
from ..mapping.mapper import CONFIDENCE, LEVEL, SLOPE_U, SLOPE_V
from ..mapping.places import DU_DX, DU_DZ, DV_DX, DV_DZ, WEIGHT, U, V, move, place
from ..motion import ANGLE, Motion
from ..sensing.packet import Packet
from ..settings import Settings

_INDEPENDENCE = 0.3  # events share the map's errors, so each tells less than a fresh measurement
_CONVERGED = 3.0  # squared standard errors of a step; noise alone gives one for each axis
_LONGEST_STEP = 1.5  # texels, the width of an edge, beyond which its gradient says nothing
_BLANK = 0.03  # M below this is as good as no edge
_DECOY = 2.0  # texels along each axis, which is just off a sharp edge
_CLEAR = 7.0  # standard errors, above which no judge asks for more
_FLOOR = 0.05  # added to M in the Hessian, for the events that the map does not explain
_TILE = 0.16  # of the view's radius, so that a view has some 60 tiles and a person covers several
_INNOVATION_MEMORY = 0.85  # from one packet to the next; an object's pull adds up over a few, and noise does not
_OUTLIER_INNOVATION = 8.0  # squared standard errors at which a tile's weight is halved; chance gives 2
_CROWDING = 60.0  # a tile with one in this many of all pulls has its weight halved

_PULL_U, _PULL_V, _VARIANCE_U, _VARIANCE_V = range(4)  # a tile's innovation
_LEFT, _RIGHT = range(2)  # the upper two texels of a bilinear tap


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
    dissent: float
    """The share of the pull that comes from tiles which keep pulling against the rest."""


class Aligner:
    """Fits consecutive packets. It remembers which parts of the view disagree with the rest."""

    def __init__(self, view_radius: float) -> None:
        self._tile, self._innovations = _TILE * view_radius, np.zeros((16 * 16, 4), f32)

    def fit(self, field: Array, packet: Packet, guess: Motion, settings: Settings) -> Fit:
        places = place(packet.events, guess.rotation, guess.velocity, field.shape[1], settings.predict_motion)
        solver = settings.predict_motion, settings.alpha, settings.beta, settings.iterations
        return Fit(places, *_descend(field, places, guess.covariance, self._tile, self._innovations, *solver))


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


@brief_kernel
def _read(field: Array, places: Array, texels: Array, across: Array, down: Array, read: Array) -> None:
    """Interpolate the map and its gradient under each event. Only the second loop, a gather, is not vectorised."""
    height, width, _ = field.shape
    flat, count = field.reshape(-1, 4), places.shape[1]
    for i in range(count):
        texels[_LEFT, i], texels[_RIGHT, i], across[i], down[i] = _texels(places[U, i], places[V, i], width, height)
    for i in range(count):
        p, q, a, b = texels[_LEFT, i], texels[_RIGHT, i], across[i], down[i]
        r, s = p + np.uint32(width), q + np.uint32(width)
        ws = a * b
        wq, wr = a - ws, b - ws
        wp = f32(1) - a - wr
        for k in range(LEVEL, SLOPE_V + 1):
            read[k, i] = wp * flat[p, k] + wq * flat[q, k] + wr * flat[r, k] + ws * flat[s, k]
        read[CONFIDENCE, i] = flat[p, CONFIDENCE]


@brief_kernel
def _normal_equations(
    places: Array, read: Array, weights: Array, hessian: Array
) -> tuple[float, float, float, float, float]:
    """Fill the Hessian; return the cost, the direction of descent, and its variance from chance."""
    xx = xy = xz = yy = yz = zz = gx = gy = gz = cost = variance = f32(0)
    for i in range(places.shape[1]):
        residual, du, dv = f32(1) - read[LEVEL, i], read[SLOPE_U, i], read[SLOPE_V, i]
        x = du * places[DU_DX, i] + dv * places[DV_DX, i]
        y = du
        z = du * places[DU_DZ, i] + dv * places[DV_DZ, i]
        # Events fall in proportion to the map, which makes J'J / M the expected Hessian, not J'J.
        bend, pull = weights[i] / (read[LEVEL, i] + f32(_FLOOR)), weights[i] * residual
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


@brief_kernel
def _weigh(places: Array, read: Array, tile: float, innovations: Array, weights: Array) -> float:
    """Trust each event as far as the map is known there, and less where its tile keeps pulling one way.

    Such a tile holds something that moves. However many events it has, it then gets about one vote.
    Returns the share of such tiles.
    """
    per_texel, tiles = f32(1 / tile), np.empty(len(weights), np.uint32)
    pulls, divisors = np.zeros(len(innovations), f32), np.ones(len(innovations), f32)
    for i in range(len(weights)):
        tiles[i] = (i32(places[U, i] * per_texel) & 15) * 16 + (i32(places[V, i] * per_texel) & 15)
        weights[i] = places[WEIGHT, i] * read[CONFIDENCE, i]
    for i in range(len(weights)):
        pull, k = weights[i] * (f32(1) - read[LEVEL, i]), tiles[i]
        u, v = pull * read[SLOPE_U, i], pull * read[SLOPE_V, i]
        innovations[k, _PULL_U] += u
        innovations[k, _PULL_V] += v
        innovations[k, _VARIANCE_U] += u * u
        innovations[k, _VARIANCE_V] += v * v
        pulls[k] += abs(u) + abs(v)
    total = f32(1e-9)
    for pull in pulls:
        total += pull
    share, dissent = f32(_CROWDING) / total, 0.0
    for k in range(len(innovations)):
        if pulls[k] == 0:  # also keeps the sums from decaying into slow denormal numbers
            innovations[k] = 0
            continue
        sums = innovations[k]
        along_u = sums[_PULL_U] ** 2 / (sums[_VARIANCE_U] + f32(1e-6))
        along_v = sums[_PULL_V] ** 2 / (sums[_VARIANCE_V] + f32(1e-6))
        divisors[k] = (1 + (along_u + along_v) / _OUTLIER_INNOVATION) * (1 + share * pulls[k])
        dissent += pulls[k] * (along_u + along_v > 2 * _OUTLIER_INNOVATION)
        for j in range(4):
            sums[j] *= _INNOVATION_MEMORY if j < _VARIANCE_U else _INNOVATION_MEMORY**2
    for i in range(len(weights)):
        weights[i] /= divisors[tiles[i]]
    return dissent * share / _CROWDING


@brief_kernel
def _evidence(field: Array, places: Array, read: Array, reach: float) -> tuple[float, float]:
    """Compare the map under each event with the map at a decoy beside it. Returns contrast and significance."""
    height, width, _ = field.shape
    flat, count = field.reshape(-1, 4), places.shape[1]
    decoys, decoy_levels, decoy_confidences = np.empty(count, np.uint32), np.empty(count, f32), np.empty(count, f32)
    for i in range(count):
        du, dv = f32((i & 1) * 2 - 1) * f32(reach), f32((i & 2) - 1) * f32(reach)
        du, dv = (f32(0.7) * (du + dv), f32(0.7) * (dv - du)) if i & 4 else (du, dv)
        decoys[i], _, _, _ = _texels(places[U, i] + du + f32(0.5), places[V, i] + dv + f32(0.5), width, height)
    for i in range(count):
        decoy_levels[i], decoy_confidences[i] = flat[decoys[i], LEVEL], flat[decoys[i], CONFIDENCE]
    total = squares = known = f32(1e-9)
    for i in range(count):
        weight = places[WEIGHT, i] * min(read[CONFIDENCE, i], decoy_confidences[i])
        rise = weight * (read[LEVEL, i] - decoy_levels[i]) / (read[LEVEL, i] + decoy_levels[i] + f32(_BLANK))
        total, squares = total + rise, squares + rise * rise
        known += weight
    return float(total / known), total / math.sqrt(squares)


@brief_kernel
def _descend(
    field: Array,
    places: Array,
    covariance: Array,
    tile: float,
    innovations: Array,
    predict: bool,
    alpha: float,
    beta: float,
    iterations: int,
) -> tuple[Array, Array, float, float, float]:
    scale, count = field.shape[1] / (2 * math.pi), places.shape[1]
    texels, read, weights = np.empty((2, count), np.uint32), np.empty((4, count), f32), np.empty(count, f32)
    across, down = np.empty(count, f32), np.empty(count, f32)
    prior, hessian, normal = inverse(covariance[ANGLE]), np.empty((3, 3)), np.empty((3, 3))
    for i in range(3):
        for j in range(3):
            prior[i, j] = (prior[i, j] * predict + (alpha + 1e-6) * (i == j)) / scale**2
    x = y = z = 0.0  # the estimate, in texels
    ax = ay = az = 0.0  # where momentum carries it, and where `places` stands
    bx = by = bz = 0.0  # the best point tried
    lowest, precision, dissent = 1e30, 0.0, 0.0
    for iteration in range(iterations):
        _read(field, places, texels, across, down, read)
        if iteration == 0:
            dissent = _weigh(places, read, tile * scale, innovations, weights)
        cost, gx, gy, gz, variance = _normal_equations(places, read, weights, hessian)
        if iteration == 0:  # turns the cost into a log-likelihood, to be weighed against the prior
            precision = _INDEPENDENCE * (hessian[0, 0] + hessian[1, 1] + hessian[2, 2]) / (variance + 1e-6)
        px, py, pz = apply(prior, ax, ay, az)
        cost = precision * cost + (px * ax + py * ay + pz * az) / 2
        if cost > lowest + 0.5:  # overshot: go half way back, without momentum
            nx, ny, nz = x, y, z = (ax + bx) / 2, (ay + by) / 2, (az + bz) / 2
            gain = _CONVERGED
        else:
            lowest, bx, by, bz = cost, ax, ay, az
            for i in range(3):
                for j in range(3):
                    normal[i, j] = precision * hessian[i, j] + prior[i, j]
            sx, sy, sz = apply(inverse(normal), precision * gx - px, precision * gy - py, precision * gz - pz)
            length = math.sqrt(sx * sx + sy * sy + sz * sz)
            gain = sx * (precision * gx - px) + sy * (precision * gy - py) + sz * (precision * gz - pz)
            shrink = _LONGEST_STEP / max(length, _LONGEST_STEP)
            nx, ny, nz = ax + shrink * sx, ay + shrink * sy, az + shrink * sz
        last = gain < _CONVERGED or iteration == iterations - 1
        momentum = 0.0 if last or iteration == 0 else beta
        tx, ty, tz = nx + momentum * (nx - x), ny + momentum * (ny - y), nz + momentum * (nz - z)
        move(places, tx - ax, ty - ay, tz - az)
        x, y, z, ax, ay, az = nx, ny, nz, tx, ty, tz
        if last:
            break
    step = np.empty(3)
    step[0], step[1], step[2] = x / scale, y / scale, z / scale
    for i in range(3):
        for j in range(3):
            hessian[i, j] *= precision * scale**2
    contrast, significance = _evidence(field, places, read, _DECOY)
    if 0 < significance < _CLEAR:  # the edges of a blurred lens are so wide that near decoys lie on them too
        significance = max(significance, _evidence(field, places, read, 3 * _DECOY)[1] / 2)
    return step, hessian, contrast, significance, dissent

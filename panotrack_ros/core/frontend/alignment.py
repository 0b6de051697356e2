"""Fits one packet to the panorama. The step calls it for each packet, between prediction and measurement.

It minimises the sum of w (1 - M)^2 / 2 over the events, plus the filter's prior, by Gauss-Newton with Nesterov
momentum. M is the map under an event and w its weight. The unknown is a turn in the map's axes, in texels.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from ..mapping.mapper import CONFIDENCE, LEVEL, SLOPE_U, SLOPE_V
from ..mapping.projection import DU_DX, DU_DZ, DV_DX, DV_DZ, PROJECTION_SIZE, WEIGHT, U, V, move
from ..numeric.algebra import (
    Matrix,
    Vector,
    apply,
    diagonal,
    dot,
    inverse,
    norm,
    plus,
    product,
    scaled,
    set_matrix,
    set_vector,
    total,
    trace,
)
from ..numeric.compiled import Array, f32, helper, i32, lean_kernel, stage, u32
from ..numeric.lanes import lane, load
from ..numeric.records import MatrixField, Record, VectorField
from ..tuning import Tuning

# Events share the map's errors, so each counts as this share of an independent measurement. With more, the filter
# follows the map's noise.
_INDEPENDENCE = 0.3
# Iterating stops at a step of fewer squared standard errors than this. Noise alone gives one for each axis.
_CONVERGED = 3.0
# A step is cut to about the width of an edge, since the gradient says nothing beyond that.
_LONGEST_STEP_TEXELS = 1.5
# Where M is below this there is as good as no edge, so a difference there adds little contrast.
_BLANK = 0.03
# A fit is judged against the map this far from each event along each axis, which is just off a sharp edge.
_DECOY_TEXELS = 2.0
# Above this many standard errors, every test accepts a fit, so no decoys further out are tried.
_CLEAR = 7.0
# This is added to M in the Hessian. Without it, an event on a blank part of the map would get infinite weight.
_FLOOR = 0.05
# A tile spans this share of the view's radius, so that a view has some 60 tiles and a person covers several.
_TILE = 0.16
# A tile keeps this share of its pull from one packet to the next. An object's pull then adds up, and noise does not.
_INNOVATION_MEMORY = 0.85
# A tile's weight is halved when its pull reaches this many squared standard errors. Chance gives 2.
_OUTLIER_INNOVATION = 8.0
# A tile that gives one in this many of all pulls has its weight halved, so that no busy object outvotes the room.
_CROWDING = 60.0

# These are the columns of the table of tiles.
_PULL_U, _PULL_V, _VARIANCE_U, _VARIANCE_V, _PULL, _DIVISOR = range(6)
# These are the rows of `indices`: for each event, the upper two texels of its bilinear sample, and its tile.
_LEFT, _RIGHT, _TILE_INDEX = range(3)
# These are the rows of `read` that follow the map's own four channels.
_ACROSS, _DOWN, _TRUST, _DECOY_LEVEL, _DECOY_CONFIDENCE, _READ_SIZE = range(4, 10)


class Fit(Record):
    tile: float
    """The side of a tile, in radians."""
    information: MatrixField
    pull: VectorField
    """The curvature of the packet's log-likelihood by a turn in the map, and its slope at the guess."""
    contrast: float
    """How much higher the map is under the events than three texels beside them, from -1 to 1."""
    significance: float
    """The contrast in standard errors."""
    freedom: float
    """How many of the three axes the events decided, and not the prior."""
    known: float
    """The share of the events that fell where the map has looked."""
    suspects: int
    """How many packets in a row have had a weak axis."""
    rises: Annotated[Array, (2,)]
    """Lately: how much the cost has risen about the weakest axis, and how much its information would have it rise."""


class Aligner(NamedTuple):
    """Fits consecutive packets. Its tiles remember which parts of the view disagree with the rest."""

    fit: Fit
    projections: Array
    indices: Array
    read: Array
    tiles: Array

    @staticmethod
    def of(view_radius: float, room: int) -> "Aligner":
        fit = Fit()
        fit.tile = _TILE * view_radius
        projections = np.empty((PROJECTION_SIZE, room), f32)
        read = np.empty((_READ_SIZE, room), f32)
        return Aligner(fit, projections, np.empty((3, room), u32), read, np.zeros((16 * 16, 6), f32))


@helper
def _texels(u: np.float32, v: np.float32, width: int, height: int) -> tuple[np.int32, np.int32, np.float32, np.float32]:
    """The flat indices of the two upper texels round (u, v), and the weights of the right and the lower ones."""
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


@stage
def _read(field: Array, projections: Array, count: int, indices: Array, read: Array) -> None:
    """Interpolate the `field` (height, width, 4) under each event, which is a column of `projections` and `read`."""
    height, width, _ = field.shape
    lefts = indices[_LEFT]
    rights = indices[_RIGHT]
    across = read[_ACROSS]
    down = read[_DOWN]
    for i in range(count):
        lefts[i], rights[i], across[i], down[i] = _texels(projections[U, i], projections[V, i], width, height)
    for i in range(count):
        p = 4 * lefts[i]
        q = 4 * rights[i]
        corner = load(field, p, 4)
        below = load(field, p + 4 * width, 4)
        upper = corner + (load(field, q, 4) - corner) * across[i]
        lower = below + (load(field, q + 4 * width, 4) - below) * across[i]
        values = upper + (lower - upper) * down[i]
        for k in range(LEVEL, SLOPE_V + 1):
            read[k, i] = lane(values, k)
        read[CONFIDENCE, i] = lane(corner, CONFIDENCE)


@stage
def _normal_equations(projections: Array, count: int, read: Array) -> tuple[float, Matrix, Vector, float]:
    """The cost, the Hessian, the direction of descent, and the variance that chance gives that direction.

    With r = 1 - M and J the gradient of M by the turn, they are the sums of w r^2 / 2, w J J' / M, w r J and |w r
    J|^2.
    """
    xx = xy = xz = yy = yz = zz = gx = gy = gz = cost = variance = f32(0)
    for i in range(count):
        residual = f32(1) - read[LEVEL, i]
        du = read[SLOPE_U, i]
        dv = read[SLOPE_V, i]
        x = du * projections[DU_DX, i] + dv * projections[DV_DX, i]
        y = du
        z = du * projections[DU_DZ, i] + dv * projections[DV_DZ, i]
        # Events fall in proportion to the map, which makes J'J / M the expected Hessian, not J'J.
        bend = read[_TRUST, i] / (read[LEVEL, i] + f32(_FLOOR))
        pull = read[_TRUST, i] * residual
        xx = xx + bend * x * x
        xy = xy + bend * x * y
        xz = xz + bend * x * z
        yy = yy + bend * y * y
        yz = yz + bend * y * z
        zz = zz + bend * z * z
        gx = gx + pull * x
        gy = gy + pull * y
        gz = gz + pull * z
        cost += pull * residual
        variance += pull * pull * (x * x + y * y + z * z)
    hessian = (1.0 * xx, 1.0 * xy, 1.0 * xz), (1.0 * xy, 1.0 * yy, 1.0 * yz), (1.0 * xz, 1.0 * yz, 1.0 * zz)
    return cost / 2, hessian, (1.0 * gx, 1.0 * gy, 1.0 * gz), 1.0 * variance


@stage
def _weigh(projections: Array, count: int, indices: Array, read: Array, tile: float, tiles: Array) -> None:
    """Trust each event as far as the map is known there, and less where its tile keeps pulling one way.

    Such a tile holds something that moves. However many events it has, it then gets about one vote.
    """
    per_texel = f32(1 / tile)
    tile_of = indices[_TILE_INDEX]
    trust = read[_TRUST]
    for i in range(count):
        tile_of[i] = (i32(projections[U, i] * per_texel) & 15) * 16 + (i32(projections[V, i] * per_texel) & 15)
        trust[i] = projections[WEIGHT, i] * read[CONFIDENCE, i]
    whole = f32(1e-9)
    for i in range(count):
        pull = trust[i] * (f32(1) - read[LEVEL, i])
        sums = tiles[tile_of[i]]
        u, v = pull * read[SLOPE_U, i], pull * read[SLOPE_V, i]
        sums[_PULL_U] += u
        sums[_PULL_V] += v
        sums[_VARIANCE_U] += u * u
        sums[_VARIANCE_V] += v * v
        sums[_PULL] += abs(u) + abs(v)
        whole += abs(u) + abs(v)
    for k in range(len(tiles)):
        sums = tiles[k]
        along_u = sums[_PULL_U] ** 2 / (sums[_VARIANCE_U] + f32(1e-6))
        along_v = sums[_PULL_V] ** 2 / (sums[_VARIANCE_V] + f32(1e-6))
        crowding = f32(1) + f32(_CROWDING) * sums[_PULL] / whole
        sums[_DIVISOR] = (f32(1) + (along_u + along_v) / f32(_OUTLIER_INNOVATION)) * crowding
        kept = f32(_INNOVATION_MEMORY if sums[_PULL] else 0)  # so that no sum decays into slow denormal numbers
        sums[_PULL_U] *= kept
        sums[_PULL_V] *= kept
        sums[_PULL] = 0
        sums[_VARIANCE_U] = sums[_VARIANCE_U] * kept * kept
        sums[_VARIANCE_V] = sums[_VARIANCE_V] * kept * kept
    for i in range(count):
        trust[i] /= tiles[tile_of[i], _DIVISOR]


@stage
def _evidence(
    field: Array, projections: Array, count: int, indices: Array, read: Array, reach: float
) -> tuple[float, float, float]:
    """Compare the map under each event with the map at a decoy beside it. Returns contrast, significance and known."""
    height, width, _ = field.shape
    flat = field.reshape(-1, 4)
    decoys = indices[_LEFT]
    for i in range(count):
        du, dv = f32((i & 1) * 2 - 1) * f32(reach), f32((i & 2) - 1) * f32(reach)
        du, dv = (f32(0.7) * (du + dv), f32(0.7) * (dv - du)) if i & 4 else (du, dv)
        decoys[i], _, _, _ = _texels(
            projections[U, i] + du + f32(0.5), projections[V, i] + dv + f32(0.5), width, height
        )
    for i in range(count):
        read[_DECOY_LEVEL, i] = flat[decoys[i], LEVEL]
        read[_DECOY_CONFIDENCE, i] = flat[decoys[i], CONFIDENCE]
    rises = squares = known = whole = f32(1e-9)
    for i in range(count):
        weight = projections[WEIGHT, i] * min(read[CONFIDENCE, i], read[_DECOY_CONFIDENCE, i])
        level = read[LEVEL, i]
        decoy = read[_DECOY_LEVEL, i]
        rise = weight * (level - decoy) / (level + decoy + f32(_BLANK))
        rises = rises + rise
        squares = squares + rise * rise
        known = known + weight
        whole = whole + projections[WEIGHT, i]
    return 1.0 * rises / known, 1.0 * rises / math.sqrt(squares), 1.0 * known / whole


@stage
def rise_of_cost(aligner: Aligner, field: Array, count: int, turn: Vector) -> float:
    """The second difference of the cost, for this turn in texels to either side of the last fit."""
    _, projections, indices, read, _ = aligner
    rise = 0.0
    for step, weight in ((1.0, 1.0), (-2.0, 1.0), (1.0, -2.0)):
        move(projections, count, scaled(turn, step))
        _read(field, projections, count, indices, read)
        rise += weight * _normal_equations(projections, count, read)[0]
    return rise


@lean_kernel
def align(aligner: Aligner, field: Array, count: int, covariance: Matrix, tuning: Tuning) -> None:
    """Fit the `count` events that the aligner holds, projected at a guess of this `covariance` in rad^2.

    The projections move with the fit, and the result goes into `aligner.fit`.
    """
    fit, projections, indices, read, tiles = aligner
    scale = field.shape[1] / (2 * math.pi)
    model = inverse(covariance)
    prior = total(diagonal((tuning.alpha + 1e-6) / scale**2), model, tuning.predict_motion / scale**2)
    # In texels: the estimate, where momentum carries it and the projections stand, and the best point tried.
    estimate = ahead = best = (0.0, 0.0, 0.0)
    lowest = 1e30
    precision = 0.0
    information = diagonal(0.0)
    for iteration in range(tuning.iterations):
        _read(field, projections, count, indices, read)
        if iteration == 0:
            _weigh(projections, count, indices, read, fit.tile * scale, tiles)
        cost, hessian, descent, variance = _normal_equations(projections, count, read)
        if iteration == 0:  # turns the cost into a log-likelihood, to be weighed against the prior
            precision = _INDEPENDENCE * trace(hessian) / (variance + 1e-6)
        restoring = apply(prior, ahead)
        cost = precision * cost + dot(restoring, ahead) / 2
        if cost > lowest + 0.5:  # overshot: go half way back, without momentum
            new = estimate = scaled(plus(ahead, best, 1.0), 0.5)
            gain = _CONVERGED
        else:
            lowest = cost
            best = ahead
            information = total(diagonal(0.0), hessian, precision)
            descent = plus(scaled(descent, precision), restoring, -1.0)
            step = apply(inverse(total(information, prior, 1.0)), descent)
            new = plus(ahead, step, _LONGEST_STEP_TEXELS / max(norm(step), _LONGEST_STEP_TEXELS))
            gain = dot(step, descent)
        is_last = gain < _CONVERGED or iteration == tuning.iterations - 1
        target = plus(new, plus(new, estimate, -1.0), 0.0 if is_last or iteration == 0 else tuning.beta)
        move(projections, count, plus(target, ahead, -1.0))
        estimate = new
        ahead = target
        if is_last:
            break
    fit.freedom = max(trace(product(information, inverse(total(information, prior, 1.0)))), 0.0)
    information = total(diagonal(0.0), information, scale**2)
    set_matrix(fit.information, information)
    set_vector(fit.pull, 0, apply(total(information, model, 1.0), scaled(estimate, 1 / scale)))
    fit.contrast, fit.significance, fit.known = _evidence(field, projections, count, indices, read, _DECOY_TEXELS)
    if 0 < fit.significance < _CLEAR:  # the edges of a blurred lens are so wide that near decoys lie on them too
        fit.significance = max(
            fit.significance, _evidence(field, projections, count, indices, read, 3 * _DECOY_TEXELS)[1] / 2
        )

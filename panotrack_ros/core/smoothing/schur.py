"""The normal equations of the observations, with one landmark after the other eliminated.

They are gathered in blocks of eight columns, which is one vector: a keyframe's pose, or the calibration up to DEPTH.
"""

from typing import NamedTuple

import numpy as np

from ..algebra import Matrix, Vector, inverse
from ..compiled import Array, helper, i64, stage
from ..lanes import lane, load, store
from .window import DEPTH, GAIN, POSE_SIZE

BLOCK = 8
ERROR, SHARED = POSE_SIZE, BLOCK
"""A Jacobian's row holds the pose, the error, a zero, and from SHARED on the calibration."""
RELIEF_ROOM = 4 * BLOCK
_RELIEF = GAIN - DEPTH
_COUPLINGS = 5  # a landmark's three parameters, and the two of its direction in the Occam term
assert DEPTH == BLOCK and _RELIEF <= RELIEF_ROOM


class Blocks(NamedTuple):
    """The calibration counts as one more keyframe."""

    pairs: Array
    """The lower triangle, row by row."""
    gradient: Array
    by_relief: Array
    relief: Array
    """Its own Hessian, and then its gradient."""
    owners: Array
    coupling: Array
    gains: Array
    """For one landmark: its keyframes, its Hessian with each, and that times its covariance."""


@helper
def _aligned(size: int) -> Array:
    """Zeros whose vectors each lie in one line of the cache."""
    room = np.zeros(size + BLOCK)
    first = -i64(room.ctypes.data) // 8 % BLOCK
    return room[first : first + size]


@helper
def empty_blocks(keyframes: int) -> Blocks:
    count = keyframes + 1
    return Blocks(
        _aligned(count * (count + 1) // 2 * BLOCK * BLOCK),
        _aligned(count * BLOCK).reshape(count, BLOCK),
        _aligned(count * _RELIEF * BLOCK).reshape(count, _RELIEF, BLOCK),
        _aligned((_RELIEF + 1) * RELIEF_ROOM).reshape(_RELIEF + 1, RELIEF_ROOM),
        np.empty(count, np.int64),
        _aligned(count * _COUPLINGS * BLOCK),
        _aligned(count * _COUPLINGS * BLOCK),
    )


@helper
def _pair(row: int, column: int) -> int:
    return (row * (row + 1) // 2 + column) * BLOCK * BLOCK


@helper
def _add(array: Array, at: int, lanes: object) -> None:
    store(array, at, load(array, at, BLOCK) + lanes)


@stage
def add_observation(
    blocks: Blocks, n: int, count: int, keyframe: int, rows: Array, by_own: tuple[Vector, Vector]
) -> None:
    """The n-th of a landmark's `count`. `rows` are its two, and then those of the Occam term."""
    pairs, coupling, last = blocks.pairs, blocks.coupling, len(blocks.owners) - 1
    blocks.owners[n], blocks.owners[count] = keyframe, last
    a, b, c, d = load(rows, 0, BLOCK), load(rows, 16, BLOCK), load(rows, 32, BLOCK), load(rows, 48, BLOCK)
    e, f, g, h = load(rows, 8, BLOCK), load(rows, 24, BLOCK), load(rows, 40, BLOCK), load(rows, 56, BLOCK)
    own, mixed, shared = _pair(keyframe, keyframe), _pair(last, keyframe), _pair(last, last)
    for i in range(POSE_SIZE):
        _add(pairs, own + BLOCK * i, a * rows[0, i] + b * rows[1, i] + c * rows[2, i] + d * rows[3, i])
    for i in range(BLOCK):
        p, q, r, s = rows[0, SHARED + i], rows[1, SHARED + i], rows[2, SHARED + i], rows[3, SHARED + i]
        _add(pairs, mixed + BLOCK * i, a * p + b * q + c * r + d * s)
        _add(pairs, shared + BLOCK * i, e * p + f * q + g * r + h * s)
    p, q, r, s = rows[0, ERROR], rows[1, ERROR], rows[2, ERROR], rows[3, ERROR]
    _add(blocks.gradient, BLOCK * keyframe, a * p + b * q + c * r + d * s)
    _add(blocks.gradient, BLOCK * last, e * p + f * q + g * r + h * s)
    for k in range(_COUPLINGS):
        p, q, at = by_own[0][k % 3], by_own[1][k % 3], BLOCK * (_COUPLINGS * count + k)
        store(coupling, BLOCK * (_COUPLINGS * n + k), a * p + b * q if k < 3 else c * p + d * q)
        part = e * p + f * q if k < 3 else g * p + h * q
        store(coupling, at, load(coupling, at, BLOCK) + part if n else part)


@stage
def eliminate(blocks: Blocks, count: int, curvature: Matrix, slope: Vector) -> None:
    """The Schur complement of the landmark whose `count` observations were just added."""
    covariance, ((uu, uv, _), (_, vv, _), _) = inverse(curvature), curvature
    pairs, owners, coupling, gains, scale = (
        blocks.pairs,
        blocks.owners,
        blocks.coupling,
        blocks.gains,
        1 / (uu * vv - uv * uv),
    )
    for m in range(count + 1):
        at = BLOCK * _COUPLINGS * m
        a, b, c = load(coupling, at, BLOCK), load(coupling, at + 8, BLOCK), load(coupling, at + 16, BLOCK)
        d, e, pull = (
            load(coupling, at + 24, BLOCK),
            load(coupling, at + 32, BLOCK),
            load(blocks.gradient, BLOCK * owners[m], BLOCK),
        )
        for k in range(3):
            gain = a * covariance[k][0] + b * covariance[k][1] + c * covariance[k][2]
            store(gains, at + BLOCK * k, gain)
            pull -= gain * slope[k]
        store(blocks.gradient, BLOCK * owners[m], pull)
        p, q = (d * vv - e * uv) * scale, (e * uu - d * uv) * scale
        store(gains, at + 24, p)
        store(gains, at + 32, q)
        for n in range(m + 1):
            at, row = BLOCK * _COUPLINGS * n, _pair(owners[m], owners[n])
            a, b, c = load(coupling, at, BLOCK), load(coupling, at + 8, BLOCK), load(coupling, at + 16, BLOCK)
            d, e, own = load(coupling, at + 24, BLOCK), load(coupling, at + 32, BLOCK), BLOCK * _COUPLINGS * m
            for i in range(POSE_SIZE if m < count else BLOCK):
                rest = load(pairs, row + BLOCK * i, BLOCK) - a * _at(gains, own + i) - b * _at(gains, own + 8 + i)
                rest -= c * _at(gains, own + 16 + i) + d * _at(gains, own + 24 + i) + e * _at(gains, own + 32 + i)
                store(pairs, row + BLOCK * i, rest)


@helper
def _at(array: Array, at: int) -> float:
    return lane(load(array, at, 1), 0)  # type: ignore[no-any-return]


@stage
def add_relief(blocks: Blocks, count: int, variance: float, precision: float, pull: float, basis: Array) -> None:
    """The relief meets the rest through the depth alone, of this `variance`. It follows `eliminate`."""
    stiffness = precision - precision**2 * variance
    for j in range(0, RELIEF_ROOM, BLOCK):
        values = load(basis, j, BLOCK)
        for i in range(j, _RELIEF):
            _add(blocks.relief, RELIEF_ROOM * i + j, values * (stiffness * _at(basis, i)))
        _add(blocks.relief, RELIEF_ROOM * _RELIEF + j, values * -pull)
    for n in range(count + 1):
        values, row = load(blocks.gains, BLOCK * (_COUPLINGS * n + 2), BLOCK) * precision, _RELIEF * blocks.owners[n]
        for i in range(_RELIEF):
            _add(blocks.by_relief, BLOCK * (row + i), values * basis[i])


@stage
def scatter(blocks: Blocks, hessian: Array, gradient: Array) -> None:
    """Add to the gradient and to the Hessian's lower triangle."""
    last = len(blocks.owners) - 1
    first = POSE_SIZE * last + DEPTH
    for m in range(last + 1):
        for i in range(POSE_SIZE if m < last else BLOCK):
            row = hessian[POSE_SIZE * m + i]
            gradient[POSE_SIZE * m + i] += blocks.gradient[m, i]
            for n in range(m + 1):
                for j in range(POSE_SIZE if n < m else i + 1):
                    row[POSE_SIZE * n + j] += _at(blocks.pairs, _pair(m, n) + BLOCK * i + j)
            for k in range(_RELIEF):
                hessian[first + k, POSE_SIZE * m + i] += blocks.by_relief[m, k, i]
    for i in range(_RELIEF):
        gradient[first + i] += blocks.relief[_RELIEF, i]
        for j in range(i + 1):
            hessian[first + i, first + j] += blocks.relief[i, j]

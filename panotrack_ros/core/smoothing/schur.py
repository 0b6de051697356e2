"""The normal equations of the observations, with one landmark after the other eliminated.

They are gathered in blocks of eight columns, which is one vector: a keyframe's pose, or the calibration up to DEPTH.
"""

import math
from typing import NamedTuple

import numpy as np

from ..numeric.compiled import Array, helper, i64, stage
from ..numeric.lanes import lane, load, store
from .landmark_system import INVERSE_DEPTH, SLOPE
from .window import DEPTH, GYRO, POSE_SIZE

BLOCK = 8
ERROR = POSE_SIZE
SHARED = BLOCK
"""A Jacobian's row holds the pose, the error, a zero, and from SHARED on the calibration."""
RELIEF_ROOM = 4 * BLOCK
_RELIEF = GYRO - DEPTH
# A keyframe is coupled to a landmark's parameters, and to the two of its direction in the Occam term.
_COUPLINGS = SLOPE + 2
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
    """For one landmark: its keyframes, and its Hessian with each."""


@helper
def aligned_zeros(size: int) -> Array:
    """Zeros whose vectors each lie in one line of the cache."""
    room = np.zeros(size + BLOCK)
    first = -i64(room.ctypes.data) // 8 % BLOCK
    return room[first : first + size]


@helper
def empty_blocks(keyframes: int) -> Blocks:
    count = keyframes + 1
    return Blocks(
        aligned_zeros(count * (count + 1) // 2 * BLOCK * BLOCK),
        aligned_zeros(count * BLOCK).reshape(count, BLOCK),
        aligned_zeros(count * _RELIEF * BLOCK).reshape(count, _RELIEF, BLOCK),
        aligned_zeros((_RELIEF + 1) * RELIEF_ROOM).reshape(_RELIEF + 1, RELIEF_ROOM),
        np.empty(count, np.int64),
        aligned_zeros(count * _COUPLINGS * BLOCK),
    )


@helper
def _pair(row: int, column: int) -> int:
    return (row * (row + 1) // 2 + column) * BLOCK * BLOCK


@helper
def _add(array: Array, at: int, lanes: object) -> None:
    store(array, at, load(array, at, BLOCK) + lanes)


@stage
def add_observation(blocks: Blocks, n: int, count: int, keyframe: int, rows: Array, by_own: Array) -> None:
    """The n-th of a landmark's `count`. `rows` are its two, and then those of the Occam term."""
    pairs = blocks.pairs
    coupling = blocks.coupling
    last = len(blocks.owners) - 1
    blocks.owners[n] = keyframe
    blocks.owners[count] = last
    a = load(rows, 0, BLOCK)
    b = load(rows, 16, BLOCK)
    c = load(rows, 32, BLOCK)
    d = load(rows, 48, BLOCK)
    e = load(rows, 8, BLOCK)
    f = load(rows, 24, BLOCK)
    g = load(rows, 40, BLOCK)
    h = load(rows, 56, BLOCK)
    own = _pair(keyframe, keyframe)
    mixed = _pair(last, keyframe)
    shared = _pair(last, last)
    for i in range(POSE_SIZE):
        _add(pairs, own + BLOCK * i, a * rows[0, i] + b * rows[1, i] + c * rows[2, i] + d * rows[3, i])
    for i in range(BLOCK):
        p = rows[0, SHARED + i]
        q = rows[1, SHARED + i]
        r = rows[2, SHARED + i]
        s = rows[3, SHARED + i]
        _add(pairs, mixed + BLOCK * i, a * p + b * q + c * r + d * s)
        _add(pairs, shared + BLOCK * i, e * p + f * q + g * r + h * s)
    p = rows[0, ERROR]
    q = rows[1, ERROR]
    r = rows[2, ERROR]
    s = rows[3, ERROR]
    _add(blocks.gradient, BLOCK * keyframe, a * p + b * q + c * r + d * s)
    _add(blocks.gradient, BLOCK * last, e * p + f * q + g * r + h * s)
    for k in range(_COUPLINGS):
        p = by_own[0, k % SLOPE]
        q = by_own[1, k % SLOPE]
        at = BLOCK * (_COUPLINGS * count + k)
        store(coupling, BLOCK * (_COUPLINGS * n + k), a * p + b * q if k < SLOPE else c * p + d * q)
        part = e * p + f * q if k < SLOPE else g * p + h * q
        store(coupling, at, load(coupling, at, BLOCK) + part if n else part)


@stage
def eliminate(blocks: Blocks, count: int, factor: Array) -> None:
    """The Schur complement of the landmark whose `count` observations were just added. `factor` is its own."""
    pairs = blocks.pairs
    owners = blocks.owners
    coupling = blocks.coupling
    for m in range(count + 1):
        own = BLOCK * _COUPLINGS * m
        pull = load(blocks.gradient, BLOCK * owners[m], BLOCK)
        for k in range(_COUPLINGS):
            first = own + (0 if k < SLOPE else BLOCK * SLOPE)
            column = k % SLOPE
            rest = load(coupling, own + BLOCK * k, BLOCK)
            for j in range(column):
                rest -= load(coupling, first + BLOCK * j, BLOCK) * factor[j, column]
            rest *= 1 / factor[column, column]
            store(coupling, own + BLOCK * k, rest)
            pull -= rest * (factor[column, SLOPE] if k < SLOPE else 0.0)
        store(blocks.gradient, BLOCK * owners[m], pull)
        for n in range(m + 1):
            other = BLOCK * _COUPLINGS * n
            row = _pair(owners[m], owners[n])
            _subtract(pairs, row, coupling, own, other)
            if m == count:
                _subtract_last(pairs, row, coupling, own, other)


@helper
def _subtract(pairs: Array, row: int, coupling: Array, own: int, other: int) -> None:
    """A block's first six rows, in as many independent sums."""
    a = load(pairs, row, BLOCK)
    b = load(pairs, row + BLOCK, BLOCK)
    c = load(pairs, row + 2 * BLOCK, BLOCK)
    d = load(pairs, row + 3 * BLOCK, BLOCK)
    e = load(pairs, row + 4 * BLOCK, BLOCK)
    f = load(pairs, row + 5 * BLOCK, BLOCK)
    for k in range(_COUPLINGS):
        values = load(coupling, other + BLOCK * k, BLOCK)
        at = own + BLOCK * k
        a = a - values * _at(coupling, at)
        b = b - values * _at(coupling, at + 1)
        c = c - values * _at(coupling, at + 2)
        d = d - values * _at(coupling, at + 3)
        e = e - values * _at(coupling, at + 4)
        f = f - values * _at(coupling, at + 5)
    for i, found in enumerate((a, b, c, d, e, f)):
        store(pairs, row + BLOCK * i, found)


@helper
def _subtract_last(pairs: Array, row: int, coupling: Array, own: int, other: int) -> None:
    for i in range(POSE_SIZE, BLOCK):
        rest = load(pairs, row + BLOCK * i, BLOCK)
        for k in range(_COUPLINGS):
            rest -= load(coupling, other + BLOCK * k, BLOCK) * _at(coupling, own + BLOCK * k + i)
        store(pairs, row + BLOCK * i, rest)


@helper
def _at(array: Array, at: int) -> float:
    return lane(load(array, at, 1), 0)


@stage
def add_relief(blocks: Blocks, count: int, variance: float, precision: float, pull: float, basis: Array) -> None:
    """The relief meets the rest through the depth alone, of this `variance`. It follows `eliminate`."""
    stiffness = precision - precision**2 * variance
    scale = precision * math.sqrt(variance)
    for j in range(0, RELIEF_ROOM, BLOCK):
        values = load(basis, j, BLOCK)
        for i in range(j, _RELIEF):
            _add(blocks.relief, RELIEF_ROOM * i + j, values * (stiffness * _at(basis, i)))
        _add(blocks.relief, RELIEF_ROOM * _RELIEF + j, values * -pull)
    for n in range(count + 1):
        values = load(blocks.coupling, BLOCK * (_COUPLINGS * n + INVERSE_DEPTH), BLOCK) * scale
        row = _RELIEF * blocks.owners[n]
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

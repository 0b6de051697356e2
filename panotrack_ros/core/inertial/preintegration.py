"""Sums a gyro's samples: over a packet for the filter, and from one keyframe to the next for the smoother."""

import math

import numpy as np

from ..numeric.algebra import Matrix, Vector, apply, exp, plus, product, scaled, vector
from ..numeric.compiled import Array, lean_kernel, stage
from ..sensing.imu import FLAW, GYRO, TIME
from .calibration import BIAS, DELAY

# The rate is interpolated across up to this many microseconds without a sample.
LONGEST_GAP = 30_000
# This is the noise density of a cheap MEMS gyro on a shaking camera, in rad/s over the root of a hertz.
NOISE_DENSITY = 5e-4
# Turns are composed in pieces this long, within which their axis hardly moves.
_PIECE_US = 10_000
# A gyro whose last samples differ from each other by more than this is not asked for a speed: noise averages to rest.
_ROUGHNESS_SAMPLES = 200
_ROUGHEST_RAD_S = 0.25


@lean_kernel
def mean_rate(rows: Array, begin: float, end: float) -> tuple[Vector, bool]:
    """The mean of the interpolated samples between two times, and whether sound samples cover all of that."""
    low = 0
    high = len(rows) - 1
    if high < 1 or begin < rows[0, TIME] or end > rows[high, TIME]:
        return (0.0, 0.0, 0.0), False
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if rows[middle, TIME] <= begin else (low, middle)
    mean = 0.0, 0.0, 0.0
    is_sound = True
    while low + 1 < len(rows) and rows[low, TIME] < end:
        before = rows[low]
        after = rows[low + 1]
        first = max(before[TIME], begin)
        last = min(after[TIME], end)
        step = after[TIME] - before[TIME]
        share = ((first - before[TIME]) + (last - before[TIME])) / 2 / step
        weight = (last - first) / (end - begin)
        mean = plus(plus(mean, vector(before, GYRO), weight * (1 - share)), vector(after, GYRO), weight * share)
        is_sound &= step <= LONGEST_GAP and before[FLAW] == 0 and after[FLAW] == 0
        low += 1
    return mean, is_sound


@stage
def preintegrate(
    rows: Array, begin: float, end: float, model: Array, rotation: Matrix, jacobian: Array
) -> tuple[Matrix, float]:
    """Turn `rotation` as the gyro did. Returns it, and the angle travelled, which is negative where samples lack.

    `jacobian` gets the world-frame turn of the result for each entry of the calibration `model`.
    """
    count = max(math.ceil((end - begin) / _PIECE_US), 1)
    piece = (end - begin) / count
    shift = model[DELAY] * 1e6
    travel = 0.0
    rows_of_matrix = vector(model, 0), vector(model, 3), vector(model, 6)
    seconds = piece * 1e-6
    jacobian[:] = 0.0
    for k in range(count + 1):
        if k == 0 or k == count:  # a delay moves both ends of the sum
            at = begin + shift + k * piece
            sample, is_sound = mean_rate(rows, at - _PIECE_US / 4, at + _PIECE_US / 4)
            velocity = apply(rotation, plus(apply(rows_of_matrix, sample), vector(model, BIAS), -1.0))
            for i in range(3):
                jacobian[i, DELAY] += velocity[i] if k else -velocity[i]
            if not is_sound or k:
                return rotation, travel if is_sound else -1.0
        sample, is_sound = mean_rate(rows, begin + shift + k * piece, begin + shift + (k + 1) * piece)
        if not is_sound:
            break
        turn = scaled(plus(apply(rows_of_matrix, sample), vector(model, BIAS), -1.0), seconds / 2)
        half = exp(turn)
        middle = product(rotation, half)
        for i in range(3):
            for j in range(3):
                jacobian[i, BIAS + j] -= middle[i][j] * seconds
                for axis in range(3):
                    jacobian[i, 3 * j + axis] += middle[i][j] * sample[axis] * seconds
        rotation = product(middle, half)
        travel = travel + 2 * math.sqrt(turn[0] ** 2 + turn[1] ** 2 + turn[2] ** 2)
    return rotation, -1.0


def felt_speed(samples: Array, begin: int, end: int) -> float | None:
    """The gyro's between two of its times, as far as it has come. That needs none of its axes."""
    if not len(samples) or samples[-1, TIME] <= begin or end <= begin:
        return None
    recent = samples[-_ROUGHNESS_SAMPLES:, GYRO : GYRO + 3]
    if len(recent) > 1 and np.median(np.abs(np.diff(recent, axis=0))) > _ROUGHEST_RAD_S:
        return None
    rate, is_valid = mean_rate(samples, float(begin), min(float(end), samples[-1, TIME]))
    return math.hypot(*rate) if is_valid else None

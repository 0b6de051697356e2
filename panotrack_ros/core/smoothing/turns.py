"""The factors between consecutive keyframes: the front end's turn, and the gyro's."""

import math

import numpy as np

from ..inertial import calibration as gyro
from ..inertial.preintegration import NOISE_DENSITY, preintegrate
from ..numeric.algebra import (
    Matrix,
    Vector,
    apply,
    diagonal,
    difference,
    dot,
    inverse,
    matrix,
    product,
    total,
)
from ..numeric.compiled import Array, kernel, stage
from .window import ANGLE, GYRO, POSE_SIZE

# An odometry factor's weight is halved at this chi-square.
_OUTLIER = 6.0
# The front end has rejected a gyro's gross faults. What is left is more often someone who drags the landmarks along.
_GYRO_OUTLIER = 40.0
# The odometry's variance is multiplied by this, since it comes from the same events as the observations.
_ODOMETRY_CAUTION = 4.0
# The front end's gain varies with the depth in view, so each turn is also off by this share.
ODOMETRY_SHARE = 0.03
# All of an image's observations may be off together by this much, which the gyro must not be blamed for.
_JITTER_RAD = 3e-4
# The gyro's bias wanders by this much, and its scale is off by this share of the angle travelled.
_BIAS_WANDER_RAD_S = 3e-4
_NONLINEARITY = 0.001


@kernel
def turn_factors(
    keyframes: Array, calibration: Array, samples: Array, gyro_noise: float, hessian: Array, gradient: Array
) -> tuple[float, float, int]:
    """Add the factors between consecutive keyframes to the normal equations, unless those are empty.

    The odometry's error is log(R_k (R_(k-1) turn)'), and the gyro's is the same logarithm for its
    preintegrated turn. Both are in radians. Returns the cost, and the sum and the number of the gyro's robust chi-
    squares.
    """
    cost = 0.0
    misfit = 0.0
    count = 0
    shared = POSE_SIZE * len(keyframes)
    jacobian = np.empty((3, gyro.SIZE))
    by_nothing = np.empty((3, 0))
    for k in range(1, len(keyframes)):
        before = matrix(keyframes[k - 1].rotation)
        keyframe = keyframes[k]
        rotation = matrix(keyframe.rotation)
        turn = matrix(keyframe.turn)
        tilt, pan, _ = difference(turn, diagonal(1.0))
        error = difference(rotation, product(before, turn))
        swing_variance = ODOMETRY_SHARE**2 * (tilt * tilt + pan * pan)
        covariance = total(diagonal(swing_variance), matrix(keyframe.covariance), _ODOMETRY_CAUTION)
        cost += _add(error, inverse(covariance), _OUTLIER, by_nothing, k, shared, hessian, gradient)
        begin = float(keyframes[k - 1].t)
        end = float(keyframe.t)
        felt, travel = preintegrate(samples, begin, end, calibration[GYRO:], before, jacobian)
        if travel >= 0:
            seconds = (end - begin) * 1e-6
            error = difference(rotation, felt)
            variance = NOISE_DENSITY**2 * seconds + (_BIAS_WANDER_RAD_S * seconds) ** 2 + (_NONLINEARITY * travel) ** 2
            variance = gyro_noise * (variance + _JITTER_RAD**2)
            cost += _add(error, diagonal(1 / variance), _GYRO_OUTLIER, jacobian, k, shared + GYRO, hessian, gradient)
            misfit = misfit + min(dot(error, error) / variance, 2 * _OUTLIER)
            count = count + 1
    return cost, misfit, count


@stage
def _add(
    error: Vector,
    information: Matrix,
    outlier: float,
    jacobian: Array,
    k: int,
    at: int,
    hessian: Array,
    gradient: Array,
) -> float:
    """The error grows with keyframe k's turn. It falls with the one before, and by `jacobian` with the state `at`."""
    chi_square = dot(error, apply(information, error))
    if len(gradient):
        information = total(diagonal(0.0), information, 1 / (1 + chi_square / outlier))
        pull = apply(information, error)
        later = POSE_SIZE * k + ANGLE
        earlier = POSE_SIZE * (k - 1) + ANGLE
        for i in range(3):
            gradient[later + i] += pull[i]
            gradient[earlier + i] -= pull[i]
            for j in range(3):
                hessian[later + i, later + j] += information[i][j]
                hessian[earlier + i, earlier + j] += information[i][j]
                hessian[later + i, earlier + j] -= information[i][j]
        for m in range(jacobian.shape[1]):
            column = jacobian[0, m], jacobian[1, m], jacobian[2, m]
            weighted = apply(information, column)
            gradient[at + m] -= dot(column, pull)
            for i in range(3):
                hessian[at + m, later + i] -= weighted[i]
                hessian[at + m, earlier + i] += weighted[i]
            for n in range(m + 1):
                hessian[at + m, at + n] += dot(weighted, (jacobian[0, n], jacobian[1, n], jacobian[2, n]))
    return outlier / 2 * math.log1p(chi_square / outlier)

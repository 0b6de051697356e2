"""The attitude filter: an error-state Kalman filter that owns the published orientation and its covariance.

Under translation the image does not turn as the camera does. So the filter also holds `map_from_world`, and the
*apparent* rotation, which packets measure, is that times the camera's.
"""

import math
from typing import Annotated

import numpy as np

from ..numeric.algebra import (
    Matrix,
    Vector,
    apply,
    apply_transposed,
    chi_square,
    diagonal,
    difference,
    dot,
    exp,
    inverse,
    matrix,
    norm,
    outer,
    plus,
    product,
    scaled,
    set_matrix,
    set_vector,
    total,
    trace,
    transposed,
    vector,
)
from ..numeric.compiled import Array, helper, lean_kernel, stage
from ..numeric.records import MatrixField, Record, VectorField

ANGLE = 0
RATE = 3
ACCELERATION = 6
OFFSET = 9
GYRO = 12
BIAS = 21
SIZE = 24
"""The parts of the error state. ANGLE is in the world's axes, OFFSET in the map's, and the rest in the camera's."""

# Even a slow camera may accelerate this much at any time. With less, the filter lags behind a hand that sets off.
_GENTLE_RAD_S2 = 1.4
# The likely acceleration grows by this many rad/s^2 for each rad/s of speed.
_AGILITY_PER_S = 3.0
# This share of the present acceleration may change.
_UNSTEADINESS = 1.0
# A jolt is an acceleration that lasts for this long.
_JOLT_SECONDS = 0.003
# Any other acceleration builds up within this time.
_ONSET_SECONDS = 0.013
# It decays within this time.
_PERSISTENCE_SECONDS = 0.08
# A fit with a larger chi-square shows that a manoeuvre has begun. Chance gives 3.
_SURPRISE = 4.0
# Such a fit's innovation is taken to have built up within this time, which says how far to loosen the rate.
_MANOEUVRE_SECONDS = 0.007
# A camera at rest turns more slowly than this. Rest is refused if it is further from the filter's rate than this chi-
# square.
_STILL_RAD_S = 0.003
_REST_GATE = 16.0
ROLL_SHARE = 0.3
"""Parallax looks like pan and tilt. It feigns only this share as much roll, and a roll causes as little of it."""
# A correction may be wrong in any direction by this many times its variance, since the smoother revises earlier ones.
_REVISION = 4.0


class Attitude(Record):
    """The filter's state and covariance. Angles are in radians, and times in microseconds."""

    t: int
    measured_at: int
    rotation: MatrixField
    """World from camera."""
    rate: VectorField
    acceleration: VectorField
    map_from_world: MatrixField
    gyro: Annotated[Array, (SIZE - GYRO,)]
    """The matrix, by rows, and the bias, with which rate = matrix * sample - bias."""
    states: int
    """How much of the state is in use: GYRO, or SIZE once the gyro is calibrated."""
    covariance: Annotated[Array, (SIZE, SIZE)]
    jacobian: Annotated[Array, (3, SIZE)]
    """Of the present measurement."""
    spread: Annotated[Array, (3, SIZE)]
    """That times the covariance."""


def begin(attitude: Attitude, t: int, rotation: Array, rate: Array, deviation: float) -> Attitude:
    """Set all but the gyro's part."""
    attitude.t = t
    attitude.measured_at = t
    attitude.states = max(attitude.states, GYRO)
    attitude.rotation = rotation
    attitude.map_from_world = np.eye(3)
    attitude.rate = rate
    attitude.acceleration = np.zeros(3)
    speed = math.hypot(*rate)
    covariance = attitude.covariance
    covariance[:GYRO] = covariance[:, :GYRO] = 0
    deviations = deviation, 0.05 + 0.07 * speed, likely_acceleration(speed), 0.0
    covariance[:GYRO, :GYRO] = np.diag(np.repeat(deviations, 3) ** 2)
    return attitude


@helper
def block(attitude: Attitude, row: int, column: int) -> Matrix:
    covariance = attitude.covariance
    return vector(covariance[row], column), vector(covariance[row + 1], column), vector(covariance[row + 2], column)


@helper
def widen(attitude: Attitude, row: int, column: int, added: Matrix) -> None:
    for i in range(3):
        for j in range(3):
            attitude.covariance[row + i, column + j] += added[i][j]


@helper
def apparent(attitude: Attitude) -> Matrix:
    return product(matrix(attitude.map_from_world), matrix(attitude.rotation))


@lean_kernel
def apparent_covariance(attitude: Attitude) -> Matrix:
    """The world's axes and the map's differ too little to matter here."""
    both = total(block(attitude, ANGLE, OFFSET), block(attitude, OFFSET, ANGLE), 1.0)
    return total(total(block(attitude, ANGLE, ANGLE), block(attitude, OFFSET, OFFSET), 1.0), both, 1.0)


@lean_kernel
def image_variance(attitude: Attitude, roll_lever: float) -> float:
    """How far the image may be from where it is expected, as a squared angle. Roll hardly moves a narrow view."""
    covariance = apparent_covariance(attitude)
    axis = transposed(apparent(attitude))[2]
    return trace(covariance) - (1 - roll_lever**2) * dot(axis, apply(covariance, axis))


def likely_acceleration(speed: float) -> float:
    """The motion model's deviation, in rad/s^2."""
    return _GENTLE_RAD_S2 + _AGILITY_PER_S * speed


@lean_kernel
def diffuse(attitude: Attitude, t: int, parallax: float) -> None:
    """Add the process noise of the step to `t`. `parallax` is the variance that the offset gains in a second.

    It comes before `advance`, so that the gyro's mean rate over that step can be measured in between.
    """
    seconds = abs(t - attitude.t) * 1e-6
    speed = norm(vector(attitude.rate, 0))
    change = norm(vector(attitude.acceleration, 0))
    power = _GENTLE_RAD_S2**2 + (_AGILITY_PER_S * speed) ** 2 + (_UNSTEADINESS * change) ** 2
    for i in range(3):
        attitude.covariance[RATE + i, RATE + i] += power * _JOLT_SECONDS * seconds
        attitude.covariance[ACCELERATION + i, ACCELERATION + i] += power * seconds / _ONSET_SECONDS
        attitude.covariance[OFFSET + i, OFFSET + i] += parallax * seconds
    axis = transposed(apparent(attitude))[2]
    widen(attitude, OFFSET, OFFSET, outer(axis, scaled(axis, (ROLL_SHARE**2 - 1) * parallax * seconds)))


@lean_kernel
def advance(attitude: Attitude, t: int) -> None:
    """Predict to `t`, which may also lie in the past: R <- R exp((w + a dt / 2) dt), w <- w + a dt, and a decays."""
    seconds = (t - attitude.t) * 1e-6
    rotation = matrix(attitude.rotation)
    covariance = attitude.covariance
    rate = vector(attitude.rate, 0)
    acceleration = vector(attitude.acceleration, 0)
    kept = math.exp(-abs(seconds) / _PERSISTENCE_SECONDS)
    set_matrix(attitude.rotation, product(rotation, exp(scaled(plus(rate, acceleration, seconds / 2), seconds))))
    set_vector(attitude.rate, 0, plus(rate, acceleration, seconds))
    set_vector(attitude.acceleration, 0, scaled(acceleration, kept))
    attitude.t = t
    for _ in range(2):  # F P F', as (F (F P)')'
        for k in range(attitude.states):
            row = covariance[k]
            rate = vector(row, RATE)
            acceleration = vector(row, ACCELERATION)
            turn = apply(rotation, plus(rate, acceleration, seconds / 2))
            set_vector(row, ANGLE, plus(vector(row, ANGLE), turn, seconds))
            set_vector(row, RATE, plus(rate, acceleration, seconds))
            set_vector(row, ACCELERATION, scaled(acceleration, kept))
        for i in range(OFFSET):
            for j in range(i + 1, attitude.states):
                covariance[i, j], covariance[j, i] = covariance[j, i], covariance[i, j]


@helper
def observe(attitude: Attitude, part: int, derivative: Matrix) -> None:
    """Say how the present measurement depends on a part of the state."""
    for i in range(3):
        set_vector(attitude.jacobian[i], part, derivative[i])


@stage
def expected_covariance(attitude: Attitude) -> Matrix:
    """H P H', for the present measurement. It must come before `update`."""
    jacobian = attitude.jacobian
    spread = attitude.spread
    covariance = attitude.covariance
    spread[:] = 0.0
    for i in range(3):
        for k in range(attitude.states):
            if jacobian[i, k] != 0:
                for j in range(SIZE):
                    spread[i, j] += jacobian[i, k] * covariance[k, j]
    result = diagonal(0.0)
    for k in range(attitude.states):
        column = spread[0, k], spread[1, k], spread[2, k]
        result = total(result, outer(column, (jacobian[0, k], jacobian[1, k], jacobian[2, k])), 1.0)
    jacobian[:] = 0.0
    return result


@stage
def update(attitude: Attitude, expected: Matrix, information: Matrix, pull: Vector) -> None:
    """A Kalman update in information form, so that a measurement may say nothing about some axis.

    With L the `information`, S the `expected` covariance and `pull` = L times the innovation, the state moves by P
    H' (I + L S)^-1 pull, and P loses P H' (I + L S)^-1 L H P.
    """
    spread = attitude.spread
    covariance = attitude.covariance
    damping = inverse(total(diagonal(1.0), product(information, expected), 1.0))
    weight = product(damping, information)
    force = apply(damping, pull)
    step = attitude.jacobian[0]
    for k in range(attitude.states):
        column = spread[0, k], spread[1, k], spread[2, k]
        step[k] = dot(column, force)
        a, b, c = apply(weight, column)
        for j in range(k + 1):
            covariance[k, j] -= a * spread[0, j] + b * spread[1, j] + c * spread[2, j]
            covariance[j, k] = covariance[k, j]
    set_matrix(attitude.rotation, product(exp(vector(step, ANGLE)), matrix(attitude.rotation)))
    set_matrix(attitude.map_from_world, product(exp(vector(step, OFFSET)), matrix(attitude.map_from_world)))
    for i in range(3):
        attitude.rate[i] += step[RATE + i]
        attitude.acceleration[i] += step[ACCELERATION + i]
    for k in range(GYRO, attitude.states):
        attitude.gyro[k - GYRO] += step[k]
    step[:] = 0.0


@lean_kernel
def measure_fit(attitude: Attitude, guess: Matrix, information: Matrix, pull: Vector, is_agile: bool) -> None:
    """Take a packet's likelihood, as its curvature and its slope at the apparent rotation `guess`.

    If `is_agile`, a fit that the filter did not expect loosens the rate along it, as when a drone begins a flip.
    """
    before = apparent(attitude)
    pull = plus(pull, apply(information, difference(before, guess)), -1.0)
    observe(attitude, ANGLE, matrix(attitude.map_from_world))
    observe(attitude, OFFSET, diagonal(1.0))
    expected = expected_covariance(attitude)
    update(attitude, expected, information, pull)
    if is_agile:
        step = difference(apparent(attitude), before)
        scatter = total(information, product(information, product(expected, information)), 1.0)
        share = min(max(chi_square(pull, total(scatter, diagonal(1.0), 1.0)) / _SURPRISE - 1, 0.0), 1.0)
        jolt = scaled(apply_transposed(before, step), 1 / _MANOEUVRE_SECONDS)
        widen(attitude, RATE, RATE, outer(jolt, scaled(jolt, share)))


@stage
def measure_rest(attitude: Attitude) -> bool:
    """Measure a rate of zero, if that passes the gate."""
    observe(attitude, RATE, diagonal(1.0))
    expected = expected_covariance(attitude)
    innovation = scaled(vector(attitude.rate, 0), -1.0)
    if chi_square(innovation, total(expected, diagonal(_STILL_RAD_S**2), 1.0)) > _REST_GATE:
        return False
    update(attitude, expected, diagonal(_STILL_RAD_S**-2), scaled(innovation, _STILL_RAD_S**-2))
    for i in range(RATE, OFFSET):  # a camera at rest does not creep, so nothing of its motion is left to doubt
        for j in range(SIZE):
            attitude.covariance[i, j] = attitude.covariance[j, i] = 0.0
    set_vector(attitude.rate, 0, (0.0, 0.0, 0.0))
    set_vector(attitude.acceleration, 0, (0.0, 0.0, 0.0))
    return True


@lean_kernel
def measure_angle(attitude: Attitude, rotation: Matrix, variance: float) -> None:
    """Take the smoother's orientation, which is then the one that the filter's covariance is relative to.

    Both saw the same events, so it says nothing new about the apparent rotation, and the offset takes up the change.
    """
    innovation = difference(rotation, matrix(attitude.rotation))
    noise = diagonal(variance)
    added = total(diagonal(_REVISION * variance), outer(innovation, innovation), 1.0)
    opposite = total(diagonal(0.0), added, -1.0)
    widen(attitude, ANGLE, ANGLE, added)
    widen(attitude, OFFSET, OFFSET, added)
    widen(attitude, ANGLE, OFFSET, opposite)
    widen(attitude, OFFSET, ANGLE, opposite)
    observe(attitude, ANGLE, diagonal(1.0))
    information = inverse(noise)
    seen = apparent(attitude)
    update(attitude, expected_covariance(attitude), information, apply(information, innovation))
    set_matrix(attitude.map_from_world, product(seen, transposed(matrix(attitude.rotation))))


@lean_kernel
def take_over(attitude: Attitude, source: Attitude) -> None:
    """Copy another filter's motion. The gyro's part stays, and is then independent of it."""
    attitude.t = source.t
    set_matrix(attitude.rotation, matrix(source.rotation))
    set_matrix(attitude.map_from_world, matrix(source.map_from_world))
    set_vector(attitude.rate, 0, vector(source.rate, 0))
    set_vector(attitude.acceleration, 0, vector(source.acceleration, 0))
    for i in range(GYRO):
        for j in range(SIZE):
            attitude.covariance[i, j] = attitude.covariance[j, i] = source.covariance[i, j] if j < GYRO else 0.0

"""The motion model: a Kalman filter on orientation and angular velocity, both in the world frame."""

import math
from typing import NamedTuple

import numpy as np

from .compiled import Array, brief_kernel, helper
from .geometry import apply, dot, inverse, orthonormal, product, relative, triple, turned

_GENTLE = 2.0  # rad/s^2 that may set in at any time
_AGILITY = 3.0  # further rad/s^2 for each rad/s of speed
_PERSISTENCE = 0.01  # seconds for which an unforeseen acceleration lasts
_SMOOTHING = 0.02  # seconds over which acceleration is averaged
_UNSTEADINESS = 0.7  # the share of the present acceleration that may change
_PARALLAX_MEMORY = 0.04  # seconds for which the image keeps moving differently from the gyro
_SURPRISE = 4.0  # a squared innovation, in variances, above which a manoeuvre has begun; chance gives 3
_MANOEUVRE = 0.007  # seconds in which such an innovation is then taken to have built up

_STEADY = np.zeros(3)

ANGLE, CROSS, RATE = range(3)
"""The 3x3 blocks of the covariance: orientation, velocity with orientation, and velocity."""


class Turn(NamedTuple):
    """What the gyro says at one time."""

    t: int
    rotation: Array
    """Summed since the start of its run."""
    rate: Array
    """About the camera's axes."""
    run: int
    """Counts the interruptions. Only turns of one run can be compared."""
    is_still: bool


class Motion(NamedTuple):
    t: int
    rotation: Array
    velocity: Array
    acceleration: Array
    covariance: Array
    speed: float
    deviation: float
    """The orientation's standard deviation, in radians."""

    @staticmethod
    def begin(t: int, rotation: Array, velocity: Array, deviation: float) -> "Motion":
        speed = float(np.linalg.norm(velocity))
        covariance = np.multiply.outer([deviation**2, 0, (0.05 + 0.1 * speed) ** 2], np.eye(3))
        return Motion(t, rotation, velocity, np.zeros(3), covariance, speed, deviation)

    def predicted(self, t: int) -> "Motion":
        rotation, velocity, covariance, speed, deviation = _predict(
            self.rotation, self.velocity, self.acceleration, self.covariance, (t - self.t) * 1e-6
        )
        return Motion(t, rotation, velocity, self.acceleration, covariance, speed, deviation)

    def steered(self, before: Turn, after: Turn) -> "Motion":
        """Predict by the gyro. The filter keeps only what the image does beyond that, which is mostly parallax."""
        rotation, velocity, covariance, speed, deviation = _steer(
            self.rotation, self.velocity, self.covariance, before.rotation, before.rate, after.rotation, after.rate,
            (after.t - self.t) * 1e-6,
        )  # fmt: skip
        return Motion(after.t, rotation, velocity, _STEADY, covariance, speed, deviation)

    def corrected(self, step: Array, information: Array, since: int) -> "Motion":
        """Take in an alignment, which has already weighed this prediction against the events."""
        elapsed = (self.t - since) * 1e-6
        return Motion(
            self.t,
            *_correct(self.rotation, self.velocity, self.acceleration, self.covariance, step, information, elapsed),
        )

    def with_parallax(self, shift: Array, flow: Array) -> "Motion":
        """The pure rotation that is most like what the image does. Both arguments are in the camera's axes."""
        rotation, velocity, speed = _add_parallax(self.rotation, self.velocity, shift, flow)
        return Motion(self.t, rotation, velocity, self.acceleration, self.covariance, speed, self.deviation)

    def seen_from(self, frame: Array) -> "Motion":
        """The same motion in a slightly different world frame."""
        return self._replace(rotation=orthonormal(frame @ self.rotation), velocity=frame @ self.velocity)


@brief_kernel
def _length(vector: Array) -> float:
    return math.sqrt(vector[0] ** 2 + vector[1] ** 2 + vector[2] ** 2)


@brief_kernel
def _add_parallax(rotation: Array, velocity: Array, shift: Array, flow: Array) -> tuple[Array, Array, float]:
    turn, total = np.empty(3), np.empty(3)
    turn[0], turn[1], turn[2] = apply(rotation, shift[0], shift[1], shift[2])
    x, y, z = apply(rotation, flow[0], flow[1], flow[2])
    total[0], total[1], total[2] = velocity[0] + x, velocity[1] + y, velocity[2] + z
    return turned(rotation, turn, 1.0), total, _length(total)


@brief_kernel
def _predict(
    rotation: Array, velocity: Array, acceleration: Array, covariance: Array, dt: float
) -> tuple[Array, Array, Array, float, float]:
    noise = _PERSISTENCE * (
        _GENTLE**2 + (_AGILITY * _length(velocity)) ** 2 + (_UNSTEADINESS * _length(acceleration)) ** 2
    )
    mean, final, out = np.empty(3), np.empty(3), np.empty((3, 3, 3))
    for i in range(3):
        gained = acceleration[i] * min(max(dt, -_SMOOTHING), _SMOOTHING)
        mean[i], final[i] = velocity[i] + gained / 2, velocity[i] + gained
        for j in range(3):
            q = noise * abs(dt) if i == j else 0.0
            out[ANGLE, i, j] = (
                covariance[ANGLE, i, j]
                + dt * (covariance[CROSS, i, j] + covariance[CROSS, j, i])
                + dt * dt * (covariance[RATE, i, j] + q / 3)
            )
            out[CROSS, i, j] = covariance[CROSS, i, j] + dt * (covariance[RATE, i, j] + q / 2)
            out[RATE, i, j] = covariance[RATE, i, j] + q
    return (
        turned(rotation, mean, dt),
        final,
        out,
        _length(final),
        math.sqrt(out[ANGLE, 0, 0] + out[ANGLE, 1, 1] + out[ANGLE, 2, 2]),
    )


@brief_kernel
def _steer(
    rotation: Array,
    velocity: Array,
    covariance: Array,
    start: Array,
    first_rate: Array,
    end: Array,
    rate: Array,
    dt: float,
) -> tuple[Array, Array, Array, float, float]:
    excess, steady = np.empty(3), np.zeros(3)
    x, y, z = apply(rotation, first_rate[0], first_rate[1], first_rate[2])
    excess[0], excess[1], excess[2] = velocity[0] - x, velocity[1] - y, velocity[2] - z
    rotation, _, covariance, _, deviation = _predict(rotation, excess, steady, covariance, min(dt, _PARALLAX_MEMORY))
    rotation, kept = product(rotation, relative(start, end)), math.exp(-dt / _PARALLAX_MEMORY)
    x, y, z = apply(rotation, rate[0], rate[1], rate[2])
    excess[0], excess[1], excess[2] = x + kept * excess[0], y + kept * excess[1], z + kept * excess[2]
    return rotation, excess, covariance, _length(excess), deviation


@brief_kernel
def _correct(
    rotation: Array, velocity: Array, acceleration: Array, covariance: Array, step: Array, information: Array, dt: float
) -> tuple[Array, Array, Array, Array, float, float]:
    prior = inverse(covariance[ANGLE])
    gain = product(covariance[CROSS], prior)
    for i in range(3):
        for j in range(3):
            prior[i, j] += information[i, j]
    posterior = inverse(prior)
    covariance_with_angle = product(gain, posterior)
    change = apply(gain, step[0], step[1], step[2])
    new_velocity, new_acceleration, out = np.empty(3), np.empty(3), np.empty((3, 3, 3))
    for i in range(3):
        new_velocity[i] = velocity[i] + change[i]
        new_acceleration[i] = acceleration[i] + change[i] / (dt + math.copysign(_SMOOTHING, dt))
        for j in range(i + 1):
            spread = covariance[RATE, i, j]
            for k in range(3):
                spread -= (covariance[CROSS, i, k] - covariance_with_angle[i, k]) * gain[j, k]
            out[ANGLE, i, j] = out[ANGLE, j, i] = posterior[i, j]
            out[CROSS, i, j], out[CROSS, j, i] = covariance_with_angle[i, j], covariance_with_angle[j, i]
            out[RATE, i, j] = out[RATE, j, i] = spread
    _allow_for_manoeuvre(step, covariance[ANGLE], posterior, out[RATE])
    deviation = math.sqrt(out[ANGLE, 0, 0] + out[ANGLE, 1, 1] + out[ANGLE, 2, 2])
    return turned(rotation, step, 1.0), new_velocity, new_acceleration, out, _length(new_velocity), deviation


@helper
def _allow_for_manoeuvre(step: Array, prior: Array, posterior: Array, rate_covariance: Array) -> None:
    """After a step that the filter did not expect, loosen the velocity along it, as when a drone begins a flip."""
    expected = np.empty((3, 3))
    for i in range(3):
        for j in range(3):
            expected[i, j] = prior[i, j] - posterior[i, j] + 1e-12 * (i == j)
    innovation = dot(apply(inverse(expected), step[0], step[1], step[2]), triple(step))
    share = min(max(innovation / _SURPRISE - 1, 0.0), 1.0) / _MANOEUVRE**2
    for i in range(3):
        for j in range(3):
            rate_covariance[i, j] += share * step[i] * step[j]

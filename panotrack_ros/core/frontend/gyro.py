"""The gyro as a measurement of the attitude filter, and the test by which the events overrule it.

A *shadow* of the filter gets all measurements but the gyro's. Each sample is gated against the shadow's rate, and when
the two filters' orientations separate, the shadow is right. That is solution separation, as in satellite navigation.
"""

from ..inertial.preintegration import LONGEST_GAP, NOISE_DENSITY, mean_rate
from ..numeric.algebra import (
    Vector,
    apply,
    chi_square,
    diagonal,
    difference,
    dot,
    matrix,
    norm,
    plus,
    scaled,
    set_vector,
    total,
    vector,
)
from ..numeric.compiled import Array, stage
from ..numeric.records import Record, VectorField
from ..sensing.imu import TIME
from .attitude import (
    ACCELERATION,
    ANGLE,
    BIAS,
    GYRO,
    RATE,
    Attitude,
    block,
    expected_covariance,
    observe,
    take_over,
    update,
    widen,
)

# This chi-square, with three degrees of freedom, rejects a sample. It is wide, since the errors have heavy tails.
_GATE = 25.0
# This one rejects a separation. It is narrower, since the two filters share most of their errors.
_SEPARATION_GATE = 12.0
# A hand's tremor and parallax escape the shadow by this much, so a sample may differ by as much for free.
_RATE_SLACK_RAD_S = 0.15
# The map itself may be off by this much, so the two filters may differ by as much for free.
_ANGLE_SLACK_TEXELS = 0.3
# The gyro is set aside after this much time of rejected samples.
_MOST_REJECTED_US = 40_000
# One separation counts as this much time.
_SEPARATION_US = 30_000
# While the gyro agrees, its rejected time decays at this share of real time.
_FORGIVENESS = 0.08
# The innovation is averaged over this time, which shows a bias that passes the gate sample by sample.
_MEAN_OVER_US = 100_000
# Beside a gyro, the rate gains this many (rad/s)^2 a second, so that it follows the samples and not the motion model.
_FREEDOM = 30.0


class GyroWatch(Record):
    clock: int
    """From steady time to the samples', with their delay."""
    strikes: float
    mean_innovation: VectorField
    is_set_aside: bool
    used_at: int
    rejected_from: int
    rejected_until: int
    """The samples between these times failed since the last clip."""


@stage
def measure_gyro(attitude: Attitude, shadow: Attitude, watch: GyroWatch, samples: Array, t: int) -> bool:
    """Measure the mean rate over the step to `t`, or the latest that has come. Returns whether it was used."""
    duration = max(t - attitude.t, 1)
    end = min(float(t + watch.clock), samples[-1, TIME])
    late = (t + watch.clock - end) * 1e-6
    sample, is_valid = mean_rate(samples, end - duration, end)
    if not is_valid or late > LONGEST_GAP * 1e-6:
        return False
    ahead = duration * 0.5e-6 - late
    model = attitude.gyro
    rows = vector(model, 0), vector(model, 3), vector(model, 6)
    measured = plus(apply(rows, sample), vector(model, BIAS - GYRO), -1.0)
    for i in range(3):
        attitude.jacobian[i, BIAS + i] = 1.0
        for j in range(3):
            attitude.jacobian[i, GYRO + 3 * i + j] = -sample[j]
    slack = total(expected_covariance(attitude), block(shadow, RATE, RATE), 1.0)
    if chi_square(_innovation(shadow, measured, ahead), total(slack, diagonal(_RATE_SLACK_RAD_S**2), 1.0)) > _GATE:
        _strike(watch, attitude.t, t, duration)
        return False
    mean = vector(watch.mean_innovation, 0)
    mean = plus(mean, plus(_innovation(shadow, measured, ahead), mean, -1.0), min(duration / _MEAN_OVER_US, 1.0))
    set_vector(watch.mean_innovation, 0, mean)
    if not watch.is_set_aside or norm(mean) < 2 * _RATE_SLACK_RAD_S:  # a bias may pass the gate sample by sample
        _strike(watch, attitude.t, t, -_FORGIVENESS * duration)
    else:
        _strike(watch, attitude.t, t, 0.0)
    if watch.is_set_aside:
        return False
    widen(attitude, RATE, RATE, diagonal(_FREEDOM * duration * 1e-6))
    observe(attitude, RATE, diagonal(1.0))
    observe(attitude, ACCELERATION, diagonal(ahead))
    for i in range(3):
        attitude.jacobian[i, BIAS + i] = 1.0
        for j in range(3):
            attitude.jacobian[i, GYRO + 3 * i + j] = -sample[j]
    unseen = late * late * dot(vector(attitude.acceleration, 0), vector(attitude.acceleration, 0)) / 4
    information = 1 / (NOISE_DENSITY**2 / (duration * 1e-6) + unseen)
    pull = scaled(_innovation(attitude, measured, ahead), information)
    update(attitude, expected_covariance(attitude), diagonal(information), pull)
    watch.used_at = t
    return True


@stage
def overrule_gyro(attitude: Attitude, shadow: Attitude, watch: GyroWatch, texel: float) -> None:
    """After a fit: go on from the shadow, if the gyro has pulled the filter away from it."""
    separation = difference(matrix(attitude.rotation), matrix(shadow.rotation))
    slack = total(block(shadow, ANGLE, ANGLE), diagonal((_ANGLE_SLACK_TEXELS * texel) ** 2), 1.0)
    if chi_square(separation, slack) > _SEPARATION_GATE:
        take_over(attitude, shadow)
        _strike(watch, attitude.t - 4 * _SEPARATION_US, attitude.t, _SEPARATION_US)


@stage
def _innovation(attitude: Attitude, measured: Vector, ahead: float) -> Vector:
    return plus(measured, plus(vector(attitude.rate, 0), vector(attitude.acceleration, 0), ahead), -1.0)


@stage
def _strike(watch: GyroWatch, begin: int, end: int, weight: float) -> None:
    watch.strikes = min(max(watch.strikes + weight, 0.0), 2.0 * _MOST_REJECTED_US)
    watch.is_set_aside = watch.strikes > (0 if watch.is_set_aside else _MOST_REJECTED_US)
    if weight > 0 or watch.is_set_aside:
        watch.rejected_from = min(watch.rejected_from, begin) if watch.rejected_until else begin
        watch.rejected_until = end

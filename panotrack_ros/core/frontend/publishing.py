"""Decides whether a pose goes out, and writes it with its covariance. It is the step's last word on each packet."""

import math

from ..numeric.algebra import (
    Matrix,
    diagonal,
    exp,
    matrix,
    norm,
    outer,
    plus,
    product,
    quaternion,
    scaled,
    set_matrix,
    set_vector,
    total,
    trace,
    transposed,
    vector,
)
from ..numeric.compiled import Array, helper, lean_kernel
from ..numeric.records import MatrixField, Record, VectorField
from .attitude import ANGLE, RATE, Attitude, block

# No pose goes out while the standard deviation of its angle is larger than this.
WIDEST_ANGLE = math.radians(6)
# Nor does one while that of its rate is above this, plus this share of the speed. The filter is then coasting blind.
_WIDEST_RATE_RAD_S = 0.4
_WIDEST_RATE_SHARE = 0.15
# The acceleration times this is allowed on top. Otherwise a shake would lose its poses where it turns round.
_FORESIGHT_SECONDS = 0.015
# Once the poses have stopped, the variances must fall to this share of their limit, so that one chance fit gives no
# pose.
_REOPENING = 0.6
# No pose goes out later than this after a measurement, since a subscriber could predict it as well.
_LONGEST_COAST_US = 4_000
# A small correction mostly reaches the published pose within this time. Taken at once, it would tear the trajectory.
_EASING_SECONDS = 0.005
# The earlier poses have this share of their variance in common, and it stays in the fixed frame.
_PAST_SHARE = 0.15
# Their variance is averaged over this time.
_FRAME_MEMORY_SECONDS = 30.0
# One pose stands for this long at most, so that a gap gives it no weight.
_LONGEST_STEP_SECONDS = 0.02
# A large correction reaches the published pose at this speed.
_SPREADING_RAD_S = math.radians(40)


class PoseOutput(Record):
    count: int
    """Poses that wait to be collected."""
    t: int
    posed_at: int
    """The times of the last attempt and of the last pose."""
    frame: int
    is_open: bool
    """Whether the last pose passed the rule."""
    user_from_world: MatrixField
    odometry_from_world: MatrixField
    anchor: MatrixField
    """The covariance of what the filter's is relative to: the smoother's newest keyframe, against its oldest."""
    drift: MatrixField
    """What a long drive or a poor lens adds. Such poses still follow on from each other, so the rule leaves it out."""
    unexplained_variance: float
    """Variance for events that may or may not show motion."""
    unseen_variance: float
    """Variance for a turn that would have given no events. It neither stops the poses, nor outlasts the rest."""
    slip: float
    """Radians by which poor fits or a blank view may have led astray since the last good fit."""
    age: float
    past_variance: float
    """The mean of all poses so far. A subscriber knows the fixed frame only by them, so their errors stay in it."""
    pending: VectorField
    """The turn by which the published pose still differs from the best estimate, so that it does not tear."""


@helper
def _covariance(output: PoseOutput, attitude: Attitude) -> Matrix:
    doubt = diagonal(output.unexplained_variance + output.slip**2 / 3)
    return total(total(block(attitude, ANGLE, ANGLE), matrix(output.anchor), 1.0), doubt, 1.0)


@lean_kernel
def passes(output: PoseOutput, attitude: Attitude) -> bool:
    widest_rate = _WIDEST_RATE_RAD_S + _WIDEST_RATE_SHARE * norm(vector(attitude.rate, 0))
    widest_rate += _FORESIGHT_SECONDS * norm(vector(attitude.acceleration, 0))
    angle_share = trace(_covariance(output, attitude)) / WIDEST_ANGLE**2
    rate_share = trace(block(attitude, RATE, RATE)) / widest_rate**2
    return angle_share + rate_share < (1.0 if output.is_open else _REOPENING)


@lean_kernel
def publish(output: PoseOutput, attitude: Attitude, t: int, estimates: Array) -> None:
    """Write the pose at `t`, a moment after the filter's own time, if its covariance is small enough."""
    seconds = max(t - output.t, 0) * 1e-6
    pending = vector(output.pending, 0)
    pending = scaled(
        pending, max(1 - seconds * min(1 / _EASING_SECONDS, _SPREADING_RAD_S / (norm(pending) + 1e-12)), 0.0)
    )
    rate = vector(attitude.rate, 0)
    output.is_open = passes(output, attitude)
    set_vector(output.pending, 0, pending)
    output.t = max(output.t, t)
    if t <= output.posed_at or not output.is_open or attitude.t - attitude.measured_at > _LONGEST_COAST_US:
        return
    seconds = (t - output.posed_at) * 1e-6
    output.posed_at = t
    ahead = (t - attitude.t) * 1e-6
    estimate = estimates[output.count]
    rotation = product(matrix(attitude.rotation), exp(scaled(rate, ahead)))
    covariance = total(total(_covariance(output, attitude), matrix(output.drift), 1.0), outer(pending, pending), 1.0)
    output.age = min(output.age + min(seconds, _LONGEST_STEP_SECONDS), _FRAME_MEMORY_SECONDS)
    output.past_variance += (
        (trace(covariance) - output.past_variance) * min(seconds, _LONGEST_STEP_SECONDS) / output.age
    )
    covariance = total(covariance, diagonal(output.past_variance / 3), _PAST_SHARE)
    covariance = total(covariance, diagonal(output.unseen_variance), 1.0)
    estimate.t = t
    estimate.uncertainty = math.sqrt(trace(covariance))
    output.count = output.count + 1
    estimate.frame = output.frame
    posed = product(exp(pending), rotation)
    _set_quaternion(estimate.quaternion, product(matrix(output.user_from_world), posed))
    _set_quaternion(estimate.odometry, product(matrix(output.odometry_from_world), rotation))
    set_vector(estimate.angular_velocity, 0, plus(rate, vector(attitude.acceleration, 0), ahead))
    set_matrix(estimate.covariance, product(transposed(rotation), product(covariance, rotation)))
    set_matrix(estimate.rate_covariance, block(attitude, RATE, RATE))


@helper
def _set_quaternion(target: Array, rotation: Matrix) -> None:
    target[0], target[1], target[2], target[3] = quaternion(rotation)

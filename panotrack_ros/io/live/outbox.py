"""Writes a pose's numbers into ready-made messages, and publishes them."""

from typing import Annotated, NamedTuple

import numpy as np

from ...core.numeric.algebra import apply, matrix, product, transposed, vector
from ...core.numeric.compiled import Array, helper, stage
from ...core.numeric.records import MatrixField, Record
from ...core.overview import LONGEST_GAP
from ...core.pose import Estimate
from ..messages.imu_message import DOUBLES as IMU_DOUBLES
from .rcl import Rcl, publish

POSE, TWIST, IMU, TF, FRAME, TOPICS = range(6)

Quaternion = tuple[float, float, float, float]


class Topic(Record):
    publisher: int
    is_wanted: bool
    begin: int
    stamp_at: int
    end: int
    """Of its message, in the outbox's bytes."""
    rate: float
    """The most that it may have, or zero."""
    period: int
    """The count of the period in which it last had a message."""


class Output(Record):
    axes: MatrixField
    """From the optical frame to the published one."""
    before: Annotated[Array, (4,)]
    after: Annotated[Array, (4,)]
    """The quaternions by which a pose is multiplied: to level it, and for its `axes`."""
    inverts_tf: bool
    frame: int
    count: int
    last_stamp: int
    withheld_stamp: int
    """Of the newest transform, if `tf_rate` kept it back. No pose can be looked up unless one follows it."""


class Outbox(NamedTuple):
    output: Output
    topics: Array
    messages: Array

    @staticmethod
    def empty() -> "Outbox":
        output = Output()
        output.frame = -1
        return Outbox(output, Topic.table(TOPICS), np.zeros(0, np.uint8))


@stage
def send_pose(outbox: Outbox, rcl: Rcl, estimate: Estimate, stamp: int, is_level: bool) -> None:
    output = outbox.output
    topics = outbox.topics
    output.last_stamp = stamp
    rotation = _product(_quaternion(estimate.quaternion), _quaternion(output.after))
    rotation = rotation if is_level else _product(_quaternion(output.before), rotation)
    if estimate.frame != output.frame:
        output.frame = estimate.frame
        send(outbox, rcl, FRAME, stamp)
    if _allows(topics[POSE], stamp):
        output.count += 1
        _write(outbox, POSE, 4, rotation)
        send(outbox, rcl, POSE, stamp)
        axes = matrix(output.axes)
        rate = apply(axes, vector(estimate.angular_velocity, 0))
        if topics[TWIST].is_wanted:
            _write(outbox, TWIST, 3, rate)
            send(outbox, rcl, TWIST, stamp)
        if topics[IMU].is_wanted:
            a, b, c = product(axes, product(matrix(estimate.covariance), transposed(axes)))
            d, e, f = product(axes, product(matrix(estimate.rate_covariance), transposed(axes)))
            _write(outbox, IMU, IMU_DOUBLES, rotation + a + b + c + rate + d + e + f)
            send(outbox, rcl, IMU, stamp)
    if topics[TF].is_wanted:
        if stamp - output.withheld_stamp > LONGEST_GAP:
            send_withheld(outbox, rcl)
        x, y, z, w = rotation
        sign = -1.0 if output.inverts_tf else 1.0
        output.withheld_stamp = stamp
        _write(outbox, TF, 4, (sign * x, sign * y, sign * z, w))
        if _allows(topics[TF], stamp):
            send_withheld(outbox, rcl)


@stage
def send_withheld(outbox: Outbox, rcl: Rcl) -> None:
    if outbox.output.withheld_stamp:
        send(outbox, rcl, TF, outbox.output.withheld_stamp)
        outbox.output.withheld_stamp = 0


@stage
def send(outbox: Outbox, rcl: Rcl, index: int, stamp: int) -> None:
    topic = outbox.topics[index]
    words = outbox.messages[topic.stamp_at : topic.stamp_at + 8].view(np.int32)
    words[0] = stamp // 1_000_000
    words[1] = stamp % 1_000_000 * 1000
    publish(rcl, topic.publisher, outbox.messages[topic.begin : topic.end])


@helper
def _write(outbox: Outbox, index: int, from_end: int, values: tuple[float, ...]) -> None:
    end = outbox.topics[index].end
    doubles = outbox.messages[end - 8 * from_end : end].view(np.float64)
    for k in range(len(values)):
        doubles[k] = values[k]


@helper
def _allows(topic: Topic, stamp: int) -> bool:
    """Lets one stamp through in each period."""
    before = topic.period
    topic.period = int(stamp * topic.rate / 1e6) + 1
    return not topic.rate or topic.period != before


@helper
def _quaternion(values: Array) -> Quaternion:
    return values[0], values[1], values[2], values[3]


@helper
def _product(first: Quaternion, second: Quaternion) -> Quaternion:
    a, b, c, d = first
    x, y, z, w = second
    return (
        d * x + a * w + b * z - c * y,
        d * y - a * z + b * w + c * x,
        d * z + a * y - b * x + c * w,
        d * w - a * x - b * y - c * z,
    )

"""Takes, decodes, thins, admits and tracks message after message, and publishes the poses.

It holds no lock and allocates nothing. It returns to Python only for what is not usual.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ...core.frontend.step import NEVER, Front
from ...core.numeric.compiled import Array, brief_kernel, inline, kernel, stage
from ...core.numeric.records import Box, Record
from ...core.pipeline import Pipeline
from ...core.pose import Estimate
from ...core.sensing.timeline import admit, note_drop
from ..events import Events
from ..imu.host_clock import observe_header
from ..messages.decoder import ARRAY, Decoder
from ..messages.layout import fits, payload_of, unpack_message
from ..messages.payload import most_events
from ..messages.wire import read_stamp
from .foreign import call_kernel
from .inbox import Inbox, has_message, release
from .load import Load, stride_for, worked
from .outbox import Outbox, send_pose, send_withheld
from .rcl import Rcl, contents, steady_time, wall_time
from .samples import Samples, fetch, hand_over
from .stamps import Stamps, observe_arrival, stamp_of_event

# The pump sleeps for at most this long to let small messages gather.
_LONGEST_NAP_SECONDS = 0.002
# The pump returns before these tables overflow. The first has room for twice what one step may give.
_MOST_POSES = 1024
_MOST_LAGS = 1024


class Stop(IntEnum):
    """Why the pump returned."""

    TIME = 0
    """Its time is up, its tables are full, or ROS has reported a fault."""
    SILENCE = 1
    STRANGER = 2
    """The oldest message is laid out unlike the last one, or needs more room."""
    EVENTS = 3
    """Some are decoded, which it could not admit."""
    HALT = 4
    """The step has halted, or the back end has answered."""


_GO_ON = -1


class Orders(Record):
    until: float
    """By the steady clock."""
    patience: float
    """Seconds without a message, which are a silence."""
    max_lag: float
    is_simulated: bool
    simulated_time: int
    may_track: bool
    may_publish: bool
    step: int
    """Its `entry_point`."""
    width: int
    height: int
    clock: int
    """From steady time to the events' own."""


class Report(Record):
    messages: int
    events: int
    heard_at: float
    posed_at: float
    halt: int
    poses: int
    lags: int
    samples: int
    """The ends of those three tables."""
    arrival: float
    header_stamp: int
    is_open: bool
    stride: int
    first: int
    count: int
    """Of the last message: whether its cost is still to be noted, and which of its events are left."""


class PumpState(NamedTuple):
    """All that the pump keeps."""

    orders: Orders
    report: Report
    rcl: Rcl
    inbox: Inbox
    layouts: Array
    streams: Array
    decoded: Events
    samples: Samples
    load: Load
    stamps: Stamps
    outbox: Outbox
    poses: Array
    lags: Array

    @staticmethod
    def empty() -> "PumpState":
        decoder = Decoder(ARRAY)
        return PumpState(
            orders=Orders(),
            report=Report(),
            rcl=Rcl.unbound(),
            inbox=Inbox.empty(),
            layouts=decoder.layouts,
            streams=decoder.streams,
            decoded=Events.allocate(0),
            samples=Samples.empty(),
            load=Load(),
            stamps=Stamps(),
            outbox=Outbox.empty(),
            poses=Estimate.table(_MOST_POSES),
            lags=np.empty(_MOST_LAGS),
        )


class _Tracker(NamedTuple):
    box: Box
    front: Front
    queues: Array
    t: Array
    pixel: Array
    samples: Array
    ledgers: Array


def tracker_arguments(pipeline: Pipeline, samples: Array) -> tuple[Box, Array, Array, Array, Array, Array]:
    """Those of `pump` after the state. `samples` is the IMU log's open end."""
    timeline = pipeline.timeline
    return pipeline.front.box, timeline.queues, timeline.t, timeline.pixel, samples, pipeline.imu.ledgers


@kernel
def pump(box: Box, front: Box, queues: Array, t: Array, pixel: Array, samples: Array, ledgers: Array) -> int:
    """`box` holds the pump's state. Returns a `Stop`."""
    return _pump(box.value, _Tracker(front, front.value, queues, t, pixel, samples, ledgers))


@stage
def _pump(pump_state: PumpState, tracker: _Tracker) -> int:
    orders = pump_state.orders
    report = pump_state.report
    rcl = pump_state.rcl
    stop = _GO_ON
    while stop == _GO_ON:
        if report.is_open:  # this includes what Python did for the message
            now = wall_time(rcl)
            report.is_open = False
            worked(pump_state.load, now - report.heard_at)
            pump_state.lags[report.lags] = now - report.arrival
            if report.stride:  # a dropped message has no lag
                report.lags += 1
        left = orders.until - steady_time(rcl)
        if tracker.front.progress.is_answered and orders.may_track:
            return Stop.HALT.value
        if left <= 0 or rcl.status.fault or report.lags == _MOST_LAGS or report.poses >= _MOST_POSES // 2:
            return Stop.TIME.value
        if has_message(pump_state.inbox, rcl, min(left, orders.patience)):
            stop = _take(pump_state, tracker)
        elif left > orders.patience:
            if pump_state.samples.intake.subscription:
                fetch(pump_state.samples, rcl, wall_time(rcl), 0)
            return Stop.SILENCE.value
    return stop


@inline
def _take(pump_state: PumpState, tracker: _Tracker) -> int:
    """One message: decode, and thin if late."""
    report = pump_state.report
    ring = pump_state.inbox.ring
    samples = pump_state.samples
    t, x, y, p = pump_state.decoded
    layouts = pump_state.layouts
    streams = pump_state.streams
    slot = pump_state.inbox.slots[ring.oldest]
    data = contents(slot)
    now = wall_time(pump_state.rcl)
    if not fits(layouts, streams, data) or most_events(streams, payload_of(layouts, streams, data)) >= len(t):
        return Stop.STRANGER.value
    lost_before = layouts[0].lost
    count = unpack_message(layouts, streams, data, t, x, y, p)
    report.heard_at = now
    report.arrival = slot.arrival
    report.header_stamp = read_stamp(data, 0)
    report.messages += 1
    report.events += count
    report.is_open = True
    release(pump_state.inbox, pump_state.rcl)
    span = t[count - 1] - t[0] if count else 0
    if count and samples.intake.subscription:
        observe_header(samples.clock, report.header_stamp, t[0])
        fetch(samples, pump_state.rcl, now, span)
        report.samples = hand_over(samples, tracker.samples, report.samples, tracker.ledgers)
    stride = stride_for(pump_state.load, t[:count], now, now - report.arrival, ring.count, pump_state.orders.max_lag)
    report.stride = stride
    if not stride or layouts[0].lost > lost_before:
        note_drop(tracker.queues[0])
    if stride > 1:
        count = (count + stride - 1) // stride
        for i in range(count):
            t[i] = t[i * stride]
            x[i] = x[i * stride]
            y[i] = y[i * stride]
            p[i] = p[i * stride]
    report.first = 0
    report.count = count
    return _track(pump_state, tracker, span) if stride else _GO_ON


@inline
def _track(pump_state: PumpState, tracker: _Tracker, span: int) -> int:
    """The decoded events: admit, step and publish."""
    orders = pump_state.orders
    report = pump_state.report
    front = tracker.front
    queue = tracker.queues[0]
    t, x, y, p = pump_state.decoded
    count = report.count
    is_usual = (
        orders.may_track and pump_state.load.level == front.tuning.overload and not pump_state.samples.intake.count
    )
    if not is_usual or queue.stop + count > len(tracker.t):
        return Stop.EVENTS.value
    if not count:
        return _GO_ON
    report.first, has_jumped = admit(
        t[:count], x[:count], y[:count], p[:count], 0, orders.width, orders.height, False,
        tracker.queues, tracker.t, tracker.pixel,
    )  # fmt: skip
    if has_jumped or report.first < count or not queue.clocks:
        return Stop.EVENTS.value
    now = orders.simulated_time if orders.is_simulated else round(report.arrival * 1e6)
    observe_arrival(pump_state.stamps, queue.last, report.header_stamp, now, orders.is_simulated)
    front.tuning.stride = report.stride
    arguments = tracker.box, tracker.t, tracker.pixel, tracker.samples[: report.samples], int(NEVER), False
    report.halt, poses = call_kernel(orders.step, arguments)
    for k in range(poses):
        pump_state.poses[report.poses + k] = front.estimates[k]
        stamp = stamp_of_event(pump_state.stamps, front.estimates[k].t + orders.clock) if orders.may_publish else 0
        if stamp:
            send_pose(pump_state.outbox, pump_state.rcl, front.estimates[k], stamp, False)
            report.posed_at = report.heard_at
    report.poses += poses
    # Sleep until enough messages of this span have come to complete a packet, if that takes several.
    lacking = front.packetiser.pace.lacking
    nap = min((lacking // span + 1) * span * 1e-6, _LONGEST_NAP_SECONDS) if 0 < span < lacking else 0.0
    pump_state.inbox.ring.wake_at = report.arrival + nap
    return Stop.HALT.value if report.halt else _GO_ON


@brief_kernel
def send_poses(box: Box, estimates: Array, stamps: Array, flushes: bool) -> None:
    """Publish the poses that Python has made, where their stamp is not zero. It `flushes` a withheld transform."""
    pump_state = box.value
    for k in range(len(estimates)):
        if stamps[k]:
            send_pose(pump_state.outbox, pump_state.rcl, estimates[k], stamps[k], True)
    if flushes:
        send_withheld(pump_state.outbox, pump_state.rcl)

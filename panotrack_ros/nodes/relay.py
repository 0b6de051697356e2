"""Python's side of the pump: it gives the orders, and does what the pump returns for."""

import ctypes
import time

import numpy as np
from rclpy.node import Node

from ..core.frontend.step import NEVER, step
from ..core.modes import Mode
from ..core.numeric.compiled import Array
from ..core.numeric.records import boxed, copied
from ..errors import InputError
from ..io.events import Events, Message
from ..io.live.foreign import entry_point
from ..io.live.inbox import DEPTH, skip
from ..io.live.pump import PumpState, Stop, pump, send_poses, tracker_arguments
from ..io.live.stamps import observe_arrival, stamp_of_event, stamp_of_sample, stamp_of_silence
from ..io.messages import imu_message
from ..io.messages.decoder import ARRAY, Decoder
from ..io.signatures import idle_pipeline
from .health import Health
from .session import Session
from .topics.frames import Frames
from .topics.pose_topics import PoseTopics
from .topics.transport import Transport

# The pump returns after this long without a message. Drivers send at least every 10 ms.
_SILENCE_SECONDS = 0.015
# After this long without events, the gyro gives the pose.
_BLANK_SECONDS = 0.045
# After this long without events, a new map's poses no longer wait for evidence.
_LAST_MESSAGE_SECONDS = 0.5
# While a map begins, this many times `max_lag` is allowed. That work does not recur, and a thinned start is poorer.
_START_PATIENCE = 2
# The pump gets room for this many IMU samples at each turn.
_SAMPLE_ROOM = 256


class Relay:
    def __init__(
        self,
        node: Node,
        pump_state: PumpState,
        session: Session,
        frames: Frames,
        poses: PoseTopics,
        health: Health,
        transport: Transport,
    ) -> None:
        self._node = node
        self._pump_state = pump_state
        self._session = session
        self._frames = frames
        self._poses = poses
        self._health = health
        self._transport = transport
        self._idle = idle_pipeline()
        self._header = Message(pump_state.decoded, 0, 0, "", 0)
        self._frames_revision = -1
        self._is_prepared = False
        self._messages = 0
        self._lost = 0
        self.malformed = 0
        transport.bind(pump_state.rcl, pump_state.inbox.slots, pump_state.samples.slots)
        pump_state.stamps.is_mapping = session.node_settings.stamps == "auto"
        idle = self._idle
        pump_state.orders.step = entry_point(
            step, idle.front.box, idle.timeline.t, idle.timeline.pixel, idle.imu.rows, NEVER, False
        )
        self._decoder = Decoder(ARRAY)
        self.begin_stream(ARRAY)

    @property
    def lost(self) -> int:
        return self._lost + self._decoder.lost

    def begin_stream(self, message_type: str) -> None:
        self._lost = self.lost
        self._decoder = Decoder(message_type)
        self._pump_state.inbox.ring.oldest = 0
        self._pump_state.inbox.ring.count = 0
        self._replace(layouts=self._decoder.layouts, streams=self._decoder.streams)

    def run(self, seconds: float) -> None:
        orders = self._pump_state.orders
        has_imu = self._pump_state.samples.intake.subscription
        orders.until = time.monotonic() + seconds
        orders.patience = _SILENCE_SECONDS if has_imu else seconds
        orders.simulated_time = self._ros_time(0.0)
        while (stop := self._turn()) != Stop.TIME:
            if stop == Stop.SILENCE and has_imu:
                self._foresee()
        run = self._session.run
        if run and run.is_on_probation and self._health.silence(time.time()) > _LAST_MESSAGE_SECONDS:
            self.deliver(self._session.noted(run.end_probation()))

    def drain(self) -> None:
        """Take the messages that have come so far."""
        orders = self._pump_state.orders
        report = self._pump_state.report
        last = report.messages + self._pump_state.inbox.ring.count + DEPTH
        orders.patience = 0.0
        while report.messages < last:
            orders.until = time.monotonic() + _SILENCE_SECONDS
            if self._turn() == Stop.SILENCE:
                break

    def deliver(self, estimates: Array) -> None:
        if self._send(estimates, [stamp_of_event(self._pump_state.stamps, t) for t in estimates["t"].tolist()]):
            self._health.posed(time.time())

    def hold(self, estimates: Array, age: float) -> None:
        """Repeat a resting camera's pose, since a still sensor may send nothing at all."""
        resting = copied(estimates[-1:])
        resting["angular_velocity"] = 0
        self._send(resting, [stamp_of_silence(self._pump_state.stamps, self._ros_time(time.time() - age))])

    def flush(self) -> None:
        send_poses(self._box, self._pump_state.poses[:0], np.zeros(0, np.int64), True)

    def _turn(self) -> int:
        session = self._session
        orders, report, *_ = self._pump_state
        run = session.run
        pipeline = run.pipeline if run else self._idle
        orders.may_track = self._is_prepared and session.is_steady
        orders.may_publish = not (run and run.is_on_probation)
        orders.max_lag = session.node_settings.max_lag * (_START_PATIENCE if pipeline.mode is Mode.STARTING else 1)
        orders.width, orders.height = pipeline.timeline.size
        orders.clock = pipeline.front.clock
        self._follow_frames()
        pipeline.timeline.make_room(0)
        log, logged = pipeline.imu.open_end(_SAMPLE_ROOM)
        log = log if session.settings.use_imu else log[:logged]
        report.halt = 0
        report.poses = 0
        report.samples = logged
        stop = pump(self._box, *tracker_arguments(pipeline, log))
        if code := int(self._pump_state.rcl.status.fault):
            raise OSError(f"ROS failed to carry a message: {self._transport.describe(code)}")
        pipeline.imu.grow(int(report.samples) - logged)
        self._catch_up()
        if stop == Stop.HALT and run:
            self.deliver(session.noted(run.resume(int(report.halt))))
        elif stop == Stop.STRANGER:
            self._check_message()
        elif stop == Stop.EVENTS:
            self._feed()
        return stop

    def _catch_up(self) -> None:
        pump_state = self._pump_state
        health = self._health
        report = self._pump_state.report
        if run := self._session.run:
            estimates = self._session.noted(run.catch_up(copied(pump_state.poses[: report.poses])))
            if len(estimates) and not pump_state.orders.may_publish:  # a new map's probation has just ended
                self.deliver(estimates)
        if report.poses and pump_state.orders.may_publish:
            health.posed(report.posed_at)
        if report.messages > self._messages:
            self._messages = report.messages
            health.heard(report.heard_at)
            health.clear("message")
        health.lags.extend(pump_state.lags[: report.lags].tolist())
        report.lags = 0
        intake = pump_state.samples.intake
        if intake.count:
            self._session.feed_imu(imu_message.samples_of(pump_state.samples.rows[: intake.count]))
            intake.count = 0
        if intake.is_malformed:
            health.caution("imu_message", imu_message.MALFORMED)
        else:
            health.clear("imu_message")

    def _check_message(self) -> None:
        inbox = self._pump_state.inbox
        slot = inbox.slots[inbox.ring.oldest]
        try:
            self._header = self._decoder.check(ctypes.string_at(int(slot.buffer), int(slot.length)))
        except InputError as error:
            skip(inbox.ring)
            self.malformed += 1
            if self._session.run:
                self._session.run.note_drop()
            self._health.heard(time.time())
            self._health.fail("message", f"skipped a message: {error}")
            return
        self._is_prepared = False
        self._frames.note_event_frame(self._header.frame_id)
        if self._header.events.size > self._pump_state.decoded.size:
            self._replace(decoded=Events.allocate(2 * self._header.events.size))

    def _feed(self) -> None:
        pump_state = self._pump_state
        session = self._session
        report = self._pump_state.report
        events = pump_state.decoded.part(slice(report.first, report.count))
        try:
            if not session.accepts(self._header._replace(events=events)):
                return
        except InputError as error:
            self._health.fail("camera", str(error))
            return
        self._health.clear("camera")
        self._is_prepared = session.run is not None
        poses = session.feed(events, int(pump_state.load.level), int(report.stride))
        if report.count and session.run and (newest := session.run.newest_event_at) is not None:
            now = self._ros_time(report.arrival)
            observe_arrival(pump_state.stamps, newest, report.header_stamp, now, pump_state.orders.is_simulated)
        self.deliver(poses)

    def _foresee(self) -> None:
        """Before a blank wall there may be no events at all, and the gyro carries the pose."""
        now = time.time()
        if self._health.silence(now) < _BLANK_SECONDS:
            return
        if len(estimates := self._session.foresee()):
            self._send(estimates, [stamp_of_sample(self._pump_state.stamps, t) for t in estimates["t"].tolist()])
            self._health.foresaw(estimates["t"][-1], now)

    def _send(self, estimates: Array, stamps: list[int]) -> bool:
        if any(stamps):
            self._follow_frames()
            send_poses(self._box, estimates, np.array(stamps, np.int64), False)
        return any(stamps)

    def _follow_frames(self) -> None:
        if self._frames.revision != self._frames_revision:
            self._frames_revision = self._frames.revision
            self._session.mounting = self._frames.mounting
            self._poses.name_frames()
            self._replace()
        if self._session.run:
            self._poses.follow(self._session.run)

    def _ros_time(self, wall: float) -> int:
        """The ROS time of a recent moment, in microseconds."""
        is_simulated = self._pump_state.orders.is_simulated
        return int(self._node.get_clock().now().nanoseconds // 1000 if is_simulated else round(wall * 1e6))

    def _replace(self, **parts: object) -> None:
        self._pump_state = self._pump_state._replace(outbox=self._poses.outbox, **parts)  # type: ignore[arg-type]
        self._box = boxed(self._pump_state)

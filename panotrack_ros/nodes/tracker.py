"""The tracker node. One thread takes messages, and turns to the executor ten times a second."""

import sys
import time
from collections.abc import Callable
from typing import Any

from rclpy.node import Node

from ..core.compiled import Array
from ..core.mapping.backends import choose_backend
from ..core.settings import Settings
from ..errors import InputError, describe, log
from ..io.calibrations.calibration import from_camera_info
from ..io.imu.host_clock import HostClock
from ..io.messages.decoder import EVENT_TYPES, Decoder
from ..io.parameters import NodeSettings
from . import parameters
from .health import Health
from .load import Load
from .preparation import Preparation
from .running import STOP, log_as
from .services import Services
from .serving import Server
from .session import Session
from .topics.diagnostics import Diagnostics
from .topics.frames import Frames
from .topics.image_topics import ImageTopics
from .topics.imu_topic import ImuTopic
from .topics.inbox import DEPTH, Inbox, Letter
from .topics.pose_topics import PoseTopics
from .topics.stamps import Stamps
from .topics.subscription import MatchingSubscription, event_topics

# All in seconds.
_TICK = 0.034  # between looks at a silent stream
_CHORES = 0.1  # between looks at the graph, the services and the parameters
_SILENCE = 0.015  # without events, after which the gyro gives the pose; drivers send at least every 10 ms
_LONG_MESSAGE = 0.004  # after which the IMU's samples are fetched at once
_LONGEST_NAP = 0.002

_START_PATIENCE = 8  # times max_lag; beginning a map is work that does not recur, and needs every event


class TrackerNode(Node):
    def __init__(self) -> None:
        super().__init__("panotrack")
        log_as(self.get_logger().name)
        values = parameters.declare(self, Settings, NodeSettings)
        self._session = Session(Settings.pick(values), NodeSettings.pick(values), self.resolve_topic_name("events"))
        parameters.on_change(self, self._on_parameters, Settings, NodeSettings)

        self._frames = Frames(self, self._session.node_settings)
        self._stamps, self._load = Stamps(self._session.node_settings.stamps == "auto"), Load()
        self._poses, self._images = PoseTopics(self, self._frames), ImageTopics(self)
        self._diagnostics = Diagnostics(self)
        self._triggers = Services(self, self._session, self._stream_counts)
        self._events, self._imu = MatchingSubscription(self, "events", EVENT_TYPES, DEPTH), ImuTopic(self)
        self._info = MatchingSubscription(self, "camera_info", ("sensor_msgs/msg/CameraInfo",), 1, raw=False)
        self._listens_for_info = self._session.calibration is None
        self._inbox, self._decoder = Inbox(self._events), Decoder(EVENT_TYPES[0])
        self._host_clock = HostClock()
        self._counts = dict.fromkeys(("messages", "messages_malformed", "messages_lost", "events_received"), 0)
        self._health = Health(self._session, self._load, time.time())
        self._is_simulated = self.get_clock().ros_time_is_active
        self._last_stamp, self._wake_at, self._server = 0, 0.0, Server(self)

    def prepare(self, preparation: Preparation) -> None:
        """Answer services and report while the kernels compile. A player waits, since nothing is subscribed yet."""
        while not preparation.is_ready(_CHORES) and not STOP.is_set():
            self._server.serve()
            if self._diagnostics.is_due("compiling"):
                text = "compiling the tracker, which takes about a minute the first time"
                self._diagnostics.publish("compiling", "", text, (0, 0), self._stream_counts())
        choose_backend(self._session.settings.backend)
        self._health = Health(self._session, self._load, time.time())
        log.info("ready for events on %s", self._events.topic)

    def run(self) -> None:
        chores_due = 0.0
        while not STOP.is_set():
            if (now := time.monotonic()) >= chores_due:
                chores_due = now + _CHORES
                self._server.serve()
                self._do_chores()
            elif self._is_simulated:  # /clock comes through the executor
                self._server.serve()
            end = now + _TICK
            while (left := end - time.monotonic()) > 0:
                if letter := self._inbox.next(min(left, _SILENCE) if self._imu.is_open else left, self._wake_at):
                    self._take(letter)
                elif self._imu.is_open:
                    self._foresee()
            if self._session.last_pose is not None and self._health.should_hold_pose(
                self._events.has_publisher, time.time()
            ):
                self._hold(self._session.last_pose)
            if run := self._session.run:
                self._images.tick(run, self._last_stamp, self._frames.world, self._session.node_settings)

    def drain(self) -> None:
        """Where every event is to be used, that includes those which still wait at the end."""
        for letter in self._inbox.rest() if not self._session.node_settings.max_lag else ():
            self._take(letter)

    def _take(self, letter: Letter) -> None:
        """One message: decode, thin if late, track, publish."""
        start, session, health = time.time(), self._session, self._health
        health.heard(start)
        self._counts["messages"] += 1
        try:
            lost, message = self._decoder.lost, self._decoder.decode(letter.data)
        except InputError as error:
            self._counts["messages_malformed"] += 1
            health.fail("message", f"skipped a message: {error}")
            return
        health.clear("message")
        events = message.events
        self._counts["messages_lost"] += self._decoder.lost - lost
        self._counts["events_received"] += events.size
        self._frames.note_event_frame(message.frame_id)
        if session.calibration is None:
            self._take_info()
        try:
            session.prepare(message)
        except InputError as error:
            health.fail("camera", str(error))
            return
        health.clear("camera")
        if self._imu.is_open and events.size:
            self._host_clock.observe(message.stamp, events.t.item(0))
            self._take_imu(start, events.t[-1] - events.t[0] > _LONG_MESSAGE * 1e6)
        max_lag = session.node_settings.max_lag * (_START_PATIENCE if session.last_pose is None else 1)
        if not (stride := self._load.stride(events, start, start - letter.arrival, len(self._inbox), max_lag)):
            self._load.worked(time.time() - start)
            return
        poses = session.feed(events, self._load.level, stride)
        if events.size and session.run and (newest := session.run.pipeline.timeline.newest) is not None:
            self._stamps.observe(newest, message.stamp, self._ros_time(letter.arrival), self._is_simulated)
            self._wake_at = letter.arrival + _wait_for(
                session.run.pipeline.lacking, events.t.item(-1) - events.t.item(0)
            )
        self._deliver(poses)
        end = time.time()
        self._load.worked(end - start)
        self._diagnostics.lags.append(end - letter.arrival)

    def _take_imu(self, now: float, is_urgent: bool) -> None:
        try:
            if samples := self._imu.take(now, is_urgent):
                self._session.feed_imu(self._host_clock.mapped(samples))
                self._health.clear("imu_message")
        except InputError as error:
            self._health.caution("imu_message", str(error))

    def _deliver(self, estimates: Array) -> None:
        for estimate in estimates.tolist():
            if self._publish(estimate, self._stamps.of_event(estimate[0])):
                self._health.posed(time.time())

    def _foresee(self) -> None:
        """Before a blank wall there may be no events at all, and the gyro carries the pose."""
        now = time.time()
        self._take_imu(now, False)
        for estimate in self._session.foresee().tolist() if self._health.silence(now) >= _SILENCE * 3 else ():
            self._publish(estimate, self._stamps.of_sample(estimate[0]))
            self._health.foresaw(estimate[0], now)

    def _hold(self, estimates: Array) -> None:
        """Repeat a resting camera's pose, since a still sensor may send nothing at all."""
        stamp = self._stamps.of_silence(self._ros_time(time.time() - _TICK))
        t, quaternion, rate, *rest = estimates[-1].item()
        self._publish((t, quaternion, 0 * rate, *rest), stamp)

    def _publish(self, estimate: tuple[Any, ...], stamp: int | None) -> bool:
        if stamp is not None:
            self._poses.publish(estimate, stamp, self._session.node_settings)
            self._last_stamp = stamp
        return stamp is not None

    def _ros_time(self, wall: float) -> int:
        """The ROS time of a recent moment, in microseconds."""
        return self.get_clock().now().nanoseconds // 1000 if self._is_simulated else round(wall * 1e6)

    def _do_chores(self) -> None:
        session, health = self._session, self._health
        self._is_simulated = self.get_clock().ros_time_is_active
        if session.settings.use_imu:
            self._guarded("imu_topic", self._imu.match, health.caution)
        if self._listens_for_info:
            self._guarded("camera_info_topic", self._info.match, health.fail)
            self._take_info()
        self._guarded("topic", self._match_events, health.fail)
        self._frames.tick()
        parameters.show(self, freeze_map=session.settings.freeze_map)
        self._poses.tick()
        try:
            session.write_poses()
        except OSError as error:
            health.fail("output", describe(error))
        state = health.state(self._events.has_publisher, time.time())
        health.announce(state)
        if self._diagnostics.is_due(state):
            self._report(state)

    def _guarded(self, kind: str, action: Callable[[], object], complain: Callable[[str, str], None]) -> None:
        try:
            action()
            self._health.clear(kind)
        except InputError as error:
            complain(kind, str(error))

    def _take_info(self) -> None:
        if taken := self._info.take():
            self._guarded("camera_info", lambda: self._calibrate(taken[0]), self._health.fail)

    def _calibrate(self, info: Any) -> None:
        self._session.calibrate(
            from_camera_info(info.width, info.height, info.k, info.d, info.distortion_model, self._info.topic)
        )

    def _match_events(self) -> None:
        if self._events.match():
            self._inbox.clear()
            self._decoder = Decoder(self._events.message_type)

    def _report(self, state: str) -> None:
        run, topics, now = self._session.run, (self._events.topic, self._info.topic), time.time()
        warning = self._health.warning(state, topics, lambda: event_topics(self), now)
        warning = warning or (self._frames.conflict if self._session.node_settings.publish_tf else "")
        values = run.summary() | {"quality": round(run.quality, 2)} if run else {}
        values |= {"imu": "alone"} if self._health.is_foreseeing(now) else {}
        totals = self._counts["events_received"], self._poses.count
        self._diagnostics.publish(state, self._health.error, warning, totals, values | self._stream_counts())

    def _stream_counts(self) -> dict[str, Any]:
        return self._counts | {
            "events_dropped": self._load.events_dropped,
            "messages_dropped": self._load.messages_dropped,
        }

    def _on_parameters(self, changes: dict[str, Any]) -> None:
        self._session.change(changes)
        self._health.clear("output")

    def close(self) -> None:
        self._images.close()
        self._deliver(self._session.finish())
        self._triggers.close()


def _wait_for(lacking: int, span: int) -> float:
    """Seconds until enough messages of this span have come to complete a packet, if that takes several."""
    return min((lacking // span + 1) * span * 1e-6, _LONGEST_NAP) if 0 < span < lacking else 0.0


def spin() -> None:
    node = TrackerNode()
    sys.setswitchinterval(0.0005)  # how long another thread may keep the interpreter from tracking
    preparation = Preparation()
    try:
        node.prepare(preparation)
        node.run()
        node.drain()
    finally:
        preparation.close()
        node.close()
        node.destroy_node()

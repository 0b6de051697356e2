"""The tracker node. One thread takes messages, and turns to the executor ten times a second."""

import sys
import time
from collections.abc import Callable
from typing import Any

from rclpy.node import Node

from ..core.photometry.choice import choose_processor
from ..core.settings import Settings
from ..errors import InputError, log
from ..io.calibrations.calibration import from_camera_info
from ..io.live import inbox, samples
from ..io.live.pump import PumpState
from ..io.messages.decoder import EVENT_TYPES
from ..io.messages.imu_message import IMU_TYPE
from ..io.parameters import NodeSettings
from . import parameters
from .health import Health
from .preparation import Preparation
from .relay import Relay
from .running import STOP, log_as
from .services import Services
from .serving import Server
from .session import Session
from .topics.diagnostics import Diagnostics
from .topics.frames import Frames
from .topics.image_topics import ImageTopics
from .topics.pose_topics import PoseTopics
from .topics.subscription import MatchingSubscription, event_topics
from .topics.transport import choose_transport

# A silent stream is looked at this often.
_TICK_SECONDS = 0.034
# The graph, the services and the parameters are looked at this often.
_CHORES_SECONDS = 0.1


class TrackerNode(Node):
    def __init__(self) -> None:
        super().__init__("panotrack")
        log_as(self.get_logger().name)
        values = parameters.declare(self, Settings, NodeSettings)
        self._session = Session(Settings.pick(values), NodeSettings.pick(values), self.resolve_topic_name("events"))
        parameters.on_change(self, self._on_parameters, Settings, NodeSettings)

        self._frames = Frames(self, self._session.node_settings)
        self._pump_state = PumpState.empty()
        self._transport = choose_transport(self)
        self._poses = PoseTopics(self, self._frames, self._transport)
        self._images = ImageTopics(self, self._transport)
        self._diagnostics = Diagnostics(self, self.resolve_topic_name("events"))
        self._requests = Services(self, self._session, self._frames.world, self._stream_counts)
        self._events = MatchingSubscription(self, "events", EVENT_TYPES, inbox.DEPTH)
        self._imu = MatchingSubscription(self, "imu", (IMU_TYPE,), samples.DEPTH)
        self._info = MatchingSubscription(self, "camera_info", ("sensor_msgs/msg/CameraInfo",), 1, raw=False)
        self._listens_for_info = self._session.calibration is None
        self._is_imu_own = self._imu.topic == self.resolve_topic_name("~/imu")
        self._health = Health(self._session, self._pump_state.load, time.time())
        self._server = Server(self)
        self._relay: Relay | None = None
        self._frames_judged = -1

    def prepare(self, preparation: Preparation) -> None:
        """Answer services and report while the kernels compile. A player waits, since nothing is subscribed yet."""
        while not preparation.is_ready(_CHORES_SECONDS) and not STOP.is_set():
            self._server.serve()
            if self._diagnostics.is_due("compiling"):
                text = "compiling the tracker, which takes about a minute the first time"
                self._diagnostics.publish("compiling", "", text, (0, 0), [], self._stream_counts())
        choose_processor(self._session.settings.backend)
        self._health = Health(self._session, self._pump_state.load, time.time())
        if not STOP.is_set():
            self._relay = Relay(
                self, self._pump_state, self._session, self._frames, self._poses, self._health, self._transport
            )
        log.info("ready for events on %s", self._events.topic)

    def run(self) -> None:
        session = self._session
        relay = self._relay
        chores_due = 0.0
        while relay and not STOP.is_set():
            if (now := time.monotonic()) >= chores_due:
                chores_due = now + _CHORES_SECONDS
                self._server.serve()
                self._do_chores(relay)
            elif self._pump_state.orders.is_simulated:  # /clock comes through the executor
                self._server.serve()
            if session.calibration is None:
                self._take_info()
            relay.run(_TICK_SECONDS)
            if session.last_pose is not None and self._health.should_hold_pose(self._events.has_publisher, time.time()):
                relay.hold(session.last_pose, _TICK_SECONDS)
            if session.run:
                stamp = int(self._poses.outbox.output.last_stamp)
                self._images.tick(session.run, stamp, self._frames.world, session.node_settings)
        if relay and not session.node_settings.max_lag:  # every event is to be used, also those that still wait
            relay.drain()

    def _do_chores(self, relay: Relay) -> None:
        session = self._session
        health = self._health
        pump_state = self._pump_state
        pump_state.orders.is_simulated = self.get_clock().ros_time_is_active
        if session.settings.use_imu:
            self._guarded("imu_topic", self._match_imu, health.caution)
        if self._listens_for_info:
            self._guarded("camera_info_topic", self._info.match, health.fail)
            self._take_info()
        self._guarded("topic", lambda: self._match_events(relay), health.fail)
        pump_state.inbox.ring.subscription = self._events.address(self._transport)
        pump_state.samples.intake.subscription = self._imu.address(self._transport)
        self._frames.tick()
        if health.has_settled(time.time()) and self._frames.revision != self._frames_judged:
            self._frames_judged = self._frames.revision
            health.clear("frames")
            if text := self._frames.warning:
                health.caution("frames", text)
        parameters.show(self, freeze_map=session.settings.freeze_map)
        self._poses.configure(session.node_settings)
        if self._poses.is_overdue():
            relay.flush()
        session.storage.write_poses()
        session.autosave_if_due(self._stream_counts())
        state = health.state(self._events.has_publisher, time.time())
        health.announce(state, time.time())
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

    def _match_events(self, relay: Relay) -> None:
        if self._events.match():
            relay.begin_stream(self._events.message_type)

    def _match_imu(self) -> None:
        if self._is_imu_own:
            raise InputError(
                f"{self._imu.topic} is the tracker's own output, and is not used; remap 'imu' to the camera's"
            )
        self._imu.match()

    def _report(self, state: str) -> None:
        run = self._session.run
        topics = self._events.topic, self._info.topic
        now = time.time()
        warning = self._health.warning(state, topics, lambda: event_topics(self), now)
        error = self._health.error or (warning if self._health.is_failing(now) else "")
        warning = warning or (self._frames.conflict if self._session.node_settings.publish_tf else "")
        values = run.summary() | {"quality": round(run.quality, 2)} if run else {}
        values |= {"imu": "alone"} if self._health.is_foreseeing(now) else {}
        totals = int(self._pump_state.report.events), int(self._poses.outbox.output.count)
        lags = self._health.lags
        self._health.lags = []
        self._diagnostics.publish(state, error, warning, totals, lags, values | self._stream_counts())

    def _stream_counts(self) -> dict[str, Any]:
        report = self._pump_state.report
        load = self._pump_state.load
        relay = self._relay
        malformed, lost = (relay.malformed, relay.lost) if relay else (0, 0)
        return {
            "messages": int(report.messages) + malformed,
            "messages_malformed": malformed,
            "messages_lost": lost,
            "events_received": int(report.events),
            "events_dropped": int(load.events_dropped),
            "messages_dropped": int(load.messages_dropped),
            "transport": self._transport.name,
        }

    def _on_parameters(self, changes: dict[str, Any]) -> None:
        self._session.change(changes)
        self._poses.configure(self._session.node_settings)

    def close(self) -> None:
        self._images.close()
        if self._relay:
            self._relay.deliver(self._session.finish())
        try:
            if self._session.storage.folder and self._session.is_worth_saving:
                log.info("%s", self._session.save(self._stream_counts(), is_asked_for=False).result())
        finally:
            self._session.storage.close()


def spin() -> None:
    node = TrackerNode()
    sys.setswitchinterval(0.0005)  # how long another thread may keep the interpreter from tracking
    preparation = Preparation()
    try:
        node.prepare(preparation)
        node.run()
    finally:
        preparation.close()
        node.close()
        node.destroy_node()

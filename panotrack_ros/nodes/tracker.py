"""The tracker node. One thread takes messages, and turns to the executor ten times a second."""

import functools
import sys
import time
from collections.abc import Callable
from typing import Any

from rclpy.node import Node

from ..core.photometry.choice import choose_processor
from ..core.settings import Settings
from ..errors import InputError, log
from ..io.calibrations.calibration import from_message
from ..io.live.load import Load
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
from .topics.imu_topic import ImuTopic
from .topics.inbox import Inbox
from .topics.pose_topics import PoseTopics
from .topics.ros_clock import RosClock
from .topics.subscription import MatchingSubscription, event_topics

# A silent stream is looked at this often.
_TICK_SECONDS = 0.034
# The graph, the services and the parameters are looked at this often.
_CHORES_SECONDS = 0.1
# This many CameraInfo messages can wait, since the newest need not be usable.
_INFO_DEPTH = 10


class TrackerNode(Node):
    def __init__(self) -> None:
        super().__init__("panotrack")
        log_as(self.get_logger().name)
        values = parameters.declare(self, Settings, NodeSettings)
        self._session = Session(Settings.pick(values), NodeSettings.pick(values), self.resolve_topic_name("events"))
        self._frames = Frames(self, self._session.node_settings)
        self._poses = PoseTopics(self, self._frames)
        self._images = ImageTopics(self)
        self._diagnostics = Diagnostics(self, self.resolve_topic_name("events"))
        inbox = Inbox(self)
        self._events = inbox.subscription
        self._imu = ImuTopic(self)
        self._info = MatchingSubscription(self, "camera_info", ("sensor_msgs/msg/CameraInfo",), _INFO_DEPTH, raw=False)
        self._listens_for_info = self._session.calibration is None
        self._ros_clock = RosClock(self)
        load = Load()
        self._health = Health(self._session, load, self._ros_clock.running())
        self._relay = Relay(
            self._session, inbox, self._imu, self._ros_clock, self._frames, self._poses, self._health, load
        )
        self._requests = Services(self, self._session, self._frames.world, self._relay.counts)
        self._server = Server(self)
        self._frames_judged = -1
        parameters.on_change(self, self._on_parameters, Settings, NodeSettings)

    def prepare(self, preparation: Preparation) -> None:
        """Answer services and report while the kernels compile. A player waits, since nothing is subscribed yet."""
        while not preparation.is_ready(_CHORES_SECONDS) and not STOP.is_set():
            self._server.serve()
            if self._diagnostics.is_due("compiling"):
                text = "compiling the tracker, which takes about a minute the first time"
                self._diagnostics.publish("compiling", "", text, (0, 0), [], self._relay.counts())
        choose_processor(self._session.settings.backend)
        self._health.begin(self._ros_clock.running())
        log.info("ready for events on %s", self._events.topic)

    def run(self) -> None:
        session = self._session
        relay = self._relay
        chores_due = 0.0
        while not STOP.is_set():
            if (now := time.monotonic()) >= chores_due:
                chores_due = now + _CHORES_SECONDS
                self._server.serve()
                self._do_chores()
            if session.calibration is None:
                self._take_info()
            relay.run(_TICK_SECONDS)
            self._ros_clock.read()
            is_held = self._health.should_hold_pose(self._events.has_publisher, self._ros_clock.running())
            if is_held and session.last_pose is not None:
                relay.hold(session.last_pose, _TICK_SECONDS)
            if session.run:
                self._images.tick(session.run, self._poses.last_stamp, self._frames.world, session.node_settings)
        if not session.node_settings.max_lag:  # every event is to be used, also those that still wait
            relay.drain()

    def _do_chores(self) -> None:
        session = self._session
        health = self._health
        self._ros_clock.follow_parameter()
        if session.settings.use_imu:
            self._guarded("imu_topic", self._imu.match, health.caution)
        if self._listens_for_info:
            self._guarded("camera_info_topic", self._info.match, health.fail)
            self._take_info()
        self._guarded("topic", self._match_events, health.fail)
        self._frames.tick()
        now = self._ros_clock.running()
        if health.has_settled(now) and self._frames.revision != self._frames_judged:
            self._frames_judged = self._frames.revision
            health.clear("frames")
            if text := self._frames.warning:
                health.caution("frames", text)
        parameters.show(self, freeze_map=session.settings.freeze_map)
        self._poses.configure(session.node_settings)
        self._poses.send_overdue_transform()
        session.storage.write_poses()
        session.autosave_if_due(self._relay.counts())
        state = health.state(self._events.has_publisher, now)
        health.announce(state, now)
        if self._diagnostics.is_due(state):
            self._report(state, now)

    def _guarded(self, kind: str, action: Callable[[], object], complain: Callable[[str, str], None]) -> None:
        try:
            action()
            self._health.clear(kind)
        except InputError as error:
            complain(kind, str(error))

    def _take_info(self) -> None:
        for _ in range(_INFO_DEPTH):
            if not (taken := self._info.take()):
                break
            # Once there is a calibration, an unusable message changes nothing.
            complain = self._health.caution if self._session.calibration else self._health.fail
            self._guarded("camera_info", functools.partial(self._calibrate, taken[0]), complain)

    def _calibrate(self, info: Any) -> None:
        self._session.calibrate(from_message(info, self._info.topic))

    def _match_events(self) -> None:
        if self._events.match():
            self._relay.begin_stream(self._events.message_type)

    def _report(self, state: str, now: float) -> None:
        run = self._session.run
        topics = self._events.topic, self._info.topic
        warning = self._health.warning(state, topics, lambda: event_topics(self), now)
        error = self._health.error or (warning if self._health.is_failing(now) else "")
        warning = warning or (self._frames.conflict if self._session.node_settings.publish_tf else "")
        values = run.summary() | {"quality": round(run.quality, 2)} if run else {}
        values |= {"imu": "alone"} if self._health.is_foreseeing(now) else {}
        totals = self._relay.events, self._poses.count
        lags = self._health.lags
        self._health.lags = []
        self._diagnostics.publish(state, error, warning, totals, lags, values | self._relay.counts())

    def _on_parameters(self, changes: dict[str, Any]) -> None:
        self._session.change(changes)
        self._poses.configure(self._session.node_settings)

    def close(self) -> None:
        self._images.close()
        self._relay.deliver(self._session.finish())
        try:
            if self._session.storage.folder and self._session.is_worth_saving:
                log.info("%s", self._session.save(self._relay.counts(), is_asked_for=False).result())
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

"""The tracker node."""

import gc
import sys
import time
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from sensor_msgs.msg import CameraInfo

from ..core.pose import Pose
from ..core.settings import Settings
from ..errors import InputError, describe, log
from ..io.calibrations.calibration import from_camera_info
from ..io.messages.decoder import EVENT_TYPES, Decoder
from ..io.parameters import NodeSettings
from . import parameters
from .health import Health
from .load import Load
from .running import STOP, log_as
from .services import Services
from .session import Session
from .topics.diagnostics import Diagnostics
from .topics.frames import Frames
from .topics.image_topics import ImageTopics
from .topics.pose_topics import PoseTopics
from .topics.stamps import Stamps
from .topics.subscription import MatchingSubscription, event_topics
from .warm_up import warm_up

_TICK = 0.025  # seconds
_TURN = 0.02  # seconds of taking messages before timers and services get theirs
_START_PATIENCE = 8  # times max_lag; beginning a map is work that does not recur, and needs every event
_QUEUE = 1000  # messages


class TrackerNode(Node):
    def __init__(self) -> None:
        super().__init__("panotrack")
        log_as(self.get_logger().name)
        values = parameters.declare(self, Settings, NodeSettings)
        self._session = Session(Settings.pick(values), NodeSettings.pick(values))
        warm_up(self._session.settings)
        parameters.on_change(self, self._on_parameters, Settings, NodeSettings)

        self._frames = Frames(self, self._session.node_settings)
        self._stamps, self._load = Stamps(self._session.node_settings.stamps == "auto"), Load()
        self._poses, self._images = PoseTopics(self, self._frames, self._session.rate_deviation), ImageTopics(self)
        self._diagnostics = Diagnostics(self)
        self._triggers = Services(self, self._session, self._stream_counts)
        self._events = MatchingSubscription(self, "events", EVENT_TYPES, self._on_events, _QUEUE, raw=True)
        self._info = MatchingSubscription(
            self, "camera_info", ("sensor_msgs/msg/CameraInfo",), self._on_info, 1, raw=False
        )
        self._listens_for_info = self._session.calibration is None
        self._decoder = Decoder(EVENT_TYPES[0])
        self._counts = dict.fromkeys(("messages", "messages_malformed", "messages_lost", "events_received"), 0)
        self._health = Health(self._session, self._load, time.time())
        self._is_simulated = self.get_clock().ros_time_is_active
        self._last_stamp = 0
        self.create_timer(_TICK, self._on_tick, clock=Clock(clock_type=ClockType.STEADY_TIME))
        log.info("ready for events on %s", self._events.topic)

    def _on_events(self, data: bytes, info: dict[str, Any]) -> None:
        self._take(data, info)
        for message in self._events.following(_TURN):
            self._take(*message)

    def _take(self, data: bytes, info: dict[str, Any]) -> None:
        """One message: decode, thin if late, track, publish."""
        start = time.time()
        self._health.heard(start)
        arrival = min(info["received_timestamp"] * 1e-9 or start, start)
        self._counts["messages"] += 1
        try:
            lost, message = self._decoder.lost, self._decoder.decode(data)
        except InputError as error:
            self._counts["messages_malformed"] += 1
            self._health.fail("message", f"skipped a message: {error}")
            return
        self._health.clear("message")
        self._counts["messages_lost"] += self._decoder.lost - lost
        self._counts["events_received"] += message.events.size
        self._frames.note_event_frame(message.frame_id)
        try:
            self._session.prepare(message)
        except InputError as error:
            self._health.fail("camera", str(error))
            return
        self._health.clear("camera")
        patience = _START_PATIENCE if self._session.state == "initialising" else 1
        stride = self._load.stride(message.events, start - arrival, patience * self._session.node_settings.max_lag)
        if not stride:
            return
        poses = self._session.feed(message.events, self._load.level, stride)
        if (
            message.events.size
            and self._session.pipeline
            and (newest := self._session.pipeline.newest_time) is not None
        ):
            self._stamps.observe(newest, message.stamp, self._ros_time(arrival), self._is_simulated)
        self._deliver(poses)
        end = time.time()
        self._load.worked(end - start)
        self._diagnostics.lags.append(end - arrival)

    def _deliver(self, poses: list[Pose]) -> None:
        for pose in poses:
            if (stamp := self._stamps.of_event(pose.t)) is not None:
                self._poses.publish(pose, stamp, self._session.node_settings)
                self._last_stamp = stamp
                self._health.posed(time.time())

    def _hold(self, pose: Pose) -> None:
        """Repeat a resting camera's pose, since a still sensor may send nothing at all."""
        if (stamp := self._stamps.of_silence(self._ros_time(time.time() - _TICK))) is not None:
            self._poses.publish(pose._replace(angular_velocity=(0.0, 0.0, 0.0)), stamp, self._session.node_settings)
            self._last_stamp = stamp

    def _ros_time(self, wall: float) -> int:
        """The ROS time of a recent moment, in microseconds."""
        return self.get_clock().now().nanoseconds // 1000 if self._is_simulated else round(wall * 1e6)

    def _on_info(self, info: CameraInfo) -> None:
        try:
            self._session.calibrate(
                from_camera_info(info.width, info.height, info.k, info.d, info.distortion_model, self._info.topic)
            )
            self._health.clear("camera_info")
        except InputError as error:
            self._health.fail("camera_info", str(error))

    def _on_tick(self) -> None:
        self._is_simulated = self.get_clock().ros_time_is_active
        self._match_publishers()
        self._frames.tick()
        parameters.show(self, freeze_map=self._session.settings.freeze_map)
        self._poses.tick()
        try:
            self._session.write_poses()
        except OSError as error:
            self._health.fail("output", describe(error))
        now, has_driver = time.time(), self._events.has_publisher
        if pipeline := self._session.pipeline:
            self._images.tick(pipeline, self._last_stamp, self._frames.world, self._session.node_settings)
        if self._session.last_pose and self._health.should_hold_pose(has_driver, now):
            self._hold(self._session.last_pose)
        state = self._health.state(has_driver, now)
        if self._diagnostics.is_due(state):
            self._report(state)

    def _match_publishers(self) -> None:
        try:
            if self._listens_for_info:
                self._info.match()
            if self._events.match():
                self._decoder = Decoder(self._events.message_type)
            self._health.clear("topic")
        except InputError as error:
            self._health.fail("topic", str(error))

    def _report(self, state: str) -> None:
        pipeline, topics = self._session.pipeline, (self._events.topic, self._info.topic)
        warning = self._health.warning(state, topics, lambda: event_topics(self), time.time())
        warning = warning or (self._frames.conflict if self._session.node_settings.publish_tf else "")
        values = pipeline.summary() | {"quality": round(pipeline.quality, 2)} if pipeline else {}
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


def spin() -> None:
    gc.disable()
    node, executor = TrackerNode(), SingleThreadedExecutor()
    gc.freeze()  # a full collection over Numba's objects would stall tracking for 100 ms
    gc.enable()
    sys.setswitchinterval(0.0005)  # how long an image or a save may keep the interpreter from tracking
    executor.add_node(node)
    try:
        while not STOP.is_set():
            executor.spin_once()
    finally:
        node.close()
        node.destroy_node()

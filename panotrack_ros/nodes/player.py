"""The player node: a recording as a live driver's topics."""

import time
from pathlib import Path

import rclpy
from geometry_msgs.msg import PoseStamped
from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import CameraInfo, Imu

from ..errors import InputError, log
from ..io.calibrations.formats import chosen_calibration
from ..io.messages import ros_messages
from ..io.messages.transform_tree import frame_name
from ..io.parameters import WORLD_FRAME, PlayerSettings, in_namespace
from ..io.recordings.formats import open_reader
from ..io.replay import Replay
from . import parameters
from .running import STOP, log_as
from .topics.publishers import publisher

# A new subscriber's other topics get this long to connect.
_SETTLE_SECONDS = 0.3
_CLOCK_PERIOD_SECONDS = 0.01
# A longer silence is a jump of the recording's clock, and is not waited out.
_LONGEST_SILENCE_US = 10_000_000
# After a stall, at most this much is sent in a burst.
_MOST_CATCH_UP_SECONDS = 0.05
# Two passes lie this far apart, which a tracker takes for a drop-out and not for a jerk.
_LOOP_GAP_US = 200_000


class PlayerNode(Node):
    def __init__(self) -> None:
        super().__init__("player")
        log_as(self.get_logger().name)
        self._settings = settings = PlayerSettings.pick(parameters.declare(self, PlayerSettings))
        parameters.on_change(self, lambda _: None, PlayerSettings)
        if not settings.recording:
            raise InputError("there is nothing to play; set the parameter 'recording'")
        try:
            from dvs_msgs.msg import EventArray
        except ImportError:
            raise InputError("the player needs dvs_msgs; add it to the workspace with panotrack_ros.repos") from None
        self._recording = open_reader(Path(settings.recording).expanduser(), settings.topic, settings.time_unit)
        self._replay = Replay(
            self._recording,
            chosen_calibration(
                settings.calibration_file, settings.focal_length, settings.field_of_view, settings.lens_model
            ),
            settings.imu,
        )
        self._topics = {
            "events": publisher(self, EventArray, "events", 200),
            "camera_info": publisher(
                self, CameraInfo, "camera_info", QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
            ),
            "imu": publisher(self, Imu, "imu", 1000),
            "ground_truth": publisher(self, PoseStamped, "ground_truth", 100),
        }
        self._clock_topic = publisher(self, Clock, "/clock", 10)
        self._next_clock = 0.0
        self._next_start: int | None = None
        """Each pass is stamped after the last, since TF refuses times that it has seen."""

    def play(self) -> None:
        log.info("waiting for a subscriber on %s", self._topics["events"].topic_name)
        while not self._topics["events"].get_subscription_count() and not STOP.is_set():
            self._wait_until(time.monotonic() + 0.02)
        end = time.monotonic() + self._settings.viewer_timeout
        while (
            time.monotonic() < end and not self._topics["ground_truth"].get_subscription_count() and not STOP.is_set()
        ):
            self._wait_until(time.monotonic() + 0.02)
        self._wait_until(time.monotonic() + _SETTLE_SECONDS)
        while not STOP.is_set():
            start = time.monotonic()
            count = self._play_once()
            log.info("played %d messages in %.2f s", count, time.monotonic() - start)
            if not self._settings.loop or not count:
                break
            self._wait_until(time.monotonic() + _LOOP_GAP_US * 1e-6 / self._settings.rate)
        self._topics["events"].wait_for_all_acked(Duration(seconds=2))
        self._wait_until(time.monotonic() + _SETTLE_SECONDS)

    def _play_once(self) -> int:
        settings = self._settings
        due = 0.0
        previous = None
        count = 0
        frame = frame_name(settings.frame_id) or in_namespace(self.get_namespace(), WORLD_FRAME)
        for t, topic, data in self._replay.messages(
            self._recording.chunks(), round(settings.message_duration * 1e6), frame, self._next_start
        ):
            step = t - previous if previous is not None and 0 <= t - previous < _LONGEST_SILENCE_US else 0
            catch_up = _MOST_CATCH_UP_SECONDS if count else 0.0
            due = max(due + step * 1e-6 / settings.rate, time.monotonic() - catch_up)
            previous = t
            self._next_start = t + _LOOP_GAP_US
            self._wait_until(due)
            if STOP.is_set():
                break
            if time.monotonic() >= self._next_clock:
                self._next_clock = time.monotonic() + _CLOCK_PERIOD_SECONDS
                self._clock_topic.publish(ros_messages.clock(t))
            self._topics[topic].publish(data)
            count += topic == "events"
            if topic == "camera_info" or count % 64 == 0:
                rclpy.spin_once(self, timeout_sec=0)  # answers parameter requests
        return count

    def _wait_until(self, due: float) -> None:
        while (left := due - time.monotonic()) > 0 and not STOP.is_set():
            if left > 0.01:
                rclpy.spin_once(self, timeout_sec=min(left - 0.005, 0.1))
            else:
                time.sleep(left)


def play() -> None:
    node = PlayerNode()
    try:
        node.play()
    finally:
        node.destroy_node()

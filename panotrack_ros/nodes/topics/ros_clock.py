"""ROS time, read without the executor, and a time that stands still while a replay is paused."""

import struct
import time
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rosgraph_msgs.msg import Clock

from .subscription import NeverExecuted

_STAMP = struct.Struct("<4xiI")


class RosClock:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._subscription: Any = None
        self._simulated_us = 0
        self._step_seconds = 0.0
        self._stepped_at = 0.0
        self._paused_seconds = 0.0
        """In all, until the last step."""

    @property
    def is_simulated(self) -> bool:
        return self._subscription is not None

    def follow_parameter(self) -> None:
        if self._node.get_clock().ros_time_is_active and not self._subscription:
            newest = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
            self._subscription = self._node.create_subscription(
                Clock, "/clock", lambda _: None, newest, callback_group=NeverExecuted(), raw=True
            )
        elif self._subscription and not self._node.get_clock().ros_time_is_active:
            self._node.destroy_subscription(self._subscription)
            self._subscription = None
            self._step_to(0)

    def microseconds(self, wall: float) -> int:
        """The ROS time of a recent moment. Simulated time is zero until /clock has come."""
        if not self._subscription:
            return round(wall * 1e6)
        self.read()
        return self._simulated_us

    def read(self) -> None:
        if self._subscription and (taken := self._subscription.handle.take_message(Clock, True)):
            seconds, nanoseconds = _STAMP.unpack_from(taken[0])
            self._step_to(seconds * 1_000_000 + nanoseconds // 1000)

    def running(self) -> float:
        """Steady seconds, less those by which /clock was overdue. So a replay's pause is no silence of the driver."""
        now = time.monotonic()
        if self._simulated_us:
            now = min(now, self._stepped_at + self._step_seconds)
        return now - self._paused_seconds

    def _step_to(self, microseconds: int) -> None:
        if microseconds != self._simulated_us:
            running = self.running()
            self._stepped_at = time.monotonic()
            self._paused_seconds = self._stepped_at - running
            self._step_seconds = min(abs(microseconds - self._simulated_us) * 1e-6, 1.0)
            self._simulated_us = microseconds

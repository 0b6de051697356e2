"""Takes the `imu` topic raw and in batches."""

import math

from rclpy.node import Node

from ...core.sensing.imu import ImuSamples
from ...errors import InputError
from ...io.messages import imu_message
from .subscription import MatchingSubscription

_DEPTH = 4000  # messages
_PERIOD = 0.004  # seconds between batches; the tracker extrapolates the gyro over a few times as long


class ImuTopic:
    def __init__(self, node: Node) -> None:
        self._subscription = MatchingSubscription(node, "imu", (imu_message.IMU_TYPE,), _DEPTH)
        self._is_own_output = self._subscription.topic == node.resolve_topic_name("~/imu")
        self._taken_at = -math.inf

    @property
    def is_open(self) -> bool:
        return self._subscription.is_open

    def match(self) -> None:
        if self._is_own_output:
            raise InputError(
                f"{self._subscription.topic} is the tracker's own output, and is not used; remap 'imu' to the camera's"
            )
        self._subscription.match()

    def take(self, now: float, is_urgent: bool) -> ImuSamples | None:
        """The samples that have come, unless the last batch was only just taken."""
        if 0 <= now - self._taken_at < _PERIOD and not is_urgent:
            return None
        self._taken_at = now
        messages: list[bytes] = []
        while len(messages) < _DEPTH and (taken := self._subscription.take()):
            messages.append(taken[0])
        return imu_message.decode(messages) if messages else None

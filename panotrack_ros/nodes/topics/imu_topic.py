"""Takes the `imu` topic in batches."""

import time

from rclpy.node import Node

from ...core.sensing.imu import ImuSamples
from ...errors import InputError
from ...io.messages import imu_message
from .subscription import MatchingSubscription

# This many messages can wait.
_DEPTH = 4000
# Samples are taken this often. The tracker extrapolates the gyro over a few times as long.
_PERIOD_SECONDS = 0.004


class ImuTopic:
    def __init__(self, node: Node) -> None:
        self._subscription = MatchingSubscription(node, "imu", (imu_message.IMU_TYPE,), _DEPTH)
        self._is_own = self._subscription.topic == node.resolve_topic_name("~/imu")
        self._taken_at = 0.0

    @property
    def is_subscribed(self) -> bool:
        return self._subscription.handle is not None

    def match(self) -> None:
        if self._is_own:
            raise InputError(
                f"{self._subscription.topic} is the tracker's own output, and is not used; remap 'imu' to the camera's"
            )
        self._subscription.match()

    def take(self, span_us: int) -> tuple[ImuSamples | None, bool]:
        """What has come, and whether some was malformed. A new batch waits, unless the events span a long time."""
        now = time.monotonic()
        if now - self._taken_at < _PERIOD_SECONDS and span_us <= _PERIOD_SECONDS * 1e6:
            return None, False
        self._taken_at = now
        messages: list[bytes] = []
        while len(messages) < _DEPTH and (taken := self._subscription.take()):
            messages.append(taken[0])
        if not messages:
            return None, False
        samples = imu_message.decode_sound(messages)
        return samples if len(samples.t) else None, len(samples.t) < len(messages)

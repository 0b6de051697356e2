"""Publishes each pose as ~/pose, /tf, ~/twist and ~/imu, and the beginning of each fixed frame as ~/frame."""

from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped, TwistStamped
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import Imu
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage

from ...core.geometry import BODY_FROM_OPTICAL
from ...core.overview import LONGEST_GAP
from ...io.messages import ros_messages
from ...io.parameters import NodeSettings
from .frames import Frames

_DEPTH = 100
_SAME = np.eye(3)


class PoseTopics:
    def __init__(self, node: Node, frames: Frames) -> None:
        self._frames = frames
        self._pose = node.create_publisher(PoseStamped, "~/pose", _DEPTH)
        self._twist = node.create_publisher(TwistStamped, "~/twist", _DEPTH)
        self._imu = node.create_publisher(Imu, "~/imu", _DEPTH)
        self._tf = node.create_publisher(TFMessage, "/tf", _DEPTH)
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self._begun, self._frame = node.create_publisher(Header, "~/frame", latched), -1
        self._pose_cap, self._tf_cap = _Cap(), _Cap()
        self._wants_twist = self._wants_imu = self._wants_tf = False
        self._withheld: tuple[int, tuple[float, ...]] | None = None
        """The newest transform, if `tf_rate` kept it back. No pose can be looked up unless one follows it."""
        self._withheld_at_tick: object = None
        self.count = 0

    def tick(self) -> None:
        self._wants_twist = self._twist.get_subscription_count() > 0
        self._wants_imu = self._imu.get_subscription_count() > 0
        self._wants_tf = self._tf.get_subscription_count() > 0 and not self._frames.conflict
        if self._withheld is self._withheld_at_tick:
            self._send_withheld()
        self._withheld_at_tick = self._withheld

    def publish(self, estimate: tuple[Any, ...], stamp: int, settings: NodeSettings) -> None:
        """`estimate` holds the fields of an `Estimate`."""
        _, quaternion, angular, _, covariance, rate_covariance, _, frame = estimate
        frames, (x, y, z, w) = self._frames, quaternion.tolist()
        if frame != self._frame:
            self._frame = frame
            self._begun.publish(ros_messages.header(stamp, frames.world))
        if not frames.is_optical:  # multiply by optical from body, (1, -1, 1, 1) / 2
            x, y, z, w = (w + x + y + z) / 2, (y + z - w - x) / 2, (w + z - x - y) / 2, (w + y - x - z) / 2
        if self._pose_cap.allows(stamp, settings.pose_rate):
            self.count += 1
            self._pose.publish(ros_messages.pose_stamped(stamp, frames.world, (x, y, z, w)))
            axes = _SAME if frames.is_optical else BODY_FROM_OPTICAL
            if self._wants_twist:
                self._twist.publish(ros_messages.twist_stamped(stamp, frames.camera, axes @ angular))
            if self._wants_imu:
                covariance, rate_covariance = axes @ covariance @ axes.T, axes @ rate_covariance @ axes.T
                self._imu.publish(
                    ros_messages.imu(stamp, frames.camera, (x, y, z, w), covariance, axes @ angular, rate_covariance)
                )
        if self._wants_tf and settings.publish_tf:
            if self._withheld and stamp - self._withheld[0] > LONGEST_GAP:
                self._send_withheld()
            self._withheld = stamp, (-x, -y, -z, w) if settings.invert_tf else (x, y, z, w)
            if self._tf_cap.allows(stamp, settings.tf_rate):
                self._send_withheld()

    def _send_withheld(self) -> None:
        if self._withheld:
            (stamp, quaternion), self._withheld = self._withheld, None
            self._tf.publish(ros_messages.tf_message(stamp, *self._frames.parent_and_child, quaternion))


class _Cap:
    """Lets one stamp through in each period."""

    def __init__(self) -> None:
        self._period = -1

    def allows(self, stamp: int, rate: float) -> bool:
        before, self._period = self._period, int(stamp * rate / 1e6)
        return not rate or self._period != before

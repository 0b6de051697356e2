"""Publishes each pose as ~/pose, /tf, ~/twist and ~/imu."""

from collections.abc import Callable

from geometry_msgs.msg import PoseStamped, TwistStamped
from rclpy.node import Node
from sensor_msgs.msg import Imu
from tf2_msgs.msg import TFMessage

from ...core.pose import Pose
from ...io.messages import ros_messages
from ...io.parameters import NodeSettings
from .frames import Frames

_DEPTH = 100
_AXES = 2  # that share a variance; parallax, the main error, leaves the roll alone


class PoseTopics:
    def __init__(self, node: Node, frames: Frames, rate_deviation: Callable[[], float]) -> None:
        self._frames, self._rate_deviation = frames, rate_deviation
        self._pose = node.create_publisher(PoseStamped, "~/pose", _DEPTH)
        self._twist = node.create_publisher(TwistStamped, "~/twist", _DEPTH)
        self._imu = node.create_publisher(Imu, "~/imu", _DEPTH)
        self._tf = node.create_publisher(TFMessage, "/tf", _DEPTH)
        self._pose_cap, self._tf_cap = _Cap(), _Cap()
        self._wants_twist = self._wants_imu = self._wants_tf = False
        self.count = 0

    def tick(self) -> None:
        self._wants_twist = self._twist.get_subscription_count() > 0
        self._wants_imu = self._imu.get_subscription_count() > 0
        self._wants_tf = self._tf.get_subscription_count() > 0 and not self._frames.conflict

    def publish(self, pose: Pose, stamp: int, settings: NodeSettings) -> None:
        frames, (x, y, z, w), angular = self._frames, pose.quaternion, pose.angular_velocity
        if not frames.is_optical:  # multiply by optical from body, (1, -1, 1, 1) / 2
            x, y, z, w = (w + x + y + z) / 2, (y + z - w - x) / 2, (w + z - x - y) / 2, (w + y - x - z) / 2
            angular = angular[2], -angular[0], -angular[1]
        if self._pose_cap.allows(stamp, settings.pose_rate):
            self.count += 1
            self._pose.publish(ros_messages.pose_stamped(stamp, frames.world, (x, y, z, w)))
            if self._wants_twist:
                self._twist.publish(ros_messages.twist_stamped(stamp, frames.camera, angular))
            if self._wants_imu:
                variance, rate_variance = pose.uncertainty**2 / _AXES, self._rate_deviation() ** 2 / _AXES
                self._imu.publish(
                    ros_messages.imu(stamp, frames.camera, (x, y, z, w), variance, angular, rate_variance)
                )
        if self._wants_tf and settings.publish_tf and self._tf_cap.allows(stamp, settings.tf_rate):
            quaternion = (-x, -y, -z, w) if settings.invert_tf else (x, y, z, w)
            self._tf.publish(ros_messages.tf_message(stamp, *frames.parent_and_child, quaternion))


class _Cap:
    """Lets one stamp through in each period."""

    def __init__(self) -> None:
        self._period = -1

    def allows(self, stamp: int, rate: float) -> bool:
        before, self._period = self._period, int(stamp * rate / 1e6)
        return not rate or self._period != before

"""Publishes each pose on the topics that want it, and announces its fixed frame."""

from uuid import UUID

import numpy as np
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped, TwistStamped
from rclpy.node import Node
from rclpy.publisher import Publisher
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import Imu
from std_msgs.msg import Header, String
from tf2_msgs.msg import TFMessage

from ...core.numeric.compiled import Array
from ...core.numeric.geometry import Quaternion, quaternion_of, quaternion_product, rotation_matrices
from ...core.overview import LONGEST_GAP
from ...io.messages import ros_messages
from ...io.parameters import NodeSettings
from .frames import Frames
from .publishers import publisher

# Each topic keeps this many messages for a slow subscriber. A start's held poses go out together, and must all fit.
_DEPTH = 2000


class _Rate:
    """Lets one stamp through in each period."""

    def __init__(self) -> None:
        self.most = 0.0
        """A second, or zero for no limit."""
        self._period = -1

    def allows(self, stamp: int) -> bool:
        if not self.most:
            return True
        before = self._period
        self._period = int(stamp * self.most / 1e6)
        return self._period != before


class PoseTopics:
    def __init__(self, node: Node, frames: Frames) -> None:
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self._pose = publisher(node, PoseStamped, "~/pose", _DEPTH)
        self._with_covariance = publisher(node, PoseWithCovarianceStamped, "~/pose_with_covariance", _DEPTH)
        self._twist = publisher(node, TwistStamped, "~/twist", _DEPTH)
        self._imu = publisher(node, Imu, "~/imu", _DEPTH)
        self._tf = publisher(node, TFMessage, "/tf", _DEPTH)
        self._frame_start = publisher(node, Header, "~/frame", latched)
        self._frame_name = publisher(node, String, "~/frame_uuid", latched)
        self._frames = frames
        self._wanted: set[Publisher] = set()
        """Of the extras, which need more than the orientation."""
        self._wants_tf = False
        self._inverts_tf = False
        self._pose_rate = _Rate()
        self._tf_rate = _Rate()
        self._mounting = np.eye(3)
        self._mounting_quaternion: Quaternion = 0.0, 0.0, 0.0, 1.0
        self._frame_number = -1
        self._frame_uuid: UUID | None = None
        self._withheld: tuple[int, Quaternion] | None = None
        """The newest transform, if `tf_rate` kept it back. No pose can be looked up unless one follows it."""
        self._seen_withheld: tuple[int, Quaternion] | None = None
        self.count = 0
        self.last_stamp = 0

    def configure(self, settings: NodeSettings) -> None:
        self._wanted = {
            each for each in (self._with_covariance, self._twist, self._imu) if each.get_subscription_count()
        }
        self._wants_tf = settings.publish_tf and not self._frames.conflict and self._tf.get_subscription_count() > 0
        self._inverts_tf = settings.invert_tf
        self._pose_rate.most = settings.pose_rate
        self._tf_rate.most = settings.tf_rate

    def mount(self, mounting: Array) -> None:
        """`mounting` leads from the published frame's axes to the optical ones."""
        self._mounting = mounting
        self._mounting_quaternion = tuple(map(float, quaternion_of(mounting)))  # type: ignore[assignment]
        self._withheld = None

    def name_frame(self, uuid: UUID) -> None:
        if uuid is not self._frame_uuid:
            self._frame_uuid = uuid
            self._frame_name.publish(String(data=str(uuid)))

    def send(self, estimates: Array, stamps: list[int]) -> None:
        """Those whose stamp is zero are left out."""
        world = self._frames.world
        for index, (stamp, optical, number) in enumerate(
            zip(stamps, estimates["quaternion"].tolist(), estimates["frame"].tolist(), strict=True)
        ):
            if not stamp:
                continue
            self.last_stamp = stamp
            quaternion = quaternion_product(optical, self._mounting_quaternion)
            if number != self._frame_number:
                self._frame_number = number
                self._frame_start.publish(ros_messages.header(stamp, world))
            if self._pose_rate.allows(stamp):
                self.count += 1
                self._pose.publish(ros_messages.pose_stamped(stamp, world, quaternion))
                if self._wanted:
                    self._send_extras(estimates[index], stamp, quaternion)
            if self._wants_tf:
                if self._withheld and stamp - self._withheld[0] > LONGEST_GAP:
                    self._send_withheld()
                self._withheld = stamp, quaternion
                if self._tf_rate.allows(stamp):
                    self._send_withheld()

    def send_overdue_transform(self) -> None:
        """One that has been withheld since the last call."""
        if self._withheld is self._seen_withheld:
            self._send_withheld()
        self._seen_withheld = self._withheld

    def _send_withheld(self) -> None:
        if self._withheld:
            stamp, (x, y, z, w) = self._withheld
            self._withheld = None
            quaternion = (-x, -y, -z, w) if self._inverts_tf else (x, y, z, w)
            self._tf.publish(ros_messages.tf_message(stamp, *self._frames.parent_and_child, quaternion))

    def _send_extras(self, estimate: Array, stamp: int, quaternion: Quaternion) -> None:
        frames = self._frames
        mounting = self._mounting
        rate = (estimate["angular_velocity"] @ mounting).tolist()
        if self._twist in self._wanted:
            self._twist.publish(ros_messages.twist_stamped(stamp, frames.published, rate))
        if self._imu in self._wanted:
            covariance = mounting.T @ estimate["covariance"] @ mounting
            rate_covariance = mounting.T @ estimate["rate_covariance"] @ mounting
            self._imu.publish(ros_messages.imu(stamp, frames.published, quaternion, covariance, rate, rate_covariance))
        if self._with_covariance in self._wanted:
            rotation = rotation_matrices(estimate["quaternion"])
            covariance = rotation @ estimate["covariance"] @ rotation.T
            self._with_covariance.publish(
                ros_messages.pose_with_covariance(stamp, frames.world, quaternion, covariance)
            )

"""The topics of the pose and of its frame, and the ready-made messages that the outbox fills in."""

from uuid import UUID

import numpy as np
from geometry_msgs.msg import PoseStamped, TwistStamped
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import Imu
from std_msgs.msg import Header, String
from tf2_msgs.msg import TFMessage

from ...core.numeric.compiled import Array
from ...core.numeric.geometry import levelled_quaternions, quaternion_of
from ...core.run import Run
from ...io.live.outbox import IMU, POSE, TF, TWIST, Outbox
from ...io.messages import ros_messages
from ...io.parameters import NodeSettings
from .frames import Frames
from .transport import Transport

# Each topic keeps this many messages for a slow subscriber.
_DEPTH = 100
_NO_TURN = np.array([0.0, 0, 0, 1])
# A message's stamp follows the four bytes of CDR's header, and in a TFMessage the count of transforms too.
_STAMP_OFFSET = 4
_TF_STAMP_OFFSET = 8


class PoseTopics:
    def __init__(self, node: Node, frames: Frames, transport: Transport) -> None:
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self._publishers = (  # in the outbox's order
            node.create_publisher(PoseStamped, "~/pose", _DEPTH),
            node.create_publisher(TwistStamped, "~/twist", _DEPTH),
            node.create_publisher(Imu, "~/imu", _DEPTH),
            node.create_publisher(TFMessage, "/tf", _DEPTH),
            node.create_publisher(Header, "~/frame", latched),
        )
        self._uuid_publisher = node.create_publisher(String, "~/frame_uuid", latched)
        self._frames = frames
        self._withheld_stamp = 0
        self._fixed_from_map: Array | None = None
        self._frame_uuid: UUID | None = None
        self.outbox = Outbox.empty()
        self.outbox.topics["publisher"] = [transport.address(publisher) for publisher in self._publishers]
        self.outbox.output.before = _NO_TURN
        self.name_frames()

    def name_frames(self) -> None:
        """Make the messages anew, with the frames' present names and axes."""
        frames = self._frames
        output, topics, _ = self.outbox
        zeros = np.zeros((3, 3))
        messages = (
            ros_messages.pose_stamped(0, frames.world, [0] * 4),
            ros_messages.twist_stamped(0, frames.published, zeros[0]),
            ros_messages.imu(0, frames.published, [0] * 4, zeros, zeros[0], zeros),
            ros_messages.tf_message(0, *frames.parent_and_child, [0] * 4),
            ros_messages.header(0, frames.world),
        )
        lengths = np.array([len(message) for message in messages])
        topics["end"] = np.cumsum(lengths)
        topics["begin"] = topics["end"] - lengths
        topics["stamp_at"] = topics["begin"] + np.where(np.arange(len(topics)) == TF, _TF_STAMP_OFFSET, _STAMP_OFFSET)
        if (mounting := frames.mounting) is not None:
            output.axes = mounting.T
            output.after = quaternion_of(mounting)
        output.withheld_stamp = 0
        self.outbox = Outbox(output, topics, np.frombuffer(bytearray().join(messages), np.uint8))

    def follow(self, run: Run) -> None:
        """Turn the pump's poses as the run turns its own, and announce a new fixed frame before its first pose."""
        if run.frame.from_map is not self._fixed_from_map:
            self._fixed_from_map = run.frame.from_map
            turn = np.eye(3) if run.frame.from_map is None else run.frame.from_map
            self.outbox.output.before = levelled_quaternions(turn, _NO_TURN[None])[0]
        if run.frame.uuid is not self._frame_uuid:
            self._frame_uuid = run.frame.uuid
            self._uuid_publisher.publish(String(data=str(run.frame.uuid)))

    def configure(self, settings: NodeSettings) -> None:
        topics = self.outbox.topics
        for index in (TWIST, IMU, TF):
            topics[index].is_wanted = self._publishers[index].get_subscription_count() > 0
        topics[TF].is_wanted &= settings.publish_tf and not self._frames.conflict
        topics[POSE].rate = settings.pose_rate
        topics[TF].rate = settings.tf_rate
        self.outbox.output.inverts_tf = settings.invert_tf

    def is_overdue(self) -> bool:
        """Whether a transform has been withheld since this was last asked."""
        before = self._withheld_stamp
        self._withheld_stamp = self.outbox.output.withheld_stamp
        return bool(before and before == self._withheld_stamp)

"""The topics ~/pose, /tf, ~/twist, ~/imu and ~/frame, and the ready-made messages that the outbox fills in."""

import numpy as np
from geometry_msgs.msg import PoseStamped, TwistStamped
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import Imu
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage

from ...core.numeric.compiled import Array
from ...core.numeric.geometry import BODY_FROM_OPTICAL, levelled_quaternions
from ...io.live.outbox import IMU, POSE, TF, TWIST, Outbox
from ...io.messages import ros_messages
from ...io.parameters import NodeSettings
from .frames import Frames

_DEPTH = 100
_NO_TURN, _OPTICAL_FROM_BODY = np.array([0.0, 0, 0, 1]), np.array([0.5, -0.5, 0.5, 0.5])


class PoseTopics:
    def __init__(self, node: Node, frames: Frames) -> None:
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self._publishers = (  # in the outbox's order
            node.create_publisher(PoseStamped, "~/pose", _DEPTH),
            node.create_publisher(TwistStamped, "~/twist", _DEPTH),
            node.create_publisher(Imu, "~/imu", _DEPTH),
            node.create_publisher(TFMessage, "/tf", _DEPTH),
            node.create_publisher(Header, "~/frame", latched),
        )
        self._frames, self._withheld = frames, 0
        self._levelling: Array | None = None
        self.outbox = Outbox.empty()
        self.outbox.topics["publisher"] = [publisher.handle.pointer for publisher in self._publishers]
        self.outbox.output.before = _NO_TURN
        self.name_frames()

    def name_frames(self) -> None:
        """Make the messages anew, with the frames' present names and axes."""
        frames, (output, topics, _), zeros = self._frames, self.outbox, np.zeros((3, 3))
        messages = (
            ros_messages.pose_stamped(0, frames.world, [0] * 4),
            ros_messages.twist_stamped(0, frames.camera, zeros[0]),
            ros_messages.imu(0, frames.camera, [0] * 4, zeros, zeros[0], zeros),
            ros_messages.tf_message(0, *frames.parent_and_child, [0] * 4),
            ros_messages.header(0, frames.world),
        )
        lengths = np.array([len(message) for message in messages])
        topics["end"] = np.cumsum(lengths)
        topics["begin"] = topics["end"] - lengths
        topics["stamp_at"] = topics["begin"] + np.where(np.arange(len(topics)) == TF, 8, 4)
        output.axes, output.after = (
            (np.eye(3), _NO_TURN) if frames.is_optical else (BODY_FROM_OPTICAL, _OPTICAL_FROM_BODY)
        )
        output.withheld_stamp = 0
        self.outbox = Outbox(output, topics, np.frombuffer(bytearray().join(messages), np.uint8))

    def level(self, levelling: Array | None) -> None:
        """Turn the step's poses as the run does."""
        if levelling is not self._levelling:
            turn = _NO_TURN if levelling is None else levelled_quaternions(levelling, _NO_TURN[None])[0]
            self._levelling, self.outbox.output.before = levelling, turn

    def configure(self, settings: NodeSettings) -> None:
        topics = self.outbox.topics
        for index in (TWIST, IMU, TF):
            topics[index].is_wanted = self._publishers[index].get_subscription_count() > 0
        topics[TF].is_wanted &= settings.publish_tf and not self._frames.conflict
        topics[POSE].rate, topics[TF].rate = settings.pose_rate, settings.tf_rate
        self.outbox.output.inverts_tf = settings.invert_tf

    def is_overdue(self) -> bool:
        """Whether a transform has been withheld since this was last asked."""
        before, self._withheld = self._withheld, self.outbox.output.withheld_stamp
        return bool(before and before == self._withheld)

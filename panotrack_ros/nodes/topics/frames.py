"""The names and axes of the two frames, and a watch that ours does not get two parents."""

import time
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from tf2_msgs.msg import TFMessage

from ...errors import log
from ...io.parameters import WORLD_FRAME, NodeSettings, in_namespace

_WATCH_SECONDS = 3.0  # /tf is too busy to deserialise for longer


class Frames:
    def __init__(self, node: Node, settings: NodeSettings) -> None:
        self._node, self._settings = node, settings
        self.world = settings.frame_id or in_namespace(node.get_namespace(), WORLD_FRAME)
        self.camera = settings.child_frame_id or in_namespace(node.get_namespace(), "panotrack_camera")
        self.is_optical = settings.camera_axes == "optical" or (
            settings.camera_axes == "auto" and "optical" in self.camera
        )
        self.conflict = ""
        """Why no transform may be published, if so."""
        self._watch: Any = None
        self._watch_until = time.monotonic() + _WATCH_SECONDS
        if settings.frame_id if settings.invert_tf else settings.child_frame_id:
            latched = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
            node.create_subscription(TFMessage, "/tf_static", self._on_transforms, latched)
            any_publisher = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)
            self._watch = node.create_subscription(TFMessage, "/tf", self._on_transforms, any_publisher)

    @property
    def parent_and_child(self) -> tuple[str, str]:
        return (self.camera, self.world) if self._settings.invert_tf else (self.world, self.camera)

    def note_event_frame(self, frame: str) -> bool:
        """Returns whether it changes the camera's frame."""
        before = self.camera, self.is_optical
        if frame and self._settings.invert_tf and not self._settings.child_frame_id:
            self.camera = frame.lstrip("/")
            self.is_optical = self._settings.camera_axes != "body"
        return (self.camera, self.is_optical) != before

    def tick(self) -> None:
        if self._watch and time.monotonic() > self._watch_until:
            self._node.destroy_subscription(self._watch)
            self._watch = None

    def _on_transforms(self, message: TFMessage) -> None:
        parent, child = self.parent_and_child
        for transform in message.transforms:
            if transform.child_frame_id == child and transform.header.frame_id != parent and not self.conflict:
                mend = (
                    "choose another frame_id"
                    if self._settings.invert_tf
                    else "set invert_tf, or choose another child_frame_id"
                )
                self.conflict = (
                    f"no TF is published, since {child} already has the parent {transform.header.frame_id}; {mend}"
                )
                if self._settings.publish_tf:
                    log.error("%s", self.conflict)

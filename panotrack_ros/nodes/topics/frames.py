"""The names of the node's frames, how the camera is mounted, and a watch that no frame gets two parents."""

import math
import time
from typing import Any

import numpy as np
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from tf2_msgs.msg import TFMessage

from ...core.numeric.compiled import Array
from ...core.numeric.geometry import BODY_FROM_OPTICAL, angle_between
from ...errors import InputError, log
from ...io.messages.transform_tree import TransformTree, frame_name, links_in
from ...io.parameters import WORLD_FRAME, NodeSettings, in_namespace

# /tf is too busy to deserialise for longer.
_WATCH_SECONDS = 3.0
# The names that REP 105 and REP 120 give to a robot's base.
_BASE_NAMES = "base_link", "base_footprint"
# A frame that is turned further than this from the events' frame is not the camera's.
_ALIKE_RADIANS = math.radians(1)


class Frames:
    def __init__(self, node: Node, settings: NodeSettings) -> None:
        self._node = node
        self._settings = settings
        self._static = TransformTree()
        self._event_frame = ""
        self._takes_event_frame = not settings.child_frame_id and bool(settings.invert_tf or settings.base_frame_id)
        self.world = frame_name(settings.frame_id) or in_namespace(node.get_namespace(), WORLD_FRAME)
        self.camera = frame_name(settings.child_frame_id) or in_namespace(node.get_namespace(), "panotrack_camera")
        if self.world == self.published:
            raise InputError(
                f"{self.world} cannot be both the fixed frame and the one that turns in it; change frame_id"
            )
        self.conflict = ""
        """Why no transform may be published, if so."""
        self.revision = 0
        """It rises whenever a name or the mounting may have changed."""
        self._watch: Any = None
        self._watch_until = time.monotonic() + _WATCH_SECONDS
        if settings.frame_id or settings.child_frame_id or settings.base_frame_id:
            latched = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
            node.create_subscription(TFMessage, "/tf_static", self._on_static_transforms, latched)
        if settings.frame_id if settings.invert_tf else settings.child_frame_id or settings.base_frame_id:
            any_publisher = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)
            self._watch = node.create_subscription(TFMessage, "/tf", self._look_for_parent, any_publisher)

    @property
    def published(self) -> str:
        """The frame whose orientation goes out."""
        return frame_name(self._settings.base_frame_id) or self.camera

    @property
    def parent_and_child(self) -> tuple[str, str]:
        return (self.published, self.world) if self._settings.invert_tf else (self.world, self.published)

    @property
    def mounting(self) -> Array | None:
        """From the published frame's axes to the optical ones, or None while the chain to the base is missing."""
        from_published = self._static.rotation(self.published, self.camera)
        return None if from_published is None else self._optical_from_camera @ from_published

    @property
    def warning(self) -> str:
        if self.mounting is None:
            return self._missing_chain()
        if self._is_camera_misnamed():
            return (
                f"child_frame_id is {self.camera}, which is not the camera's frame, so the camera's rotation goes out "
                f"as that frame's; set base_frame_id to {self.camera}, and child_frame_id to the camera's frame"
            )
        return ""

    def note_event_frame(self, frame: str) -> None:
        frame = frame_name(frame)
        if frame and frame != self._event_frame:
            self._event_frame = frame
            self.camera = frame if self._takes_event_frame else self.camera
            self.revision += 1

    def tick(self) -> None:
        if self._watch and time.monotonic() > self._watch_until:
            self._node.destroy_subscription(self._watch)
            self._watch = None

    @property
    def _optical_from_camera(self) -> Array:
        axes = self._settings.camera_axes
        seems_optical = "optical" in self.camera or (self._takes_event_frame and bool(self._event_frame))
        return np.eye(3) if axes == "optical" or (axes == "auto" and seems_optical) else BODY_FROM_OPTICAL.T

    def _missing_chain(self) -> str:
        base = self.published
        camera = self.camera
        if self._takes_event_frame and not self._event_frame:
            return f"waiting for events that name their frame, to link it to {base}; or set child_frame_id"
        top = self._static.root(camera)
        gap = f"{camera} has no static parent" if top == camera else f"those above {camera} end at {top}"
        return (
            f"waiting for static transforms between {base} and {camera}, and {gap}; "
            f"publish the link from {base} to {top} on /tf_static"
        )

    def _is_camera_misnamed(self) -> bool:
        if self._settings.base_frame_id or not self._settings.child_frame_id:
            return False
        from_events = self._static.rotation(self._event_frame, self.camera)
        if from_events is None or self._event_frame == self.camera:
            return self.camera.endswith(_BASE_NAMES)
        # Drivers name either of the camera's frames in their events.
        found = self._optical_from_camera @ from_events
        return min(angle_between(found, axes) for axes in (BODY_FROM_OPTICAL.T, np.eye(3))) > _ALIKE_RADIANS

    def _on_static_transforms(self, message: TFMessage) -> None:
        for link in links_in(message):
            self._static.add(link)
        self.revision += 1
        self._look_for_parent(message)

    def _look_for_parent(self, message: TFMessage) -> None:
        parent, child = self.parent_and_child
        for link in links_in(message):
            if link.child == child and link.parent != parent and not self.conflict:
                self.conflict = (
                    f"no TF is published, since {child} already has the parent {link.parent}; {self._mend()}"
                )
                if self._settings.publish_tf:
                    log.error("%s", self.conflict)

    def _mend(self) -> str:
        if self._settings.invert_tf:
            return "choose another frame_id"
        if self._settings.base_frame_id:
            return "set invert_tf, or set publish_tf to false and fuse ~/imu"
        return "set invert_tf, or choose another child_frame_id"

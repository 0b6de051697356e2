"""Transforms as tf2 reads them, and the chain of their rotations between two frames."""

import math
from typing import Any, NamedTuple

import numpy as np

from ...core.numeric.compiled import Array
from ...core.numeric.geometry import rotation_matrices

# tf2 rejects a quaternion whose squared length is off by more than this.
_QUATERNION_TOLERANCE = 0.01


class Link(NamedTuple):
    parent: str
    child: str
    quaternion: tuple[float, ...]
    seconds: float


def frame_name(name: str) -> str:
    return name.lstrip("/")


def links_in(message: Any) -> list[Link]:
    """Of a TFMessage, without those that tf2 rejects."""
    links = []
    for each in message.transforms:
        turn, shift, stamp = each.transform.rotation, each.transform.translation, each.header.stamp
        quaternion = turn.x, turn.y, turn.z, turn.w
        parent, child = map(frame_name, (each.header.frame_id, each.child_frame_id))
        is_rotation = abs(sum(value * value for value in quaternion) - 1) < _QUATERNION_TOLERANCE
        if parent and child and parent != child and is_rotation and not math.isnan(shift.x + shift.y + shift.z):
            links.append(Link(parent, child, quaternion, stamp.sec + stamp.nanosec * 1e-9))
    return links


class TransformTree:
    def __init__(self) -> None:
        self.links: dict[str, Link] = {}
        """By their child."""

    def add(self, link: Link) -> None:
        self.links[link.child] = link

    def rotation(self, source: str, target: str) -> Array | None:
        """From the axes of `source` to those of `target`, if a chain joins them."""
        from_target = self.ancestors(target)
        for frame, from_source in self.ancestors(source).items():
            if frame in from_target:
                return np.asarray(from_target[frame].T @ from_source)
        return None

    def root(self, frame: str) -> str:
        return list(self.ancestors(frame))[-1]

    def ancestors(self, frame: str) -> dict[str, Array]:
        """From the frame itself upwards, each with the rotation from the frame's axes to its own."""
        found = {frame: np.eye(3)}
        while (link := self.links.get(frame)) and link.parent not in found:  # a faulty description can hold a loop
            found[link.parent] = (
                rotation_matrices(np.array(link.quaternion) / math.hypot(*link.quaternion)) @ found[frame]
            )
            frame = link.parent
        return found

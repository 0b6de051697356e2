"""Events, calibration and ground truth in bags."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from ...core.compiled import Array
from ...errors import InputError, log
from ..calibrations.calibration import Calibration, from_camera_info
from ..events import Events, Message
from ..messages.decoder import EVENT_TYPES, Decoder
from ..results.trajectory import checked_poses
from .bag_storage import Bag
from .recording import Recording

_POSES = "geometry_msgs/msg/PoseStamped"


class BagRecording(Recording):
    def __init__(self, path: Path, topic: str | None) -> None:
        super().__init__(path)
        self._bag = Bag(path, self.warn_cut_short)
        self.kind = "ROS 1 bag" if self._bag.is_ros1 else "ROS 2 bag"
        self.topics = self._bag.types
        self._topic = _only_topic(self._bag, path, EVENT_TYPES, topic, "event")
        first = next(self._messages(), None)
        self.size = (first.width, first.height) if first and first.width else None

    def chunks(self) -> Iterator[Events]:
        return (message.events for message in self._messages())

    def _messages(self) -> Iterator[Message]:
        decoder = Decoder(self.topics[self._topic], self._bag.is_ros1)
        skipped = []
        number = 0
        for number, data in enumerate(self._bag.messages(self._topic), 1):
            self.progress = number / max(self._bag.counts[self._topic], number)
            try:
                yield decoder.decode(data)
            except InputError as error:
                skipped.append(str(error))
        if skipped and len(skipped) == number:
            raise InputError(f"{self.path}: {skipped[0]}")
        if skipped:
            self.warn(f"skipped {len(skipped)} malformed messages; the first: {skipped[0]}")
        if decoder.lost:
            self.warn(f"{decoder.lost} messages were lost before they were recorded")

    def calibration(self) -> Calibration | None:
        topics = [topic for topic, kind in self.topics.items() if kind == "sensor_msgs/msg/CameraInfo"]
        # Only a topic beside the events can be trusted to describe the same camera.
        beside = [topic for topic in topics if topic.rpartition("/")[0] == self._topic.rpartition("/")[0]]
        for topic in beside or topics[: len(topics) == 1]:
            for info in islice(_deserialised(self._bag, topic), 1):
                k, d = (info.K, info.D) if self._bag.is_ros1 else (info.k, info.d)
                return from_camera_info(info.width, info.height, k, d, info.distortion_model, f"{self.path}: {topic}")
        return super().calibration()

    def ground_truth(self) -> Array | None:
        return _poses(self._bag, self.path, None) if _POSES in self.topics.values() else super().ground_truth()


def read_bag_poses(path: Path, topic: str | None) -> Array:
    return _poses(Bag(path, lambda: log.warning("%s is cut short; using what it holds", path)), path, topic)


def _poses(bag: Bag, path: Path, topic: str | None) -> Array:
    rows = []
    for message in _deserialised(bag, _only_topic(bag, path, (_POSES,), topic, "pose")):
        stamp, p, q = message.header.stamp, message.pose.position, message.pose.orientation
        rows.append((stamp.sec + stamp.nanosec * 1e-9, p.x, p.y, p.z, q.x, q.y, q.z, q.w))
    return checked_poses(np.array(rows).reshape(-1, 8), path)


def _only_topic(bag: Bag, path: Path, types: tuple[str, ...], wanted: str | None, noun: str) -> str:
    topics = [topic for topic, kind in bag.types.items() if kind in types and bag.counts[topic]]
    if not topics:
        raise InputError(f"{path} has no {noun} topic, only {', '.join(bag.types)}; record one of the type {types[0]}")
    matching = [topic for topic in topics if not wanted or topic.lstrip("/") == wanted.lstrip("/")]
    if len(matching) != 1:
        raise InputError(f"{path} has the {noun} topics {', '.join(topics)}; choose one with --topic (topic in ROS)")
    return matching[0]


def _deserialised(bag: Bag, topic: str) -> Iterator[Any]:
    from rosbags.typesys import Stores, get_typestore

    store = get_typestore(Stores.ROS1_NOETIC if bag.is_ros1 else Stores.ROS2_JAZZY)
    for data in bag.messages(topic):
        try:
            yield (store.deserialize_ros1 if bag.is_ros1 else store.deserialize_cdr)(data, bag.types[topic])
        except Exception:  # generated code, which raises whatever the bytes lead to
            log.warning("skipped a malformed message on %s", topic)

"""Events, calibration and ground truth in bags."""

from collections.abc import Iterator
from itertools import islice
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np

from ...core.numeric.compiled import Array
from ...core.numeric.geometry import BODY_FROM_OPTICAL, turned_quaternions
from ...core.sensing.imu import ImuSamples
from ...errors import InputError, log
from ..calibrations.calibration import Calibration, from_camera_info
from ..events import Events, Message
from ..imu.host_clock import HostClock, host_offset, observe_header
from ..messages import imu_message
from ..messages.decoder import EVENT_TYPES, Decoder, usual_type
from ..messages.imu_message import IMU_TYPE
from ..parameters import WORLD_FRAME
from ..results.trajectory import checked_poses
from .bag_storage import Bag
from .reader import Reader

_INFO = "sensor_msgs/msg/CameraInfo"
_POSE = "geometry_msgs/msg/PoseStamped"
_POSES = {  # each type's orientation
    _POSE: attrgetter("pose.orientation"),
    "geometry_msgs/msg/PoseWithCovarianceStamped": attrgetter("pose.pose.orientation"),
    "geometry_msgs/msg/TransformStamped": attrgetter("transform.rotation"),
    "nav_msgs/msg/Odometry": attrgetter("pose.pose.orientation"),
}
# The headers of this many event messages are read before the first IMU sample, to learn the clocks' offset.
_MESSAGES_TO_CLOCK = 100
# This many IMU messages are decoded at a time.
_IMU_BATCH = 1000


class BagReader(Reader):
    def __init__(self, path: Path, topic: str | None) -> None:
        super().__init__(path)
        self._bag = Bag(path, self.warn_cut_short)
        self.kind = "ROS 1 bag" if self._bag.is_ros1 else "ROS 2 bag"
        self.topics = self._bag.types
        self._topic = _only_topic(self._bag, path, EVENT_TYPES, topic, "event", "--topic (topic in ROS)")
        self._host_clock = HostClock()
        first = next(self._messages(), None)
        self.size = (first.width, first.height) if first and first.width else None

    def chunks(self) -> Iterator[Events]:
        return (message.events for message in self._messages())

    def _messages(self) -> Iterator[Message]:
        decoder = Decoder(_kind(self._bag, self._topic), self._bag.is_ros1)
        skipped = []
        number = 0
        for number, data in enumerate(self._bag.messages(self._topic), 1):
            self.progress = number / max(self._bag.counts[self._topic], number)
            try:
                message = decoder.decode(data)
            except InputError as error:
                skipped.append(str(error))
                continue
            if message.events.size:
                observe_header(self._host_clock, message.stamp, message.events.t.item(0))
            yield message
        if skipped and len(skipped) == number:
            raise InputError(f"{self.path}: {skipped[0]}")
        if skipped:
            self.warn(f"skipped {len(skipped)} malformed messages; the first: {skipped[0]}")
        if decoder.lost:
            self.warn(f"{decoder.lost} messages were lost before they were recorded")

    def calibration(self) -> Calibration | None:
        # Only a topic beside the events can be trusted to describe the same camera.
        beside = self._beside_events(_INFO)
        if len(beside) > 1:
            beside = [topic for topic in beside if topic.endswith("/camera_info")] or beside
        if len(beside) == 1:
            return self.calibration_on(beside[0])
        if (calibration := super().calibration()) or not (others := self._topics_of(_INFO)):
            return calibration
        raise InputError(
            f"{self.path} has no CameraInfo of its own for {self._topic}, only {', '.join(others)}; "
            "give a calibration with --calib FILE, or with --calib TOPIC if one of those is this camera's"
        )

    def calibration_on(self, topic: str) -> Calibration:
        topic = _only_topic(self._bag, self.path, (_INFO,), topic, "CameraInfo", "--calib")
        for info in _deserialised(self._bag, topic):
            k, d = (info.K, info.D) if self._bag.is_ros1 else (info.k, info.d)
            return from_camera_info(info.width, info.height, k, d, info.distortion_model, f"{self.path}: {topic}")
        raise InputError(f"{self.path}: no message on {topic} can be read; give a calibration with --calib FILE")

    def imu(self, topic: str | None = None) -> Iterator[ImuSamples]:
        # The tracker's own output may have been recorded too.
        topics = self._beside_events(IMU_TYPE) or self._topics_of(IMU_TYPE)
        topics = [name for name in topics if not name.endswith("panotrack/imu")]
        if not topic and not topics:
            yield from super().imu()
            return
        topic = _only_topic(self._bag, self.path, (IMU_TYPE,), topic or _sole(topics), "IMU", "--imu")
        for _ in islice(self._messages(), _MESSAGES_TO_CLOCK):
            pass  # reading them sets the host's clock
        messages = self._bag.messages(topic)
        while batch := list(islice(messages, _IMU_BATCH)):
            samples = imu_message.decode(batch, self._bag.is_ros1)
            yield samples._replace(t=samples.t - host_offset(self._host_clock, samples.t.item(0)))

    def ground_truth(self, topic: str | None = None) -> Array | None:
        if topic or any(map(self._topics_of, _POSES)):
            return _poses(self._bag, self.path, topic, "--truth")
        return super().ground_truth()

    def _topics_of(self, kind: str) -> list[str]:
        return [topic for topic, other in self.topics.items() if other == kind and self._bag.counts[topic]]

    def _beside_events(self, kind: str) -> list[str]:
        return [topic for topic in self._topics_of(kind) if topic.rpartition("/")[0] == self._topic.rpartition("/")[0]]


def read_bag_poses(path: Path, topic: str | None) -> Array:
    return _poses(_opened(path), path, topic, "--topic")


def read_tracked_poses(path: Path) -> Array:
    """The node's own, in a recording of its output."""
    bag = _opened(path)
    topics = [topic for topic in bag.types if topic.endswith("panotrack/pose")]
    if len(topics) != 1:
        raise InputError(f"{path} has {len(topics)} topics named panotrack/pose; record one, or track the bag first")
    return _poses(bag, path, topics[0], "")


def _opened(path: Path) -> Bag:
    return Bag(path, lambda: log.warning("%s is cut short; using what it holds", path))


def _poses(bag: Bag, path: Path, topic: str | None, option: str) -> Array:
    # The tracker's own poses may have been recorded too, and odometry is seldom the truth.
    others = [name for name, kind in bag.types.items() if kind == _POSE and "panotrack/" not in name]
    topic = _only_topic(bag, path, tuple(_POSES), topic or _sole(others), "pose", option)
    rows = []
    frame = ""
    for message in _deserialised(bag, topic):
        stamp = message.header.stamp
        q = _POSES[bag.types[topic]](message)
        frame = message.header.frame_id
        rows.append((stamp.sec + stamp.nanosec * 1e-9, 0, 0, 0, q.x, q.y, q.z, q.w))
    poses = checked_poses(np.array(rows).reshape(-1, 8), path)
    if frame.rpartition("/")[2] == WORLD_FRAME:  # ours, which are of the camera's body
        conjugate = np.array([-1, -1, -1, 1])
        poses[:, 4:] = turned_quaternions(BODY_FROM_OPTICAL.T, poses[:, 4:] * conjugate) * conjugate
    return poses


def _sole(topics: list[str]) -> str | None:
    return topics[0] if len(topics) == 1 else None


def _kind(bag: Bag, topic: str) -> str:
    return usual_type(bag.types[topic], bag.definitions.get(topic, ""))


def _only_topic(bag: Bag, path: Path, types: tuple[str, ...], wanted: str | None, noun: str, option: str) -> str:
    topics = [topic for topic in bag.types if _kind(bag, topic) in types and bag.counts[topic]]
    if not topics:
        raise InputError(f"{path} has no {noun} topic, only {', '.join(bag.types)}; record one of the type {types[0]}")
    matching = [topic for topic in topics if not wanted or topic.lstrip("/") == wanted.lstrip("/")]
    if len(matching) != 1:
        raise InputError(f"{path} has the {noun} topics {', '.join(topics)}; choose one with {option}")
    return matching[0]


def _deserialised(bag: Bag, topic: str) -> Iterator[Any]:
    from rosbags.typesys import Stores, get_typestore

    store = get_typestore(Stores.ROS1_NOETIC if bag.is_ros1 else Stores.ROS2_JAZZY)
    for data in bag.messages(topic):
        try:
            yield (store.deserialize_ros1 if bag.is_ros1 else store.deserialize_cdr)(data, bag.types[topic])
        except Exception:  # generated code, which raises whatever the bytes lead to
            log.warning("skipped a malformed message on %s", topic)

"""Events, calibration and ground truth in bags."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from ...core.numeric.compiled import Array
from ...core.sensing.imu import ImuSamples
from ...errors import InputError
from ..calibrations.calibration import Calibration, from_message
from ..events import Events, Message
from ..imu.host_clock import HostClock
from ..messages import imu_message
from ..messages.decoder import EVENT_TYPES, Decoder
from ..messages.imu_message import IMU_TYPE
from .bag_poses import POSES, true_poses
from .bag_storage import Bag
from .bag_topics import deserialised, kind_of, only_topic, sole
from .reader import Reader

_INFO = "sensor_msgs/msg/CameraInfo"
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
        self._topic = only_topic(self._bag, path, EVENT_TYPES, topic, "event", "--topic (topic in ROS)")
        self._host_clock = HostClock()
        first = next(self._messages(), None)
        self.size = (first.width, first.height) if first and first.width else None

    def chunks(self) -> Iterator[Events]:
        return (message.events for message in self._messages())

    def _messages(self) -> Iterator[Message]:
        decoder = Decoder(kind_of(self._bag, self._topic), self._bag.is_ros1)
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
                self._host_clock.observe(message.stamp, message.events.t.item(0))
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
        topic = only_topic(self._bag, self.path, (_INFO,), topic, "CameraInfo", "--calib")
        # A driver may send some before it has loaded its calibration, or before it knows the sensor's size.
        fault = InputError(f"{self.path}: no message on {topic} can be read; give a calibration with --calib FILE")
        misfit = None
        for info in deserialised(self._bag, topic):
            try:
                calibration = from_message(info, f"{self.path}: {topic}")
            except InputError as error:
                fault = error
                continue
            if not self.size or calibration.fits(self.size):
                return calibration
            misfit = misfit or calibration
        if misfit:
            return misfit
        raise fault

    def imu(self, topic: str | None = None) -> Iterator[ImuSamples]:
        # The tracker's own output may have been recorded too.
        topics = self._beside_events(IMU_TYPE) or self._topics_of(IMU_TYPE)
        topics = [name for name in topics if not name.endswith("panotrack/imu")]
        if not topic and not topics:
            yield from super().imu()
            return
        topic = only_topic(self._bag, self.path, (IMU_TYPE,), topic or sole(topics), "IMU", "--imu")
        for _ in islice(self._messages(), _MESSAGES_TO_CLOCK):
            pass  # reading them sets the host's clock
        messages = self._bag.messages(topic)
        while batch := list(islice(messages, _IMU_BATCH)):
            samples = imu_message.decode(batch, self._bag.is_ros1)
            yield samples._replace(t=samples.t - self._host_clock.offset_of(samples.t.item(0)))

    def ground_truth(self, topic: str | None = None) -> Array | None:
        if topic or any(map(self._topics_of, POSES)):
            return true_poses(self._bag, self.path, topic, "--truth")
        return super().ground_truth()

    def _topics_of(self, kind: str) -> list[str]:
        return [topic for topic, other in self.topics.items() if other == kind and self._bag.counts[topic]]

    def _beside_events(self, kind: str) -> list[str]:
        return [topic for topic in self._topics_of(kind) if topic.rpartition("/")[0] == self._topic.rpartition("/")[0]]

"""What all readers of recordings have in common."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator
from pathlib import Path

from ...core.compiled import Array
from ...core.sensing.camera import Camera
from ...core.sensing.imu import ImuSamples
from ...errors import InputError, log
from ..calibrations.calibration import Calibration
from ..calibrations.formats import read_calibration
from ..events import Events
from ..results.trajectory import read_trajectory
from .imu_feed import ImuFeed
from .imu_text import read_imu_text

_SENSORS = (
    (128, 128),
    (240, 180),
    (304, 240),
    (320, 240),
    (320, 320),
    (346, 260),
    (640, 480),
    (1280, 720),
    (1280, 800),
)
_EVENTS_TO_SIZE = 1_000_000


class Recording(ABC):
    kind: str

    def __init__(self, path: Path) -> None:
        self.path = path
        self.size: tuple[int, int] | None = None
        """Width and height, where the file states them."""
        self.topics: dict[str, str] = {}
        self.progress = 0.0
        """The share of the file that `chunks` has read."""
        self._warned: set[str] = set()

    @abstractmethod
    def chunks(self) -> Iterator[Events]:
        """Read from the start, holding little in memory."""

    def calibration(self) -> Calibration | None:
        beside = self.path.with_name("calib.txt")
        return read_calibration(beside) if beside.is_file() else None

    def imu(self, topic: str | None = None) -> Iterator[ImuSamples]:
        """Its own samples, or those of an imu.txt beside it."""
        if topic:
            raise InputError(f"{topic} is no file, and {self.path} has no topics; check --imu")
        beside = self.path.with_name("imu.txt")
        return read_imu_text(beside) if beside.is_file() else iter(())

    def imu_feed(self, source: str | None = None) -> ImuFeed:
        """`source` is a file or a topic. Without one, samples that cannot be read are left out, with a warning."""
        if not source:
            return ImuFeed(self._imu_if_readable())
        path = Path(source).expanduser()
        feed = ImuFeed(read_imu_text(path) if path.is_file() else self.imu(source))
        if feed.is_empty:
            raise InputError(f"{source} holds no IMU samples; check --imu")
        return feed

    def _imu_if_readable(self) -> Iterator[ImuSamples]:
        try:
            yield from self.imu()
        except InputError as error:
            log.warning("going on without the IMU: %s", error)

    def ground_truth(self, topic: str | None = None) -> Array | None:
        if topic:
            raise InputError(f"{topic} is no file, and {self.path} has no topics; check --truth")
        beside = self.path.with_name("groundtruth.txt")
        return read_trajectory(beside) if beside.is_file() else None

    def camera(self, calibration: Calibration | None) -> Camera:
        calibration = calibration or self.calibration()
        if calibration is None:
            raise InputError(f"{self.path} has no calibration; give --calib FILE, or --fov DEGREES for a first try")
        return calibration.camera(*self.sensor_size(calibration))

    def sensor_size(self, calibration: Calibration | None) -> tuple[int, int]:
        """The stated size, or the one that the first events and the calibration point to."""
        if self.size:
            return self.size
        width = height = count = 0
        for events in self.chunks():
            if events.size:
                width = max(width, int(events.x.max()) + 1)
                height = max(height, int(events.y.max()) + 1)
            if (count := count + events.size) >= _EVENTS_TO_SIZE:
                break
        if count == 0:
            raise InputError(f"{self.path} holds no events; check the path")
        roomy = [(w, h) for w, h in _SENSORS if w >= width and h >= height]
        if (width, height) in roomy:
            return width, height
        if calibration and calibration.size and calibration.size[0] >= width and calibration.size[1] >= height:
            return calibration.size
        if roomy and width > 0.95 * roomy[0][0] and height > 0.95 * roomy[0][1]:
            return roomy[0]
        if roomy and height == roomy[0][1] and width > 0.75 * roomy[0][0]:  # a DAVIS240B fires in 190 columns only
            return roomy[0]
        centre = calibration and calibration.centre
        if roomy and centre and (centre[0] > 0.65 * width or centre[1] > 0.65 * height):  # part of the sensor is dark
            return min(roomy, key=lambda size: abs(size[0] / 2 - centre[0]) + abs(size[1] / 2 - centre[1]))
        return width, height

    def warn(self, text: str) -> None:
        """Say it once, however often the file is read."""
        if text not in self._warned:
            self._warned.add(text)
            log.warning("%s: %s", self.path, text)

    def warn_cut_short(self) -> None:
        self.warn("the recording is cut short or damaged; using what it holds up to there")


def text_header(path: Path, mark: bytes) -> bytes:
    """The leading lines of text that begin with `mark`."""
    with path.open("rb") as file:
        lines = re.match(b"(?:" + mark + rb"[^\x00-\x08\n]*\n)*", file.read(1 << 22))
    return lines[0] if lines else b""

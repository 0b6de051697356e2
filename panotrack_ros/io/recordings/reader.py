"""What all readers of recordings have in common."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...core.limits import MAX_SENSOR_SIDE
from ...core.numeric.compiled import Array
from ...core.sensing.camera import Camera
from ...core.sensing.imu import ImuSamples
from ...errors import InputError, log
from ..calibrations.calibration import Calibration
from ..calibrations.formats import read_calibration
from ..events import Events
from ..imu.feed import ImuFeed
from ..imu.text import read_imu_text
from ..results.trajectory import read_trajectory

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
_OFF_CENTRE = 0.17  # of a side
_CHECK = "check that it is this camera's, or give --size"


class Choices(NamedTuple):
    """What the user has said about a file that is ambiguous."""

    topic: str | None = None
    time_unit: str | None = None
    columns: str | None = None


def chosen_camera(names: list[str], wanted: str | None, path: Path) -> str:
    """The only one, or the only one that `wanted` names, in whole or by a part of its path."""
    if len(names) == 1 and (not wanted or names[0].strip("/") == ""):
        return names[0]
    matching = [name for name in names if wanted and name.strip("/") == wanted.strip("/")]
    matching = matching or [name for name in names if wanted and f"/{wanted.strip('/')}/" in f"/{name}/"]
    if len(matching) != 1:
        raise InputError(f"{path} holds the events of {', '.join(names[:12])}; choose one with --topic (topic in ROS)")
    return matching[0]


class Reader(ABC):
    kind: str

    def __init__(self, path: Path) -> None:
        self.path = path
        self.source = path
        """What the user named, which may be the file's folder."""
        self.size: tuple[int, int] | None = None
        """Width and height, where the file states them."""
        self.topics: dict[str, str] = {}
        self.progress = 0.0
        """The share of the file that `chunks` has read."""
        self.warnings: list[str] = []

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
        (width, height), (robust_width, robust_height) = self._extents()
        if (width, height) not in _SENSORS and (height, width) in _SENSORS:
            raise InputError(
                f"{self.path} is {width} pixels wide and {height} high, so x and y look swapped; "
                f"give their order with --columns, or --size {width}x{height} if that is right"
            )
        # A few spoilt words must not make the sensor larger.
        for known in _SENSORS:
            if 0.95 * known[0] < robust_width <= known[0] and 0.95 * known[1] < robust_height <= known[1]:
                width, height = min(width, known[0]), min(height, known[1])
        roomy = [(w, h) for w, h in _SENSORS if w >= width and h >= height]
        centre, size = calibration and calibration.centre, (width, height)
        if size in roomy:
            if centre and max(abs(centre[0] / width - 0.5), abs(centre[1] / height - 0.5)) > _OFF_CENTRE:
                self.warn(f"the calibration's centre is far from the middle of its {width}x{height} pixels; {_CHECK}")
            return size
        if calibration and calibration.size and calibration.size[0] >= width and calibration.size[1] >= height:
            return calibration.size
        if roomy and width > 0.95 * roomy[0][0] and height > 0.95 * roomy[0][1]:
            return roomy[0]
        if roomy and height == roomy[0][1] and width > 0.75 * roomy[0][0]:  # a DAVIS240B fires in 190 columns only
            return roomy[0]
        if roomy and centre and (centre[0] > 0.65 * width or centre[1] > 0.65 * height):  # part of the sensor is dark
            size = min(roomy, key=lambda size: abs(size[0] / 2 - centre[0]) + abs(size[1] / 2 - centre[1]))
        self.warn("the sensor's size is guessed as {}x{}; if that is wrong, give --size".format(*size))
        return size

    def _extents(self) -> tuple[tuple[int, int], tuple[int, int]]:
        """The width and height that the first events span, and the same without the outermost few."""
        counts, total = np.zeros((2, 1 << 16), np.int64), 0
        for events in self.chunks():
            counts += [np.bincount(values, minlength=1 << 16) for values in (events.x, events.y)]
            total += events.size
            spanned = tuple(len(np.trim_zeros(row[:4096], "b")) for row in counts)
            is_filled = spanned in _SENSORS and min(counts[0, spanned[0] - 1], counts[1, spanned[1] - 1]) > 100
            if total >= _EVENTS_TO_SIZE or (is_filled and not counts[:, 4096:].any()):
                break
        if total == 0:
            raise InputError(f"{self.path} holds no events; check the path")
        sums = counts[:, :MAX_SENSOR_SIDE].cumsum(1)  # negative coordinates, as of rectified events, lie beyond
        (a, b), (c, d) = ((sums < sums[:, -1:] - strays).sum(1) + 1 for strays in (0, min(total // 10_000, 10)))
        return (int(a), int(b)), (int(c), int(d))

    def warn(self, text: str) -> None:
        """Say it once, however often the file is read."""
        if text not in self.warnings:
            self.warnings.append(text)
            log.warning("%s: %s", self.path, text)

    def warn_cut_short(self) -> None:
        self.warn("the recording is cut short or damaged; using what it holds up to there")


def text_header(path: Path, mark: bytes, last: bytes) -> bytes:
    """The leading lines of text that begin with `mark`, up to one that is `last`."""
    with path.open("rb") as file:
        head = file.read(1 << 22)
    # The data may begin with the mark too, but then it seldom runs on to the same line end as text.
    end = rb"\r\n" if head.partition(b"\n")[0].endswith(b"\r") and mark == b"#" else rb"\n"
    line, at = re.compile(re.escape(mark) + rb"[^\x00-\x08\n]*" + end), 0
    while match := line.match(head, at):
        at = match.end()
        if match[0].strip().lower() == last:
            break
    return head[:at]


class Unwrapper:
    """Lets a clock of 32 bits run on."""

    def __init__(self) -> None:
        self._last: int | None = None

    def unwrapped(self, t: Array) -> Array:
        if not len(t):
            return t
        last = int(t[0]) if self._last is None else self._last
        steps = (np.diff(t, prepend=last) + 2**31) % 2**32 - 2**31
        t = last + np.cumsum(steps)
        self._last = int(t[-1])
        return t

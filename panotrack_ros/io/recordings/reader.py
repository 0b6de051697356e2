"""What all readers of recordings have in common."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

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
from .sensor_size import Extents, check_scale, likely_size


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
    may_be_scaled = False
    """Whether the format is one that people's own scripts write, so that x and y may be anything."""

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
        if self.may_be_scaled:
            check_scale(self._extents, calibration, self.size, self.path)
        return calibration.camera(*self.sensor_size(calibration))

    def sensor_size(self, calibration: Calibration | None) -> tuple[int, int]:
        """The stated size, or the one that the first events and the calibration point to."""
        return self.size or likely_size(self._extents, calibration, self.path, self.warn)

    @cached_property
    def _extents(self) -> Extents:
        return Extents.of(self.chunks(), self.path)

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
    line = re.compile(re.escape(mark) + rb"[^\x00-\x08\n]*" + end)
    at = 0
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

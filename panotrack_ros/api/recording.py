"""A recording of any format: its camera, its events, its IMU samples and its ground truth."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.limits import check_sensor_size
from ..core.numeric.compiled import Array
from ..core.rig import Rig
from ..core.sensing.camera import Camera
from ..core.sensing.imu import ImuSamples
from ..errors import InputError
from ..io.calibrations.calibration import Calibration
from ..io.calibrations.formats import chosen_calibration
from ..io.events import Events
from ..io.imu.feed import ImuFeed
from ..io.recordings.arrays.memory import MemoryReader
from ..io.recordings.bag import BagReader
from ..io.recordings.formats import open_reader
from ..io.recordings.reader import Reader
from ..io.results.trajectory import read_trajectory
from ..io.span import Span
from .loading import FilePath

if TYPE_CHECKING:
    from .trajectory import Trajectory


class Recording:
    """What `open_recording` returns. It reads its file only when asked, and as often."""

    def __init__(self, opener: Callable[[], Reader], model: str = "", imu: str = "", truth: str = "") -> None:
        self._opener = opener
        self._reader = opener()
        self._given_calibration: Calibration | None = None
        self._model = model
        self._imu_source = imu
        self._truth_source = truth

    def __getstate__(self) -> dict[str, Any]:
        """A reader may hold open files, so another process opens its own."""
        return vars(self) | {"_reader": self._reader.size}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _reader=state["_opener"]())
        self._reader.size = state["_reader"]

    def __repr__(self) -> str:
        return f"<Recording {self.path}, {self._reader.kind}>"

    @property
    def path(self) -> Path:
        return self._reader.path

    @cached_property
    def camera(self) -> Camera:
        return self._reader.camera(self._calibration)

    @cached_property
    def imu(self) -> ImuSamples | None:
        """Its arrays `t`, `gyro` and `acceleration`, as `Tracker.process_imu` takes them."""
        parts = list(self._imu_feed().rest())
        if not parts:
            return None
        accelerations = [part.acceleration for part in parts if part.acceleration is not None]
        return ImuSamples(
            np.concatenate([part.t for part in parts]),
            np.concatenate([part.gyro for part in parts]),
            np.concatenate(accelerations) if len(accelerations) == len(parts) else None,
        )

    @cached_property
    def ground_truth(self) -> "Trajectory | None":
        from .trajectory import Trajectory  # it needs SciPy, which is slow to import

        rows = self._truth_rows()
        return None if rows is None else Trajectory._of_rows(rows)

    def chunks(self, start_s: float | None = None, end_s: float | None = None) -> Iterator[Events]:
        """The events, some 100,000 at a time. The span is in seconds after the first event, or in stamps since 1970."""
        for events in Span(start_s, end_s).of_events(self._reader.chunks()):
            if events.size:
                yield Events.joined([events])  # a reader may use its arrays again

    def events(self, start_s: float | None = None, end_s: float | None = None) -> Events:
        """The arrays `t`, `x`, `y` and `p`, which take 13 bytes for each event."""
        columns = [bytearray() for _ in Events._fields]  # they grow in place, where joining would hold all twice
        for events in self.chunks(start_s, end_s):
            for column, part in zip(columns, events, strict=True):
                column += part.data
        return Events(
            *(np.frombuffer(column, each.dtype) for column, each in zip(columns, Events.allocate(0), strict=True))
        )

    @cached_property
    def _calibration(self) -> Calibration | None:
        calibration = self._given_calibration or self._reader.calibration()
        return calibration.with_model(self._model) if calibration and self._model else calibration

    def _rig(self) -> Rig:
        return self._calibration.rig(self.camera) if self._calibration else Rig()

    def _imu_feed(self) -> ImuFeed:
        return self._reader.imu_feed(self._imu_source)

    def _truth_rows(self) -> Array | None:
        """In TUM's columns."""
        if self._truth_source and (path := Path(self._truth_source).expanduser()).is_file():
            return read_trajectory(path)
        return self._reader.ground_truth(self._truth_source or None)


def open_recording(
    path: FilePath,
    *,
    calibration: FilePath | Camera | None = None,
    focal_length: float | None = None,
    field_of_view: float | None = None,
    model: str | None = None,
    size: tuple[int, int] | None = None,
    topic: str | None = None,
    time_unit: str | None = None,
    columns: str | None = None,
    imu: FilePath | None = None,
    ground_truth: FilePath | None = None,
) -> Recording:
    """Open a bag, a dataset's folder or a file of events.

    The options say what the recording does not, or pick among what it holds. `calibration`, `imu` and `ground_truth`
    each name a file or one of a bag's topics.
    """
    opener = partial(open_reader, Path(path).expanduser(), topic, time_unit, columns)
    recording = Recording(opener, model or "", str(imu or ""), str(ground_truth or ""))
    reader = recording._reader
    if isinstance(calibration, Camera):
        if focal_length or field_of_view:
            raise InputError("a calibration, a focal length and a field of view exclude each other; give one")
        given: Calibration | None = Calibration.of(calibration)
    elif isinstance(reader, BagReader) and str(calibration) in reader.topics:
        given = reader.calibration_on(str(calibration))
    else:
        given = chosen_calibration(str(calibration or ""), focal_length, field_of_view)
    if size:
        check_sensor_size(*size)
        reader.size = size[0], size[1]
    recording._given_calibration = given
    return recording


def in_memory(events: Any, camera: Camera, imu: Any) -> Recording:
    recording = Recording(partial(MemoryReader, events, (camera.width, camera.height), imu))
    recording._given_calibration = Calibration.of(camera)
    return recording

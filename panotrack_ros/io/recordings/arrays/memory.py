"""Events and IMU samples that a caller holds in memory."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ....core.sensing.imu import ImuSamples, checked_samples
from ....core.sensing.timeline import checked_events
from ....errors import InputError
from ...events import Events
from ..reader import Reader


class MemoryReader(Reader):
    kind = "arrays"

    def __init__(self, events: Any, size: tuple[int, int], imu: Any) -> None:
        """`events` is (t, x, y, p), or has those fields. `imu` is (t, gyro) or (t, gyro, acceleration)."""
        super().__init__(Path("events in memory"))
        self.size = size
        fields = events.dtype.names if isinstance(events, np.ndarray) else events if isinstance(events, dict) else None
        columns = [events[name] for name in "txyp" if name in fields] if fields else events
        if not isinstance(columns, tuple | list) or len(columns) != 4 or columns[3] is None:
            raise InputError("events must be (t, x, y, p), or have fields of those names")
        if imu is not None and (not isinstance(imu, tuple | list) or len(imu) not in (2, 3)):
            raise InputError("imu must be (t, gyro) or (t, gyro, acceleration)")
        self._columns = tuple(columns)
        self._samples = [] if imu is None else [checked_samples(imu[0], imu[1], imu[2] if len(imu) > 2 else None)]
        next(self.chunks(), None)  # refuse at once what cannot be read

    def chunks(self) -> Iterator[Events]:
        done = 0
        for t, x, y, p in checked_events(*self._columns):
            done += len(t)
            self.progress = done / len(self._columns[0])
            assert p is not None
            yield Events(t, x, y, p)

    def imu(self, topic: str | None = None) -> Iterator[ImuSamples]:
        return iter(self._samples)

    def ground_truth(self, topic: str | None = None) -> None:
        return None

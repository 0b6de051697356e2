"""Events in NumPy files."""

import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...core.compiled import Array, kernel
from ...errors import InputError
from ..events import CHUNK, Events
from ..npy_header import read_npy_header
from ..time_units import POWERS, unit_of_event_times
from .columns import column_names, events_from
from .recording import Recording

EVENT_RECORD = np.dtype([("t", "<i8"), ("x", "<u2"), ("y", "<u2"), ("p", "u1")])


class NpyRecording(Recording):
    kind = "NumPy"

    def __init__(self, path: Path, time_unit: str | None) -> None:
        super().__init__(path)
        with path.open("rb") as file:
            try:
                shape, self._dtype = read_npy_header(file)
            except ValueError as error:
                raise InputError(f"{path} is no readable .npy file ({error}); save it again with np.save") from None
            self._start, names = file.tell(), column_names(self._dtype.names or ())
            if len(shape) != 1 or not names or self._dtype.hasobject:
                raise InputError(
                    f"{path} must hold a one-dimensional array with the fields t (µs), x, y and p; save it so"
                )
            self._names = names
            self._count = min(shape[0], (os.fstat(file.fileno()).st_size - self._start) // self._dtype.itemsize)
            times = np.fromfile(file, self._dtype, min(self._count, 2000))[names[0]]
        fractional = times.dtype.kind == "f" and (times != np.floor(times)).any()
        self._power = POWERS[time_unit or (unit_of_event_times(times, path) if fractional else "us")]
        if self._count < shape[0]:
            self.warn_cut_short()

    def chunks(self) -> Iterator[Events]:
        # Read, not mapped: mapped pages would count as memory in use.
        with self.path.open("rb") as file:
            file.seek(self._start)
            for done in range(0, self._count, CHUNK):
                records = np.fromfile(file, self._dtype, min(CHUNK, self._count - done))
                self.progress = (done + len(records)) / self._count
                if self._dtype == EVENT_RECORD and self._power == 0:
                    yield _unpacked(records)
                    continue
                yield events_from([records[name] for name in self._names], self._power, self.path)


def _unpacked(records: Array) -> Events:
    events = Events.allocate(len(records))
    _unpack(records, *events)
    return events


@kernel
def _unpack(records: Array, t: Array, x: Array, y: Array, p: Array) -> None:
    """One pass; NumPy's four unaligned copies take five times as long."""
    for i in range(len(records)):
        t[i] = records[i]["t"]
        x[i] = records[i]["x"]
        y[i] = records[i]["y"]
        p[i] = records[i]["p"] > 0

"""Events among named arrays, as NumPy, MATLAB and HDF5 files hold them."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ....core.numeric.compiled import Array
from ....core.sensing.imu import ImuSamples
from ....errors import InputError
from ...calibrations.calibration import Calibration
from ...events import CHUNK, Events
from ...time_units import POWERS, pixels_spanned, unit_in_name, unit_of_array_times
from ..columns import events_from, given_columns, guessed_columns, named_columns
from ..reader import Choices, Reader, chosen_camera
from .embedded import embedded_calibration, embedded_imus

Arrays = Mapping[str, Any]
"""By their paths. Each has a shape and a dtype, and is read by slicing."""
# The columns and the unit of time are judged from this many events.
_SAMPLE = 5000


class Stream(NamedTuple):
    length: int
    read: Callable[[slice], list[Array]]
    names: list[str]
    """Of the columns; empty where they have none."""


class ArrayReader(Reader):
    may_be_scaled = True

    def __init__(self, path: Path, choices: Choices) -> None:
        super().__init__(path)
        with self._open() as arrays:
            streams = _streams(arrays)
            if not streams:
                raise InputError(
                    f"{path} holds no events: no arrays or fields named t, x, y and p, and no N x 4 array; save them so"
                )
            self._name = chosen_camera(list(streams), choices.topic, path)
            self._inspect(arrays, self._name)
            stream = streams[self._name]
            self._columns = [0, 1, 2, 3]
            self._power = 0
            if stream.length:
                self._judge(stream, choices)
            # DSEC's times count from an offset that is stored above them.
            offsets = [name for name in arrays if name.endswith("/t_offset") and self._name.startswith(name[:-9])]
            self._offset = int(np.ravel(arrays[offsets[0]][()])[0]) if offsets else 0

    @abstractmethod
    def _open(self) -> AbstractContextManager[Arrays]:
        """It turns the library's errors into ours."""

    def _inspect(self, arrays: Arrays, name: str) -> None:
        """Take what else the file says about the chosen stream."""

    def _judge(self, stream: Stream, choices: Choices) -> None:
        sample = stream.read(slice(0, _SAMPLE))
        if any(column.dtype.kind not in "biuf" or column.shape != sample[0].shape[:1] for column in sample):
            raise InputError(f"{self.path}: t, x, y and p must be numeric columns of one length; save them so")
        if stream.names:
            self._columns = named_columns(stream.names) or self._columns
        elif choices.columns:
            self._columns = given_columns(choices.columns, len(sample), self.path)
        else:
            self._columns = guessed_columns(np.nan_to_num(np.array(sample, float).T), self.path)
        times = sample[self._columns[0]]
        if times.dtype.kind == "f" and np.spacing(np.abs(times).max()) > 1e-3 * max(float(np.ptp(times)), 1e-3):
            self.warn("its times are stored too coarsely, which costs accuracy; save them as 64-bit numbers")
        unit = choices.time_unit or (stream.names and unit_in_name(stream.names[self._columns[0]].lower()))
        if not unit:
            pixels = pixels_spanned(*(sample[k] for k in self._columns[1:3]))
            unit = unit_of_array_times(times, lambda: self._mean_step(stream, float(times[0])), pixels, self.path)
        self._power = POWERS[unit]

    def calibration(self) -> Calibration | None:
        if beside := super().calibration():
            return beside
        with self._open() as arrays:
            return embedded_calibration(arrays, self._name, self.path)

    def imu(self, topic: str | None = None) -> Iterator[ImuSamples]:
        with self._open() as arrays:
            imus = embedded_imus(arrays, self._name)
            named = [imu for path, imu in imus.items() if not topic or path.strip("/") == topic.strip("/")]
            if imus and not named:
                raise InputError(f"{self.path} holds the IMUs {', '.join(imus)}, and no {topic}; check --imu")
            yield from named[0].samples(self.path) if named else super().imu(topic)

    def _mean_step(self, stream: Stream, first: float) -> float:
        last = stream.read(slice(stream.length - 1, stream.length))[self._columns[0]]
        return abs(float(last[0]) - first) / max(stream.length - 1, 1) if len(last) else 0.0

    def chunks(self) -> Iterator[Events]:
        with self._open() as arrays:
            stream = _streams(arrays)[self._name]
            for done in range(0, stream.length, 2 * CHUNK):
                wanted = min(2 * CHUNK, stream.length - done)
                try:
                    columns = stream.read(slice(done, done + wanted))
                except (OSError, EOFError):
                    columns = [np.zeros(0)] * 4
                count = min(map(len, columns))
                chosen = [
                    columns[k][:count] if k >= 0 else np.zeros(count, bool) for k in self._columns if k < len(columns)
                ]
                self.progress = (done + count) / stream.length
                if count:
                    events = events_from(chosen, self._power, self.path)
                    yield events._replace(t=events.t + self._offset) if self._offset else events
                if count < wanted:
                    self.warn_cut_short()
                    return


def _streams(arrays: Arrays) -> dict[str, Stream]:
    """Tables and groups with named columns, and matrices of four columns that are called events or stand alone."""
    found: dict[str, Stream] = {}
    groups: dict[str, dict[str, Any]] = {}
    arrays = dict(arrays) | {
        f"{name[:-2]}{axis}": _Column(array, k)
        for name, array in arrays.items()
        if name.endswith("xy") and array.shape[1:] == (2,)
        for k, axis in enumerate("xy")
    }
    matrices = [
        name for name, array in arrays.items() if len(array.shape) == 2 and 4 in array.shape and min(array.shape) > 1
    ]
    for name, array in arrays.items():
        parent, _, leaf = name.rpartition("/")
        if _is_vector(array) and array.dtype.names and named_columns(array.dtype.names):
            found[name] = _of_table(array)
        elif _is_vector(array):
            groups.setdefault(parent, {})[leaf] = array
    for parent, members in groups.items():
        if columns := named_columns(members):
            names = [list(members)[k] for k in columns if k >= 0]
            found[parent or "/"] = _of_vectors([members[name] for name in names], names)
    called_so = [name for name in matrices if "event" in name.rpartition("/")[2].lower()]
    for name in called_so or (matrices if not found else ()):
        found[name] = _of_matrix(arrays[name])
    return found


class _Column:
    def __init__(self, matrix: Any, index: int) -> None:
        self._matrix = matrix
        self._index = index
        self.shape = matrix.shape[:1]
        self.dtype = matrix.dtype

    def __getitem__(self, rows: slice) -> Array:
        return np.asarray(self._matrix[rows])[:, self._index]


def _is_vector(array: Any) -> bool:
    return len(array.shape) == 1 or (len(array.shape) == 2 and 1 in array.shape)


def _part(vector: Any, rows: slice) -> Array:
    is_row = len(vector.shape) == 2 and vector.shape[0] == 1
    return np.ravel(vector[:, rows] if is_row else vector[rows])


def _of_table(table: Any) -> Stream:
    names = [table.dtype.names[k] for k in named_columns(table.dtype.names) or () if k >= 0]

    def read(rows: slice) -> list[Array]:
        records = _part(table, rows)
        return [records[name] for name in names]

    return Stream(int(np.prod(table.shape)), read, names)


def _of_vectors(vectors: list[Any], names: list[str]) -> Stream:
    count = max(int(np.prod(vector.shape)) for vector in vectors)
    return Stream(count, lambda rows: [_part(vector, rows) for vector in vectors], names)


def _of_matrix(matrix: Any) -> Stream:
    if matrix.shape[1] == 4:
        return Stream(matrix.shape[0], lambda rows: list(np.asarray(matrix[rows]).T), [])
    return Stream(matrix.shape[1], lambda rows: list(np.asarray(matrix[:, rows])), [])

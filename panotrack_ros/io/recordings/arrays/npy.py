"""Events in NumPy's .npy and .npz files."""

import math
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ....core.numeric.compiled import Array, kernel
from ....errors import InputError
from ...events import CHUNK, Events
from ...npy_header import read_npy_header
from .array_reader import ArrayReader, Arrays

EVENT_RECORD = np.dtype([("t", "<i8"), ("x", "<u2"), ("y", "<u2"), ("p", "u1")])
_MOST_MEMBERS = 1000
_WIDEST_RECORD = 1024


class _StoredArray:
    """Read in slices of its long axis. It is not mapped, since mapped pages would count as memory in use."""

    def __init__(self, opener: Callable[[], Any], stack: ExitStack) -> None:
        self._opener = lambda: stack.enter_context(opener())
        self._files = {0: self._opener()}
        self.shape, self._is_fortran, self.dtype = read_npy_header(self._files[0])
        self._start = self._files[0].tell()
        self._long_axis = int(len(self.shape) == 2 and self.shape[1] != 4 and self.shape[0] in (1, 4))
        self._is_interleaved = len(self.shape) < 2 or bool(self._long_axis) == self._is_fortran

    def __getitem__(self, key: Any) -> Array:
        if key == ():
            return self._read(0, 0, math.prod(self.shape)).reshape(self.shape, order="F" if self._is_fortran else "C")
        length = self.shape[self._long_axis]
        begin, end, _ = (key[1] if self._long_axis else key).indices(length)
        lanes = math.prod(self.shape) // max(length, 1)
        if self._is_interleaved:
            values = self._read(0, begin * lanes, (end - begin) * lanes)
            rows = values[: len(values) // lanes * lanes].reshape(-1, *(lanes,) * (len(self.shape) - 1))
        else:
            parts = [self._read(lane, lane * length + begin, end - begin) for lane in range(lanes)]
            rows = np.stack([part[: min(map(len, parts))] for part in parts], 1)
        return rows.T if self._long_axis else rows

    def _read(self, lane: int, first: int, count: int) -> Array:
        """Each lane has its own file, since seeking back in a compressed one begins it anew."""
        file = self._files[lane] = self._files.get(lane) or self._opener()
        file.seek(self._start + first * self.dtype.itemsize)
        data = np.empty(count * self.dtype.itemsize, np.uint8)
        return np.frombuffer(data, self.dtype, file.readinto(data) // self.dtype.itemsize)


class NumpyReader(ArrayReader):
    kind = "NumPy"

    @contextmanager
    def _open(self) -> Iterator[Arrays]:
        try:
            with ExitStack() as stack:
                openers: dict[str, Callable[[], Any]]
                if not self._is_npy():
                    archive = stack.enter_context(zipfile.ZipFile(self.path))
                    names = [name for name in archive.namelist() if name.endswith(".npy")][:_MOST_MEMBERS]
                    openers = {f"/{name[:-4]}": partial(archive.open, name) for name in names}
                    if not openers:
                        raise InputError(f"{self.path} is an archive; unpack it first")
                elif parts := self._parts():
                    openers = {f"/{name}": partial(path.open, "rb") for name, path in parts.items()}
                else:
                    openers = {"/": partial(self.path.open, "rb")}
                arrays = {name: _StoredArray(opener, stack) for name, opener in openers.items()}
                usable = {name: array for name, array in arrays.items() if _is_plain(array.dtype)}
                if not usable:
                    raise InputError(f"{self.path} holds pickled objects, which are unsafe to load; save plain arrays")
                yield usable
        except InputError:
            raise
        except (ValueError, OverflowError, EOFError, zipfile.BadZipFile, zlib.error, RuntimeError) as error:
            raise InputError(f"{self.path} is no readable NumPy file ({error}); copy or save it again") from None

    def _parts(self) -> dict[str, Path]:
        """EVIMO2 keeps t, xy and p in three files."""
        stem, _, own = self.path.stem.rpartition("_")
        parts = {name: self.path.with_stem(f"{stem}_{name}") for name in ("t", "xy", "p")}
        return parts if own in parts and all(path.is_file() for path in parts.values()) else {}

    def _is_npy(self) -> bool:
        with self.path.open("rb") as file:
            return file.read(1) == b"\x93"

    def chunks(self) -> Iterator[Events]:
        with self._open() as arrays:
            table = arrays.get("/")
            if table is None or table.dtype != EVENT_RECORD or len(table.shape) != 1 or self._power:
                yield from super().chunks()
                return
            for done in range(0, table.shape[0], CHUNK):
                records = table[done : done + CHUNK]
                events = Events.allocate(len(records))
                self.progress = (done + len(records)) / table.shape[0]
                _unpack(records, *events)
                yield events
                if len(records) < min(CHUNK, table.shape[0] - done):
                    self.warn_cut_short()
                    return


def _is_plain(dtype: np.dtype[Any]) -> bool:
    return not dtype.hasobject and 0 < dtype.itemsize <= _WIDEST_RECORD


@kernel
def _unpack(records: Array, t: Array, x: Array, y: Array, p: Array) -> None:
    """One pass; NumPy's four unaligned copies take five times as long."""
    for i in range(len(records)):
        t[i] = records[i]["t"]
        x[i] = records[i]["x"]
        y[i] = records[i]["y"]
        p[i] = records[i]["p"] > 0

"""Writes the poses of one fixed frame as they come: the trajectory, and each pose's uncertainty and rate."""

import contextlib
import os
import tempfile
import threading
import weakref
from pathlib import Path

import numpy as np

from ...core.numeric.compiled import Array
from .trajectory import tum_lines

_MOTION_HEADER = b"t_s,uncertainty_rad,wx_rad_s,wy_rad_s,wz_rad_s\n"
_MOTION_ROW = b"%.6f,%.6f,%.5f,%.5f,%.5f\n"
_BLOCK_BYTES = 1 << 20


class PoseLog:
    """One thread may add poses while another saves or renames the log."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.count = 0
        self._trajectory_bytes = 0
        self._motion_bytes = 0
        # These rows wait in a file without a name, so that a run which breaks off leaves no half of motion.csv.
        self._motion = tempfile.TemporaryFile(dir=path.parent, buffering=0)  # noqa: SIM115
        weakref.finalize(self, self._motion.close)
        self._lock = threading.Lock()

    def add(self, estimates: Array) -> None:
        """If it raises, no line was added, and the same poses can be given again."""
        if not len(estimates):
            return
        lines = tum_lines(estimates).encode()
        rows = _motion_rows(estimates)
        with self._lock:
            _write_at(self._motion.fileno(), rows, self._motion_bytes)
            descriptor = os.open(self.path, os.O_WRONLY | os.O_CREAT, 0o666)
            try:
                _write_at(descriptor, lines, self._trajectory_bytes)
            except OSError as error:
                error.filename = str(self.path)
                with contextlib.suppress(OSError):
                    os.ftruncate(descriptor, self._trajectory_bytes)
                raise
            finally:
                os.close(descriptor)
            self._motion_bytes += len(rows)
            self._trajectory_bytes += len(lines)
            self.count += len(estimates)

    def rename(self, path: Path) -> None:
        """A log without poses becomes an empty file."""
        with self._lock:
            self.path.touch()
            self.path = self.path.replace(path)

    def write_motion(self, path: Path) -> int:
        """Returns the number of rows."""
        with self._lock:
            size = self._motion_bytes
            count = self.count
        with path.open("wb") as file:
            file.write(_MOTION_HEADER)
            for start in range(0, size, _BLOCK_BYTES):
                file.write(os.pread(self._motion.fileno(), min(_BLOCK_BYTES, size - start), start))
        return count


def motion_table(estimates: Array) -> bytes:
    return _MOTION_HEADER + _motion_rows(estimates)


def _motion_rows(estimates: Array) -> bytes:
    numbers = np.column_stack([estimates["t"] / 1e6, estimates["uncertainty"], estimates["angular_velocity"]])
    return _MOTION_ROW * len(estimates) % tuple(numbers.ravel().tolist())


def _write_at(descriptor: int, data: bytes, offset: int) -> None:
    """A disk that fills up takes part of the data, and raises only at the next call."""
    done = 0
    while done < len(data):
        done += os.pwrite(descriptor, memoryview(data)[done:], offset + done)

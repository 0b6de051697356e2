"""Each pose's uncertainty and angular velocity, as a table with a row for each line of the trajectory."""

import os
import tempfile
import weakref
from pathlib import Path

import numpy as np

from ...core.numeric.compiled import Array

_HEADER = b"t_s,uncertainty_rad,wx_rad_s,wy_rad_s,wz_rad_s\n"
_BLOCK = 1 << 20


class MotionTable:
    """Rows wait in a file without a name, so that a run which breaks off leaves nothing behind."""

    def __init__(self, folder: Path) -> None:
        self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._size = self._file.write(_HEADER)
        self._file.flush()

    def add(self, estimates: Array) -> None:
        numbers = np.column_stack([estimates["t"] / 1e6, estimates["uncertainty"], estimates["angular_velocity"]])
        size = self._file.write(b"%.6f,%.6f,%.5f,%.5f,%.5f\n" * len(estimates) % tuple(numbers.ravel().tolist()))
        self._file.flush()
        self._size += size

    def write(self, path: Path) -> None:
        """Another thread may add rows meanwhile."""
        size = self._size
        with path.open("wb") as file:
            for start in range(0, size, _BLOCK):
                file.write(os.pread(self._file.fileno(), min(_BLOCK, size - start), start))

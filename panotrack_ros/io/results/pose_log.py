"""Writes a run's poses as they come, into a folder of their own. Those of earlier fixed frames get other names."""

import contextlib
import os
from collections import deque
from pathlib import Path

import numpy as np

from ...core.numeric.compiled import Array
from .ledger import EARLIER_TRAJECTORY, MOTION, TRAJECTORY
from .trajectory import tum_lines

_MOTION_HEADER = b"t_s,uncertainty_rad,wx_rad_s,wy_rad_s,wz_rad_s\n"
_MOTION_ROW = b"%.6f,%.6f,%.5f,%.5f,%.5f\n"
# While the disk refuses them, this many poses wait in memory. That is half an hour's, and 250 MB.
_MOST_UNWRITTEN = 1_000_000


class PoseLog:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.count = 0
        """Of the present frame's poses in the folder."""
        self._frame: int | None = None
        self._unwritten: deque[Array] = deque()

    def add(self, estimates: Array) -> None:
        """If writing fails, no line is torn, and the poses wait for the next call."""
        if len(estimates):
            self._unwritten += np.split(estimates, np.flatnonzero(np.diff(estimates["frame"])) + 1)
        try:
            while self._unwritten:
                self._write(self._unwritten[0])
                self._unwritten.popleft()
        finally:
            waiting = sum(map(len, self._unwritten))
            while waiting > _MOST_UNWRITTEN:
                waiting -= len(self._unwritten.popleft())

    def go_to(self, frame: int) -> None:
        if self._frame != frame and self.count:
            (self.folder / TRAJECTORY).replace(self.folder / EARLIER_TRAJECTORY.format(self._frame))
            (self.folder / MOTION).unlink()
            self.count = 0
        self._frame = frame

    def _write(self, estimates: Array) -> None:
        self.go_to(int(estimates["frame"][0]))
        texts = {
            self.folder / TRAJECTORY: tum_lines(estimates).encode(),
            self.folder / MOTION: motion_table(estimates, has_header=not self.count),
        }
        sizes = {path: path.stat().st_size if self.count else 0 for path in texts}
        try:
            for path, text in texts.items():
                with path.open("ab") as file:
                    file.write(text)
        except OSError as error:
            error.filename = str(self.folder)
            for path, size in sizes.items():
                with contextlib.suppress(OSError):
                    os.truncate(path, size)
            raise
        self.count += len(estimates)


def motion_table(estimates: Array, has_header: bool = True) -> bytes:
    numbers = np.column_stack([estimates["t"] / 1e6, estimates["uncertainty"], estimates["angular_velocity"]])
    return _MOTION_HEADER * has_header + _MOTION_ROW * len(estimates) % tuple(numbers.ravel().tolist())

"""A run's output folder: it keeps other runs out, and the results of this run's fixed frames apart."""

import os
from collections import deque
from contextlib import suppress
from pathlib import Path

import numpy as np

from ...core.numeric.compiled import Array
from ...errors import InputError
from ..atomic import FolderLock, remove_stale_staging
from .earlier_run import MAP, keep_partial_trajectories, unused_folder
from .folder import Results

# While the disk refuses them, this many poses wait in memory. That is half an hour's, and 250 MB.
_MOST_UNWRITTEN = 1_000_000


class OutputFolder:
    """It holds the last frame's results, unless it holds a map that must stay where it is."""

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            path.mkdir(parents=True, exist_ok=True)
            if not os.access(path, os.W_OK):
                raise PermissionError(13, "Permission denied")
        except OSError as error:
            raise InputError(f"cannot write to {path} ({error.strerror}); choose another output folder") from None
        self._lock = FolderLock(path)
        if not self._lock.is_held:
            raise InputError(f"another run is writing to {path}; wait for it, or choose another output folder")
        try:
            self.results = Results(path)
            remove_stale_staging(path)
            keep_partial_trajectories(path)
        except BaseException:
            self._lock.release()
            raise
        self.holds_loaded_map = False
        """Whether the run began from the map in this folder. A map of another frame then does not take its place."""
        self._frame: int | None = None
        self._unwritten: deque[Array] = deque()

    def __enter__(self) -> "OutputFolder":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        with suppress(OSError):  # then the next run does it
            keep_partial_trajectories(self.path)
        self._lock.release()

    def note_loaded_map(self, map_file: str | Path | None) -> None:
        loaded = Path(map_file).expanduser().resolve() if map_file else None
        self.holds_loaded_map = loaded == self.map_file.resolve()

    @property
    def map_file(self) -> Path:
        return self.path / MAP

    def of_frame(self, frame: int) -> Results:
        if self._frame not in (None, frame):
            self._leave_frame(frame)
        self._frame = frame
        return self.results

    def add(self, estimates: Array) -> None:
        """If writing fails, the poses wait for the next call."""
        if len(estimates):
            self._unwritten += np.split(estimates, np.flatnonzero(np.diff(estimates["frame"])) + 1)
        try:
            while self._unwritten:
                self.of_frame(int(self._unwritten[0]["frame"][0])).poses.add(self._unwritten[0])
                self._unwritten.popleft()
        finally:
            waiting = sum(map(len, self._unwritten))
            while waiting > _MOST_UNWRITTEN:
                waiting -= len(self._unwritten.popleft())

    def _leave_frame(self, next_frame: int) -> None:
        results = self.results
        is_pinned = results.is_kept or self.holds_loaded_map or results.folder != self.path
        if results.is_saved or results.is_kept:
            self.results = Results(unused_folder(self.path, "frame", next_frame) if is_pinned else self.path)
            return
        results.begin_again(f"trajectory_frame_{self._frame}.txt")
        if self.holds_loaded_map and results.folder == self.path:
            results.move_to(unused_folder(self.path, "frame", next_frame))

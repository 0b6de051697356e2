"""Keeps apart the results of a run's fixed frames."""

from pathlib import Path

import numpy as np

from ...core.numeric.compiled import Array
from .folder import Results, unused_folder


class FrameResults:
    """The folder holds the last frame, unless a user has saved an earlier one there."""

    def __init__(self, folder: Path) -> None:
        self.folder, self._results = folder, Results(folder)
        self._frame: int | None = None

    def of_frame(self, frame: int) -> Results:
        if self._frame not in (None, frame) and self._results.is_kept:
            self._results = Results(unused_folder(self.folder, "frame", frame))
        elif self._frame not in (None, frame):
            self._results.begin_again(f"trajectory_frame_{self._frame}.txt")
        self._frame = frame
        return self._results

    def add(self, estimates: Array) -> None:
        for part in np.split(estimates, np.flatnonzero(np.diff(estimates["frame"])) + 1) if len(estimates) else ():
            self.of_frame(int(part["frame"][0])).add(part)

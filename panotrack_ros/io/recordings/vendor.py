"""Events in the camera makers' own files."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...core.limits import MAX_SENSOR_SIDE, check_sensor_size
from ...errors import InputError, optional_module
from ..events import Events
from .recording import Recording, text_header


class FaeryRecording(Recording):
    """AEDAT 4, and Prophesee's .raw and .dat."""

    def __init__(self, path: Path, file_type: str) -> None:
        super().__init__(path)
        self.kind = {"aedat": "AEDAT 4", "evt": "Prophesee raw", "dat": "Prophesee DAT"}[file_type]
        faery = optional_module("faery", "formats", self.kind)
        unstated = (MAX_SENSOR_SIDE, MAX_SENSOR_SIDE)
        try:
            self._stream = faery.events_stream_from_file(path, dimensions_fallback=unstated, file_type=file_type)
        except Exception as error:  # faery raises plain Exception and RuntimeError
            raise InputError(f"{path} is no readable {self.kind} file ({error}); copy or export it again") from None
        if self._stream.dimensions() != unstated:
            self.size = self._stream.dimensions()
            check_sensor_size(*self.size)
        header = text_header(path, b"% ")
        word = 8 if file_type == "dat" else 4 if re.search(rb"(?i)evt ?2", header) else 2
        if file_type != "aedat" and (path.stat().st_size - len(header) - 2 * (file_type == "dat")) % word:
            self.warn_cut_short()

    def chunks(self) -> Iterator[Events]:
        try:
            for records in self._stream:
                yield Events(
                    records["t"].astype(np.int64),
                    records["x"].copy(),
                    records["y"].copy(),
                    records["on"].astype(np.uint8),
                )
        except RuntimeError:
            self.warn_cut_short()

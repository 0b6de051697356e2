"""Notices a DAVIS240B, which states 240 columns and fires in the first 190 only.

Left in the view, its silent columns would be mapped as blank, and wipe out what the others have seen.
"""

import numpy as np

from ..numeric.compiled import Array
from ..sensing.camera import Camera
from ..sensing.timeline import POLARITY_BITS

_STATED_SIZE = 240, 180
_FIRING_COLUMNS = 190
# With this many events in the last column that fires, the sensor ends there. A scene's end gives fewer.
_CUT_OFF = 8


class SilentColumns:
    def __init__(self, camera: Camera) -> None:
        self._width = camera.width
        self._at_border = 0
        self._is_possible = (camera.width, camera.height) == _STATED_SIZE

    @property
    def firing(self) -> int:
        """How many columns fire, by the events so far."""
        return _FIRING_COLUMNS if self._is_possible and self._at_border >= _CUT_OFF else self._width

    @property
    def is_undecided(self) -> bool:
        return self._is_possible

    def add(self, pixels: Array) -> None:
        """Take events as the timeline holds them."""
        if len(pixels):
            columns = (pixels >> POLARITY_BITS) % self._width
            self._is_possible = bool(columns.max() < _FIRING_COLUMNS)
            self._at_border += int(np.count_nonzero(columns == _FIRING_COLUMNS - 1))

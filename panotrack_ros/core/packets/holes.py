"""Notices events that the driver has undistorted already.

Such a driver moves each event to the nearest pixel of the corrected image. Where that image is stretched, lines of
pixels are never the nearest, and stay silent between busy neighbours.
"""

import numpy as np

from ..numeric.compiled import Array, lean_kernel
from ..sensing.camera import Optics
from ..sensing.timeline import POLARITY_BITS

# The verdict waits for this many events for each pixel.
_EVENTS_PER_PIXEL = 25
# A working pixel between two that have this many events has fired too.
_BUSY = 10
# If more than this share of such pixels is silent, the events were undistorted. Dead and masked pixels are fewer.
_MOST_HOLES = 0.015
# With fewer such pixels there is no verdict.
_FEWEST_JUDGED = 1000


class Holes:
    def __init__(self, optics: Optics) -> None:
        camera = optics.camera
        self._is_used = np.ones((camera.height, camera.width), bool) if optics.mask is None else optics.mask
        self._counts = np.zeros((camera.height, camera.width), np.uint32)
        self._wanted = _EVENTS_PER_PIXEL * self._counts.size * any(camera.distortion)
        self.warning = ""

    def add(self, pixels: Array) -> None:
        """Take events as the timeline holds them."""
        if self._wanted > 0:
            _count(pixels, self._counts.ravel())
            self._wanted -= len(pixels)
            if self._wanted <= 0 and self._has_holes():
                self.warning = (
                    "the driver seems to undistort the events, and the calibration undistorts them again; "
                    "set the driver's undistort_events to false"
                )

    def _has_holes(self) -> bool:
        busy = self._counts >= _BUSY
        is_judged = (busy[1:-1, :-2] & busy[1:-1, 2:]) | (busy[:-2, 1:-1] & busy[2:, 1:-1])
        judged = self._counts[1:-1, 1:-1][is_judged & self._is_used[1:-1, 1:-1]]
        return len(judged) > _FEWEST_JUDGED and bool(np.mean(judged == 0) > _MOST_HOLES)


@lean_kernel
def _count(pixels: Array, counts: Array) -> None:
    for pixel in pixels:
        counts[pixel >> POLARITY_BITS] += 1

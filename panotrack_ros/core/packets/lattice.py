"""Notices a sensor that fires in only every n-th column or row, as in a subsampling mode.

None of its pixels has a neighbour that fires, so the noise filter would drop all events, and the camera would seem to
rest.
"""

import numpy as np

from ..numeric.compiled import Array
from ..sensing.camera import Camera
from ..sensing.timeline import POLARITY_BITS

# This many columns, or rows, have no common step by chance.
_FEWEST_LINES = 14
# With a longer step, edges pass between the pixels unseen.
_LONGEST_STEP = 2


class Lattice:
    def __init__(self, camera: Camera) -> None:
        self._has_fired = np.zeros(camera.width, bool), np.zeros(camera.height, bool)
        self._width = camera.width
        self.steps = 1, 1
        """From one column that fires to the next, and likewise for the rows."""
        self.is_undecided = True

    @property
    def warning(self) -> str:
        if max(self.steps) <= _LONGEST_STEP:
            return ""
        return (
            f"only one column in {self.steps[0]} and one row in {self.steps[1]} fire, which is too few; "
            "turn the sensor's subsampling off, or divide the coordinates and the calibration by those steps"
        )

    def add(self, pixels: Array) -> None:
        """Take events as the timeline holds them."""
        rows, columns = np.divmod(pixels >> POLARITY_BITS, self._width)
        self._has_fired[0][columns] = True
        self._has_fired[1][rows] = True
        across, down = (_step(np.flatnonzero(has_fired)) for has_fired in self._has_fired)
        self.steps = across or 1, down or 1
        self.is_undecided = (across, down) != (1, 1)


def _step(lines: Array) -> int:
    """Zero while there are too few lines to tell."""
    step = int(np.gcd.reduce(np.diff(lines)))
    return step if step == 1 or len(lines) >= _FEWEST_LINES else 0

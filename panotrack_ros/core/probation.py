"""Holds back the poses of a new frame until evidence that did not make its map has borne that out."""

import numpy as np

from .compiled import Array
from .pose import Estimate
from .records import joined

# A sweep of light or a blade is over sooner.
_SHORTEST_US = 250_000
# A map that has held for this long counts, also if the camera has stopped or the landmarks cannot tell.
_LONGEST_US = 1_000_000


class Probation:
    def __init__(self, began_at: int, is_new_frame: bool) -> None:
        self._began_at = began_at
        self.is_new_frame = is_new_frame
        """Whether poses were published before the start, which its own do not follow on from."""
        self.is_borne_out = False
        self._held = [Estimate.table(0)]

    def release(self) -> Array:
        """The held poses. None is surer than the newest, since only later frames can tell how well it was followed."""
        estimates = joined(*self._held)
        if len(estimates):
            lacking = np.maximum(estimates["uncertainty"][-1] ** 2 - estimates["uncertainty"] ** 2, 0)
            estimates["covariance"] += np.eye(3) * lacking[:, None, None] / 3
            estimates["uncertainty"] = np.sqrt(estimates["uncertainty"] ** 2 + lacking)
        return estimates

    def hold(self, estimates: Array) -> None:
        self._held.append(estimates)

    def is_over(self, now: int) -> bool:
        return now - self._began_at >= (_SHORTEST_US if self.is_borne_out else _LONGEST_US)

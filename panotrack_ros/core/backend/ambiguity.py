"""The error that the frame may have gathered while two groups of landmarks moved apart, either of them the room."""

import numpy as np

from ..compiled import Array
from ..features.following import Search

# This many landmarks from before the split, found where they were, show that the right group was followed. Each such
# frame leaves this share of the error.
_WITNESSES = 15
_KEPT = 0.9


class Ambiguity:
    def __init__(self) -> None:
        self._angle = 0.0
        self._newest_serial = 0

    @property
    def covariance(self) -> Array:
        return np.eye(3) * self._angle**2 / 3

    def add(self, search: Search, landmarks: Array, sees_movers: bool) -> None:
        if search.ambiguity:
            if not self._newest_serial:
                self._newest_serial = int(landmarks["serial"].max())
            self._angle += search.ambiguity
        elif self._angle and not sees_movers:  # the witnesses could be on one
            serials = landmarks["serial"][search.ids[search.is_inlier]]
            if np.count_nonzero(serials <= self._newest_serial) >= _WITNESSES:
                self._angle *= _KEPT
            if self._angle < 1e-3:
                self._angle = 0.0
                self._newest_serial = 0

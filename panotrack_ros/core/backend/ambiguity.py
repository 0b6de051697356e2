"""The error that the frame may have gathered while two groups of landmarks moved apart, either of them the room."""

import math

import numpy as np

from ..features.following import Search
from ..numeric.compiled import Array

# Two turns are about the same axis if the cosine between them is above this.
_SAME_AXIS = 0.6
# This many landmarks from before the split, found where they were, show that the right group was followed. Each such
# image leaves this share of the error.
_WITNESSES = 15
_KEPT = 0.9
# A smaller error is forgotten.
_NEGLIGIBLE_RAD = 1e-3
# The groups also move apart in images that do not tell them from each other, which are not counted.
_UNSEEN = 1.5
# A gyro chooses the group, and only its calibration is dragged along.
_MOST_WITH_GYRO = math.radians(1.5)


class Ambiguity:
    def __init__(self) -> None:
        self._angle = 0.0
        self._last = np.zeros(3)
        self._uncounted = 0.0
        self._newest_serial = 0

    @property
    def covariance(self) -> Array:
        return np.eye(3) * (_UNSEEN * self._angle) ** 2 / 3

    def add(self, search: Search, landmarks: Array, sees_movers: bool, is_steered: bool) -> None:
        """If the image `is_steered` by a gyro, that has chosen between the groups."""
        turn = np.zeros(3) if search.ambiguity is None else search.ambiguity
        angle = math.hypot(*turn)
        # The sign changes whenever the other group wins.
        if abs(turn @ self._last) > _SAME_AXIS * angle * math.hypot(*self._last):
            if not self._angle:
                self._newest_serial = int(landmarks["serial"].max())
            most = max(self._angle, _MOST_WITH_GYRO) if is_steered else math.inf
            self._angle = min(self._angle + self._uncounted + angle, most)
            self._uncounted = 0.0
        else:
            self._uncounted = angle
        self._last = turn
        if self._angle and not (angle or sees_movers):  # the witnesses could be on one
            self._fade(landmarks["serial"][search.ids[search.is_inlier]])

    def _fade(self, found_serials: Array) -> None:
        if np.count_nonzero(found_serials <= self._newest_serial) >= _WITNESSES:
            self._angle *= _KEPT
        if self._angle < _NEGLIGIBLE_RAD:
            self._angle = 0.0

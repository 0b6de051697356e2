"""Spreads corrections over time, so that the published pose does not tear."""

import math

import numpy as np

from .compiled import Array, brief_kernel
from .geometry import apply, product, rotation_vector, turned

_EASING = 0.005  # seconds in which a frame's small correction mostly reaches the published pose
_SPREADING = math.radians(20)  # a second, at which a closed loop's correction does
_LARGEST_SMALL = math.radians(2)  # more than a hand can surprise one frame with
_PACKET = 2_000  # microseconds, which is all that counts of a time in which nothing was eased
_SMALL, _LARGE = range(2)


class Easing:
    def __init__(self) -> None:
        self._pending, self._t = np.zeros((2, 3)), 0
        """The turns by which the published pose still differs from the best estimate."""

    def clear(self) -> None:
        self._pending[:] = 0

    def add(self, t: int, before: Array, after: Array, is_large: bool) -> float:
        """Note that the best estimate has jumped. Returns by what angle."""
        self._t = max(self._t, t - _PACKET)
        correction = rotation_vector(before @ after.T)
        angle = math.hypot(*correction)
        self._pending[_LARGE if is_large or angle > _LARGEST_SMALL else _SMALL] += correction
        return angle

    def eased(self, t: int, frame: Array, rotation: Array, velocity: Array) -> tuple[Array, Array, float]:
        """Both in `frame`, with what is still pending, and the angle of that."""
        seconds, self._t = (t - self._t) * 1e-6, t
        return _ease(frame, self._pending, rotation, velocity, seconds)


@brief_kernel
def _ease(frame: Array, pending: Array, rotation: Array, velocity: Array, seconds: float) -> tuple[Array, Array, float]:
    left, rate = 0.0, np.empty(3)
    for kind in (_SMALL, _LARGE):
        angle = math.sqrt(pending[kind, 0] ** 2 + pending[kind, 1] ** 2 + pending[kind, 2] ** 2) + 1e-12
        kept = (
            max(1 - (seconds / _EASING if kind == _SMALL else _SPREADING * seconds / angle), 0.0)
            if angle > 1e-9
            else 0.0
        )
        for k in range(3):
            pending[kind, k] *= kept
        frame, left = turned(frame, pending[kind], 1.0), left + kept * angle
    rate[0], rate[1], rate[2] = apply(frame, velocity[0], velocity[1], velocity[2])
    return product(frame, rotation), rate, left

"""Joins a start to the last measured pose, so that a short loss costs neither the frame nor its poses.

The filter coasts from one side only. A start knows the rate on the far side too, and has tracked the packets that the
map did not explain. So only the time in between has to be guessed.
"""

import math
from typing import NamedTuple

from ..numeric.compiled import Array
from ..numeric.geometry import turned
from .attitude import likely_acceleration
from .start import Placed

# Two rates are those of one motion if they differ by less than this many deviations of the motion model, beside their
# own errors.
_GATE = 4.0
_RATE_ERROR_TEXELS_PER_S = 50.0
_RATE_ERROR_SHARE = 0.3
# Even with no time in between, the last fit and the start's first are each a little off.
_SEAM_TEXELS = 1.5
# Over a longer time, a hand can turn away and come back at the same rate.
_LONGEST_SECONDS = 0.4


class MeasuredPose(NamedTuple):
    """The last pose that was measured."""

    t: int
    rotation: Array
    rate: Array


def bridge(last_measured: MeasuredPose, first: Placed, scale: float) -> tuple[Array, float] | None:
    """The world rotation of a start's first packet, and its variance about each axis. `scale` is in texels a radian.

    Returns None if the start does not continue the camera's motion, as when it has followed an object.
    """
    seconds = (first.packet.t - last_measured.t) * 1e-6
    speed = max(math.hypot(*last_measured.rate), math.hypot(*first.rate))
    change = math.dist(last_measured.rate, first.rate)
    acceleration = likely_acceleration(speed)
    allowed = _RATE_ERROR_TEXELS_PER_S / scale + _RATE_ERROR_SHARE * speed + _GATE * acceleration * abs(seconds)
    if change > allowed or seconds > _LONGEST_SECONDS:
        return None
    rotation = turned(last_measured.rotation, last_measured.rotation @ (last_measured.rate + first.rate) / 2, seconds)
    variance = (_SEAM_TEXELS / scale) ** 2 + (change * seconds / 4) ** 2 + (acceleration * seconds**2 / 4) ** 2
    return rotation, variance + first.variance

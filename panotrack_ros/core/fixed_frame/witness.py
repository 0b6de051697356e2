"""Weighs whether a motion that no map explains is the camera's, or that of something before a camera at rest.

A camera that moves sets the whole view going, and its gyro feels that. An object is compact. One glimpse of either can
look like the other, so the evidence is gathered.
"""

import math
from enum import Enum, auto

from ..frontend.velocity import Motion
from ..inertial.calibration import MOST_BIAS_RAD_S
from ..inertial.preintegration import felt_speed
from ..numeric.compiled import Array

# A motion that spans more than this share of the view speaks for the camera, and a smaller one against it.
_NEUTRAL_SPAN = 0.4
# A motion that spans less than this is an object's. Up to the neutral span, it may be that of a sparse room.
_COMPACT_SPAN = 0.3
# The camera is taken to move from this much evidence on.
_CONVINCING = 0.1
# The evidence against it is kept within this, which a camera that sets off overcomes within about ten degrees.
_MOST_AGAINST = 2.0
# Evidence fades within this time.
_MEMORY_US = 4_000_000
# A briefer motion counts for less against the camera, since a sweep of light gives many of them.
_FULL_GLIMPSE_US = 120_000
# A gyro that has the motion's speed adds this much.
_FELT = 0.6
# One that has another speed takes this much away. A wide motion outweighs that, since an IMU may be loose or broken.
_UNFELT = 0.2
# A speed is the gyro's if they differ by less than a bias and this share, which allows for parallax.
_SPEED_SHARE = 0.3


class Mover(Enum):
    CAMERA = auto()
    OBJECT = auto()
    UNKNOWN = auto()


class Witness:
    def __init__(self) -> None:
        self._evidence = 0.0
        self._t = 0

    def mover_of(self, motion: Motion, samples: Array, clock: int) -> Mover:
        """Each motion must be of other events. `clock` leads from steady time to that of the gyro's `samples`."""
        packet = motion.packet
        self._evidence *= math.exp((self._t - packet.t) / _MEMORY_US)
        self._t = packet.t
        weight = 1.0 if motion.span > _NEUTRAL_SPAN else min((packet.end - packet.begin) / _FULL_GLIMPSE_US, 1.0)
        self._evidence += weight * (motion.span - _NEUTRAL_SPAN)
        is_still = motion.span < _COMPACT_SPAN
        felt = felt_speed(samples, packet.begin + clock, packet.end + clock)
        if felt is not None:
            is_still = felt < MOST_BIAS_RAD_S
            if abs(math.hypot(*motion.velocity) - felt) > MOST_BIAS_RAD_S + _SPEED_SHARE * felt:
                self._evidence -= _UNFELT
            elif not is_still:
                self._evidence += _FELT
        self._evidence = min(max(self._evidence, -_MOST_AGAINST), 2 * _CONVINCING)
        if self._evidence >= _CONVINCING:
            return Mover.CAMERA
        return Mover.OBJECT if is_still else Mover.UNKNOWN

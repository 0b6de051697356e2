"""The poses before the first map, where a still camera and one that turns before a blank wall give the same events.

The first orientation is published for quiet packets, with an uncertainty that grows as far as the camera may have
turned. A gap in the stream or a turning gyro ends that, and the next pose is then in a new frame.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from ..frontend.start import Placed, Start
from ..inertial.calibration import MOST_BIAS_RAD_S
from ..inertial.preintegration import mean_rate
from ..numeric.compiled import Array
from ..sensing.packet import Packet

# Without a gyro, an unseen turn may be about as fast as a brisk hand.
_BLIND_RATE_RAD_S = 2.0
# The standard deviation stops growing here, since a rotation that is not known at all is about this far off.
_MOST_SIGMA_RAD = 2.0
# A quiet packet is published this late, and the turn until then is not known either.
_OUTLOOK_SECONDS = 0.16
# A gyro turns if it reads this much beside what it read at first. That needs no knowledge of its axes.
_LEAST_TURNING_RAD_S = 0.06
# Its rate is averaged over this time, so that noise does not look like a turn.
_GYRO_SPAN_US = 20_000
# A smaller turn, or a shorter gap, neither stops the poses nor is worth a new frame.
_TOLERATED_TURN = math.radians(1)
_TOLERATED_GAP_US = 30_000
# A new frame waits for this much quiet, so that a camera which only turns round begins none.
_SETTLING_US = 300_000


class FirstRest:
    def __init__(self) -> None:
        self._has_posed = False
        self._is_broken = False
        self._quiet_since: int | None = None
        self._t: int | None = None
        self._deviation = 0.0
        self._possible_speed = _BLIND_RATE_RAD_S
        self._felt_turn = np.zeros(3)
        """A vector, so that a hand's tremor cancels."""
        self._is_felt = True
        """Whether a gyro has watched all of this rest."""
        self._bias: Array | None = None

    @property
    def is_unbroken(self) -> bool:
        return not self._is_broken

    def interrupt(self) -> None:
        """The camera may have turned."""
        self._is_broken = True
        self._quiet_since = None

    def add(self, packet: Packet, samples: Array, clock: int, seen_turn: float | None) -> tuple[Placed | None, bool]:
        """Returns the pose of a quiet packet, if it has one, and whether that begins a new frame.

        `clock` leads from steady time to that of the gyro's `samples`. Without a `seen_turn`, the view may be blank.
        """
        if self._t is not None and packet.end <= self._t:
            return None, False
        if not self._watch(packet, samples, clock, _BLIND_RATE_RAD_S if seen_turn is None else 0.0):
            self._quiet_since = None
            return None, False
        if self._quiet_since is None:
            self._quiet_since = packet.t
        is_new_frame = False
        if self._is_broken:
            if packet.t - self._quiet_since < _SETTLING_US:
                return None, False
            is_new_frame = self._has_posed
            self._is_broken = False
            self._is_felt = True
            self._deviation = 0.0
            self._felt_turn = np.zeros(3)
        if not self._has_posed:
            packet = packet._replace(t=packet.begin)
        self._has_posed = True
        deviation = min(self._deviation + self._possible_speed * _OUTLOOK_SECONDS + (seen_turn or 0.0), _MOST_SIGMA_RAD)
        return Placed(packet, np.eye(3), np.zeros(3), deviation**2 / 3), is_new_frame

    def needs_new_frame(self, start: Start) -> bool:
        """Whether the poses of this start would not follow on from those that were published."""
        follows_on = self._t is not None and start.placed[0].packet.t - self._t < _TOLERATED_GAP_US
        was_still = follows_on and (start.is_from_rest or self._is_felt)
        return self._has_posed and (self._is_broken or not was_still)

    def felt_part(self, placed: Sequence[Placed], samples: Array, clock: int) -> list[Placed]:
        """A start without the packets before its motion, if the gyro turned while those were taken for rest."""
        resting = list(itertools.takewhile(lambda each: not each.rate.any(), placed[:-1]))
        rates = (_gyro_rate(each.packet, samples, clock) for each in resting)
        if any(rate is not None and math.hypot(*rate) > 2 * MOST_BIAS_RAD_S for rate in rates):
            self.interrupt()
            return list(placed[len(resting) :])
        return list(placed)

    def _watch(self, packet: Packet, samples: Array, clock: int, unseen_speed: float) -> bool:
        """Returns whether the camera may have been still during the packet."""
        seconds = (packet.end - (packet.begin if self._t is None else self._t)) * 1e-6
        self._t = packet.end
        if packet.gap_us > _TOLERATED_GAP_US:
            self.interrupt()
        rate = _gyro_rate(packet, samples, clock)
        if rate is None:
            # An IMU's first samples may come a moment after the first events.
            self._is_felt &= self._deviation < _BLIND_RATE_RAD_S * 2e-6 * _GYRO_SPAN_US
            self._possible_speed = unseen_speed
            self._deviation += unseen_speed * seconds
            return True
        speed = math.hypot(*rate)
        if self._bias is None and speed < MOST_BIAS_RAD_S:
            self._bias = rate
        self._possible_speed = speed
        self._deviation += speed * seconds
        turning = rate if self._bias is None else rate - self._bias
        if math.hypot(*turning) < _LEAST_TURNING_RAD_S:
            return True
        self._felt_turn += turning * seconds
        if math.hypot(*self._felt_turn) <= _TOLERATED_TURN:
            return True
        self._bias = None
        self.interrupt()
        return False


def _gyro_rate(packet: Packet, samples: Array, clock: int) -> Array | None:
    end = float(packet.end + clock)
    rate, is_valid = mean_rate(samples, end - _GYRO_SPAN_US, end)
    return np.array(rate) if is_valid else None

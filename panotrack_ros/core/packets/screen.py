"""Removes the events that cannot come from the room, before a packet is thinned.

A pixel that looks at the room changes from brighter to darker, or back, only when the image has moved over it. So a
*reversal* of the polarity within less than a pixel of motion has another cause: a blade, a lidar's dot, a raindrop, a
lamp or a part that shakes. This needs no map. A very brief reversal is a *pulse*, and only the events round it go. A
pixel that keeps reversing is *restless*, and all its events go until it has calmed down. The user's mask is applied
here too.
"""

from typing import NamedTuple

import numpy as np

from ..limits import MAX_TIME
from ..numeric.compiled import Array, helper, shared, stage, u32
from ..numeric.records import Record
from ..sensing.timeline import POLARITY_BITS

CAPACITY = 1 << 17
"""The most events in a packet while the screen removes any."""

# The optics blur every edge, so the room reverses no pixel within this much motion.
_LEAST_TRAVEL_PIXELS = 1.0
# A slower reversal may be the camera turning round.
_LONGEST_REVERSAL_US = 40_000
# A pulse's first event is known only once its last has come, so packets wait this long while there are pulses.
_LONGEST_PULSE_US = 3_000
# Snow gives slower pulses. So do the room's thin lines while the speed is not known, so these must first have misled a
# start.
_LONGEST_SLOW_PULSE_US = 20_000
_LEAST_SLOW_SHARE = 0.01
# Each reversal keeps a pixel under suspicion for this long. So 16 a second never add up, and a lidar's pixels stay in
# use.
_SUSPICION_US = 60_000
# A pixel is restless while this much suspicion lies ahead of it. The most that it can gather sets how soon it is let
# go.
_RESTLESS_US = 200_000
_MOST_SUSPICION_US = 1_000_000
# A pixel with this much suspicion is not let go just because the camera has sped up, and the room could now reverse it
# as often.
_HABITUAL_US = 700_000
# Once more than this share of the sensor is restless, slower reversals count too.
_FEW_RESTLESS = 0.005
# With a smaller share of suspect events, screening is not worth its time and its delay.
_LEAST_SUSPECT_SHARE = 0.02
_SHARE_MEMORY_US = 200_000
# If more of the sensor is restless, the whole room flickers, and without those pixels nothing would be left.
_MOST_RESTLESS_SHARE = 0.5
_PROBES = 64
# That share is averaged over this many packets.
_PROBE_MEMORY_PACKETS = 3
# This is 2**32 over the golden ratio, which spreads the probes evenly.
_GOLDEN = 2654435769
_MASKED = 2 * MAX_TIME


class ScreenState(Record):
    has_mask: bool
    watched: int
    """How many events at the head of the queue have been watched already."""
    expects_slow_pulses: bool
    """Whether a start was refuted, as one on falling particles is, and such pulses have kept coming since."""
    slow_pulses: float
    events: float
    suspects: float
    """Fading counts of all events, and of the pulses and the restless pixels' reversals among them."""
    restless_share: float
    """Of the sensor's pixels."""
    probes: int
    kept_share: float
    """Of the recent events."""
    removed: int
    """Events so far."""


class Screen(NamedTuple):
    state: ScreenState
    last_event: Array
    """For each pixel: the low bits of its last event's time, above the polarity's."""
    pulsed_at: Array
    suspect_until: Array
    t: Array
    pixel: Array
    """The events of the last packet that passed."""

    @staticmethod
    def of(pixel_count: int, mask: Array | None) -> "Screen":
        """`mask` is False where a pixel is to be ignored."""
        state = ScreenState()
        state.has_mask = mask is not None
        state.kept_share = 1.0
        pulsed_at = np.full(pixel_count, -MAX_TIME)
        suspect_until = np.full(pixel_count, -MAX_TIME)
        if mask is not None:
            suspect_until[~mask.ravel()] = _MASKED
        last_event = np.zeros(pixel_count, np.uint32)
        return Screen(
            state, last_event, pulsed_at, suspect_until, np.empty(CAPACITY, np.int64), np.empty(CAPACITY, np.uint32)
        )

    @property
    def slow_pulse_share(self) -> float:
        """Of the recent events that passed. It is high where they show nothing but specks and thin lines."""
        return 0.0 if self.state.expects_slow_pulses else float(self.state.slow_pulses / max(self.state.events, 1))

    def restless(self, now: int) -> Array:
        """For each pixel, whether it is ignored at present although the user has not masked it."""
        if not finds_clutter(self.state):
            return np.zeros(len(self.suspect_until), bool)
        return np.asarray((self.suspect_until > now + _RESTLESS_US) & (self.suspect_until != _MASKED))


@shared
def finds_clutter(state: ScreenState) -> bool:
    return state.suspects > _LEAST_SUSPECT_SHARE * state.events and state.restless_share < _MOST_RESTLESS_SHARE


@helper
def longest_pulse_us(state: ScreenState, pixels_per_us: float) -> int:
    longest = _LONGEST_SLOW_PULSE_US if state.expects_slow_pulses else _LONGEST_PULSE_US
    return int(min(_LEAST_TRAVEL_PIXELS / (pixels_per_us + 1e-12), longest))


@stage
def watch(screen: Screen, t: Array, pixel: Array, pixels_per_us: float) -> None:
    """Note the reversals among the queue's events that have not been watched yet. The image moves at most this fast."""
    state = screen.state
    if state.watched >= len(t):
        return
    t = t[state.watched :]
    pixel = pixel[state.watched :]
    last_event = screen.last_event
    impossible_us = int(min(_LEAST_TRAVEL_PIXELS / (pixels_per_us + 1e-12), _LONGEST_REVERSAL_US))
    longest = u32((_LONGEST_REVERSAL_US if state.restless_share > _FEW_RESTLESS else impossible_us) << POLARITY_BITS)
    suspects = 0
    for i in range(len(t)):
        place = u32(pixel[i] >> u32(POLARITY_BITS))
        event = u32(u32(t[i]) << u32(POLARITY_BITS) | pixel[i] & u32(3))
        before = last_event[place]
        last_event[place] = event
        age = u32((event | u32(3)) - before)
        if ((event ^ before) & u32(3) == 3) & (age < longest):
            suspects += _note_reversal(screen, place, t[i], age >> POLARITY_BITS, impossible_us)
    kept = max(1 - (t[-1] - t[0]) / _SHARE_MEMORY_US, 0.0)
    state.events = kept * state.events + len(t)
    state.suspects = kept * state.suspects + suspects
    state.slow_pulses *= kept
    state.expects_slow_pulses &= state.slow_pulses > _LEAST_SLOW_SHARE * state.events
    state.watched += len(t)
    if state.suspects + state.slow_pulses > _LEAST_SUSPECT_SHARE * state.events:
        _probe(screen, t[-1])
    else:
        state.restless_share = 0.0


@helper
def _note_reversal(screen: Screen, place: int, t: int, duration_us: int, impossible_us: int) -> bool:
    """Returns whether it gives a reason to screen."""
    until = screen.suspect_until[place]
    if until == _MASKED or (duration_us >= impossible_us and until < t + _HABITUAL_US):
        return False
    screen.suspect_until[place] = min(max(until, t) + _SUSPICION_US, t + _MOST_SUSPICION_US)
    screen.state.slow_pulses += _LONGEST_PULSE_US <= duration_us < _LONGEST_SLOW_PULSE_US
    is_pulse = duration_us < longest_pulse_us(screen.state, 0.0)
    if is_pulse:
        screen.pulsed_at[place] = t
    return bool(is_pulse or until > t + _RESTLESS_US)


@stage
def _probe(screen: Screen, now: int) -> None:
    state = screen.state
    restless = 0
    for _ in range(_PROBES):
        state.probes += 1
        until = screen.suspect_until[(state.probes * _GOLDEN & 0xFFFFFFFF) * len(screen.suspect_until) >> 32]
        restless += now + _RESTLESS_US // 2 < until < _MASKED  # in time, before the whole sensor is ignored
    state.restless_share += (restless / _PROBES - state.restless_share) / _PROBE_MEMORY_PACKETS


@stage
def sift(screen: Screen, t: Array, pixel: Array, pulse_us: int, may_learn: bool) -> int:
    """Copy those of a packet's events that may be the room's to the screen's own arrays, and return their number."""
    is_cluttered = may_learn and finds_clutter(screen.state)
    tolerated_us = _RESTLESS_US if is_cluttered else MAX_TIME
    pulse_us = pulse_us if is_cluttered else 0
    count = 0
    for i in range(len(t)):
        place = u32(pixel[i] >> u32(POLARITY_BITS))
        screen.t[count] = t[i]
        screen.pixel[count] = pixel[i]
        is_calm = screen.suspect_until[place] - t[i] < tolerated_us
        count += is_calm & (abs(screen.pulsed_at[place] - t[i]) >= pulse_us)
    screen.state.removed += len(t) - count
    return count

"""Cuts the stream into packets, as long as the motion and the number of events call for."""

from typing import NamedTuple

import numpy as np

from ..compiled import Array, f32, helper, i64, lean_kernel, stage, u32
from ..lanes import lane, load
from ..records import Record
from ..tuning import Tuning
from .camera import Optics
from .continuity import Continuity, is_gap, note_events
from .noise_filter import NoiseFilter, count_before, select
from .packet import DELAY, POLARITY, RAY_X, WEIGHT, Header, Packet
from .timeline import POLARITY_BITS, Queue

_SHORTEST = 1_500  # microseconds; each packet has a fixed cost, and prediction bridges this at any speed
LONGEST = 10_000  # microseconds, so that a slow camera still gives 100 poses a second
_FEW_EVENTS, _MOST_PIXELS = 200, 4  # a packet with fewer events grows to this much motion
_ASSUMED_SPEED = 1.0  # rad/s, a calm turn; used until the speed is known
_OVERLOAD_PIXELS = 8  # of motion in a packet, which prediction still bridges
_PEAK_MEMORY = 1_000_000  # microseconds, a few periods of a shake
_MOST_EVENTS = 1_000_000  # bounds memory where time stands still
_START_BUDGETS = 3  # the first map is made of few packets
UNKNOWN_SPEED = -1.0


class Pace(Record):
    focal: float
    peak: float
    """The recent top speed in pixels a microsecond. A shaken camera is slow only where it turns round."""
    taken: int
    """How many events of the queue the last packet took."""
    lacking: int
    """Microseconds of events that the next packet lacks, at the least."""


class Packetiser(NamedTuple):
    queue: Queue
    pace: Pace
    continuity: Continuity
    noise: NoiseFilter
    pixels: Array
    chosen: Array
    header: Header
    events: Array
    """With `header`, the last packet."""

    @staticmethod
    def of(optics: Optics, queue: Queue, event_budget: int) -> "Packetiser":
        empty = np.empty(0)
        noise = NoiseFilter.of(optics.camera)
        return Packetiser(queue, Pace(), Continuity(), noise, empty, empty, Header(), empty).fitted(
            optics, event_budget
        )

    def fitted(self, optics: Optics, event_budget: int) -> "Packetiser":
        """The same stream under another lens or budget."""
        self.pace.focal, room = optics.focal, _START_BUDGETS * event_budget
        if room <= len(self.chosen):
            return self._replace(pixels=optics.pixels)
        self.header.count = 0
        return self._replace(pixels=optics.pixels, chosen=np.empty(room, u32), events=np.empty((6, room), f32))

    def packet(self) -> Packet:
        """A copy of the last one."""
        t, begin, end, count, thinning, signal, gap_us = self.header.item()  # type: ignore[attr-defined]
        return Packet(t, begin, end, self.events[:, :count].copy(), thinning, signal, gap_us)


@lean_kernel
def cut(packetiser: Packetiser, t: Array, pixel: Array, tuning: Tuning, speed: float, final: bool) -> bool:
    """Make the next packet from the timeline's arrays, if it is complete. `speed` is in radians a second."""
    queue, pace, header = packetiser.queue, packetiser.pace, packetiser.header
    t, pixel, is_known = t[queue.start : queue.stop], pixel[queue.start : queue.stop], speed >= 0
    pixels_per_us = (speed if is_known else _ASSUMED_SPEED) * pace.focal * 1e-6
    budget = max(tuning.event_budget // tuning.overload, min(tuning.event_budget, 400))
    budget *= 1 if is_known else _START_BUDGETS
    pace.peak = max(pace.peak, pixels_per_us, 1e-6)
    bridged = min(int(_OVERLOAD_PIXELS / pace.peak), _SHORTEST * tuning.overload if is_known else LONGEST)
    shortest = min(_SHORTEST * tuning.overload, max(bridged, 2 * _SHORTEST))
    count = _length(t, tuning, budget, shortest, pixels_per_us) if len(t) else 0
    if count == 0 or (count == len(t) and not final):
        is_fixed = tuning.packet_events > 0 or tuning.packet_duration > 0
        pace.lacking = 0 if is_fixed else shortest - (t[-1] - t[0] if len(t) else 0)
        return False
    t, pixel, chosen = t[:count], pixel[:count], packetiser.chosen[: min(count, budget)]
    queue.start, pace.taken = queue.start + count, count
    silence_us = t[0] - packetiser.continuity.last_event_at
    is_missing = silence_us > LONGEST and is_gap(packetiser.continuity, queue.dropped_after, t[0])
    header.gap_us = silence_us if is_missing else 0
    note_events(packetiser.continuity, t)
    header.count, header.signal = select(
        packetiser.noise, t, pixel, chosen, packetiser.pixels, tuning.noise_filter, pixels_per_us
    )
    # Packets abut, so that their durations add up, except across a silence.
    is_step = t[0] == t[-1] and count > _FEW_EVENTS  # of a simulator's coarse clock, which stands for the time since
    abuts = 0 <= t[0] - header.end < (2 * LONGEST if is_step else _SHORTEST)
    header.begin, header.end = header.end if abuts else t[0], t[-1]
    header.t = _write_rays(t, pixel, chosen[: header.count], packetiser.pixels, packetiser.events)
    header.thinning = tuning.stride * count / len(chosen)
    pace.peak *= 1 - (header.end - header.begin) / _PEAK_MEMORY
    return True


@helper
def _length(t: Array, tuning: Tuning, budget: int, shortest: int, pixels_per_us: float) -> int:
    if tuning.packet_events or tuning.packet_duration:
        count = count_before(t, t[0] + (tuning.packet_duration or 10 * LONGEST))
        return min(count, tuning.packet_events or _MOST_EVENTS)
    # A pixel of motion or a full budget, whichever comes first.
    per_pixel = int(1 / max(pixels_per_us, 1 / LONGEST))
    count = min(count_before(t, t[0] + per_pixel), budget)
    count = max(count, min(count_before(t, t[0] + _MOST_PIXELS * per_pixel), _FEW_EVENTS))
    return min(max(min(count, count_before(t, t[0] + LONGEST)), count_before(t, t[0] + shortest)), _MOST_EVENTS)


@stage
def _write_rays(t: Array, pixel: Array, chosen: Array, pixels: Array, events: Array) -> int:
    """Returns the events' mean time."""
    total = 0
    for i in chosen:
        total += t[i] - t[0]
    middle = t[0] + total // len(chosen) if len(chosen) else (t[0] + t[-1]) // 2
    for k in range(len(chosen)):
        packed = pixel[chosen[k]]
        ray = load(pixels, 4 * (packed >> u32(POLARITY_BITS)), 4)
        for row in range(RAY_X, WEIGHT + 1):  # `pixels` has the same order
            events[row, k] = lane(ray, row)
        events[DELAY, k] = (t[chosen[k]] - middle) * 1e-6
        bits = i64(packed) & 3
        events[POLARITY, k] = (bits >> 1) - (bits & 1)
    return middle

"""Cuts the stream into packets, as long as the motion and the number of events call for."""

from typing import NamedTuple

import numpy as np

from ..numeric.compiled import Array, f32, helper, i64, inline, lean_kernel, stage, u32
from ..numeric.lanes import lane, load
from ..numeric.records import Record
from ..sensing.camera import Optics
from ..sensing.packet import DELAY, POLARITY, RAY_X, WEIGHT, Header, Packet
from ..sensing.timeline import POLARITY_BITS, Queue
from ..tuning import Tuning
from .continuity import Continuity, is_gap, note_events
from .noise_filter import NoiseFilter, count_before, select, to_lattice
from .screen import CAPACITY, Screen, finds_clutter, longest_pulse_us, sift, watch
from .tiles import Tiles, set_foreign_aside, tile_scale

# No packet is shorter, since each has a fixed cost, and prediction bridges this time at any speed.
_SHORTEST_US = 1_500
# No packet lasts for more microseconds, so that a slow camera still gives 100 poses a second.
LONGEST = 10_000
# A packet with fewer events grows, until it spans this many pixels of motion.
_FEW_EVENTS = 200
_MOST_PIXELS = 4
# Until the speed is known, it is taken to be that of a calm turn.
_ASSUMED_SPEED_RAD_S = 1.0
# Under overload a packet spans up to this much motion, which prediction still bridges.
_OVERLOAD_PIXELS = 8
# The peak speed is remembered for a few periods of a shake.
_PEAK_MEMORY_US = 1_000_000
# The brisk speed outlasts the moment in which a camera turns round. Without a track it is remembered for longer.
_BRISK_MEMORY_US = 50_000
_BLIND_MEMORY_US = 500_000
# A packet grows with the share of events that the screen removes, but no further than this share calls for.
_LEAST_KEPT_SHARE = 0.02
# This bounds a packet's memory where the events' time stands still.
_MOST_EVENTS = 1_000_000
# Before there is a map, a packet keeps this many times the budget of events, since the first map is made of few
# packets.
_START_BUDGETS = 3
UNKNOWN_SPEED = -1.0


class Pace(Record):
    focal: float
    peak: float
    """The recent top speed in pixels a microsecond. A shaken camera is slow only where it turns round."""
    brisk: float
    """The top speed of the last moment, likewise. It bounds how far the image has moved between two events."""
    taken: int
    """How many events of the queue the last packet took."""
    lacking: int
    """Microseconds of events that the next packet lacks, at the least."""


class Packetiser(NamedTuple):
    queue: Queue
    pace: Pace
    continuity: Continuity
    screen: Screen
    noise: NoiseFilter
    tiles: Tiles
    pixels: Array
    chosen: Array
    on_lattice: Array
    header: Header
    events: Array
    """With `header`, the last packet."""

    @staticmethod
    def of(optics: Optics, queue: Queue, event_budget: int) -> "Packetiser":
        empty = np.empty(0)
        noise = NoiseFilter.of(optics.camera)
        screen = Screen.of(len(optics.pixels), optics.mask)
        packetiser = Packetiser(
            queue, Pace(), Continuity(), screen, noise, Tiles(), empty, empty, np.empty(CAPACITY, u32), Header(), empty
        )
        return packetiser.fitted(optics, event_budget)

    def fitted(self, optics: Optics, event_budget: int) -> "Packetiser":
        """The same stream under another lens or budget."""
        self.pace.focal = optics.focal
        room = _START_BUDGETS * event_budget
        self.tiles.scale = tile_scale(optics)
        if room <= len(self.chosen):
            return self._replace(pixels=optics.pixels)
        self.header.count = 0
        self.header.foreign = 0
        return self._replace(pixels=optics.pixels, chosen=np.empty(room, u32), events=np.empty((6, room), f32))

    def expect_slow_pulses(self) -> None:
        """After a refuted start, whose speed was not the image's."""
        state = self.screen.state
        state.expects_slow_pulses = True
        state.slow_pulses = state.events
        self.pace.brisk = 0.0

    def packet(self) -> Packet:
        """A copy of the last one."""
        t, begin, end, count, thinning, signal, gap_us, _ = self.header.item()  # type: ignore[attr-defined]
        return Packet(t, begin, end, self.events[:, :count].copy(), thinning, signal, gap_us)


@lean_kernel
def cut(packetiser: Packetiser, t: Array, pixel: Array, tuning: Tuning, speed: float, final: bool) -> bool:
    """Make the next packet from the timeline's arrays, if it is complete. `speed` is in radians a second."""
    queue = packetiser.queue
    pace = packetiser.pace
    header = packetiser.header
    t = t[queue.start : queue.stop]
    pixel = pixel[queue.start : queue.stop]
    is_known = speed >= 0
    pixels_per_us = (speed if is_known else _ASSUMED_SPEED_RAD_S) * pace.focal * 1e-6
    budget = max(tuning.event_budget // tuning.overload, min(tuning.event_budget, 400))
    if not is_known:
        budget *= _START_BUDGETS
    pace.peak = max(pace.peak, pixels_per_us, 1e-6)
    if is_known:
        pace.brisk = max(pace.brisk, pixels_per_us)
    bridged = min(int(_OVERLOAD_PIXELS / pace.peak), _SHORTEST_US * tuning.overload if is_known else LONGEST)
    shortest = min(_SHORTEST_US * tuning.overload, max(bridged, 2 * _SHORTEST_US))
    count = _length(t, tuning, budget, shortest, pixels_per_us, packetiser.screen.state.kept_share) if len(t) else 0
    if count == 0 or (count == len(t) and not final):
        is_fixed = tuning.packet_events > 0 or tuning.packet_duration > 0
        pace.lacking = 0 if is_fixed else shortest - (t[-1] - t[0] if len(t) else 0)
        return False
    if tuning.noise_filter and not _watch_ahead(packetiser, t, pixel, count, is_known, final):
        pace.lacking = 0
        return False
    screen = packetiser.screen
    is_sifted = screen.state.has_mask or (tuning.noise_filter and finds_clutter(screen.state))
    if is_sifted or _pixels_for_one(packetiser) > 1:
        count = min(count, CAPACITY)
    t = t[:count]
    pixel = pixel[:count]
    queue.start += count
    pace.taken = count
    screen.state.watched = max(screen.state.watched - count, 0)
    _set_span(packetiser, t)
    if is_sifted:
        kept = sift(screen, t, pixel, longest_pulse_us(screen.state, pace.brisk), tuning.noise_filter)
        t = screen.t[:kept]
        pixel = screen.pixel[:kept]
    _fill(packetiser, t, pixel, tuning, budget, pixels_per_us)
    screen.state.kept_share += (max(len(t) / count, _LEAST_KEPT_SHARE) - screen.state.kept_share) / 2
    duration = header.end - header.begin
    pace.peak *= 1 - duration / _PEAK_MEMORY_US
    pace.brisk *= max(1 - duration / (_BRISK_MEMORY_US if is_known else _BLIND_MEMORY_US), 0.0)
    return True


@inline
def _watch_ahead(packetiser: Packetiser, t: Array, pixel: Array, count: int, is_known: bool, final: bool) -> bool:
    """Show the screen a packet of `count` events, and the ends of its pulses. Returns whether those have come."""
    screen = packetiser.screen
    ahead = count
    if finds_clutter(screen.state) or not is_known:
        ahead = count_before(t, t[count - 1] + 1 + longest_pulse_us(screen.state, packetiser.pace.brisk))
        if ahead == len(t) and not final:
            return False
    watch(screen, t[:ahead], pixel[:ahead], packetiser.pace.brisk)
    return True


@inline
def _set_span(packetiser: Packetiser, t: Array) -> None:
    """Packets abut, so that their durations add up, except across a silence."""
    header = packetiser.header
    continuity = packetiser.continuity
    silence_us = t[0] - continuity.last_event_at
    is_missing = silence_us > LONGEST and is_gap(continuity, packetiser.queue.dropped_after, t[0])
    header.gap_us = silence_us if is_missing else 0
    note_events(continuity, t)
    # A step of a simulator's coarse clock stands for the time since the last one.
    is_step = t[0] == t[-1] and len(t) > _FEW_EVENTS
    abuts = 0 <= t[0] - header.end < (2 * LONGEST if is_step else _SHORTEST_US)
    header.begin = header.end if abuts else t[0]
    header.end = t[-1]


@inline
def _fill(packetiser: Packetiser, t: Array, pixel: Array, tuning: Tuning, budget: int, pixels_per_us: float) -> None:
    """Thin and filter the events, and write their rays."""
    header = packetiser.header
    header.foreign = 0
    if not len(t):
        header.t = (header.begin + header.end) // 2
        header.count = 0
        header.signal = 0.0
        header.thinning = tuning.stride
        return
    chosen = packetiser.chosen[: min(len(t), budget)]
    filtered = pixel
    if _pixels_for_one(packetiser) > 1:
        filtered = packetiser.on_lattice[: len(pixel)]
        to_lattice(packetiser.noise.tally, pixel, filtered)
    header.count, header.signal = select(
        packetiser.noise, t, filtered, chosen, packetiser.pixels, tuning.noise_filter, pixels_per_us
    )
    header.t = _write_rays(t, pixel, chosen[: header.count], packetiser.pixels, packetiser.events)
    header.thinning = tuning.stride * _pixels_for_one(packetiser) * len(t) / len(chosen)
    if packetiser.tiles.has_foreign:
        set_foreign_aside(packetiser.tiles, header, packetiser.events)


@helper
def _pixels_for_one(packetiser: Packetiser) -> int:
    """How many of the sensor's pixels each one that fires stands for."""
    return packetiser.noise.tally.step_x * packetiser.noise.tally.step_y


@helper
def _length(t: Array, tuning: Tuning, budget: int, shortest: int, pixels_per_us: float, kept_share: float) -> int:
    if tuning.packet_events or tuning.packet_duration:
        count = count_before(t, t[0] + (tuning.packet_duration or 10 * LONGEST))
        return min(count, tuning.packet_events or _MOST_EVENTS)
    # A pixel of motion or a full budget, whichever comes first.
    per_pixel = int(1 / max(pixels_per_us, 1 / LONGEST))
    count = min(count_before(t, t[0] + per_pixel), round(budget / kept_share))
    count = max(count, min(count_before(t, t[0] + _MOST_PIXELS * per_pixel), round(_FEW_EVENTS / kept_share)))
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

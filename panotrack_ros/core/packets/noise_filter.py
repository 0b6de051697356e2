"""Thins a packet evenly, drops background activity and hot pixels, and measures how much signal is left."""

import math
from typing import NamedTuple

import numpy as np

from ..numeric.compiled import Array, helper, i64, stage, u32
from ..numeric.lanes import at_most, load, prefetch
from ..numeric.records import Record
from ..sensing.camera import Camera
from ..sensing.timeline import POLARITY_BITS

# An event vouches for its neighbours for at most this long.
_SUPPORT_US = 60_000
# A pixel may fire this often in a row, which is more than one edge draws from it.
_BURST = 24.0
# It may keep firing this many times as often as the average pixel, and this often for each pixel of the image's motion.
_FAIR_SHARES = 8.0
_EVENTS_PER_PIXEL_MOVED = 0.1
# The average counts up to this many events for each pixel of motion, and this many a second. More is a flickering lamp.
_BUSIEST = 0.3
_FASTEST_NOISE = 40.0
# An event that is left after thinning counts for at most this many.
_MOST_FEE = 3.0
# Chance is measured at this many random pixels, or at one for each such time. A long packet may be all noise, and needs
# many.
_FEWEST_DECOYS = 200
_DECOY_SPACING_US = 8
# This is 2**32 over the golden ratio, whose multiples spread evenly.
_GOLDEN = 2654435769
# These are the columns of the table of recent packets.
_BEGIN, _FIRST_EVENT = range(2)


class Tally(Record):
    width: int
    step_x: int
    step_y: int
    """The filter works on the lattice of the pixels that fire, which is usually all. `width` is the lattice's."""
    sensor_width: int
    seen: int
    """Events so far."""
    credit: float
    """What every pixel has earned."""


class NoiseFilter(NamedTuple):
    tally: Tally
    last_fired: Array
    debt: Array
    recent: Array

    @staticmethod
    def of(camera: Camera, steps: tuple[int, int] = (1, 1)) -> "NoiseFilter":
        tally = Tally()
        tally.step_x, tally.step_y = steps
        tally.sensor_width = camera.width
        tally.width = math.ceil(camera.width / steps[0])
        count = tally.width * math.ceil(camera.height / steps[1])
        last_fired = np.full(count + 2 * tally.width + 3, 1 << 15, np.uint16)  # padded, so all have neighbours
        return NoiseFilter(tally, last_fired, np.zeros(count, np.float32), np.zeros((48, 2), np.int64))


@stage
def to_lattice(tally: Tally, pixel: Array, out: Array) -> None:
    for i in range(len(pixel)):
        row, column = divmod(i64(_place(pixel[i])), tally.sensor_width)
        out[i] = (row // tally.step_y * tally.width + column // tally.step_x) << POLARITY_BITS


@helper
def count_before(t: Array, limit: int) -> int:
    low = 0
    high = len(t)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if t[middle] < limit else (low, middle)
    return low


@helper
def _place(packed: np.uint32) -> int:
    return u32(packed >> u32(POLARITY_BITS))


@helper
def _supported(last_fired: Array, place: int, width: int, now: np.uint16, span: np.uint16) -> bool:
    """Whether one of the eight neighbours fired in the last `span` ticks."""
    since = np.uint16(now - span)
    above = at_most(load(last_fired, place, 4) - since, span)
    beside = at_most(load(last_fired, place + width, 4) - since, span)
    below = at_most(load(last_fired, place + 2 * width, 4) - since, span)
    return bool((above | below) & 0b111 | beside & 0b101)


@helper
def _stamp(last_fired: Array, pixel: Array, seen: int, tick: int) -> None:
    for j in range(len(pixel)):
        last_fired[_place(pixel[j])] = (seen + j) >> (tick & 63)


@stage
def select(
    noise: NoiseFilter, t: Array, pixel: Array, chosen: Array, rays: Array, filtering: bool, pixels_per_us: float
) -> tuple[int, float]:
    """Fill `chosen` with the indices of the events to use. Returns their number, and how many of them are signal.

    All events vouch for their neighbours, but only the thinned ones are tested.
    A pixel is hot while its `debt`, one for each event, is a burst ahead of the credit that all pixels earn.
    """
    tally, last_fired, debt, recent = noise
    count = len(t)
    sensor = len(debt)
    seen = tally.seen
    width = tally.width
    for k in range(len(recent) - 1):
        recent[k, _BEGIN] = recent[k + 1, _BEGIN]
        recent[k, _FIRST_EVENT] = recent[k + 1, _FIRST_EVENT]
    recent[-1, _BEGIN] = t[0]
    recent[-1, _FIRST_EVENT] = seen
    since = recent[min(count_before(recent[:, _BEGIN], t[0] - _SUPPORT_US), len(recent) - 1), _FIRST_EVENT]

    # Support is looked for among a number of events, not in a time, so that it holds at any speed.
    reach = sensor // 8
    used = len(chosen)
    stride = (count << 16) // used
    for k in range(used):
        # The golden-ratio offset keeps an even stride from locking on to the sensor's read-out order.
        chosen[k] = (k * stride + ((k * _GOLDEN >> 16 & 0xFFFF) * (stride - (1 << 16)) >> 16)) >> 16
    for k in range(used):  # a live node finds the cache cold at each packet
        place = _place(pixel[chosen[k]])
        prefetch(debt, place)
        prefetch(rays, 4 * place)
    kept = clustered = tried = by_chance = decoys = stamped = 0
    credit = tally.credit
    centred = last_fired[width + 1 :]
    duration = t[-1] - t[0] + 1
    fee = min(count / used, _MOST_FEE)
    earned = fee * min(_FAIR_SHARES / sensor, (_BUSIEST * pixels_per_us + _FASTEST_NOISE * 1e-6) * duration / count)
    now = span = np.uint16(0)
    wanted = min(max(duration // _DECOY_SPACING_US, _FEWEST_DECOYS), 8 * used)
    tick = int(np.log2(1 + reach // 64))  # in events, as a power of two; 16-bit stamps stay in the cache
    for k in range(used):
        i = i64(chosen[k])
        if i + reach // 4 > stamped and stamped < count:
            ahead = pixel[stamped : i + reach // 2]
            _stamp(centred, ahead, seen + stamped, tick)
            stamped += len(ahead)
            now = np.uint16((seen + stamped) >> tick)
            span = np.uint16(min(reach, seen + stamped - since) >> tick)
        place = _place(pixel[chosen[k]])
        credit += earned
        owed = min(max(debt[place], credit) + fee, credit + 2 * _BURST)
        debt[place] = owed
        sound = owed <= credit + _BURST
        supported = _supported(last_fired, place, width, now, span)
        tried = tried + sound
        clustered = clustered + (sound & supported)
        chosen[kept] = i
        kept += (sound & supported) | (not filtering)
        if k + 1 == used or (i64(chosen[k + 1]) + reach // 4 > stamped and stamped < count):  # before the next stamps
            for _ in range(((k + 1) * wanted + used - 1) // used - decoys):
                decoys += 1
                decoy = ((seen + decoys) * _GOLDEN & 0xFFFFFFFF) * sensor >> 32
                by_chance += _supported(last_fired, decoy, width, now, span)
    _stamp(centred, pixel[stamped:], seen + stamped, tick)
    tally.seen = seen + count
    tally.credit = credit + _EVENTS_PER_PIXEL_MOVED * pixels_per_us * duration * fee * used / count
    if tally.credit > 1000:  # keep float32 exact enough
        for j in range(sensor):
            debt[j] = max(debt[j] - tally.credit, 0)
        tally.credit = 0
    # Noise finds support as often as a random pixel does, and is all that finds none.
    signal = clustered - (tried - clustered + 1) * by_chance / (decoys - by_chance + 1)
    return kept, signal

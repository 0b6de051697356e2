"""Thins a packet evenly, drops background activity and hot pixels, and measures how much signal is left."""

import math

import numpy as np

from ..compiled import Array, brief_kernel, helper, i64, u32, u64
from .camera import Optics
from .packet import DELAY, POLARITY, RAY_X, WEIGHT
from .timeline import POLARITY_BITS

_SUPPORT_TIME = 60_000  # microseconds for which an event vouches for its neighbours
_BURST = 24.0  # more events than one edge draws from a pixel
_FAIR_SHARES = 8.0  # a pixel may keep firing this many times as often as the average one
_EVENTS_PER_PIXEL_MOVED = 0.1  # and this often for the image's motion
_GOLDEN = 2654435769  # 2**32 over the golden ratio
_SEEN, _CREDIT = range(2)  # the state: events so far, and the credit that every pixel has earned
_BEGIN, _FIRST_EVENT = range(2)  # of each recent packet


class NoiseFilter:
    def __init__(self, optics: Optics) -> None:
        width, count = int(optics.camera.width), len(optics.pixels)
        last_fired = np.full(count + 2 * width + 2, 1 << 15, np.uint16)  # padded, so every pixel has eight neighbours
        debt, recent_packets = np.zeros(count, np.float32), np.zeros((48, 2), np.int64)
        self.pixels = optics.pixels
        self._memory = width, last_fired, debt, recent_packets, np.zeros(2)

    def select(
        self, t: Array, pixel: Array, budget: int, filtering: bool, pixels_per_us: float
    ) -> tuple[Array, int, int, int, float, float]:
        """Return a `Packet`'s events, its three times, its thinning and its signal."""
        return _select(t, pixel, budget, filtering, pixels_per_us, self.pixels, *self._memory)


@helper
def count_before(t: Array, limit: int) -> int:
    low, high = 0, len(t)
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
    youngest = np.uint16(0xFFFF)
    for step in range(9):
        if step != 4:
            youngest = min(youngest, np.uint16(now - last_fired[u64(place + step // 3 * width + step % 3)]))
    return bool(youngest <= span)


@brief_kernel
def _select(
    t: Array,
    pixel: Array,
    budget: int,
    filtering: bool,
    pixels_per_us: float,
    pixels: Array,
    width: int,
    last_fired: Array,
    debt: Array,
    recent: Array,
    state: Array,
) -> tuple[Array, int, int, int, float, float]:
    """All events vouch for their neighbours, but only the thinned ones are tested.

    A pixel is hot while its `debt`, one for each event, is a burst ahead of the credit that all pixels earn.
    """
    count, sensor, seen = len(t), len(pixels), int(state[_SEEN])
    for k in range(len(recent) - 1):
        recent[k, _BEGIN], recent[k, _FIRST_EVENT] = recent[k + 1, _BEGIN], recent[k + 1, _FIRST_EVENT]
    recent[-1, _BEGIN], recent[-1, _FIRST_EVENT] = t[0], seen
    since = recent[min(count_before(recent[:, _BEGIN], t[0] - _SUPPORT_TIME), len(recent) - 1), _FIRST_EVENT]

    # Support is looked for among a number of events, not in a time, so that it holds at any speed.
    reach, used = sensor // 8, min(count, budget)
    chosen = np.empty(used, np.uint32)
    stride = (count << 16) // used
    for k in range(used):
        # The golden-ratio offset keeps an even stride from locking on to the sensor's read-out order.
        chosen[k] = (k * stride + ((k * _GOLDEN >> 16 & 0xFFFF) * (stride - (1 << 16)) >> 16)) >> 16
    kept = clustered = tried = by_chance = decoys = stamped = 0
    credit, centred = state[_CREDIT], last_fired[width + 1 :]
    now = span = np.uint16(0)
    tick = int(math.log2(1 + reach // 64))  # in events, as a power of two; 16-bit stamps stay in the cache
    for k in range(used):
        i = i64(chosen[k])
        if i + reach // 4 > stamped and stamped < count:
            ahead = pixel[stamped : i + reach // 2]
            for j in range(len(ahead)):
                centred[_place(ahead[j])] = (seen + stamped + j) >> tick
            stamped += len(ahead)
            now = np.uint16((seen + stamped) >> tick)
            span = np.uint16(min(reach, seen + stamped - since) >> tick)
        place = _place(pixel[chosen[k]])
        credit += _FAIR_SHARES / sensor
        owed = min(max(debt[place], credit) + 1, credit + 2 * _BURST)
        debt[place], sound = owed, owed <= credit + _BURST
        supported = _supported(last_fired, place, width, now, span)
        tried, clustered = tried + sound, clustered + (sound & supported)
        chosen[kept] = i
        kept += (sound & supported) | (not filtering)
        if k < 128 or k % 4 == 0:  # enough decoys for the estimate, at a fraction of the cost
            decoys += 1
            by_chance += _supported(last_fired, ((seen + i) * _GOLDEN & 0xFFFFFFFF) * sensor >> 32, width, now, span)
    for j in range(stamped, count):
        centred[_place(pixel[u64(j)])] = (seen + j) >> tick
    state[_SEEN] = seen + count
    state[_CREDIT] = credit + _EVENTS_PER_PIXEL_MOVED * pixels_per_us * (t[-1] - t[0]) * used / count
    if state[_CREDIT] > 1000:  # keep float32 exact enough
        for j in range(sensor):
            debt[j] = max(debt[j] - state[_CREDIT], 0)
        state[_CREDIT] = 0
    # Noise finds support as often as a random pixel does, and is all that finds none.
    signal = clustered - (tried - clustered + 1) * by_chance / (decoys - by_chance + 1)
    events, middle = _rays(t, pixel, chosen[:kept], pixels)
    return events, middle, t[0], t[-1], count / used, signal


@brief_kernel
def _rays(t: Array, pixel: Array, chosen: Array, pixels: Array) -> tuple[Array, int]:
    total = 0
    for i in chosen:
        total += t[i] - t[0]
    middle = t[0] + total // len(chosen) if len(chosen) else (t[0] + t[-1]) // 2
    events = np.empty((POLARITY + 1, len(chosen)), np.float32)
    for k in range(len(chosen)):
        for row in range(RAY_X, WEIGHT + 1):  # `pixels` has the same order
            events[row, k] = pixels[_place(pixel[chosen[k]]), row]
        events[DELAY, k] = (t[chosen[k]] - middle) * 1e-6
        bits = i64(pixel[chosen[k]]) & 3
        events[POLARITY, k] = (bits >> 1) - (bits & 1)
    return events, middle

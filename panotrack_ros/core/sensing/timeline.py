"""Checks incoming events and puts them on a clock that only rises."""

import bisect
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError
from ..limits import MAX_TIME
from ..numeric.compiled import Array, helper, i64, lean_kernel, stage, u32, u64
from ..numeric.records import Record

# An event that is up to this late is kept, at the present time.
_JITTER_US = 500
# A longer step forward is believed only if the next events bear it out.
_SUSPECT_GAP_US = 2_000
# A longer step back is a new clock, if the next events bear it out.
_JUMP_BACK_US = 50_000
# A longer silence is cut out, since it may be a new clock.
_JUMP_FORWARD_US = 10_000_000
_WITNESSES = 8
# Events are checked this many at a time, and only a block with a fault is gone through one by one.
_BLOCK = 512
_PART_EVENTS = 1 << 17
# This stands for a polarity that was not given, and leaves its bits zero.
_UNKNOWN = 3
_UNSET = -2 * MAX_TIME

POLARITY_BITS = 2
"""They hold 1 for darker, 2 for brighter and 0 where that is not known."""


class Queue(Record):
    start: int
    stop: int
    """The valid events lie between these indices."""
    last: int
    """The newest event's time on the stream's own clock."""
    offset: int
    """From steady time to that clock."""
    clocks: int
    """How many the stream has had."""
    admitted: int
    outside: int
    disordered: int
    dropped_after: int
    """The steady time of the last event after which some are known to be missing."""


class Timeline:
    """A queue of valid events, as steady times `t`, and pixel indices above the `POLARITY_BITS`.

    The result does not depend on how the stream is cut into calls.
    """

    def __init__(self, width: int, height: int) -> None:
        self.size = width, height
        self.t = np.empty(1 << 17, np.int64)
        self.pixel = np.empty(1 << 17, np.uint32)
        self._queues = Queue.table(1)  # a table of one passes to a kernel faster than a record does
        self.queue: Queue = self._queues[0]
        self.queue.last = _UNSET
        self.queue.dropped_after = _UNSET
        self._undecided: tuple[Array, ...] = ()
        self._starts: list[int] = []
        self._offsets: list[int] = []
        self.clock_jumps = 0
        self._passed_on = 0
        self._most_stop = 0
        """A bound on the queue's end, which is quicker to read."""

    @property
    def newest(self) -> int | None:
        """The last valid event's time on the stream's own clock."""
        return int(self.queue.last) if self._offsets else None

    @property
    def undecided(self) -> int:
        """How many events wait for witnesses."""
        return len(self._undecided[0]) if self._undecided else 0

    @property
    def offered(self) -> int:
        return int(self.queue.admitted + self.queue.outside + self.queue.disordered) + self.undecided

    @property
    def admitted(self) -> int:
        return int(self.queue.admitted)

    def note_drop(self) -> None:
        """Say that events were dropped or lost after those that have been admitted."""
        if self.queue.clocks:
            self.queue.dropped_after = self.queue.last - self.queue.offset

    def close(self) -> None:
        """Admit the events that wait for witnesses."""
        if self._undecided:
            t, x, y, p = self._undecided
            self.extend(t[:0], x[:0], y[:0], p[:0], final=True)

    def has_room(self, count: int) -> bool:
        """Whether so many events can be added without overwriting those that have been used."""
        return self._most_stop + self.undecided + count <= len(self.t)

    def extend(self, t: Array, x: Array, y: Array, p: Array | None = None, final: bool = False) -> None:
        """`p` is 0 or 1."""
        p = np.full(len(t), _UNKNOWN, np.uint8) if p is None else p
        if self._undecided:
            t, x, y, p = (np.concatenate(pair) for pair in zip(self._undecided, (t, x, y, p), strict=True))
            self._undecided = ()
        if not self.has_room(len(t)):
            self._make_room(len(t))
        self._most_stop += len(t)
        width, height = self.size
        done, jumped = admit(t, x, y, p, 0, width, height, final, self._queues, self.t, self.pixel)
        while jumped:
            self._note_clock()
            done, jumped = admit(t, x, y, p, done, width, height, final, self._queues, self.t, self.pixel)
        if done < len(t):
            self._undecided = tuple(each[done:].copy() for each in (t, x, y, p))

    def latest(self, count: int) -> tuple[Array, Array]:
        """The steady times and the pixels of the newest events."""
        part = slice(max(self.queue.stop - count, 0), self.queue.stop)
        return self.t[part], self.pixel[part]

    def take_used(self) -> tuple[Array, Array]:
        """The events that have left the queue since the last call. They last while it `has_room`."""
        used = slice(self._passed_on, self.queue.start)
        self._passed_on = used.stop
        return self.t[used], self.pixel[used]

    def clock_at(self, steady: int) -> tuple[int, int]:
        """What leads from a steady time to the stream's own clock, and the steady time until which it does."""
        index = max(bisect.bisect_right(self._starts, steady), 1)
        if index > len(self._starts):
            return 0, MAX_TIME
        return self._offsets[index - 1], self._starts[index] if index < len(self._starts) else MAX_TIME

    def source_times(self, steady: Array) -> Array:
        """Convert rising times back to the stream's own clock."""
        offset, until = self.clock_at(steady.item(0))
        if steady.item(-1) < until:
            return steady + offset
        return steady + np.take(self._offsets, np.searchsorted(self._starts[1:], steady, "right"))

    def _make_room(self, count: int) -> None:
        waiting = slice(self.queue.start, self.queue.stop)
        t = self.t[waiting]
        pixel = self.pixel[waiting]
        if len(t) + count > len(self.t):
            self.t = np.empty(2 * (len(t) + count), np.int64)
            self.pixel = np.empty(2 * (len(t) + count), np.uint32)
        self.t[: len(t)] = t
        self.pixel[: len(t)] = pixel
        self.queue.start = self._passed_on = 0
        self.queue.stop = self._most_stop = len(t)

    def _note_clock(self) -> None:
        if self.queue.clocks > len(self._offsets):
            self.clock_jumps += bool(self._offsets)
            self._starts.append(int(self.queue.last - self.queue.offset))
            self._offsets.append(int(self.queue.offset))


def checked_events(
    t: ArrayLike, x: ArrayLike, y: ArrayLike, p: ArrayLike | None
) -> Iterator[tuple[Array, Array, Array, Array | None]]:
    """A caller's events in the timeline's types, a part at a time, which bounds the memory that they take."""
    t = np.asarray(t)
    x = np.asarray(x)
    y = np.asarray(y)
    p = None if p is None else np.asarray(p)
    if t.ndim != 1 or not t.shape == x.shape == y.shape == (t if p is None else p).shape:
        raise InputError("t, x, y and p must be one-dimensional arrays of one length")
    t = checked_times(t)
    for start in range(0, len(t), _PART_EVENTS):
        part = slice(start, start + _PART_EVENTS)
        polarities = None if p is None else as_polarities(p[part])
        yield plain(t[part], np.int64), as_pixels(x[part]), as_pixels(y[part]), polarities


def checked_times(t: ArrayLike) -> Array:
    t = np.asarray(t)
    if t.size and t.dtype.kind not in "iu":
        raise InputError("t must be whole microseconds; from seconds, use np.rint(t * 1e6).astype(np.int64)")
    return t


def plain(values: Array, kind: type) -> Array:
    """Contiguous, aligned and writable; Numba would compile anew for any other array."""
    return values if values.dtype == kind and values.flags.carray else np.array(values, kind)


def as_pixels(values: Array) -> Array:
    """Coordinates as uint16. Those that do not fit become 65535, which is outside every sensor."""
    if values.dtype == np.uint16:
        return plain(values, np.uint16)
    if values.dtype.kind not in "biuf":
        raise InputError("x and y must be numbers")
    rounded = np.rint(values.astype(np.float32))
    return np.where((rounded >= 0) & (rounded < 0xFFFF), rounded, 0xFFFF).astype(np.uint16)


def as_polarities(values: Array) -> Array:
    if values.dtype.kind not in "biuf":
        raise InputError("p must be numbers or booleans")
    return np.asarray(values > 0).view(np.uint8)


@helper
def _packed(x: int, y: int, p: int, width: int) -> np.uint32:
    return u32(u32(u32(y) * u32(width) + u32(x)) << u32(POLARITY_BITS) | u32(p + 1) & u32(3))


@stage
def _copy_if_sound(
    t: Array,
    x: Array,
    y: Array,
    p: Array,
    width: int,
    height: int,
    last: int,
    offset: int,
    out_t: Array,
    out_pixel: Array,
) -> bool:
    """The usual case, in a form that vectorises: every event on the sensor and soon after the one before."""
    faults = i64(not last <= t[0] <= last + _SUSPECT_GAP_US)
    later = t[1:]
    for i in range(len(later)):
        faults |= u64(later[i] - t[i]) > u64(_SUSPECT_GAP_US)
    right = bottom = np.uint16(0)
    for i in range(len(t)):
        right = max(right, x[i])
        bottom = max(bottom, y[i])
    for i in range(len(t)):
        out_t[i] = t[i] - offset
        out_pixel[i] = _packed(x[i], y[i], p[i], width)
    return bool(faults == 0 and right < width and bottom < height)


@lean_kernel
def admit(
    t: Array,
    x: Array,
    y: Array,
    p: Array,
    done: int,
    width: int,
    height: int,
    final: bool,
    queues: Array,
    out_t: Array,
    out_pixel: Array,
) -> tuple[int, bool]:
    """Append events from `done` on. Stops at a change of clock, or where witnesses are still to come.

    Returns how many are done, and whether the clock changed.
    """
    queue = queues[0]
    last = queue.last
    offset = queue.offset
    stop = u64(queue.stop)
    jumped = False
    i = u64(done)
    count = u64(len(t))
    one = u64(1)
    careful_until = i
    while i < count:
        if i >= careful_until:
            careful_until = min(i + u64(_BLOCK), count)
            part = slice(i, careful_until)
            if _copy_if_sound(
                t[part], x[part], y[part], p[part], width, height, last, offset, out_t[stop:], out_pixel[stop:]
            ):
                stop = stop + (careful_until - i)
                i = careful_until
                last = t[careful_until - one]
                continue
        now = t[i]
        usable = True
        if x[i] >= width or y[i] >= height:
            queue.outside += 1
            i += one
            continue
        if now < last - _JITTER_US or now > last + _SUSPECT_GAP_US:
            if int(i) + _WITNESSES >= len(t) and not final:
                break
            usable = -MAX_TIME < now < MAX_TIME and (now > last or now < last - _JUMP_BACK_US)
            for witness in t[int(i) + 1 : int(i) + 1 + _WITNESSES]:
                if witness < now - _SUSPECT_GAP_US or now < last <= witness + _JUMP_BACK_US:
                    usable = False
            if usable and (now < last or now > last + _JUMP_FORWARD_US):
                offset = now if last == _UNSET else now - (last - offset) - 1
                last = now
                jumped = True
                break
        if usable:
            last = max(last, now)
            out_t[stop] = last - offset
            out_pixel[stop] = _packed(x[i], y[i], p[i], width)
            stop += one
        else:
            queue.disordered += 1
        i += one
    queue.admitted = queue.admitted + i64(stop) - queue.stop
    queue.clocks = queue.clocks + jumped
    queue.last = last
    queue.offset = offset
    queue.stop = stop
    return i64(i), jumped

"""Checks incoming events and puts them on a clock that only rises."""

from collections import deque

import numpy as np

from ...errors import InputError
from ..compiled import Array, brief_kernel, helper, i64, u32, u64
from ..limits import MAX_TIME

# All in microseconds.
_JITTER = 500  # an event this much late is kept, at the current time
_SUSPECT_GAP = 2_000  # a longer step forward needs witnesses
_JUMP_BACK = 50_000  # a longer step back is a new clock, if it has witnesses
_JUMP_FORWARD = 10_000_000  # a longer silence is cut out, since it may be a new clock
_WITNESSES = 8
_BLOCK = 512  # events
_UNKNOWN = 3  # a polarity that leaves its bits zero
_UNSET = -2 * MAX_TIME

POLARITY_BITS = 2
"""They hold 1 for darker, 2 for brighter and 0 where that is not known."""

_LAST, _OFFSET, _STOP, _OUTSIDE, _DISORDERED = range(5)


class Timeline:
    """A queue of valid events, as steady times `t`, and pixel indices above the `POLARITY_BITS`.

    The result does not depend on how the stream is cut into calls.
    """

    def __init__(self, width: int, height: int) -> None:
        self._width, self._height = width, height
        self._t, self._pixel = np.empty(1 << 17, np.int64), np.empty(1 << 17, np.uint32)
        self._start = self._stop = 0
        self._state = np.array([_UNSET, 0, 0, 0, 0], np.int64)
        self._undecided: tuple[Array, ...] = ()
        self._offsets: deque[tuple[int, int]] = deque()
        self.clock_jumps = 0

    @property
    def t(self) -> Array:
        return self._t[self._start : self._stop]

    @property
    def outside(self) -> int:
        return int(self._state[_OUTSIDE])

    @property
    def disordered(self) -> int:
        return int(self._state[_DISORDERED])

    @property
    def newest(self) -> int | None:
        """The last valid event's time on the stream's own clock."""
        return self._state.item(_LAST) if self._offsets else None

    @property
    def size(self) -> int:
        return self._stop - self._start

    @property
    def duration(self) -> int:
        return self._t.item(self._stop - 1) - self._t.item(self._start) if self._stop > self._start else 0

    def close(self) -> None:
        """Admit the events that wait for witnesses."""
        if self._undecided:
            t, x, y, p = self._undecided
            self.extend(t[:0], x[:0], y[:0], p[:0], final=True)

    def take(self, count: int) -> tuple[Array, Array]:
        """Remove the oldest events. The views hold until the next `extend`."""
        begin = self._start
        self._start += count
        return self._t[begin : self._start], self._pixel[begin : self._start]

    def extend(self, t: Array, x: Array, y: Array, p: Array | None = None, final: bool = False) -> None:
        """`p` is 0 or 1."""
        p = np.full(len(t), _UNKNOWN, np.uint8) if p is None else p
        if self._undecided:
            t, x, y, p = (np.concatenate(pair) for pair in zip(self._undecided, (t, x, y, p), strict=True))
        self._make_room(len(t))
        done, state = 0, self._state
        while True:
            done, jumped = _admit(t, x, y, p, done, self._width, self._height, final, state, self._t, self._pixel)
            if not jumped:
                break
            self.clock_jumps += bool(self._offsets)
            self._offsets.append((int(state[_LAST] - state[_OFFSET]), int(state[_OFFSET])))
        self._stop = state.item(_STOP)
        self._undecided = tuple(each[done:].copy() for each in (t, x, y, p)) if done < len(t) else ()

    def offset_at(self, steady: int) -> int:
        """What leads from a steady time to the stream's own clock."""
        return next(
            offset for start, offset in reversed(self._offsets) if start <= steady or start == self._offsets[0][0]
        )

    def source_time(self, steady: int) -> int:
        """Convert back to the stream's own clock. Calls must come in rising order."""
        while len(self._offsets) > 1 and self._offsets[1][0] <= steady:
            self._offsets.popleft()
        return steady + self._offsets[0][1]

    def _make_room(self, count: int) -> None:
        stop = self._stop
        if stop + count <= len(self._t):
            return
        t, pixel = self._t[self._start : stop], self._pixel[self._start : stop]
        if len(t) + count > len(self._t):
            self._t = np.empty(2 * (len(t) + count), np.int64)
            self._pixel = np.empty(2 * (len(t) + count), np.uint32)
        self._t[: len(t)], self._pixel[: len(t)] = t, pixel
        self._start, self._state[_STOP] = 0, len(t)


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


@brief_kernel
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
    faults = i64(not last <= t[0] <= last + _SUSPECT_GAP)
    later = t[1:]
    for i in range(len(later)):
        faults |= u64(later[i] - t[i]) > u64(_SUSPECT_GAP)
    right = bottom = np.uint16(0)
    for i in range(len(t)):
        right, bottom = max(right, x[i]), max(bottom, y[i])
    for i in range(len(t)):
        out_t[i], out_pixel[i] = t[i] - offset, _packed(x[i], y[i], p[i], width)
    return bool(faults == 0 and right < width and bottom < height)


@brief_kernel
def _admit(
    t: Array,
    x: Array,
    y: Array,
    p: Array,
    done: int,
    width: int,
    height: int,
    final: bool,
    state: Array,
    out_t: Array,
    out_pixel: Array,
) -> tuple[int, bool]:
    """Append events from `done` on. Stops at a change of clock, or where witnesses are still to come."""
    last, offset, stop = state[_LAST], state[_OFFSET], u64(state[_STOP])
    jumped = False
    i, count, one = u64(done), u64(len(t)), u64(1)
    careful_until = i
    while i < count:
        if i >= careful_until:
            careful_until = min(i + u64(_BLOCK), count)
            part = slice(i, careful_until)
            if _copy_if_sound(
                t[part], x[part], y[part], p[part], width, height, last, offset, out_t[stop:], out_pixel[stop:]
            ):
                i, stop, last = careful_until, stop + (careful_until - i), t[careful_until - one]
                continue
        now, usable = t[i], True
        if x[i] >= width or y[i] >= height:
            state[_OUTSIDE] += 1
            i += one
            continue
        if now < last - _JITTER or now > last + _SUSPECT_GAP:
            if int(i) + _WITNESSES >= len(t) and not final:
                break
            usable = -MAX_TIME < now < MAX_TIME and (now > last or now < last - _JUMP_BACK)
            for witness in t[int(i) + 1 : int(i) + 1 + _WITNESSES]:
                if witness < now - _SUSPECT_GAP or now < last <= witness + _JUMP_BACK:
                    usable = False
            if usable and (now < last or now > last + _JUMP_FORWARD):
                offset = now if last == _UNSET else now - (last - offset) - 1
                last, jumped = now, True
                break
        if usable:
            last = max(last, now)
            out_t[stop], out_pixel[stop] = last - offset, _packed(x[i], y[i], p[i], width)
            stop += one
        else:
            state[_DISORDERED] += 1
        i += one
    state[_LAST], state[_OFFSET], state[_STOP] = last, offset, stop
    return int(i), jumped

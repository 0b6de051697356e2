"""evt3 and libcaer_cmp: streams of 16-bit words, each of which sets part of a state or gives events from it.

They differ in their codes, and in that evt3 runs along rows and libcaer_cmp along columns. The state is
one integer that a table updates, since a branch on each code would be mispredicted half the time.
"""

import numpy as np

from ...core.compiled import Array, brief_kernel, i64, u64
from ...core.limits import check_event_count
from ..events import Events

# The state's fields by their lowest bit: place along the line with polarity, line, time low, three flags, time high.
_ALONG, _LINE, _LOW, _HIGH = 0, 12, 24, 39
_HAS_LINE, _HAS_LOW, _HAS_HIGH = 1 << 36, 1 << 37, 1 << 38
_HAS_ALL = _HAS_LINE | _HAS_LOW | _HAS_HIGH
_KEEP, _SCALE, _FLAG, _EMIT, _ROLE = range(5)
_TIME_HIGH, _VECTOR_BASE = -1, -2  # a positive role is a vector's length
_NO_BASE = -1
_LOWEST_BIT = np.array([(mask & -mask).bit_length() - 1 for mask in range(4096)], np.int8)


def _table(event: int, line: int, low: int, roles: dict[int, int]) -> Array:
    table = np.zeros((16, 8), np.int64)
    table[:, _KEEP] = -1
    for code, field, flag in ((event, _ALONG, 0), (line, _LINE, _HAS_LINE), (low, _LOW, _HAS_LOW)):
        table[code, :_ROLE] = ~(0xFFF << field), 1 << field, flag, code == event
    table[list(roles), _ROLE] = list(roles.values())
    return table


_EVT3 = _table(event=2, line=0, low=6, roles={8: _TIME_HIGH, 3: _VECTOR_BASE, 4: 12, 5: 8})
_LIBCAER_CMP = _table(event=3, line=2, low=1, roles={0: _TIME_HIGH, 4: _VECTOR_BASE, 5: 8})


class WordStream:
    def __init__(self) -> None:
        self._state, self._high, self._vector = 0, 0, _NO_BASE

    def interrupt(self, restarted: bool) -> None:
        """After missing messages only the count of wraps still holds, and after a restart not even that."""
        self._state, self._high, self._vector = 0, 0 if restarted else self._high, _NO_BASE

    def evt3(self, words: Array) -> Events:
        return self._decode(words, True, self._high << 12)

    def libcaer_cmp(self, words: Array, time_base: int) -> Events:
        self._state, self._high = self._state & ~(0xFFF << _LOW) | _HAS_LOW | _HAS_HIGH, 0
        t, along, line, p = self._decode(words, False, time_base)
        return Events(t, line, along, p)

    def _decode(self, words: Array, is_evt3: bool, origin: int) -> Events:
        most = _count(words, is_evt3)
        check_event_count(most)
        states = np.empty(most + 1, np.int64)  # every word writes one, and only an event keeps it
        table = _EVT3 if is_evt3 else _LIBCAER_CMP
        first, stop, self._state, self._high, self._vector = _scan(
            words, table, is_evt3, self._state, self._high, self._vector, states
        )
        events = Events.allocate(stop - first)
        _unpack(states[first:stop], origin, *events)
        return events


@brief_kernel
def _count(words: Array, is_evt3: bool) -> int:
    single, twelve = np.uint16(2 if is_evt3 else 3), np.uint16(4 if is_evt3 else 16)
    count = np.uint32(0)
    for i in range(len(words)):
        code = np.uint16(words[i] >> 12)
        bits = np.uint16(words[i] & ((code == twelve) * 0xFFF | (code == 5) * 0xFF))
        # Counts the set bits in a way that vectorises, which a table does not.
        bits = np.uint16(bits - (bits >> 1 & 0x555))
        bits = np.uint16((bits & 0x333) + (bits >> 2 & 0x333))
        count = np.uint32(count + np.uint16((bits + (bits >> 4) + (bits >> 8) & 0xF) + (code == single)))
    return int(count)


@brief_kernel
def _scan(
    words: Array, table: Array, is_evt3: bool, state: int, high: int, vector: int, out: Array
) -> tuple[int, int, int, int, int]:
    """Write the state at each event, with time high counted from the message's start. Returns the usable range."""
    count, origin, entries = u64(0), high, table.ravel()
    for i in range(len(words)):
        row, value = u64(words[i] >> 12 << 3), i64(words[i] & 0xFFF)
        state = state & entries[row] | value * entries[row + u64(_SCALE)] | entries[row + u64(_FLAG)]
        out[count], role = state, entries[row + u64(_ROLE)]
        count += u64(entries[row + u64(_EMIT)])
        if role == 0:
            continue
        if role == _VECTOR_BASE:
            vector = value & 0x7FF | value >> 11 << 32
        elif role > 0 and vector != _NO_BASE:
            mask, rest = value & (1 << role) - 1, state & ~0xFFF | vector >> 32 << 11
            while mask:
                out[count] = rest | min((vector & 0xFFFFFFFF) + _LOWEST_BIT[u64(mask)], 0x7FF)
                count, mask = count + u64(1), mask & (mask - 1)
            vector += role
        elif role == _TIME_HIGH and (value != high & 0xFFF or not state & _HAS_HIGH):
            high += (value - high + 2048 & 0xFFF) - 2048  # the counter's nearest reading, so a small fall is no wrap
            high = value if high < 0 else high
            stale = (0 if state & _HAS_HIGH else _HAS_LOW) | (0xFFF << _LOW if is_evt3 else 0)
            state = state & (1 << _HIGH) - 1 & ~stale | _HAS_HIGH | high - origin << _HIGH
    first = 0
    while first < count and out[first] & _HAS_ALL != _HAS_ALL:
        first += 1
    return first, i64(count), state & (1 << _HIGH) - 1, high, vector


@brief_kernel
def _unpack(states: Array, origin: int, t: Array, along: Array, line: Array, p: Array) -> None:
    for i in range(len(states)):
        t[i] = origin + (states[i] >> _HIGH << 12) + (states[i] >> _LOW & 0xFFF)
    for i in range(len(states)):
        along[i], line[i], p[i] = states[i] & 0x7FF, states[i] >> _LINE & 0x7FF, states[i] >> 11 & 1

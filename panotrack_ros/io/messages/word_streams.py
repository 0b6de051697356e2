"""evt3 and libcaer_cmp: streams of 16-bit words, each of which sets part of a state or gives events from it.

They differ in their codes, and in that evt3 runs along rows and libcaer_cmp along columns. The state is
one integer that a table updates, since a branch on each code would be mispredicted half the time.
"""

import numpy as np

from ...core.numeric.compiled import Array, i64, stage, u64
from .stream import EVT3, Stream

# The state's fields by their lowest bit: place along the line with polarity, line, time low, three flags, time high.
_ALONG = 0
_LINE = 12
_LOW = 24
_HIGH = 39
_HAS_LINE = 1 << 36
_HAS_LOW = 1 << 37
_HAS_HIGH = 1 << 38
_HAS_ALL = _HAS_LINE | _HAS_LOW | _HAS_HIGH
_KEEP, _SCALE, _FLAG, _EMIT, _ROLE = range(5)
# These are the roles of a word. A positive role is the length of the vector that it holds.
_TIME_HIGH = -1
_VECTOR_BASE = -2
_NO_BASE = -1
_LOWEST_BIT = np.array([(mask & -mask).bit_length() - 1 for mask in range(4096)], np.int8)


def _table(event: int, line: int, low: int, roles: dict[int, int]) -> Array:
    table = np.zeros((16, 8), np.int64)
    table[:, _KEEP] = -1
    for code, field, flag in ((event, _ALONG, 0), (line, _LINE, _HAS_LINE), (low, _LOW, _HAS_LOW)):
        table[code, :_ROLE] = ~(0xFFF << field), 1 << field, flag, code == event
    table[list(roles), _ROLE] = list(roles.values())
    return table.ravel()


_EVT3 = _table(event=2, line=0, low=6, roles={8: _TIME_HIGH, 3: _VECTOR_BASE, 4: 12, 5: 8})
_LIBCAER_CMP = _table(event=3, line=2, low=1, roles={0: _TIME_HIGH, 4: _VECTOR_BASE, 5: 8})


@stage
def unpack_words(stream: Stream, words: Array, time_base: int, t: Array, x: Array, y: Array, p: Array) -> int:
    """`t` needs room for one more than `count_words`: every word writes a state there, and only an event keeps it."""
    is_evt3 = stream.encoding == EVT3
    state = stream.word_state
    high = stream.time_high
    if not is_evt3:
        state = state & ~(0xFFF << _LOW) | _HAS_LOW | _HAS_HIGH
        high = 0
    origin = high << 12 if is_evt3 else time_base
    vector = stream.vector_base if stream.has_vector_base else _NO_BASE
    first, stop, stream.word_state, stream.time_high, stream.vector_base = _scan(
        words, _EVT3 if is_evt3 else _LIBCAER_CMP, is_evt3, state, high, vector, t
    )
    stream.has_vector_base = stream.vector_base != _NO_BASE
    count = stop - first
    for i in range(count if first else 0):
        t[i] = t[first + i]
    along, line = (x, y) if is_evt3 else (y, x)
    for i in range(count):
        along[i] = t[i] & 0x7FF
        line[i] = t[i] >> _LINE & 0x7FF
        p[i] = t[i] >> 11 & 1
    for i in range(count):
        t[i] = origin + (t[i] >> _HIGH << 12) + (t[i] >> _LOW & 0xFFF)
    return count


@stage
def count_words(words: Array, is_evt3: bool) -> int:
    single = np.uint16(2 if is_evt3 else 3)
    twelve = np.uint16(4 if is_evt3 else 16)
    count = np.uint32(0)
    for i in range(len(words)):
        code = np.uint16(words[i] >> 12)
        bits = np.uint16(words[i] & ((code == twelve) * 0xFFF | (code == 5) * 0xFF))
        # Counts the set bits in a way that vectorises, which a table does not.
        bits = np.uint16(bits - (bits >> 1 & 0x555))
        bits = np.uint16((bits & 0x333) + (bits >> 2 & 0x333))
        count = np.uint32(count + np.uint16((bits + (bits >> 4) + (bits >> 8) & 0xF) + (code == single)))
    return int(count)


@stage
def _scan(
    words: Array, entries: Array, is_evt3: bool, state: int, high: int, vector: int, out: Array
) -> tuple[int, int, int, int, int]:
    """Write the state at each event, with time high counted from the message's start. Returns the usable range."""
    count = u64(0)
    origin = high
    for i in range(len(words)):
        row = u64(words[i] >> 12 << 3)
        value = i64(words[i] & 0xFFF)
        state = state & entries[row] | value * entries[row + u64(_SCALE)] | entries[row + u64(_FLAG)]
        out[count] = state
        role = entries[row + u64(_ROLE)]
        count += u64(entries[row + u64(_EMIT)])
        if role == 0:
            continue
        if role == _VECTOR_BASE:
            vector = value & 0x7FF | value >> 11 << 32
        elif role > 0 and vector != _NO_BASE:
            mask = value & (1 << role) - 1
            rest = state & ~0xFFF | vector >> 32 << 11
            while mask:
                out[count] = rest | min((vector & 0xFFFFFFFF) + _LOWEST_BIT[u64(mask)], 0x7FF)
                count = count + u64(1)
                mask = mask & (mask - 1)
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

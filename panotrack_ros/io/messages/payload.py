"""Decodes the bytes that hold a message's events, in any encoding. event_camera_py is not on PyPI."""

import numpy as np

from ...core.limits import check_event_count
from ...core.numeric.compiled import Array, i64, lean_kernel, stage, u64
from ..events import Events
from . import stream as encodings
from .event_array import unpack_array
from .evt2 import count_evt2, unpack_evt2
from .stream import EVT2, EVT3, LIBCAER, LIBCAER_CMP, MONO, ROS1_ARRAY, UNDECIDED, Stream
from .word_streams import count_words, unpack_words


def new_stream(encoding: str) -> Array:
    """A table of one."""
    streams = Stream.table(1)
    streams["encoding"] = getattr(encodings, encoding.upper())
    return streams


def decode_words(streams: Array, words: bytes | bytearray) -> Events:
    payload = np.frombuffer(memoryview(words).toreadonly(), np.uint8)  # as a message is
    check_event_count(most := most_events(streams, payload))
    events = Events.allocate(most + 1)
    return events.part(slice(unpack(streams, payload, 0, *events)))


@lean_kernel
def most_events(streams: Array, payload: Array) -> int:
    """Of an EventPacket or a RAW file. `payload` must be whole words."""
    encoding = streams[0].encoding
    if encoding >= EVT2:
        return count_evt2(payload.view(np.uint32), encoding)
    if encoding >= LIBCAER_CMP:
        return count_words(payload.view(np.uint16), encoding == EVT3)
    return 0 if encoding == UNDECIDED else len(payload) // 8


@lean_kernel
def unpack(streams: Array, payload: Array, base_ns: int, t: Array, x: Array, y: Array, p: Array) -> int:
    """Returns the number of events. The arrays need room for one more than `most_events`."""
    stream = streams[0]
    base = i64(u64(base_ns) // u64(1000))
    rest_ns = i64(u64(base_ns) % u64(1000))
    if stream.encoding >= EVT2:
        return unpack_evt2(stream, payload.view(np.uint32), t, x, y, p)
    if stream.encoding >= LIBCAER_CMP:
        return unpack_words(stream, payload.view(np.uint16), base, t, x, y, p)
    if stream.encoding == LIBCAER:
        return _libcaer(payload.view(np.int64), base, t, x, y, p)
    if stream.encoding == MONO:
        return _mono(payload.view(np.int64), base, rest_ns, t, x, y, p)
    return 0 if stream.encoding == UNDECIDED else unpack_array(payload, stream.encoding == ROS1_ARRAY, t, x, y, p)


@stage
def _mono(words: Array, base: int, base_ns: int, t: Array, x: Array, y: Array, p: Array) -> int:
    for i in range(len(words)):
        t[i] = base + ((words[i] & 0xFFFFFFFF) + base_ns + 500) // 1000
        x[i] = words[i] >> 32 & 0xFFFF
        y[i] = words[i] >> 48 & 0x7FFF
        p[i] = words[i] < 0
    return len(words)


@stage
def _libcaer(words: Array, base: int, t: Array, x: Array, y: Array, p: Array) -> int:
    previous = 0
    for i in range(len(words)):
        time = words[i] >> 32 & 0x7FFFFFFF
        if time < previous - (1 << 30):
            base += 1 << 31
        previous = time
        t[i] = base + time
        x[i] = words[i] >> 17 & 0x7FFF
        y[i] = words[i] >> 2 & 0x7FFF
        p[i] = words[i] >> 1 & 1
    return len(words)

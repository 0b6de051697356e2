"""Writes what drivers write, straight from the formats' descriptions."""

import struct

import numpy as np


def payload(events, encoding):
    """Return time_base and the bytes."""
    t, x, y, p = (column.astype(np.int64) for column in events)
    base = int(t[0]) if len(t) else 0
    if encoding == "mono":
        return base * 1000, ((t - base) * 1000 | x << 32 | y << 48 | p << 63).astype("<i8").tobytes()
    if encoding == "libcaer":
        return (base >> 31 << 31) * 1000, (1 | p << 1 | y << 2 | x << 17 | (t & 0x7FFFFFFF) << 32).astype(
            "<i8"
        ).tobytes()
    if encoding == "libcaer_cmp":
        words = (t - base) >> 12, 0x1000 | (t - base) & 0xFFF, 0x2800 | x, 0x3000 | p << 11 | y
        return base * 1000, np.stack(words, 1).astype("<u2").tobytes()
    if encoding == "evt2":
        return 0, np.stack((8 << 28 | t >> 6, p << 28 | (t & 63) << 22 | x << 11 | y), 1).astype("<u4").tobytes()
    if encoding == "evt21":
        upper = 8 << 28 | t >> 6, p << 28 | (t & 63) << 22 | (x & ~31) << 11 | y
        return 0, np.stack((0 * t, upper[0], 1 << (x & 31), upper[1]), 1).astype("<u4").tobytes()
    words = 0x8000 | t >> 12 & 0xFFF, 0x6000 | t & 0xFFF, y, 0x2000 | p << 11 | x
    return 0, np.stack(words, 1).astype("<u2").tobytes()


def packet(encoding, data, time_base=0, sequence=0, size=(128, 128)):
    """An EventPacket in CDR."""
    name = encoding.encode() + b"\0"
    head = (
        b"\0\1\0\0"
        + struct.pack("<iII4sIIQQI", 0, 0, 4, b"cam", size[1], size[0], sequence, time_base, len(name))
        + name
        + b"\0"
    )
    return head + bytes(-len(head) % 4) + struct.pack("<I", len(data)) + data


def encode(events, encoding, sequence=0, size=(128, 128)):
    time_base, data = payload(events, encoding)
    return packet(encoding, data, time_base, sequence, size)


def ros1_array(events, size=(128, 128)):
    records = np.rec.fromarrays(
        [events.x, events.y, events.t // 10**6, events.t % 10**6 * 1000, events.p], formats="<u2,<u2,<u4,<u4,u1"
    )
    return struct.pack("<IIII3sIII", 0, 0, 0, 3, b"cam", size[1], size[0], events.size) + records.tobytes()


def slices(events, microseconds):
    edges = np.flatnonzero(np.diff(events.t // microseconds)) + 1
    return [events.part(slice(begin, end)) for begin, end in zip([0, *edges], [*edges, events.size], strict=True)]

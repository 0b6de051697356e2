"""Finds the fields of a message that is laid out like the last one that Python has checked."""

from ...core.numeric.compiled import Array, helper, inline, lean_kernel, shared, stage
from ...core.numeric.records import Record
from .payload import unpack
from .stream import ARRAY, ROS1_ARRAY, UNDECIDED
from .wire import read_u32


class Layout(Record):
    """Places are offsets into the message."""

    frame_end: int
    size_at: int
    sequence_at: int
    """Zero in an EventArray, which has no sequence number, time base or encoding."""
    encoding_end: int
    payload_at: int
    word_size: int
    fingerprint: int
    """Of the fields that stay the same from message to message."""
    is_checked: bool
    """Whether the next message is the one that Python has checked."""
    has_sequence: bool
    sequence: int
    lost: int
    """Messages missing from the sequence numbers."""


@shared
def array_size(count: int, is_ros1: bool) -> int:
    """The bytes of so many events in an EventArray. Each takes 13, and ROS 2 pads all but the last to 16."""
    return 13 * count if is_ros1 else max(16 * count - 3, 0)


@lean_kernel
def fingerprint(layouts: Array, data: Array) -> int:
    """The FNV hash. It leaves out padding, which may hold anything."""
    layout = layouts[0]
    value = 0
    for begin, end in (
        (0, 2),
        (12, layout.frame_end),
        (layout.size_at, layout.size_at + 8),
        (layout.sequence_at + 16, layout.encoding_end),
    ):
        for i in range(begin, end):
            value = (value ^ data[i]) * 0x100000001B3
    return value


@stage
def fits(layouts: Array, streams: Array, data: Array) -> bool:
    layout = layouts[0]
    if layout.is_checked:
        return True
    if streams[0].encoding == UNDECIDED or len(data) < layout.payload_at:
        return False
    size = _payload_size(layout, streams[0].encoding, data)
    is_whole = layout.payload_at + size <= len(data) and size % layout.word_size == 0
    return is_whole and fingerprint(layouts, data) == layout.fingerprint


@helper
def _payload_size(layout: Layout, encoding: int, data: Array) -> int:
    count = read_u32(data, layout.payload_at - 4)
    if encoding in (ARRAY, ROS1_ARRAY):
        return array_size(count, encoding == ROS1_ARRAY)
    return count


@inline
def payload_of(layouts: Array, streams: Array, data: Array) -> Array:
    start = layouts[0].payload_at
    return data[start : start + _payload_size(layouts[0], streams[0].encoding, data)]


@helper
def _read_i64(data: Array, at: int) -> int:
    return read_u32(data, at) | read_u32(data, at + 4) << 32


@lean_kernel
def unpack_message(layouts: Array, streams: Array, data: Array, t: Array, x: Array, y: Array, p: Array) -> int:
    """`unpack` for a message that `fits`."""
    layout = layouts[0]
    stream = streams[0]
    base_ns = 0
    if layout.sequence_at:
        sequence = _read_i64(data, layout.sequence_at)
        base_ns = _read_i64(data, layout.sequence_at + 8)
        step = sequence - layout.sequence if layout.has_sequence else 0
        if not 0 <= step <= 1:  # after missing messages only the count of wraps still holds
            layout.lost += max(step - 1, 0)
            stream.word_state = 0
            stream.has_vector_base = False
            stream.has_time_high = False
        if step < 0:  # and after a restart not even that
            stream.time_high = 0
            stream.has_counted = False
        layout.sequence = sequence
        layout.has_sequence = True
    layout.is_checked = False
    return unpack(streams, payload_of(layouts, streams, data), base_ns, t, x, y, p)

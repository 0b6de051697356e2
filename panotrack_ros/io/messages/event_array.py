"""EventArray, as dvs_msgs, dv_ros2_msgs and prophesee_event_msgs all lay it out."""

import struct

import numpy as np

from ...core.limits import check_event_count
from ...core.numeric.compiled import Array, kernel, stage, u64
from ..events import Events
from .wire import cdr_header, cdr_stamp, read_time, read_u16


def encode(events: Events, width: int, height: int, frame_id: str) -> bytes:
    """Serialise as CDR, stamped with the last event's time."""
    check_event_count(events.size)
    if events.size:
        cdr_stamp(int(events.t.min())), cdr_stamp(int(events.t.max()))  # refuse times that would wrap
    head = cdr_header(int(events.t[-1]) if events.size else 0, frame_id) + struct.pack(
        "<3I", height, width, events.size
    )
    words = np.empty(len(head) // 4 + 4 * events.size, "<u4")
    words[: len(head) // 4] = np.frombuffer(head, "<u4")
    t, x, y, p = map(np.ascontiguousarray, events)
    _pack(t, x, y, p, words[len(head) // 4 :])
    padding = 3 if events.size else 0  # CDR does not pad the last event
    return words.view(np.uint8)[: words.nbytes - padding].tobytes()


@stage
def unpack_array(data: Array, ros1: bool, t: Array, x: Array, y: Array, p: Array) -> int:
    size = 13 if ros1 else 16
    count = (len(data) + size - 13) // size
    for i in range(count):
        at = u64(size * i)
        # CDR moves x and y up against the previous event's polarity, and pads after them.
        place = at if ros1 or i == 0 else at - u64(2)
        x[i] = read_u16(data, place)
        y[i] = read_u16(data, place + u64(2))
        t[i] = read_time(data, at + u64(4))
        p[i] = data[at + u64(12)] != 0
    return count


@kernel
def _pack(t: Array, x: Array, y: Array, p: Array, words: Array) -> None:
    for i in range(len(t)):
        words[4 * i] = y[i] if i else x[0] | y[0] << 16
        words[4 * i + 1] = u64(t[i]) // u64(1_000_000)
        words[4 * i + 2] = u64(t[i]) % u64(1_000_000) * u64(1000)
        words[4 * i + 3] = p[i] | (x[i + 1] if i + 1 < len(t) else 0) << 16

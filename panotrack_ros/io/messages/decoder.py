"""Checks event messages and decodes them. Bags and live topics both come through here."""

import re

import numpy as np

from ...core.limits import check_event_count
from ...core.numeric.compiled import Array
from ...errors import InputError
from ..events import Events, Message
from .evt2 import plausibility
from .payload import most_events, new_stream, unpack
from .wire import I64, U8, U32, Cursor

ARRAY = "dvs_msgs/msg/EventArray"
PACKET = "event_camera_msgs/msg/EventPacket"
EVENT_TYPES = ARRAY, PACKET
ENCODINGS = {"evt2": 4, "evt21": 8, "evt3": 2, "libcaer": 8, "libcaer_cmp": 2, "mono": 8}
"""Of an EventPacket, with the bytes of a word."""
_FIELDS = {
    ARRAY: re.compile(r"header uint32 height uint32 width \S+ events .*uint16 x uint16 y \S+ \w+ (bool|uint8) \w+"),
    PACKET: re.compile(r"header uint32 height uint32 width uint64 \w+ uint64 time_base string encoding bool \w+ uint8"),
}


def usual_type(message_type: str, definition: str = "") -> str:
    """Many packages copy the two event messages. Returns the original's name for a copy, and any other name as it is.

    The fields in `definition`, which has the form of a .msg file, decide before the name does.
    """
    fields = " ".join(re.sub(r"#.*", "", definition).split())
    if name := next((name for name, pattern in _FIELDS.items() if pattern.search(fields)), None):
        return name
    if message_type.endswith("/EventPacket") or message_type == "event_array_msgs/msg/EventArray":
        return PACKET
    return ARRAY if message_type.endswith("/EventArray") else message_type


class Decoder:
    """Decodes one publisher's messages in order, since most encodings carry state from each to the next."""

    def __init__(self, message_type: str, ros1: bool = False, reuses_memory: bool = False) -> None:
        """If it `reuses_memory`, a message's events last only until the next is decoded."""
        if usual_type(message_type) not in EVENT_TYPES:
            raise InputError(f"{message_type} is no event type that can be read; use one of {', '.join(EVENT_TYPES)}")
        self._ros1 = ros1
        self._reuses_memory = reuses_memory
        self._room = Events.allocate(0)
        self._is_packet = usual_type(message_type) == PACKET
        self._encoding = ""
        self._streams = new_stream("undecided" if self._is_packet else "ros1_array" if ros1 else "array")
        self._sequence: int | None = None
        self.lost = 0
        """Messages that never came. Only EventPacket numbers its messages."""
        self.has_missed = False
        """Whether some were lost just before the last one."""

    def decode(self, data: bytes) -> Message:
        cursor = Cursor(data, self._ros1)
        preamble = cursor.preamble()
        if self._is_packet:
            encoding, start, sequence, base_ns = self._packet(cursor)
        else:
            base_ns = 0
            check_event_count(most := cursor.number(U32))
            # Each event takes 13 bytes, and ROS 2 pads all but the last to 16.
            start = cursor.skip(13 * most if self._ros1 else max(16 * most - 3, 0))
        payload = np.frombuffer(data, np.uint8, cursor.offset - start, start)
        if self._is_packet:
            most = self._prepare(encoding, payload, sequence)
        if not self._reuses_memory or most >= len(self._room.t):
            self._room = Events.allocate((most + 1) * (2 if self._reuses_memory else 1))
        t, x, y, p = self._room
        count = unpack(self._streams, payload, base_ns, t, x, y, p)
        return Message(Events(t[:count], x[:count], y[:count], p[:count]), *preamble)

    def _prepare(self, encoding: str, payload: Array, sequence: int) -> int:
        """Bring the stream's state up to a packet. Returns the most events that it may hold."""
        streams = self._streams if encoding == self._encoding else new_stream(_word_order(encoding, payload))
        check_event_count(most := most_events(streams, payload))
        if streams is not self._streams:
            self._streams = streams
            self._encoding = encoding if streams[0].encoding else ""
        self._follow_sequence(sequence)
        return most

    def _follow_sequence(self, sequence: int) -> None:
        step = 0 if self._sequence is None else sequence - self._sequence
        self._sequence = sequence
        self.has_missed = step > 1
        if 0 <= step <= 1:
            return
        self.lost += max(step - 1, 0)
        stream = self._streams[0]
        # After missing messages only the count of wraps still holds, and after a restart not even that.
        stream.word_state = 0
        stream.has_vector_base = False
        stream.has_time_high = False
        if step < 0:
            stream.time_high = 0
            stream.has_counted = False

    def _packet(self, cursor: Cursor) -> tuple[str, int, int, int]:
        """The encoding, where the events start, the sequence number, and the base of their times in nanoseconds."""
        sequence = cursor.number(I64)
        base_ns = cursor.number(I64)
        encoding = cursor.text()
        big_endian = cursor.number(U8)
        start = cursor.skip(size := cursor.number(U32))
        if encoding not in ENCODINGS:
            raise InputError(
                f"the encoding '{encoding}' is not supported; set the driver to one of {', '.join(ENCODINGS)}"
            )
        if big_endian or size % ENCODINGS[encoding]:
            raise InputError(f"{size} bytes are no valid little-endian {encoding} payload; check the publisher")
        return encoding, start, sequence, base_ns


def _word_order(encoding: str, payload: Array) -> str:
    """Older cameras swap the halves of evt21's words, and no message says so."""
    if encoding not in ("evt2", "evt21"):
        return encoding
    names = ("evt21", "evt21_legacy") if encoding == "evt21" else (encoding,)
    share, _, name = max((plausibility(payload.tobytes(), name), name == encoding, name) for name in names)
    return name if share else "undecided"

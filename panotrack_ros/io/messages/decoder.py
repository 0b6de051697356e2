"""Checks event messages and decodes them. Bags and live topics both come through here."""

import re

import numpy as np

from ...core.limits import check_event_count
from ...core.numeric.compiled import Array
from ...errors import InputError
from ..events import Events, Message
from .evt2 import plausibility
from .layout import Layout, array_size, fingerprint, unpack_message
from .payload import most_events, new_stream
from .stream import Stream
from .wire import Cursor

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

    def __init__(self, message_type: str, ros1: bool = False) -> None:
        if usual_type(message_type) not in EVENT_TYPES:
            raise InputError(f"{message_type} is no event type that can be read; use one of {', '.join(EVENT_TYPES)}")
        self._ros1 = ros1
        self._is_packet = usual_type(message_type) == PACKET
        self._encoding = ""
        self.layouts = Layout.table(1)
        self.streams = Stream.table(1)

    @property
    def lost(self) -> int:
        """Messages that never came. Only EventPacket numbers its messages."""
        return int(self.layouts[0].lost)

    def decode(self, data: bytes) -> Message:
        message = self.check(data)
        count = unpack_message(self.layouts, self.streams, np.frombuffer(data, np.uint8), *message.events)
        return Message(message.events.part(slice(count)), *message[1:])

    def check(self, data: bytes) -> Message:
        """Learn this message's layout. Returns its header, with room for its events."""
        cursor = Cursor(data, self._ros1)
        octets = np.frombuffer(data, np.uint8)
        preamble = cursor.preamble()
        size_at = cursor.offset - 8
        encoding, places, start = (self._check_packet if self._is_packet else self._check_array)(cursor)
        payload = octets[start : cursor.offset]
        streams = self.streams
        if encoding != self._encoding:
            streams = new_stream(_word_order(encoding, payload))
        check_event_count(most := most_events(streams, payload))
        if streams is not self.streams:
            self.streams[:] = streams
            self._encoding = encoding if streams[0].encoding else ""
        layout = self.layouts[0]
        layout.frame_end = 16 + int.from_bytes(data[12:16], "little")
        layout.size_at = size_at
        layout.sequence_at, layout.encoding_end = places
        layout.payload_at = start
        layout.word_size = ENCODINGS.get(encoding, 1)
        layout.is_checked = True
        layout.fingerprint = fingerprint(self.layouts, octets)
        return Message(Events.allocate(most + 1), *preamble)

    def _check_array(self, cursor: Cursor) -> tuple[str, tuple[int, int], int]:
        check_event_count(count := cursor.number("I"))
        start = cursor.skip(array_size(count, self._ros1))
        return "ros1_array" if self._ros1 else "array", (0, 0), start

    def _check_packet(self, cursor: Cursor) -> tuple[str, tuple[int, int], int]:
        cursor.number("Q")
        sequence_at = cursor.skip(8) - 8
        encoding = cursor.text()
        big_endian = cursor.number("B")
        encoding_end = cursor.offset
        start = cursor.skip(size := cursor.number("I"))
        if encoding not in ENCODINGS:
            raise InputError(
                f"the encoding '{encoding}' is not supported; set the driver to one of {', '.join(ENCODINGS)}"
            )
        if big_endian or size % ENCODINGS[encoding]:
            raise InputError(f"{size} bytes are no valid little-endian {encoding} payload; check the publisher")
        return encoding, (sequence_at, encoding_end), start


def _word_order(encoding: str, payload: Array) -> str:
    """Older cameras swap the halves of evt21's words, and no message says so."""
    if encoding not in ("evt2", "evt21"):
        return encoding
    names = ("evt21", "evt21_legacy") if encoding == "evt21" else (encoding,)
    share, _, name = max((plausibility(payload.tobytes(), name), name == encoding, name) for name in names)
    return name if share else "undecided"

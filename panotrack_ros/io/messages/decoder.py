"""Picks the codec for a message type. Bags and live topics both come through here."""

import re

from ...errors import InputError
from ..events import Message
from . import event_array
from .event_packet import PacketDecoder

ARRAY, PACKET = "dvs_msgs/msg/EventArray", "event_camera_msgs/msg/EventPacket"
EVENT_TYPES = ARRAY, PACKET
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
    def __init__(self, message_type: str, ros1: bool = False) -> None:
        if usual_type(message_type) not in EVENT_TYPES:
            raise InputError(f"{message_type} is no event type that can be read; use one of {', '.join(EVENT_TYPES)}")
        self._ros1 = ros1
        self._packets = PacketDecoder(ros1) if usual_type(message_type) == PACKET else None

    @property
    def lost(self) -> int:
        """Messages that never came. Only EventPacket numbers its messages."""
        return self._packets.lost if self._packets else 0

    def decode(self, data: bytes) -> Message:
        return self._packets.decode(data) if self._packets else event_array.decode(data, self._ros1)

"""Picks the codec for a message type. Bags and live topics both come through here."""

from ...errors import InputError
from ..events import Message
from . import event_array
from .event_packet import PacketDecoder

_ARRAYS = ("dvs_msgs/msg/EventArray", "dv_ros2_msgs/msg/EventArray", "prophesee_event_msgs/msg/EventArray")
_PACKETS = ("event_camera_msgs/msg/EventPacket", "event_array_msgs/msg/EventArray")
EVENT_TYPES = _ARRAYS + _PACKETS


class Decoder:
    def __init__(self, message_type: str, ros1: bool = False) -> None:
        if message_type not in EVENT_TYPES:
            raise InputError(f"{message_type} is no event type that can be read; use one of {', '.join(EVENT_TYPES)}")
        self._ros1 = ros1
        self._packets = PacketDecoder(ros1) if message_type in _PACKETS else None

    @property
    def lost(self) -> int:
        """Messages that never came. Only EventPacket numbers its messages."""
        return self._packets.lost if self._packets else 0

    def decode(self, data: bytes) -> Message:
        return self._packets.decode(data) if self._packets else event_array.decode(data, self._ros1)

"""The fields round the events in a serialised message, in CDR (ROS 2) or ROS 1 form."""

import struct

from ...core.limits import check_sensor_size
from ...core.numeric.compiled import Array, helper, i32, i64, u64
from ...errors import InputError

# This header begins a little-endian message.
CDR = b"\x00\x01\x00\x00"
_STAMP_AND_LENGTH = struct.Struct("<iII")
_SIZE = struct.Struct("<II")
U8 = struct.Struct("<B")
U32 = struct.Struct("<I")
I64 = struct.Struct("<q")


class Cursor:
    def __init__(self, data: bytes, ros1: bool) -> None:
        if not ros1 and data[:2] != CDR[:2]:
            raise InputError("the message is not little-endian CDR; check the publisher or the bag")
        self._data = data
        self._aligned = not ros1
        self.offset = 4  # past CDR's encapsulation, or the header's sequence number in ROS 1

    def number(self, kind: struct.Struct) -> int:
        if self._aligned:
            self.offset += -(self.offset - 4) % kind.size
        return kind.unpack_from(self._data, self.skip(kind.size))[0]

    def text(self) -> str:
        length = self.number(U32)
        return self._text_at(self.skip(length), length)

    def skip(self, size: int) -> int:
        """Step over bytes that must be there, and return where they begin."""
        start = self.offset
        if start + size > len(self._data):
            raise InputError(
                f"the message has {len(self._data)} bytes but claims {start + size}; check the publisher or the bag"
            )
        self.offset += size
        return start

    def preamble(self) -> tuple[int, int, str, int]:
        """Width, height, frame and stamp, which all event messages begin with. A size of 0x0 means unknown."""
        seconds, nanoseconds, length = _STAMP_AND_LENGTH.unpack_from(self._data, self.skip(12))
        start = self.skip(length + self._aligned * (-length % 4) + 8)
        height, width = _SIZE.unpack_from(self._data, self.offset - 8)
        if width or height:
            check_sensor_size(width, height)
        return width, height, self._text_at(start, length), seconds * 1_000_000 + nanoseconds // 1000

    def _text_at(self, start: int, length: int) -> str:
        return self._data[start : start + min(length, 256)].rstrip(b"\0").decode(errors="replace")


@helper
def read_u16(data: Array, at: int) -> int:
    return i64(data[u64(at)]) | i64(data[u64(at) + u64(1)]) << 8


@helper
def read_u32(data: Array, at: int) -> int:
    return read_u16(data, at) | read_u16(data, u64(at) + u64(2)) << 16


@helper
def read_time(data: Array, at: int) -> int:
    """A builtin_interfaces/Time, to the nearest microsecond."""
    return i32(read_u32(data, at)) * 1_000_000 + (read_u32(data, u64(at) + u64(4)) + 500) // 1000


def cdr_text(message: bytes, text: str, align: int = 4) -> bytes:
    """Append a string, and padding up to the next field."""
    encoded = text.encode() + b"\0"
    return message + struct.pack("<I", len(encoded)) + encoded + bytes(-len(encoded) % align)


def cdr_stamp(microseconds: int) -> bytes:
    seconds, rest = divmod(microseconds, 1_000_000)
    if not 0 <= seconds < 2**31:
        raise InputError(f"a time of {seconds} s does not fit a ROS stamp; check the recording's time unit")
    return struct.pack("<iI", seconds, rest * 1000)


def cdr_header(microseconds: int, frame_id: str) -> bytes:
    """The start of a message whose first field is a std_msgs/Header."""
    return cdr_text(CDR + cdr_stamp(microseconds), frame_id)

"""Just enough of FlatBuffers to read AEDAT 4. Bad offsets raise `struct.error` or `ValueError`."""

import struct
from typing import Any, NamedTuple


class Node(NamedTuple):
    """A table in a buffer."""

    data: bytes
    at: int

    @staticmethod
    def pointed_to(data: bytes, at: int) -> "Node":
        return Node(data, at + struct.unpack_from("<I", data, at)[0])

    def number(self, field: int, form: str, default: float = 0) -> Any:
        return struct.unpack_from(f"<{form}", self.data, at)[0] if (at := self._place(field)) else default

    def vector(self, field: int) -> tuple[int, int]:
        """Where its items begin, and their number."""
        if not (at := self._place(field)):
            return 0, 0
        at = Node.pointed_to(self.data, at).at
        return at + 4, struct.unpack_from("<I", self.data, at)[0]

    def _place(self, field: int) -> int:
        layout = self.at - struct.unpack_from("<i", self.data, self.at)[0]
        if 4 + 2 * field >= struct.unpack_from("<H", self.data, layout)[0]:
            return 0
        offset = struct.unpack_from("<H", self.data, layout + 4 + 2 * field)[0]
        return int(offset and self.at + offset)

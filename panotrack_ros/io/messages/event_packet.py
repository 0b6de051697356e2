"""event_camera_msgs/EventPacket in all its encodings. event_camera_py is not on PyPI."""

from typing import Any

import numpy as np

from ...core.compiled import Array, brief_kernel, i64
from ...core.limits import MAX_MESSAGE_EVENTS
from ...errors import InputError
from ..events import Events, Message
from .evt2 import Evt2Stream, plausibility
from .wire import Cursor
from .word_streams import WordStream

ENCODINGS: dict[str, np.dtype[Any]] = {
    "evt2": np.dtype("<u4"),
    "evt21": np.dtype("<u8"),
    "evt3": np.dtype("<u2"),
    "libcaer": np.dtype("<u8"),
    "libcaer_cmp": np.dtype("<u2"),
    "mono": np.dtype("<u8"),
}


class PacketDecoder:
    """Decodes one publisher's messages in order, since evt3 carries state from each to the next."""

    def __init__(self, ros1: bool = False) -> None:
        self._ros1 = ros1
        self._sequence: int | None = None
        self._stream = WordStream()
        self._evt2: dict[str, Evt2Stream] = {}
        self.lost = 0
        """Messages missing from the sequence numbers."""

    def decode(self, data: bytes) -> Message:
        cursor = Cursor(data, self._ros1)
        preamble = cursor.preamble()
        sequence, base_ns, encoding = cursor.number("Q"), cursor.number("Q"), cursor.text()
        big_endian, size = cursor.number("B"), cursor.number("I")
        start = cursor.skip(size)
        if encoding not in ENCODINGS:
            raise InputError(
                f"the encoding '{encoding}' is not supported; set the driver to one of {', '.join(ENCODINGS)}"
            )
        word = ENCODINGS[encoding]
        if big_endian or size % word.itemsize or size > 8 * MAX_MESSAGE_EVENTS:
            raise InputError(f"{size} bytes are no valid little-endian {encoding} payload; check the publisher")
        words = np.frombuffer(data, word, size // word.itemsize, start).copy()  # the copy is aligned
        self._note(sequence)
        return Message(self._events(words, encoding, base_ns), *preamble)

    def _events(self, words: Array, encoding: str, base_ns: int) -> Events:
        if encoding == "evt3":
            return self._stream.evt3(words)
        if encoding in ("evt2", "evt21"):
            return self._evt2_events(words, encoding)
        if encoding == "libcaer_cmp":
            return self._stream.libcaer_cmp(words, base_ns // 1000)
        events = Events.allocate(len(words))
        if encoding == "mono":
            _mono(words, base_ns // 1000, base_ns % 1000, *events)
        else:
            _libcaer(words, base_ns // 1000, *events)
        return events

    def _evt2_events(self, words: Array, encoding: str) -> Events:
        if encoding not in self._evt2:  # older cameras swap the halves of evt21's words, and no message says so
            layouts = ("evt21", "evt21_legacy") if encoding == "evt21" else (encoding,)
            share, _, layout = max((plausibility(words.tobytes(), name), name == encoding, name) for name in layouts)
            if not share:
                return Events.allocate(0)
            self._evt2[encoding] = Evt2Stream(layout)
        return self._evt2[encoding].decode(words.view("<u4"))

    def _note(self, sequence: int) -> None:
        if self._sequence is not None and sequence not in (self._sequence, self._sequence + 1):
            self.lost += max(sequence - self._sequence - 1, 0)
            self._stream.interrupt(restarted=sequence < self._sequence)
            for stream in self._evt2.values():
                stream.interrupt(restarted=sequence < self._sequence)
        self._sequence = sequence


@brief_kernel
def _mono(words: Array, base: int, base_ns: int, t: Array, x: Array, y: Array, p: Array) -> None:
    for i in range(len(words)):
        word = i64(words[i])
        t[i] = base + ((word & 0xFFFFFFFF) + base_ns + 500) // 1000
        x[i], y[i], p[i] = word >> 32 & 0xFFFF, word >> 48 & 0x7FFF, word < 0


@brief_kernel
def _libcaer(words: Array, base: int, t: Array, x: Array, y: Array, p: Array) -> None:
    previous = 0
    for i in range(len(words)):
        word = i64(words[i])
        time = word >> 32 & 0x7FFFFFFF
        if time < previous - (1 << 30):
            base += 1 << 31
        previous = time
        t[i], x[i], y[i], p[i] = base + time, word >> 17 & 0x7FFF, word >> 2 & 0x7FFF, word >> 1 & 1

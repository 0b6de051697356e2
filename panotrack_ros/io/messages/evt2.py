"""Prophesee's EVT 2.0 and 2.1, and how to tell its encodings apart. 2.1 adds a mask of pixels to each word."""

import numpy as np

from ...core.compiled import Array, brief_kernel, i64
from ...core.limits import check_event_count
from ..events import Events

_TIME_HIGH, _HIGH_BITS = 8, 28
_EVT2_TYPES, _EVT3_TYPES = (0, 1, 8, 10, 14, 15), (0, 2, 3, 4, 5, 6, 7, 8, 10, 14, 15)
_SET_BITS = np.array([byte.bit_count() for byte in range(256)], np.uint8)


def plausibility(data: bytes, encoding: str) -> float:
    """The share of the words that are valid in an encoding. evt21_legacy has the halves of each word swapped."""
    words = np.frombuffer(data, "<u4", len(data) // 8 * 2)
    if not len(words):
        return 0.0
    if encoding == "evt3":
        types = words.view("<u2") >> 12
        return float(np.isin(types, _EVT3_TYPES).mean()) * bool((types == 6).any())
    words = {"evt2": words, "evt21": words[1::2], "evt21_legacy": words[::2]}[encoding]
    is_valid = np.isin(words >> 28, _EVT2_TYPES)
    if encoding != "evt2":  # its events begin at every 32nd column
        is_valid &= (words >> 29 > 0) | (words >> 11 & 31 == 0)
    return float(is_valid.mean()) * bool((words >> 28 == _TIME_HIGH).any())


class Evt2Stream:
    def __init__(self, encoding: str) -> None:
        self._encoding, self._high, self._is_timed = encoding, -1, False

    def interrupt(self, restarted: bool) -> None:
        self._high, self._is_timed = -1 if restarted else self._high, False

    def decode(self, data: Array) -> Events:
        """`data` is whole words, as 32-bit numbers."""
        if self._encoding == "evt2":
            words, masks = data, np.ones(len(data), np.uint32)
        else:
            masks, words = data.reshape(-1, 2).T[:: -1 if self._encoding == "evt21_legacy" else 1].copy()
        most = int(_SET_BITS[masks[words >> 29 == 0].view(np.uint8)].sum(dtype=np.int64))
        check_event_count(most)
        events = Events.allocate(most)
        count, self._high, self._is_timed = _unpack(words, masks, self._high, self._is_timed, *events)
        return events.part(slice(count))


@brief_kernel
def _unpack(
    words: Array, masks: Array, high: int, is_timed: bool, t: Array, x: Array, y: Array, p: Array
) -> tuple[int, int, bool]:
    count, half = 0, 1 << _HIGH_BITS - 1
    for i in range(len(words)):
        word = i64(words[i])
        kind, value = word >> 28, word & 2 * half - 1
        if kind == _TIME_HIGH:  # the counter's nearest reading, so a small fall is no wrap
            high = value if high < 0 else high + (value - high + half & 2 * half - 1) - half
            high, is_timed = value if high < 0 else high, True
        elif kind <= 1 and is_timed:
            mask, column = i64(masks[i]), word >> 11 & 0x7FF
            while mask:
                if mask & 1:
                    t[count], x[count], y[count], p[count] = high << 6 | word >> 22 & 63, column, word & 0x7FF, kind
                    count += 1
                mask, column = mask >> 1, column + 1
    return count, high, is_timed

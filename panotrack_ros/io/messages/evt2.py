"""Prophesee's EVT 2.0 and 2.1, and how to tell its encodings apart. 2.1 adds a mask of pixels to each word."""

import numpy as np

from ...core.numeric.compiled import Array, helper, i64, stage
from .stream import EVT2, EVT21_LEGACY, Stream

_TIME_HIGH = 8
_HIGH_BITS = 28
_EVT2_TYPES = 0, 1, 8, 10, 14, 15
_EVT3_TYPES = 0, 2, 3, 4, 5, 6, 7, 8, 10, 14, 15
_SET_BITS = np.array([byte.bit_count() for byte in range(256)], np.uint8)


def plausibility(data: bytes, encoding: str) -> float:
    """The share of the words that are valid in an encoding. evt21_legacy has the halves of each word swapped."""
    words = np.frombuffer(data, "<u4", len(data) // 8 * 2)
    if not len(words):
        return 0.0
    if encoding == "evt3":
        types = words.view("<u2") >> 12
        return float(np.isin(types, _EVT3_TYPES).mean()) if (types == 6).any() else 0.0
    words = {"evt2": words, "evt21": words[1::2], "evt21_legacy": words[::2]}[encoding]
    is_valid = np.isin(words >> 28, _EVT2_TYPES)
    if encoding != "evt2":  # its events begin at every 32nd column
        is_valid &= (words >> 29 > 0) | (words >> 11 & 31 == 0)
    return float(is_valid.mean()) if (words >> 28 == _TIME_HIGH).any() else 0.0


@helper
def _word_and_mask(halves: Array, i: int, encoding: int) -> tuple[int, int]:
    if encoding == EVT2:
        return i64(halves[i]), 1
    swap = i64(encoding == EVT21_LEGACY)
    return i64(halves[2 * i + 1 - swap]), i64(halves[2 * i + swap])


@stage
def count_evt2(halves: Array, encoding: int) -> int:
    """`halves` is whole words, as 32-bit numbers."""
    if encoding == EVT2:
        return len(halves)
    count = 0
    for i in range(len(halves) // 2):
        word, mask = _word_and_mask(halves, i, encoding)
        for shift in range(0, 32, 8):
            count += _SET_BITS[mask >> shift & 0xFF] * (word >> 29 == 0)
    return count


@stage
def unpack_evt2(stream: Stream, halves: Array, t: Array, x: Array, y: Array, p: Array) -> int:
    count = 0
    half = 1 << _HIGH_BITS - 1
    encoding = stream.encoding
    high = stream.time_high if stream.has_counted else -1
    is_timed = stream.has_time_high
    for i in range(len(halves) // (1 if encoding == EVT2 else 2)):
        word, mask = _word_and_mask(halves, i, encoding)
        kind = word >> 28
        value = word & 2 * half - 1
        if kind == _TIME_HIGH:  # the counter's nearest reading, so a small fall is no wrap
            high = value if high < 0 else high + (value - high + half & 2 * half - 1) - half
            high = value if high < 0 else high
            is_timed = True
        elif kind <= 1 and is_timed:
            column = word >> 11 & 0x7FF
            while mask:
                if mask & 1:
                    t[count] = high << 6 | word >> 22 & 63
                    x[count] = column
                    y[count] = word & 0x7FF
                    p[count] = kind
                    count += 1
                mask = mask >> 1
                column = column + 1
    stream.time_high = high
    stream.has_counted = high >= 0
    stream.has_time_high = is_timed
    return count

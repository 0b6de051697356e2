"""The compiled part of the text reader. Every scan ends at the line feed that closes the buffer."""

import numpy as np

from ...core.numeric.compiled import Array, helper, i64, kernel, u64

# The kernels may read this many bytes past the last line feed.
PADDING = 16

_ONE = u64(1)
_TENS = 10 ** np.arange(19, dtype=np.int64)
_ZERO, _LINE_FEED, _RETURN, _SPACE, _POINT, _COMMA, _MINUS, _PLUS, _QUOTE, _E = b'0\n\r .,-+"e'
_SEPARATES = np.isin(np.arange(256), list(b" \t\r;|,\"'"))
_TRUE, _FALSE = (u64(int.from_bytes(word, "little")) for word in (b"true", b"false"))
_BAD = -(2**63)


@helper
def _whole(text: Array, at: np.uint64) -> tuple[np.uint64, int]:
    value = 0
    while np.uint8(text[at] - _ZERO) < 10:
        value = value * 10 + (i64(text[at]) - _ZERO)
        at = at + _ONE
    return at, value


@helper
def _eight(text: Array, at: np.uint64) -> np.uint64:
    word = u64(0)
    for k in range(8):
        word |= u64(text[at + u64(k)]) << u64(8 * k)
    return word


@helper
def _strays(word: np.uint64) -> np.uint64:
    """The top bit of each of eight bytes that is no digit, exact up to the first."""
    return ((word + u64(0x4646464646464646)) | (word - u64(0x3030303030303030))) & u64(0x8080808080808080)


@helper
def _pixel(text: Array, at: np.uint64) -> tuple[np.uint64, int]:
    """Read up to three digits without a branch on their number, which cannot be predicted."""
    a = i64(text[at]) - _ZERO
    b = i64(text[at + _ONE]) - _ZERO
    c = i64(text[at + u64(2)]) - _ZERO
    two = u64(b) < 10
    three = two & (u64(c) < 10)
    value = a + two * (9 * a + b)
    return at + u64((u64(a) < 10) * (1 + two + three)), value + three * (9 * value + c)


@helper
def _dataset_line(text: Array, start: np.uint64) -> tuple[np.uint64, int, int, int, int]:
    """Read 'seconds.nanoseconds x y 0|1'. Returns the next line's start, or 0 for any other form."""
    at, seconds = _whole(text, start)
    word = _eight(text, at + _ONE)
    if text[at] != _POINT or at - start > 12 or _strays(word):
        return u64(0), 0, 0, 0, 0
    word -= u64(0x3030303030303030)
    word = (word * u64(10) + (word >> u64(8))) & u64(0x00FF00FF00FF00FF)
    word = (word * u64(100) + (word >> u64(16))) & u64(0x0000FFFF0000FFFF)
    fraction = i64((word * u64(10000) + (word >> u64(32))) & u64(0xFFFFFFFF))
    if np.uint8(text[at + u64(9)] - _ZERO) >= 10 or text[at + u64(10)] != _SPACE:
        return u64(0), 0, 0, 0, 0
    after_x, x = _pixel(text, at + u64(11))
    after_y, y = _pixel(text, after_x + _ONE)
    p = i64(text[after_y + _ONE]) - _ZERO
    spaced = (
        (text[after_x] == _SPACE) & (text[after_y] == _SPACE) & (after_x > at + u64(11)) & (after_y > after_x + _ONE)
    )
    if not (spaced & (u64(p) < 2) & (text[after_y + u64(2)] == _LINE_FEED)):
        return u64(0), 0, 0, 0, 0
    return after_y + u64(3), seconds * 1_000_000 + (fraction + 50) // 100, x, y, p


@helper
def _number(text: Array, at: np.uint64, power: int, comma: bool) -> tuple[np.uint64, int, bool]:
    """Read any decimal number, times 10**power. Returns its end, its rounded value, and whether that is exact."""
    sign = -1 if text[at] == _MINUS else 1
    at += u64(text[at] == _MINUS or text[at] == _PLUS)
    value = 0
    digits = 0
    pointed = False
    while True:
        if np.uint8(text[at] - _ZERO) < 10:
            digits += 1
            if value < 10**17:
                value = value * 10 + (i64(text[at]) - _ZERO)
                power = power - pointed
            else:
                power += not pointed
        elif not pointed and (text[at] == _POINT or (comma and text[at] == _COMMA)):
            pointed = True
        else:
            break
        at += _ONE
    if text[at] | 32 == _E:
        negative = text[at + _ONE] == _MINUS
        first = at + _ONE + u64(negative or text[at + _ONE] == _PLUS)
        at, exponent = _whole(text, first)
        digits *= first < at < first + u64(4)
        power += -exponent if negative else exponent
    ended = text[at] == _LINE_FEED or (_SEPARATES[text[at]] and not (comma and text[at] == _COMMA))
    if digits == 0 or not ended or power > 18 or (power > 0 and value > 2**62 // _TENS[power]):
        return at, _BAD, False
    if power >= 0:
        return at, sign * value * _TENS[power], True
    if power < -18:
        return at, 0, value == 0
    rounded = (value + _TENS[-power] // 2) // _TENS[-power]
    return at, sign * rounded, rounded * _TENS[-power] == value


@helper
def _any_line(
    text: Array, at: np.uint64, columns: Array, width: int, power: int, comma: bool
) -> tuple[np.uint64, int, int, int, int]:
    t = x = y = p = 0
    for column in range(width):
        while _SEPARATES[text[at]] and not (comma and text[at] == _COMMA and np.uint8(text[at + _ONE] - _ZERO) < 10):
            at += _ONE
        word = _eight(text, at) | u64(0x2020202020)
        if column == columns[3] and word & u64(0xFFFFFFFF) == _TRUE:
            at = at + u64(4)
            value = 1
            exact = True
        elif column == columns[3] and word & u64(0xFFFFFFFFFF) == _FALSE:
            at = at + u64(5)
            value = 0
            exact = True
        else:
            at, value, exact = _number(text, at, power if column == columns[0] else 0, comma)
        is_pixel = column == columns[1] or column == columns[2]
        if (
            value == _BAD
            or (is_pixel and not (exact and 0 <= value <= 0xFFFF))
            or (column == columns[3] and abs(value) > 1)
        ):
            return u64(0), 0, 0, 0, 0
        t = value if column == columns[0] else t
        x = value if column == columns[1] else x
        y = value if column == columns[2] else y
        p = int(value > 0) if column == columns[3] else p
    while _SEPARATES[text[at]]:
        at += _ONE
    return at + _ONE if text[at] == _LINE_FEED else u64(0), t, x, y, p


@kernel
def parse_lines(
    text: Array,
    start: int,
    stop: int,
    columns: Array,
    width: int,
    power: int,
    comma: bool,
    t: Array,
    x: Array,
    y: Array,
    p: Array,
) -> tuple[int, int]:
    """Parse lines until one is no event. Returns where that line starts, and the number parsed."""
    like_dataset = width == 4 and power == 6 and columns[0] == 0 and columns[1] == 1 and columns[2] == 2
    at = u64(start)
    count = 0
    while at < stop and count < len(t):
        end, time, column, row, polarity = _dataset_line(text, at) if like_dataset else (u64(0), 0, 0, 0, 0)
        if end == 0:
            end, time, column, row, polarity = _any_line(text, at, columns, width, power, comma)
            if end == 0:
                break
        t[count] = time
        x[count] = column
        y[count] = row
        p[count] = polarity
        at = end
        count = count + 1
    return int(at), count

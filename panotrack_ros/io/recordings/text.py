"""Events in text files. The dataset's are 4 GB, and np.loadtxt takes ten times as long as tracking them."""

import re
import statistics
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...core.limits import check_sensor_size
from ...core.numeric.compiled import Array
from ...errors import InputError
from ..events import Events
from ..text import ERROR_CELL, decoded, header_fields, is_spoilt_row, line_blocks, plain_numbers, split_fields
from ..time_units import POWERS, pixels_spanned, unit_in_name, unit_of_event_times
from .columns import NAMES, given_columns, guessed_columns, named_columns
from .reader import Choices, Reader
from .remarks import RemarkFilter
from .text_kernels import PADDING, parse_lines

# The columns and the unit of time are judged from this many lines.
_SAMPLE_LINES = 2000
# If one of the first so many lines does not fit the guessed columns, the guess is blamed and not the line.
_EARLY_LINES = 20
# An event takes at least this many bytes: three digits, two separators and the line's end.
_SHORTEST_LINE = 6
_TRUTH = re.compile(r"(?i)\b(true|false)\b")
_MISSING = re.compile(r"(?i)\b(nan|n/a|null|none)\b")


class TextReader(Reader):
    kind = "text"
    may_be_scaled = True

    def __init__(self, path: Path, choices: Choices) -> None:
        super().__init__(path)
        lines = decoded(bytes(next(line_blocks(path), (b"", 0))[0])).split("\n")[:_SAMPLE_LINES]
        self._remarks = RemarkFilter.of(lines)
        lines = [_with_digits(self._remarks.cleaned(line) if self._remarks else line) for line in lines]
        names, self._preamble = self._read_preamble(lines)
        rows = [row for line in lines[self._preamble :] if (row := plain_numbers(split_fields(line)))]
        self._width = statistics.mode(map(len, rows))  # the first row may lack a cell, as any other may
        sample = np.nan_to_num(np.array([row for row in rows if len(row) == self._width], float))
        self._decimal_comma = any("," in field for line in lines[self._preamble :] for field in split_fields(line))
        names = ["", *names] if len(names) == self._width - 1 else names  # a table's index column has no name
        named = named_columns(names) if len(names) == self._width and not choices.columns else None
        given = given_columns(choices.columns, self._width, path) if choices.columns else None
        self._columns = np.array(given or named or guessed_columns(sample, path))
        if self._remarks and self._columns[3] < 0:
            self.warn("its column of text is left out, and no polarity is read; if it is that, write it as 0 and 1")
        self._is_guessed = not (given or named)
        unit = choices.time_unit or (named and unit_in_name(names[named[0]]))
        t, x, y = sample[:, self._columns[:3]].T
        self._power = POWERS[unit or unit_of_event_times(t, pixels_spanned(x, y), path)]
        self._is_jaers = False
        if any("jaer" in line.lower() for line in lines[: self._preamble]):
            self.size = self.sensor_size(None)
            self._is_jaers = True

    def _read_preamble(self, lines: list[str]) -> tuple[list[str], int]:
        """Take the size and the column names from above the data, and count those lines."""
        names: list[str] = []
        for number, line in enumerate(lines):
            values = plain_numbers(split_fields(line))
            if values and len(values) >= 3:
                follows_spoilt_row = number > 0 and is_spoilt_row(lines[number - 1], len(values))
                return names, number - 1 if follows_spoilt_row else number
            if values and len(values) == 2 and all(map(str.isdigit, values)):
                self.size = int(values[0]), int(values[1])
                check_sensor_size(*self.size)
            elif sum(bool(re.fullmatch(pattern, name)) for name in header_fields(line) for pattern in NAMES[:2]) == 2:
                names = header_fields(line)
        raise InputError(f"{self.path} has no lines of numbers near its start; an event recording has 't x y p'")

    def chunks(self) -> Iterator[Events]:
        line = 0
        buffer = np.zeros(0, np.uint8)
        for block, progress in line_blocks(self.path):
            self.progress = progress
            if self._remarks:
                cleaned = map(self._remarks.cleaned, decoded(bytes(block)).split("\n"))
                block = memoryview("\n".join(cleaned).encode() or b"\n")
            if len(buffer) <= len(block) + PADDING:
                buffer = np.zeros(2 * len(block) + 2 * PADDING, np.uint8)
            size = len(block)
            is_unfinished = block[-1] != ord("\n")
            buffer[:size] = np.frombuffer(block, np.uint8)
            buffer[size] = ord("\n")
            if is_unfinished:
                size += 1
            events = Events.allocate(size // _SHORTEST_LINE + 1)
            count = 0
            position = 0
            while position < size:
                if line >= self._preamble:
                    position, parsed = self._parse(buffer, position, size, events.part(slice(count, None)))
                    count += parsed
                    line += parsed
                if position < size:
                    end = _line_end(buffer[:size], position)
                    text = decoded(buffer[position:end].tobytes())
                    position = end + 1
                    line += 1
                    if line > self._preamble:
                        count += self._parse_odd_line(text, line, is_unfinished, events.part(slice(count, None)))
            events = events.part(slice(count))
            yield events.upside_down(self.size[1]) if self._is_jaers and self.size else events

    def _parse(self, buffer: Array, start: int, stop: int, into: Events) -> tuple[int, int]:
        return parse_lines(buffer, start, stop, self._columns, self._width, self._power, self._decimal_comma, *into)

    def _parse_odd_line(self, text: str, line: int, is_last: bool, into: Events) -> int:
        """Handle what the kernel left: comments, repeated headers, odd characters, or a fault."""
        fields = split_fields(_with_digits(text))
        is_spoilt = any(character.isdigit() for character in text) or ERROR_CELL.search(text) or _MISSING.search(text)
        if not fields or (len(fields) >= 3 and not is_spoilt):
            return 0
        tidy = " ".join(plain_numbers(fields) or ["?"]).encode() + b"\n"
        if self._parse(np.frombuffer(tidy + bytes(PADDING), np.uint8).copy(), 0, len(tidy), into)[1]:
            return 1
        if (
            self._is_guessed
            and line <= self._preamble + _EARLY_LINES
            and len(plain_numbers(fields) or ()) == self._width
        ):
            places = sorted(zip(self._columns.tolist(), "txyp", strict=True))
            order = ",".join(name for place, name in places if place >= 0)
            raise InputError(
                f"{self.path}, line {line}: {text.strip()[:60]!r} does not fit the guessed columns {order}; "
                "give their order with --columns, or mend the line"
            )
        if not is_last:
            raise InputError(
                f"{self.path}, line {line}: {text.strip()[:60]!r} is not an event like those above it; "
                "mend or delete the line"
            )
        self.warn_cut_short()
        return 0


def _with_digits(line: str) -> str:
    return _TRUTH.sub(lambda word: str(int(word[0].lower() == "true")), line)


def _line_end(buffer: Array, start: int) -> int:
    """Looks nearby first, as comparing the whole block for each comment would be slow."""
    near = buffer[start : start + 4096] == ord("\n")
    return start + int((near if near.any() else buffer[start:] == ord("\n")).argmax())

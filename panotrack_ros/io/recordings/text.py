"""Events in text files. The dataset's are 4 GB, and np.loadtxt takes ten times as long as tracking them."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...core.compiled import Array
from ...core.limits import check_sensor_size
from ...errors import InputError
from ..events import Events
from ..text import decoded, header_fields, is_spoilt_row, plain_numbers, split_fields, wide_encoding
from ..time_units import POWERS, is_time_name, unit_in_name, unit_of_event_times
from .recording import Recording
from .text_kernels import PADDING, parse_lines

_BLOCK = 1 << 20
_SAMPLE_LINES = 2000
_NAMES = ("x|x_.*|x_?pos|col|column", "y|y_.*|y_?pos|row", "p|p_.*|pol|polarity.*|on")


class TextRecording(Recording):
    kind = "text"

    def __init__(self, path: Path, time_unit: str | None) -> None:
        super().__init__(path)
        lines = decoded(bytes(next(self._blocks(), b""))).split("\n")[:_SAMPLE_LINES]
        names, self._preamble = self._read_preamble(lines)
        rows = [row for line in lines[self._preamble :] if (row := plain_numbers(split_fields(line)))]
        sample = np.array([row for row in rows if len(row) == len(rows[0])], float)
        self._width = sample.shape[1]
        self._decimal_comma = any("," in field for line in lines[self._preamble :] for field in split_fields(line))
        self._columns = np.array(self._named_columns(names) or self._guessed_columns(sample))
        unit = time_unit or (names and unit_in_name(names[self._columns[0]]))
        self._power = POWERS[unit or unit_of_event_times(sample[:, self._columns[0]], path)]

    def _read_preamble(self, lines: list[str]) -> tuple[list[str], int]:
        """Take the size and the column names from above the data, and count those lines."""
        names: list[str] = []
        for number, line in enumerate(lines):
            values = plain_numbers(split_fields(line))
            if values and len(values) >= 3:
                return names, number - (number > 0 and is_spoilt_row(lines[number - 1], len(values)))
            if values and len(values) == 2 and all(map(str.isdigit, values)):
                self.size = int(values[0]), int(values[1])
                check_sensor_size(*self.size)
            elif sum(bool(re.fullmatch(pattern, name)) for name in header_fields(line) for pattern in _NAMES[:2]) == 2:
                names = header_fields(line)
        raise InputError(
            f"{self.path} has no lines of numbers near its start; an event recording has 't x y p' and no text column"
        )

    def _named_columns(self, names: list[str]) -> list[int] | None:
        if len(names) == self._width - 1:  # a table's index column has no name
            names.insert(0, "")
        if len(names) != self._width:
            names.clear()
        time = [k for k, name in enumerate(names) if is_time_name(name)]
        x, y, p = ([k for k, name in enumerate(names) if re.fullmatch(pattern, name)] for pattern in _NAMES)
        return [time[0], x[0], y[0], p[0] if p else -1] if time else None

    def _guessed_columns(self, sample: Array) -> list[int]:
        columns = list(range(self._width))
        polarity = [k for k in columns if np.isin(sample[:, k], (-1, 0, 1)).all()][-1:] if self._width == 4 else [-1]
        rising = [
            k for k in columns if k not in polarity and (np.diff(sample[:, k]) < 0).sum() <= max(len(sample) / 10, 1)
        ]
        if self._width > 4 or not polarity or not rising:
            raise InputError(f"{self.path}: cannot tell which columns are t, x, y and p; name them in a header row")
        return [rising[0], *(k for k in columns if k not in (rising[0], *polarity)), *polarity]

    def _blocks(self) -> Iterator[memoryview]:
        """Whole lines in UTF-8. Only the last block may lack its line end."""
        with self.path.open("rb") as file:
            total, wide = self.path.stat().st_size, wide_encoding(file.peek(200))
            decoder = codecs.getincrementaldecoder(wide or "utf-8")("replace")
            rest = b""
            while block := file.read(_BLOCK):
                block = decoder.decode(block).encode() if wide else block
                block = rest + (block if b"\n" in block else block.replace(b"\r", b"\n"))
                end = block.rfind(b"\n") + 1
                rest, self.progress = block[end:], file.tell() / total
                if len(rest) > _BLOCK:
                    raise InputError(f"{self.path} has a line over a megabyte long; is it an event recording?")
                if end:
                    yield memoryview(block)[:end]
            if rest:
                yield memoryview(rest)

    def chunks(self) -> Iterator[Events]:
        line, buffer = 0, np.zeros(4 * _BLOCK + PADDING, np.uint8)
        for block in self._blocks():
            size, unfinished = len(block), block[-1] != ord("\n")
            buffer[:size], buffer[size] = np.frombuffer(block, np.uint8), ord("\n")
            size += unfinished
            events, count, position = Events.allocate(size // 6 + 1), 0, 0
            while position < size:
                if line >= self._preamble:
                    position, parsed = self._parse(buffer, position, size, events.part(slice(count, None)))
                    count, line = count + parsed, line + parsed
                if position < size:
                    end = _line_end(buffer[:size], position)
                    text = decoded(buffer[position:end].tobytes())
                    position = end + 1
                    line = line + 1
                    if line > self._preamble:
                        count += self._parse_odd_line(text, line, unfinished, events.part(slice(count, None)))
            yield events.part(slice(count))

    def _parse(self, buffer: Array, start: int, stop: int, into: Events) -> tuple[int, int]:
        return parse_lines(buffer, start, stop, self._columns, self._width, self._power, self._decimal_comma, *into)

    def _parse_odd_line(self, text: str, line: int, is_last: bool, into: Events) -> int:
        """Handle what the kernel left: comments, repeated headers, odd characters, or a fault."""
        fields = split_fields(text)
        if not fields or (len(fields) >= 3 and not any(character.isdigit() for character in text)):
            return 0
        tidy = " ".join(plain_numbers(fields) or ["?"]).encode() + b"\n"
        if self._parse(np.frombuffer(tidy + bytes(PADDING), np.uint8).copy(), 0, len(tidy), into)[1]:
            return 1
        if not is_last:
            raise InputError(
                f"{self.path}, line {line}: {text.strip()[:60]!r} is not an event like those above it; "
                "mend or delete the line"
            )
        self.warn_cut_short()
        return 0


def _line_end(buffer: Array, start: int) -> int:
    """Looks nearby first, as comparing the whole block for each comment would be slow."""
    near = buffer[start : start + 4096] == ord("\n")
    return start + int((near if near.any() else buffer[start:] == ord("\n")).argmax())

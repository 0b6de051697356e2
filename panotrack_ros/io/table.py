"""Text tables of timed rows, such as poses and IMU samples, read a block at a time."""

import contextlib
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from ..core.numeric.compiled import Array
from ..errors import InputError, log
from .text import decoded, header_fields, is_number, is_spoilt_row, line_blocks, plain_numbers, split_fields
from .time_units import is_time_name

_NOT_FINITE = re.compile(r"[-+]?(nan|inf)", re.IGNORECASE)


class Table:
    def __init__(self, path: Path, noun: str, least_width: int, example: str) -> None:
        """`noun` is what a row holds, and `example` names the usual columns."""
        if not path.is_file():
            raise InputError(f"{path} does not exist; check the path")
        self._path = path
        self._noun = noun
        lines = _lines(next(line_blocks(path), (b"", 0))[0])[:2000]
        counts = (sum(map(_is_value, split_fields(line))) for line in lines)
        start = next((k for k, count in enumerate(counts) if count >= least_width), None)
        if start is None:
            raise InputError(f"{path} holds no {noun}s; expected lines of '{example}'")
        headers = (names for line in lines[:start][::-1] if any(map(is_time_name, names := header_fields(line))))
        above = header_fields(lines[start - 1]) if start else []
        is_named = len(above) == len(split_fields(lines[start])) and not any(map(is_number, above))
        self._header = next(headers, above if is_named else [])
        # An empty cell holds a column's place only if the header has a name for it.
        self._keeps_empty = len(split_fields(lines[start])) < len(self._header)
        self.width = len(split_fields(lines[start], self._keeps_empty))
        self.preamble = "\n".join(lines[:start])
        words_before = len(self._header) - self.width
        if words_before > 0 and is_time_name(self._header[words_before]) and not is_time_name(self._header[0]):
            self._header = self._header[words_before:]
        follows_spoilt_row = start > 0 and is_spoilt_row(lines[start - 1], self.width)
        self._start = start - 1 if follows_spoilt_row else start
        # A table's index column has no name, and a script that cuts columns off may leave their names.
        self.names = ["", *self._header] if len(self._header) == self.width - 1 else self._header[: self.width]
        self.names = self.names if len(self.names) == self.width else []

    def rows(self, columns: Sequence[int], allow_nan: bool = False) -> Iterator[Array]:
        done = 0
        for block, _ in line_blocks(self._path):
            lines = _lines(block)
            first = max(self._start - done, 0)
            done += len(lines)
            is_unfinished = block[-1] != ord("\n")
            rows = None if is_unfinished else self._plain_rows(lines[first:])
            if rows is not None and (allow_nan or np.isfinite(rows).all()):
                yield rows[:, columns]
                continue
            numbered = enumerate(lines[first:], done - len(lines) + first + 1)
            found = [self._row(line, number, columns, allow_nan, is_unfinished) for number, line in numbered]
            yield np.array([row for row in found if row], float).reshape(-1, len(columns))

    def _plain_rows(self, lines: list[str]) -> Array | None:
        """The quick way, for lines of numbers with decimal points."""
        separator = "," if lines and lines[0].count(",") == self.width - 1 else None
        if lines and lines[0].strip():
            with contextlib.suppress(ValueError):
                rows = np.loadtxt(lines, delimiter=separator, comments=None, ndmin=2)
                return rows if rows.shape[1] == self.width else None
        return None

    def _row(self, line: str, number: int, columns: Sequence[int], allow_nan: bool, is_last: bool) -> list[str] | None:
        fields = split_fields(line, self._keeps_empty)
        fields = fields[: self.width] if not any(fields[self.width :]) else fields
        if len(fields) == self.width:
            chosen = [fields[k] for k in columns]
            if plain_numbers(["0" if allow_nan and _NOT_FINITE.fullmatch(field) else field for field in chosen]):
                return [field.replace(",", ".") for field in chosen]
        if not any(fields) or (self._header and header_fields(line)[-len(self._header) :] == self._header):
            return None
        if not is_last or number == self._start + 1:
            raise InputError(
                f"{self._path}, line {number}: {line.strip()[:60]!r} is no {self._noun}; mend or delete the line"
            )
        log.warning("%s is cut short; using what it holds", self._path)
        return None


def _is_value(field: str) -> bool:
    return is_number(field) or bool(_NOT_FINITE.fullmatch(field))


def _lines(block: memoryview | bytes) -> list[str]:
    return decoded(bytes(block)).removesuffix("\n").replace("\r", "").split("\n")

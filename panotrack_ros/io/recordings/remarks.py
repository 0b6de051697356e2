"""Takes the columns of text, such as remarks and labels, out of a table of events."""

import csv
import re
from collections import Counter
from typing import NamedTuple

from ..text import header_fields, is_number
from .columns import named_columns

_VALUE = re.compile(r"(?i)true|false")
_COMMENT = re.compile(r"\s(#|%|//).*")
_FEWEST_COLUMNS = 3


class RemarkFilter(NamedTuple):
    separator: str
    kept: list[int]
    """The columns of numbers."""

    @staticmethod
    def of(lines: list[str]) -> "RemarkFilter | None":
        """From the first lines of a file, if they have such a column."""
        data = [line for line in lines if re.search(r"\d", line) and not line.lstrip().startswith(("#", "%", "//"))]
        if not data:
            return None
        unquoted = [re.sub(r'"[^"]*"', "", line) for line in data]
        separator = next((mark for mark in ";|\t," if sum(mark in line for line in unquoted) > len(data) / 2), " ")
        rows = [_cells(line, separator) for line in data]
        numeric = Counter(k for row in rows for k, cell in enumerate(row) if _is_value(cell))
        kept = sorted(k for k, count in numeric.items() if count > len(rows) / 2)
        if separator == " ":  # a remark's own words would count as columns, so it can only come last
            kept = [k for index, k in enumerate(kept) if k == kept[0] + index]
        if len(kept) < _FEWEST_COLUMNS:
            return None
        # A column of remarks may be empty at first, and then only its name tells. One odd line is a spoilt event.
        headers = (names for line in lines[:50] if named_columns(names := header_fields(line)))
        has_other_names = len(next(headers, ())) > len(kept)
        with_text = sum(any(cell and k not in kept for k, cell in enumerate(row)) for row in rows)
        has_room = sum(len(row) > len(kept) for row in rows) > len(rows) / 2
        is_needed = with_text > len(rows) / 2 or (has_room and (has_other_names or with_text > 1))
        return RemarkFilter(separator, kept) if is_needed else None

    def cleaned(self, line: str) -> str:
        """A line that is too short for a row stays as it is, for the reader to judge."""
        cells = _cells(line, self.separator)
        if len(cells) <= self.kept[-1] or line.lstrip().startswith(("#", "%", "//")):
            return line
        return self.separator.join(cells[k] for k in self.kept)


def _is_value(cell: str) -> bool:
    return is_number(cell) or bool(_VALUE.fullmatch(cell))


def _cells(line: str, separator: str) -> list[str]:
    if '"' in line:
        cells = next(csv.reader([re.sub("[\0\r]", " ", line[:100_000])], delimiter=separator, skipinitialspace=True))
    else:
        cells = _COMMENT.sub("", line).split(None if separator == " " else separator)
    return [cell.strip() for cell in cells]

"""The part of a recording that --start and --end choose."""

import math
from collections.abc import Iterator

from ..core.numeric.compiled import Array
from ..errors import InputError
from .events import Events

# No recording is this long, so a greater number is a stamp since 1970.
_DATE_SECONDS = 1e8


class Span:
    """Seconds after the first event or pose, or stamps since 1970."""

    def __init__(self, start: float | None = None, end: float | None = None) -> None:
        self._given = -math.inf if start is None else start, math.inf if end is None else end
        if any(value is not None and not 0 <= value < math.inf for value in (start, end)):
            raise InputError("--start and --end must be seconds from 0 on")
        self._bounds: tuple[float, float] | None = None

    def of_events(self, chunks: Iterator[Events]) -> Iterator[Events]:
        if not any(map(math.isfinite, self._given)):
            yield from chunks
            return
        first = None
        last = 0.0
        count = 0
        for events in (chunk for chunk in chunks if chunk.size):
            first = events.t[0] / 1e6 if first is None else first
            last = events.t[-1] / 1e6
            start, end = self._from(first)
            if (part := events.part((start <= events.t / 1e6) & (events.t / 1e6 < end))).size:
                count += part.size
                yield part
            if events.t.min() / 1e6 >= end:
                break
        if first is not None and not count:
            raise self._empty("events", first, last)

    def of_poses(self, rows: Array) -> Array:
        """After `of_events`, the same stretch of time."""
        start, end = self._from(rows[0, 0])
        if len(part := rows[(start <= rows[:, 0]) & (rows[:, 0] <= end)]) < min(len(rows), 2):
            raise self._empty("poses of the ground truth", rows[0, 0], rows[-1, 0])
        return part

    def _from(self, first: float) -> tuple[float, float]:
        if self._bounds is None:
            start, end = (value + first if value < _DATE_SECONDS else value for value in self._given)
            if start >= end:
                raise InputError("--start must be before --end")
            self._bounds = start, end
        return self._bounds

    @staticmethod
    def _empty(noun: str, first: float, last: float) -> InputError:
        return InputError(
            f"no {noun} lie between --start and --end, which count from {first:.6f} s; "
            f"the last one read is {last - first:.3f} s after that"
        )

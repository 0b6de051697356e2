"""Hands out a recording's IMU samples in step with its events."""

from collections.abc import Iterator

import numpy as np

from ...core.limits import MAX_TIME
from ...core.sensing.imu import ImuSamples

# A longer step back is a new clock.
_JUMP_BACK_US = 50_000


class ImuFeed:
    def __init__(self, chunks: Iterator[ImuSamples]) -> None:
        self._chunks = (chunk for chunk in chunks if len(chunk.t))
        self._waiting = next(self._chunks, None)
        self._last_event = -MAX_TIME
        self._last_sample = -MAX_TIME
        self._jumps_behind = 0
        """How often the events' clock has jumped back, beyond the jumps of the samples that were handed out."""

    @property
    def is_empty(self) -> bool:
        return self._waiting is None

    @property
    def has_acceleration(self) -> bool:
        return self._waiting is not None and self._waiting.acceleration is not None

    def until(self, t: int) -> Iterator[ImuSamples]:
        """The samples up to this time. Where it has jumped back, also those before the samples' own jump."""
        if t < self._last_event - _JUMP_BACK_US:
            self._jumps_behind += 1
        self._last_event = t
        while (waiting := self._waiting) is not None:
            jumps = np.cumsum(np.diff(waiting.t, prepend=self._last_sample) < -_JUMP_BACK_US)
            is_later = (jumps > self._jumps_behind) | ((jumps == self._jumps_behind) & (waiting.t > t))
            count = int(is_later.argmax()) if is_later.any() else len(is_later)
            if not count:
                return
            self._jumps_behind -= int(jumps[count - 1])
            self._last_sample = int(waiting.t[count - 1])
            self._waiting = waiting.part(slice(count, None)) if count < len(is_later) else next(self._chunks, None)
            yield waiting.part(slice(count))

    def rest(self) -> Iterator[ImuSamples]:
        if self._waiting is not None:
            yield self._waiting
        self._waiting = None
        yield from self._chunks

"""The form that every reader and decoder gives events in."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..core.numeric.compiled import Array

# This many events are read at a time, which stay in the processor's cache until they are tracked.
CHUNK = 1 << 16


class Events(NamedTuple):
    t: Array
    """int64 microseconds."""
    x: Array
    y: Array
    """uint16 pixels."""
    p: Array
    """uint8, 1 for brighter."""

    @staticmethod
    def allocate(count: int) -> "Events":
        return Events(
            np.empty(count, np.int64), np.empty(count, np.uint16), np.empty(count, np.uint16), np.empty(count, np.uint8)
        )

    @staticmethod
    def joined(parts: Iterable["Events"]) -> "Events":
        return Events(*map(np.concatenate, zip(Events.allocate(0), *parts, strict=True)))

    @property
    def size(self) -> int:
        return len(self.t)

    def upside_down(self, height: int) -> "Events":
        """For jAER, which counts y from the bottom. What is outside the sensor stays so."""
        return self._replace(y=np.uint16(height - 1) - self.y)

    def part(self, which: slice | Array) -> "Events":
        return Events(self.t[which], self.x[which], self.y[which], self.p[which])


class Message(NamedTuple):
    """A decoded event message."""

    events: Events
    width: int
    height: int
    frame_id: str
    stamp: int
    """The header's, in microseconds."""

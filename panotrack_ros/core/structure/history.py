"""What the slow tier saw in each frame of a run, kept for solving it whole."""

from array import array
from typing import NamedTuple

from ..compiled import Array
from ..geometry import quaternion
from ..inertial.integration import Span
from ..landmarks.scene import Odometry, Placement
from ..motion import Motion

_MOST_FRAMES = 20_000  # some 60 MB and ten minutes; after that every second one is dropped


class Past(NamedTuple):
    t: int
    pose: Placement
    apparent: Array
    odometry: Odometry
    serials: Array
    sightings: Array
    movers: Array
    """Their directions in the camera."""
    agility: float
    """The pivot's, in the scene's usual depths."""
    span: Span | None
    """The gyro's turn since the frame before."""
    is_continuous: bool
    """Whether the packet tracker followed the camera soundly since then."""


class History:
    def __init__(self) -> None:
        self.frames: list[Past] = []
        self.is_broken = False
        """Whether something went wrong since the last frame."""

    def add(self, frame: Past) -> None:
        self.frames.append(frame._replace(is_continuous=not self.is_broken))
        self.is_broken = False
        if len(self.frames) > _MOST_FRAMES:
            self.frames = [self.frames[0], *map(joined, self.frames[1::2], self.frames[2::2])]


def joined(first: Past, second: Past) -> Past:
    """The second, as if the first had not been."""
    span = first.span.then(second.span) if first.span and second.span else None
    return second._replace(span=span, is_continuous=first.is_continuous and second.is_continuous)


class Journal:
    """Rows of steady time, time on the events' own clock, and a quaternion. It takes 96 bytes for each pose."""

    def __init__(self) -> None:
        self.published, self.apparent = array("d"), array("d")

    def note(self, source_t: int, motion: Motion) -> None:
        self.published.extend((motion.t, source_t, *quaternion(motion.rotation)))

    def note_apparent(self, motion: Motion) -> None:
        self.apparent.extend((motion.t, 0, *quaternion(motion.rotation)))

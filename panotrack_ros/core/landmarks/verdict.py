"""Decides whether the landmarks vouch for a frame's pose."""

from enum import Enum, auto

import numpy as np

from ..compiled import Array

_LONGEST_UNDECIDED = 0.3  # seconds, by which a pose that an object drags has left the room's landmarks behind
_TORN, _USUAL_FRAMES = 0.55, 10  # a rise of the packet tracker's dissent over its mean; parallax comes on more slowly
_FLEETING = 0.05  # seconds, or one frame; after that, dissent also falls because the object has spoilt the map
_CALM_DISSENT = 0.3  # which a camera that only turns has too
_RELIEF = 2.5  # times as fast as it grew, doubt fades; one good frame among bad ones proves little
_CROWDED = 12  # landmarks; fewer are narrow by chance


class Verdict(Enum):
    """What the landmarks say about the packet tracker's pose."""

    SOUND = auto()
    AMBIGUOUS = auto()
    """They leave an axis open, or those in view may all be on something that moves."""
    UNCONFIRMED = auto()
    """After a loss, they have not been recognised yet."""
    REFUTED = auto()
    """They should have been by now."""


class Dispute:
    """Landmarks that have split into two groups, neither of which is clearly the room."""

    def __init__(self) -> None:
        self._usual_dissent: float | None = None
        self.end()

    def beyond_parallax(self, dissent: float) -> float:
        """The packet tracker's dissent, less what a room with near furniture has caused all along."""
        return dissent - max((self._usual_dissent or 0.0) - _CALM_DISSENT, 0.0)

    def end(self) -> None:
        self.ids = self._dissenters = self.suspects = np.zeros(0, int)
        self.seconds = 0.0
        """For how long the pose has been in doubt."""

    def note(self, contested: Array, inliers: Array, is_clear: bool) -> None:
        """It is over when one group is clearly the room, or both agree again. One that leaves settles nothing."""
        if len(contested) and not len(self.ids):
            self._dissenters = np.setdiff1d(contested, inliers)
        if len(contested):
            self.ids = contested[:0] if is_clear else np.union1d(self.ids, contested)
        if len(self.ids) and 2 * np.isin(self._dissenters, inliers).sum() > len(self._dissenters):
            self.ids = self.ids[:0]

    def suspect(self, inliers: Array, is_narrow: bool, dissent: float) -> None:
        """The room may hold too few landmarks to form a group. Its events still pull against a compact one."""
        rise = dissent - (dissent if self._usual_dissent is None else self._usual_dissent)
        if is_narrow and rise > _TORN and len(inliers) >= _CROWDED:
            self.suspects = np.union1d(self.suspects, inliers)
        elif len(self.suspects):
            sees_others = not is_narrow and 2 * np.isin(inliers, self.suspects).sum() < len(inliers)
            if sees_others or (rise < _TORN / 3 and self.seconds < _FLEETING):
                self.suspects = inliers[:0]
        else:
            self._usual_dissent = dissent - rise * (1 - 1 / _USUAL_FRAMES)

    def verdict(self, is_supported: bool, seconds: float) -> Verdict:
        is_doubted = len(self.ids) or len(self.suspects) or not is_supported
        self.seconds = max(self.seconds + seconds * (1 if is_doubted else -_RELIEF), 0.0)
        if self.seconds > _LONGEST_UNDECIDED:
            return Verdict.REFUTED
        return Verdict.AMBIGUOUS if self.seconds else Verdict.SOUND

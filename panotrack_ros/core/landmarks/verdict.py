"""Decides whether the landmarks vouch for a frame's pose."""

from enum import Enum, auto

import numpy as np

from ..compiled import Array

_LONGEST_UNDECIDED = 0.3  # seconds, by which a pose that an object drags has left the room's landmarks behind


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
        self.end()

    def end(self) -> None:
        self.ids = self._dissenters = np.zeros(0, int)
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

    def verdict(self, is_supported: bool, seconds: float) -> Verdict:
        self.seconds = self.seconds + seconds if len(self.ids) or not is_supported else 0.0
        if self.seconds > _LONGEST_UNDECIDED:
            return Verdict.REFUTED
        return Verdict.AMBIGUOUS if self.seconds else Verdict.SOUND

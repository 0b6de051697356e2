"""Decides whether the landmarks confirm the pose that a search has found."""

import math
from typing import NamedTuple

from .following import FEWEST
from .verdict import Verdict

# A pose needs this many landmarks, and this share of those in view, since someone may stand before the rest.
_CONVINCING, CONFIRMING_SHARE = 8, 0.45
# Far from the last pose there are many more places that could look alike.
FAR, _STRIKING, _STRIKING_SHARE = math.radians(100), 16, 0.7
_TORN = 0.5  # the packet tracker's dissent, which a right pose in a still room seldom reaches
_MOST_TRIES, _PATIENT_TRIES = 3, 9  # frames; the second where a narrow match may widen as the camera turns on


def is_striking(near: int, sought: int) -> bool:
    return near >= max(_STRIKING, _STRIKING_SHARE * sought)


class Evidence(NamedTuple):
    """What one frame says of a pose."""

    sought: int
    near: int
    """How many landmarks should be in view, and how many are in their places."""
    is_wide: bool = True
    """Whether those span too much of the view to be one object."""
    is_recognised: bool = False
    is_widely_recognised: bool = False
    """Whether a wider search found corners that agree, and whether they span the view."""
    hides_an_axis: bool = False
    dissent: float = 0.0
    is_far: bool = False
    has_just_left: bool = False
    """Whether the camera was lost a moment ago in nearly this pose."""
    has_seen_movers: bool = False
    landmarks: int = 2 * FEWEST
    trusted_landmarks: int = 2 * FEWEST

    def verdict(self, tries: int) -> Verdict:
        is_on_the_same_edge = self.hides_an_axis and self.has_just_left and not self.has_seen_movers
        if self._confirms or is_on_the_same_edge or not self._can_refute:
            return Verdict.SOUND
        may_widen = self.is_recognised or (2 * self.near + FEWEST > self.sought and not self.is_far)
        return Verdict.UNCONFIRMED if tries < (_PATIENT_TRIES if may_widen else _MOST_TRIES) else Verdict.REFUTED

    @property
    def _confirms(self) -> bool:
        # Where the events pull apart, a compact group may be the very object that caused the loss.
        if self.hides_an_axis or (self.dissent >= _TORN and not self.is_wide):
            return False
        if self.near >= _STRIKING and self.is_wide and self.dissent < _TORN / 2 and not self.is_far:
            return True  # the rest are out of date
        count, share = (_STRIKING, _STRIKING_SHARE) if self.is_far else (_CONVINCING, CONFIRMING_SHARE)
        return self.near >= share * self.sought and (self.near >= count or self.is_widely_recognised)

    @property
    def _can_refute(self) -> bool:
        """In a young scene the search is believed, unless a symmetry could have fooled it."""
        is_risky = self.is_far or (self.hides_an_axis and not self.has_just_left)
        return (self.landmarks if is_risky else self.trusted_landmarks) >= 2 * FEWEST

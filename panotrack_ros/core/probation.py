"""Holds back the poses of a new frame until evidence that did not make its map has borne that out."""

from .compiled import Array
from .pose import Estimate
from .records import joined

# A sweep of light or a blade is over sooner.
_SHORTEST_US = 100_000
# A map that has held for this long counts, also if the camera has stopped or the landmarks cannot tell.
_LONGEST_US = 1_000_000


class Probation:
    def __init__(self, began_at: int, is_new_frame: bool) -> None:
        self._began_at = began_at
        self.is_new_frame = is_new_frame
        """Whether poses were published before the start, which its own do not follow on from."""
        self.is_borne_out = False
        self._held = [Estimate.table(0)]

    @property
    def estimates(self) -> Array:
        return joined(*self._held)

    def hold(self, estimates: Array) -> None:
        self._held.append(estimates)

    def is_over(self, now: int) -> bool:
        return now - self._began_at >= (_SHORTEST_US if self.is_borne_out else _LONGEST_US)

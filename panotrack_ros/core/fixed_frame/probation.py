"""Holds back the poses of a new frame until evidence that did not make its map has borne that out."""

import math

import numpy as np

from ..frontend.start import LONGEST_HOLD_US
from ..numeric.compiled import Array
from ..numeric.geometry import BODY_FROM_OPTICAL, turned, turned_quaternions
from ..numeric.records import joined
from ..pose import Estimate, widen
from ..seam import Correction, Finding, Verdict

# While a map has a rival, its poses wait for this long. They then state an uncertainty that allows for an object.
_CONTESTED_US = 2_500_000
# With this share of slow pulses, the events may be those of falling particles, which keep together for a while.
_SPECKLED_SHARE = 0.15
_SPECKLED_US = 1_000_000
# A loss after this much of unexplained edges refutes the map. With less, the view was blank or the stream had a gap.
_REFUTING_US = 50_000
# A map that explained nothing for longer than this was never borne out, even if only a blank view followed.
_FLEETING_US = 100_000
# A larger variance of the smoother is due to a later loss, which the first poses had no part in.
_MOST_EARLY_VARIANCE = math.radians(2) ** 2


class Probation:
    def __init__(self, began_at: int, is_new_frame: bool, slow_pulse_share: float) -> None:
        self.is_new_frame = is_new_frame
        """Whether poses were published before the start, which its own do not follow on from."""
        self.finding = Finding(Verdict.OPEN, np.zeros(0))
        """The back end's last."""
        self._revisions = np.zeros((0, 4))
        self._revised_until = 0
        self._began_at = began_at
        self._held_from = began_at
        self._is_speckled = slow_pulse_share > _SPECKLED_SHARE
        self._held = [Estimate.table(0)]

    def hold(self, estimates: Array) -> None:
        self._held.append(estimates)
        self._held_from = min(self._held_from, int(estimates["t"][0]))

    def note(self, correction: Correction, now: int) -> None:
        self.finding = correction.finding
        self._revisions = correction.revisions
        self._revised_until = now

    def is_passed(self, now: int) -> bool:
        if self._is_speckled and now - self._began_at < _SPECKLED_US:
            return False
        if self.finding.verdict is Verdict.CONTESTED:
            return now - self._began_at >= _CONTESTED_US
        return self.finding.verdict in (Verdict.OPEN, Verdict.ROOM) and now - self._held_from >= LONGEST_HOLD_US

    def is_failed_by_loss(self, now: int, fitted_at: int, unexplained_us: int) -> bool:
        """A sound map is lost too now and then, so a loss counts only against one that was in doubt."""
        if fitted_at - self._began_at < _FLEETING_US:
            return True
        if self._is_speckled:
            return unexplained_us > 0
        is_doubtful = self.finding.verdict is Verdict.CONTESTED or now - self._began_at < LONGEST_HOLD_US
        return is_doubtful and unexplained_us > _REFUTING_US

    def release(self, smoother_variance: float) -> Array:
        """The held poses. None is surer than the smoother now is, since only later frames tell how good it was."""
        estimates = joined(*self._held)
        count = estimates["t"].searchsorted(self._revised_until, "right")
        if count and len(self._revisions):
            self._revise(estimates[:count])
        least = min(smoother_variance, _MOST_EARLY_VARIANCE) + self.finding.possible_error**2
        widen(estimates, np.maximum(least - estimates["uncertainty"] ** 2, 0))
        return estimates

    def _revise(self, estimates: Array) -> None:
        """The first pose stays, since it defines the frame."""
        first = estimates["t"][0]
        times, *axes = np.vstack([(first, 0, 0, 0), self._revisions[self._revisions[:, 0] > first]]).T
        turns = np.column_stack([np.interp(estimates["t"], times, axis) for axis in axes])
        for estimate, turn in zip(estimates, turns, strict=True):
            user_from_odometry = BODY_FROM_OPTICAL @ turned(np.eye(3), turn, 1.0)
            estimate["quaternion"] = turned_quaternions(user_from_odometry, estimate["odometry"][None])[0]

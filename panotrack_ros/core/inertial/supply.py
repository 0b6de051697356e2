"""Names what is wrong, at present, with the stream of the IMU's samples itself."""

import math

import numpy as np

from ..sensing.imu import CLIPPED, FLAW, GYRO, TIME, ImuLog
from .preintegration import LONGEST_GAP

# A lack of samples is reported after this long.
_SILENCE_US = 500_000
# A passing fault is reported for this long after it, so that the diagnostics show it.
_LINGERING_US = 2_000_000


class Supply:
    def __init__(self, log: ImuLog) -> None:
        self._log = log
        self._missing_since: int | None = None
        self._newest = -math.inf
        self._newest_at = -math.inf

    def faults(self, now: int) -> dict[str, str]:
        """`now` is the events' time, on their own clock. It must be called a few times a second."""
        log = self._log
        faults: dict[str, str] = {}
        if not log.count:
            return faults
        rows = log.rows[slice(*np.searchsorted(log.rows[:, TIME], (now - _LINGERING_US, now)))]
        if log.not_finite_at > now - _LINGERING_US:
            faults["imu_nan"] = "some of the IMU's samples hold NaN and are skipped; check its driver"
        if len(clipped := rows[rows[:, FLAW] == CLIPPED]):
            rate = math.degrees(np.abs(clipped[-1, GYRO : GYRO + 3]).max())
            faults["imu_range"] = (
                f"the gyro saturates at {rate:.0f} degrees a second, where the events track alone; raise its range"
            )
        if lack := self._lack(now):
            faults["imu_samples"] = lack
        return faults

    def _lack(self, now: int) -> str:
        rows = self._log.rows
        ahead, newest = (rows[0, TIME] - now, rows[-1, TIME]) if len(rows) else (-math.inf, -math.inf)
        if newest != self._newest or now < self._newest_at:
            self._newest = newest
            self._newest_at = now
        if ahead < LONGEST_GAP and now - newest < LONGEST_GAP:
            self._missing_since = None
            return ""
        if self._missing_since is None or now < self._missing_since:
            self._missing_since = now
        if now - self._missing_since < _SILENCE_US:
            return ""
        if ahead > _SILENCE_US or (len(rows) and self._newest_at - newest > 4 * _SILENCE_US):
            apart = (ahead if ahead > 0 else newest - self._newest_at) * 1e-6
            return f"the IMU's clock is {apart:+.1f} s from the events'; stamp both with one clock"
        if now - self._newest_at < _SILENCE_US / 2 and now > newest:
            late = (now - newest) * 1e-6
            return f"the IMU's samples come {late:.2f} s late, so the events track alone; send them sooner"
        return "the IMU's samples have stopped, so the events track alone; check its driver or file"

"""Checks IMU samples, and keeps those round the events' present time."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError
from ..limits import MAX_TIME
from ..numeric.compiled import Array, helper, lean_kernel
from ..numeric.records import Record, VectorField

TIME = 0
GYRO = 1
ACCELERATION = 4
FLAW = 7
ROW_SIZE = 8
"""The columns of a log's rows. The time is in microseconds, and a missing acceleration is zero."""
CLIPPED = 1
FROZEN = 2
REJECTED = 3
"""The flaws for which a sample is not used."""

# In m/s^2.
GRAVITY = 9.81

# A longer step of the samples' times is a new clock.
_JUMP_BACK_US = 50_000
_JUMP_FORWARD_US = 5_000_000
# Samples are kept this long behind the events, for poses that wait for gravity.
_HISTORY_US = 12_000_000
# The gyro is frozen if no axis changes for this long. A driver that repeats samples does so for less.
_FROZEN_FOR_US = 25_000
# It also is if one axis does not change for this long. Even a coarse gyro has more noise than that.
_AXIS_FROZEN_FOR_US = 80_000
# Thinning to save memory leaves samples at most this far apart.
_COARSEST_US = 10_000
_SLACK = 100_000
# An axis that stays at its peak for this many samples has saturated, since no real turn is as steady.
_CLIPPED_FOR = 4
# At a rate that is no usual range, it takes this many.
_CLIPPED_ODDLY_FOR = 12
# This is nine minutes at 1 kHz. A caller may give all samples before the events, and more are thinned.
_MOST_ROWS = 1 << 19
_MOST_RUNS = 64
_LARGEST_BITS = int(np.float64(1e9).view(np.int64))
# No gyro saturates below this rate.
_LEAST_RANGE_RAD_S = 0.5
# Most saturate at this rate times a power of two.
_USUAL_RANGE_RAD_S = math.radians(125)


class ImuSamples(NamedTuple):
    t: Array
    """int64 microseconds."""
    gyro: Array
    """n x 3, in radians a second."""
    acceleration: Array | None = None
    """n x 3, in metres a second squared."""

    def part(self, which: slice | Array) -> "ImuSamples":
        return ImuSamples(
            self.t[which], self.gyro[which], None if self.acceleration is None else self.acceleration[which]
        )


def checked_samples(t: ArrayLike, gyro: ArrayLike, acceleration: ArrayLike | None) -> ImuSamples:
    """One sample may be given as a number and two triples."""
    t = np.atleast_1d(t)
    if t.ndim != 1 or (t.size and t.dtype.kind not in "iu"):
        raise InputError("t must be whole microseconds; from seconds, use np.rint(t * 1e6).astype(np.int64)")
    vectors = [np.asarray(each, float) for each in (gyro, acceleration) if each is not None]
    if any(each.size != 3 * len(t) or (each.size and each.shape[-1] != 3) for each in vectors):
        raise InputError("gyro and acceleration must have a row of x, y and z for each time")
    return ImuSamples(t, *(each.reshape(-1, 3) for each in vectors))


def flag_onset_of_freeze(rows: Array, newest: Array) -> None:
    """A freeze shows only after a while. If the `newest` of the `rows` hold one, flag the samples of that while too."""
    frozen = newest[newest[:, FLAW] == FROZEN, TIME]
    if len(frozen):
        first, last = np.searchsorted(rows[:, TIME], (frozen[0] - _AXIS_FROZEN_FOR_US, frozen[0]))
        rows[first:last, FLAW] = FROZEN


class _Run:
    """Samples on one clock. Rows are never rewritten, so the back end can read a view of them."""

    def __init__(self) -> None:
        self.buffer = np.empty((1024, ROW_SIZE))
        self.stop = 0
        self.first_time = 0.0

    @property
    def rows(self) -> Array:
        return self.buffer[: self.stop]

    def make_room(self, count: int, keep_from: float) -> None:
        if self.stop + count > len(self.buffer):
            rows = self.rows
            rows = rows[min(int(np.searchsorted(rows[:, TIME], keep_from)), max(len(rows) - 1, 0)) :]
            rows = _thinned(rows) if len(rows) > _MOST_ROWS else rows
            self.buffer = np.empty((len(rows) + len(rows) // 4 + count + 1024, ROW_SIZE))
            self.stop = len(rows)
            self.buffer[: len(rows)] = rows


def _thinned(rows: Array) -> Array:
    """Average neighbours that are close enough in time. Where that is not enough, the oldest go."""
    first = rows[: len(rows) - 1 : 2]
    second = rows[1::2]
    is_close = second[:, TIME] - first[:, TIME] <= _COARSEST_US / 2
    rows = rows.copy()
    is_kept = np.ones(len(rows), bool)
    pairs = 2 * np.flatnonzero(is_close)
    rows[pairs, :FLAW] = (rows[pairs, :FLAW] + rows[pairs + 1, :FLAW]) / 2
    rows[pairs, FLAW] = np.maximum(rows[pairs, FLAW], rows[pairs + 1, FLAW])
    is_kept[pairs + 1] = False
    return rows[is_kept][-_MOST_ROWS:]


class ImuLog:
    def __init__(self) -> None:
        self._runs = deque([_Run()])
        self._now = -math.inf
        self._is_stale = False
        self._taken_until = -math.inf
        self._ledgers = ImuLedger.table(1)
        self._ledger: ImuLedger = self._ledgers[0]
        self._ledger.not_finite_at = -MAX_TIME

    @property
    def count(self) -> int:
        return int(self._ledger.count)

    @property
    def not_finite_at(self) -> float:
        """The time of the last sample that held NaN."""
        return float(self._ledger.not_finite_at)

    @property
    def has_acceleration(self) -> bool:
        return bool(self._ledger.has_acceleration)

    @property
    def rows(self) -> Array:
        """The samples on the events' present clock."""
        return self._runs[0].rows[: 0 if self._is_stale else None]

    @property
    def first_time(self) -> float:
        return self._runs[0].first_time

    def extend(self, samples: ImuSamples) -> None:
        rows = np.zeros((len(samples.t), ROW_SIZE))
        rows[:, TIME] = samples.t
        rows[:, GYRO:ACCELERATION] = samples.gyro
        if samples.acceleration is not None:
            rows[:, ACCELERATION:FLAW] = samples.acceleration
        while len(rows):
            run = self._runs[-1]
            run.make_room(len(rows), self._now - _HISTORY_US if run is self._runs[0] else -math.inf)
            is_new = not run.stop
            taken, run.stop = append(rows, run.buffer, run.stop, self._ledgers)
            run.first_time = run.buffer[0, TIME] if is_new and run.stop else run.first_time
            if len(rows := rows[taken:]):
                if len(self._runs) == _MOST_RUNS:
                    self._runs.pop()
                self._runs.append(_Run())

    def take_new(self, until: int, clock: int) -> Array:
        """A copy of the samples since the last call, on steady time. `clock` leads from there to the events' own."""
        self.seek(until + clock)
        rows = self.rows
        first, last = np.searchsorted(rows[:, TIME], (self._taken_until + clock, until + clock), "right")
        samples = rows[first:last].copy()
        samples[:, TIME] -= clock
        if len(samples):
            self._taken_until = samples[-1, TIME]
        return samples

    def seek(self, now: int) -> None:
        """Follow the events to this time on their own clock, also across its jumps."""
        self._is_stale |= now < self._now - _JUMP_BACK_US and self._runs[0].stop > 0
        self._now = now
        while len(self._runs) > 1:
            rows = self.rows
            following = self._runs[1]
            is_over = not len(rows) or not rows[0, TIME] - _JUMP_FORWARD_US < now < rows[-1, TIME] + _SLACK
            # A few samples with wild stamps end a run far ahead, or make one of their own, while the next goes on from
            # here.
            if not _covers(rows, now) and any(_covers(run.rows, now) for run in list(self._runs)[1:]):
                is_over = True
            if not is_over or (following.first_time > now + _SLACK and not self._is_stale and len(self._runs) == 2):
                break
            self._runs.popleft()
            self._is_stale = False


def _covers(rows: Array, now: int) -> bool:
    """Whether there is a sample shortly before that time."""
    first, last = np.searchsorted(rows[:, TIME], (now - _JUMP_BACK_US / 2, now), "right")
    return bool(last > first)


class ImuLedger(Record):
    count: int
    not_finite_at: float
    has_acceleration: bool
    peaks: VectorField
    repeats: VectorField
    """For each axis, the samples in a row that were the same."""
    changed_at: VectorField


@helper
def _is_sane(rows: Array, row: int, column: int) -> bool:
    """By its bits, since the kernels' fast arithmetic takes it for granted that there is no NaN."""
    return bool(rows.view(np.int64)[row, column] & 0x7FFF_FFFF_FFFF_FFFF < _LARGEST_BITS)


@lean_kernel
def append(new: Array, rows: Array, stop: int, ledgers: Array) -> tuple[int, int]:
    """Copy samples until the clock jumps, and mark their flaws. Returns how many were used, and the new end."""
    ledger = ledgers[0]
    for i in range(len(new)):
        if not (_is_sane(new, i, GYRO) and _is_sane(new, i, GYRO + 1) and _is_sane(new, i, GYRO + 2)):
            ledger.count = ledger.count + 1
            ledger.not_finite_at = new[i, TIME]
            continue
        step = new[i, TIME] - rows[stop - 1, TIME] if stop else 1.0
        if not -_JUMP_BACK_US < step < _JUMP_FORWARD_US:
            return i, stop
        ledger.count += 1
        if step <= 0:
            continue
        for k in range(ROW_SIZE):
            rows[stop, k] = new[i, k] if k == TIME or _is_sane(new, i, k) else 0.0
            ledger.has_acceleration |= ACCELERATION <= k < FLAW and rows[stop, k] != 0
        changing = 0
        for axis in range(3):
            is_same = stop > 0 and new[i, GYRO + axis] == rows[stop - 1, GYRO + axis]
            changing = changing + (not is_same)
            ledger.repeats[axis] = (ledger.repeats[axis] + 1) * is_same
            ledger.changed_at[axis] = ledger.changed_at[axis] if is_same else new[i, TIME]
        x, y, z = ledger.changed_at[0], ledger.changed_at[1], ledger.changed_at[2]
        if new[i, TIME] - max(x, y, z) > _FROZEN_FOR_US or new[i, TIME] - min(x, y, z) > _AXIS_FROZEN_FOR_US:
            rows[stop, FLAW] = FROZEN
        for axis in range(3):
            rate = abs(new[i, GYRO + axis])
            repeats = ledger.repeats[axis]
            ledger.peaks[axis] = max(ledger.peaks[axis], rate)
            # A bias that the driver has taken out makes the two ends of the range differ a little.
            if repeats >= _CLIPPED_FOR and rate > max(0.95 * ledger.peaks[axis], _LEAST_RANGE_RAD_S):
                octaves = np.log2(rate / _USUAL_RANGE_RAD_S)
                is_usual = octaves > -0.5 and abs(octaves - math.floor(octaves + 0.5)) < 0.04
                if is_usual or (changing and repeats >= _CLIPPED_ODDLY_FOR):
                    rows[stop, FLAW] = CLIPPED
        stop += 1
    return len(new), stop

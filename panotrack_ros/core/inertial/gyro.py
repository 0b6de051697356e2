"""Decides when the gyro can be trusted, and integrates it from packet to packet."""

import math
from collections import deque
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...errors import log
from ..compiled import Array
from ..geometry import product, rotation_vector
from ..motion import Motion, Turn
from ..sensing.imu import TIME, ImuLog
from .integration import BIAS, DELAY, LONGEST_GAP, MATRIX, Record
from .mounting import SPACING, WINDOW, Mounting, diagnose, find_mounting

# All in microseconds.
_SEARCH_SPACING, _DIAGNOSIS_SPACING = 80_000, 1_000_000  # at first; both grow while nothing comes of them
_PROBATION = 10_000_000  # after the gyro contradicted the events; it doubles each time
_SILENCE = 500_000  # without samples, after which that is reported
_STILL_FOR = 200_000  # a hand that turns round is slow for less

_RATES_KEPT = 200  # four seconds of the events' rates, to compare the gyro with
_STILL = math.radians(1.2)  # a second; the bias is known better than this, and a gyro's noise is less
_MISMATCH, _MISMATCH_SHARE = math.radians(35), 0.2  # a second, and of the rate; a hand's parallax stays below their sum
_MISMATCH_RATES = 3  # in a row
_NOT_FIXED = "the IMU stopped turning with the camera; use one that is fixed to it, or set use_imu to false"


class Calibration(NamedTuple):
    """The slow tier's estimate of a mounting's model."""

    mounting: Mounting
    model: Array
    deviations: Array
    is_contradicted: bool = False


class Gyro:
    def __init__(self) -> None:
        self.log = ImuLog()
        self.calibration: Calibration | None = None
        """None while the gyro is not trusted."""
        self.faults: dict[str, str] = {}
        self.was_used = False
        self._rates: deque[tuple[float, ...]] = deque(maxlen=_RATES_KEPT)
        self._recent: deque[Motion] = deque()
        self._offset = self._valid_from = self._observed_at = 0
        self._next_search = self._next_diagnosis = self._searches = self._diagnoses = 0
        self._hidden_at = -_RATES_KEPT * SPACING
        self._probation, self._mismatches = _PROBATION, 0
        self._summed: Turn | None = None
        self._run, self._moved_at, self._mean_rate = 0, 0, np.zeros(3)
        self._missing_since: int | None = None

    @property
    def record(self) -> Record | None:
        return self.calibration and Record(self.log.rows, self._offset, self._valid_from, self.calibration.model)

    def follow_clock(self, t: int, offset: int) -> None:
        """`offset` leads from the steady time `t` to the events' own clock."""
        if offset != self._offset:
            self._offset, self._valid_from, self._summed = offset, t, None
            self._rates.clear()
        self.log.seek(t + offset)

    def turn(self, t: int) -> Turn | None:
        """The rotation summed up to `t`. Where samples lack or saturate there is none, and a new run begins."""
        if not (record := self.record):
            return None
        summed, covered = self._summed, int(min(t, max(record.newest, t - LONGEST_GAP)))
        if summed is None:
            self._run += 1
            summed = Turn(covered, np.eye(3), np.zeros(3), self._run, False)
        # What is guessed past the newest sample is not summed, so that it is put right later.
        known = record.span(summed.t, covered := max(covered, summed.t), LONGEST_GAP / 6)
        guessed = known if covered == t else record.span(covered, t, LONGEST_GAP)
        if not known or not guessed:
            self._summed = None
            return None
        rotation = product(summed.rotation, known.rotation)
        self._summed, self.was_used = Turn(covered, rotation, known.rate, self._run, False), True
        self._mean_rate += (guessed.rate - self._mean_rate) * min((covered - summed.t) / 20_000, 1)
        if math.hypot(*self._mean_rate) > _STILL:
            self._moved_at = t
        rotation = rotation if covered == t else product(rotation, guessed.rotation)
        return Turn(t, rotation, guessed.rate, self._run, t - self._moved_at > _STILL_FOR)

    def rest(self, t: int) -> None:
        """Note that the camera is at rest, where summing would only gather the bias."""
        self._valid_from = max(self._valid_from, min(t, self._summed.t if self._summed else t))
        if self.calibration:
            model = self.calibration.model.copy()
            model[BIAS:DELAY] += self._mean_rate / 200  # a packet at rest is 10 ms, so this takes two seconds
            self.calibration = self.calibration._replace(model=model)

    def observe(self, motion: Motion, turn: Turn | None, is_clear: bool, is_whole: bool) -> None:
        """Take what the events showed, if no moving object misled them (`is_clear`) and no axis was hidden."""
        if motion.t < self._observed_at + SPACING:
            return
        self._observed_at, rate = motion.t, motion.velocity @ motion.rotation
        self._check_samples(motion.t)
        if self.calibration is None:
            self._note_rate(motion, is_clear)
            self._hidden_at = self._hidden_at if is_whole else motion.t
            self._search(motion.t)
        elif turn:
            is_off = math.dist(rate, turn.rate) > _MISMATCH + _MISMATCH_SHARE * motion.speed
            self._mismatches = self._mismatches + 1 if is_off and is_clear and is_whole else 0
            if self._mismatches >= _MISMATCH_RATES:
                self._distrust(motion.t)

    def learn(self, t: int, calibration: Calibration) -> None:
        if self.calibration and calibration.mounting is self.calibration.mounting:
            self.calibration = calibration
            if calibration.is_contradicted:
                self._distrust(t)

    def summary(self) -> dict[str, object]:
        values: dict[str, object] = dict.fromkeys(("imu_axes", "imu_delay_ms", "imu_bias_deg_s", "imu_scale"))
        if self.calibration:
            model = self.calibration.model
            matrix = model[MATRIX:BIAS].reshape(3, 3)
            scales = np.linalg.norm(matrix, axis=1)
            found = matrix / scales[:, None], model[DELAY] * 1e3, np.degrees(model[BIAS:DELAY]), 1 / scales
            values = {name: np.round(value, 3).tolist() for name, value in zip(values, found, strict=True)}
        return values

    def _note_rate(self, motion: Motion, is_clear: bool) -> None:
        """From poses, since the filter's own velocity smooths away a hand's tremor."""
        recent = self._recent
        if not is_clear or (recent and motion.t - recent[-1].t > 3 * SPACING):
            recent.clear()
        recent.append(motion)
        while len(recent) > 2 and recent[1].t <= motion.t - WINDOW:
            recent.popleft()
        if len(recent) > 2 and recent[0].t <= motion.t - WINDOW:
            turns = np.array([rotation_vector(a.rotation.T @ b.rotation) for a, b in pairwise(recent)])
            turns[0] *= (recent[1].t - motion.t + WINDOW) / (recent[1].t - recent[0].t)
            self._rates.append((motion.t + self._offset, *turns.sum(0) / (WINDOW * 1e-6)))

    def _distrust(self, t: int) -> None:
        self.calibration, self._summed, self._mismatches = None, None, 0
        self.faults["imu_fit"] = _NOT_FIXED
        self._rates.clear()
        self._next_search = self._next_diagnosis = t + self._probation
        self._probation *= 2

    def _search(self, t: int) -> None:
        if t < self._next_search or not self._rates:
            return
        self._searches += 1
        self._next_search = t + min(_SEARCH_SPACING * (1 + self._searches // 25), _DIAGNOSIS_SPACING)
        rates = np.array(self._rates)
        if mounting := find_mounting(rates[:, 0], rates[:, 1:], self.log.rows):
            self.calibration = Calibration(mounting, mounting.model, mounting.spreads)
            self.faults.pop("imu_fit", None)
            log.info("using the IMU, whose axes and delay were found from the motion")
        elif t >= max(self._next_diagnosis, self._hidden_at + _RATES_KEPT * SPACING) and (
            fault := diagnose(rates[:, 0], rates[:, 1:], self.log.rows, self.log.first_time)
        ):
            self._diagnoses += 1
            self._next_diagnosis = t + _DIAGNOSIS_SPACING * self._diagnoses
            self.faults["imu_fit"] = fault

    def _check_samples(self, t: int) -> None:
        rows, now = self.log.rows, t + self._offset
        if self.log.not_finite:
            self.faults["imu_nan"] = "some of the IMU's samples hold NaN and are skipped; check its driver"
        if self.log.clipped_at:
            rate = math.degrees(self.log.clipped_at)
            self.faults["imu_range"] = (
                f"the gyro saturates at {rate:.0f} degrees a second, where the events track alone; raise its range"
            )
        ahead = rows[0, TIME] - now if len(rows) else -math.inf
        behind = now - rows[-1, TIME] if len(rows) else 0.0
        if len(rows) and ahead < LONGEST_GAP and behind < LONGEST_GAP:
            self._missing_since = None
            return
        self._missing_since = t if self._missing_since is None else self._missing_since
        if t - self._missing_since < _SILENCE or not self.log.count:
            return
        if ahead > _SILENCE or behind > t - self._missing_since + 20 * _SILENCE or (behind > t + _SILENCE):
            apart = (ahead if ahead > 0 else self.log.first_time - self._offset) * 1e-6
            text = f"the IMU's clock is {apart:+.1f} s from the events'; stamp both with one clock"
        elif len(rows) and behind < t - self._missing_since - _SILENCE / 2:
            text = f"the IMU's samples come {behind * 1e-6:.2f} s late, so the events track alone; send them sooner"
        elif len(rows) and behind < _SILENCE:
            return
        else:
            text = "the IMU's samples have stopped, so the events track alone; check its driver or file"
        self.faults["imu_samples"] = text

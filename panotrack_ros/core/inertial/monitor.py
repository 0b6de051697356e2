"""The back end's log of the gyro. It says when the smoother may begin to calibrate it, and names its faults."""

import math
from collections import deque

import numpy as np

from ..numeric.compiled import Array
from ..numeric.geometry import rotation_vector
from ..sensing.imu import FLAW, FROZEN, GYRO, REJECTED, ROW_SIZE, TIME, flag_onset_of_freeze
from .calibration import GyroCalibration
from .mounting import NOT_FIXED, Mounting, diagnose, fit_mounting

# Samples are kept this long. Older keyframes have left their evidence in the prior.
_HISTORY_US = 20_000_000
# A mounting is fitted to the turns of at most this long, so that an old fault is forgotten.
_TURNS_KEPT_US = 3_000_000
# The events' rate is taken over at least this time, or it would be mostly noise.
_SHORTEST_TURN_US = 30_000
# Fits and diagnoses are at least this far apart, since each costs as much as an image does.
_FIT_SPACING_US = 30_000
_DIAGNOSIS_SPACING_US = 500_000
# An IMU is called loose only once the events have been sure for this long.
_SURE_FOR_US = 2_000_000
# For this long after its axes were found, later turns may still refute them.
_PROBATION_US = 1_200_000
# The turns of this long before its axes were found count with those that came later.
_ACCEPTED_ON_US = 300_000
# A gyro's calibration is blamed only once the gyro has been set aside for this long.
_LASTING_US = 1_500_000

# A new gyro steers no pose before this many turns, since almost any gyro fits the first few.
_FIRST_TURNS = 12
# A gyro is trusted once its learnt variance is below this share of an untried one's.
_FITTING = 0.05
# Above this share, it is on trial again.
_UNFITTING = 0.3
# An entry of a rotation matrix has this standard deviation, if nothing is known of it.
_UNKNOWN = math.sqrt(1 / 3)
# An unknown IMU's delay has this standard deviation.
_DELAY_SIGMA_SECONDS = 0.008
# After a step of its clock any delay is likely. The usual spread would pull the new one towards zero.
_CLOCK_STEP_SPREAD_US = 40_000.0
# Two mountings are the same if the rates that they give differ by less than this share.
_ALIKE = 0.2
# A matrix with a smaller determinant has a column that is still unknown, and may yet take either handedness.
_CLEAR_DETERMINANT = 0.5
# A slower camera does not count as turning.
_TURNING_RAD_S = 0.15
# Parallax blurs the events' rate with this noise density, in rad/s over the root of a hertz.
_RATE_NOISE = 0.02
_DISAGREES = "the gyro disagrees with the events, so they track alone; check its mounting, its driver and its clock"


class GyroMonitor:
    def __init__(self, given: GyroCalibration | None) -> None:
        self.rows = np.zeros((0, ROW_SIZE))
        """On steady time."""
        self.prior = given
        """What the smoother starts from. None while the gyro is not to be used."""
        self.estimate = given
        """What the smoother has made of that so far."""
        self._is_given = given is not None
        self.guess = given.values if given else np.zeros(0)
        self._unsure_at = -math.inf
        self.faults: dict[str, str] = {}
        self._has_fitted = False
        self._cause = ""
        """The last one named. It stands when later turns can no longer tell, until the gyro has proved itself."""
        self._turns: deque[tuple[float, ...]] = deque()
        self._mark: tuple[int, Array, Array] | None = None
        self._moments = np.zeros((4, 4))
        self._first_time = -math.inf
        self._accepted_at = -math.inf
        self._agreed_at = -math.inf
        self._is_rejected = False
        self._unrejected_at = -math.inf
        """The last image before which the front end had rejected no sample since the one before."""
        self._fitted_at = -math.inf
        self._diagnosed_at = -math.inf

    @property
    def excitation(self) -> Array:
        """The information that the motion so far holds about each column of the gyro's matrix."""
        moments = self._moments
        return (
            np.asarray(moments[:3, :3] - np.outer(moments[3, :3], moments[3, :3]) / (moments[3, 3] + 0.2))
            / _RATE_NOISE**2
        )

    @property
    def is_sound(self) -> bool:
        return self.prior is not None and "imu_fit" not in self.faults

    @property
    def is_tried(self) -> bool:
        """Whether it may steer poses. Almost any gyro fits the first few turns."""
        is_seasoned = len(self._turns) >= _FIRST_TURNS or self._agreed_at > self._accepted_at + _PROBATION_US
        return self._is_given or (self._has_fitted and is_seasoned)

    def weigh_guess(self, misfit: float) -> None:
        """`misfit` is the smoother's variance of the gyro, as a share of an untried one's.

        Turns about one axis leave the other two open, and the smoother cannot get out of a wrong guess at them.
        """
        self._has_fitted = misfit < (_UNFITTING if self._has_fitted else _FITTING)
        if misfit > 1 and self.prior and not (self._has_fitted or self._is_given):
            self.prior = None
            self._agreed_at = self._accepted_at - _ACCEPTED_ON_US

    def note_unsure_events(self, t: int) -> None:
        """The events may not have shown the camera's turn just now, so the IMU is not to be blamed for a misfit."""
        self._unsure_at = t

    def add_samples(self, samples: Array, rejected: tuple[int, int]) -> None:
        if len(samples):
            self._first_time = self._first_time if len(self.rows) else samples[0, TIME]
            kept = np.searchsorted(self.rows[:, TIME], (samples[-1, TIME] - _HISTORY_US, samples[0, TIME]))
            self.rows = np.concatenate([self.rows[slice(*kept)], samples])
            flag_onset_of_freeze(self.rows, samples)
        self._is_rejected = bool(rejected[1])
        if self._is_rejected:
            flaws = self.rows[slice(*np.searchsorted(self.rows[:, TIME], (rejected[0], rejected[1] + 10_000))), FLAW]
            flaws[flaws == 0] = REJECTED

    def add_rotation(self, t: int, image: Array, odometry: Array, is_measured: bool, is_set_aside: bool) -> None:
        """Take an image's apparent rotation and the camera's, and whether the events gave the whole turn to there.

        The camera's is free of the parallax that is known, but it is the gyro's own work once that steers.
        """
        if not len(self.rows):
            return
        if not self._is_rejected:
            self._unrejected_at = t
        if self._mark is None or not is_measured:
            self._mark = t, image, odometry
        elif t - self._mark[0] >= _SHORTEST_TURN_US:
            may_steer = self.prior is not None and self.is_tried
            turn = self._mark[1].T @ image if may_steer else self._mark[2].T @ odometry
            self._add_turn(self._mark[0], t, rotation_vector(turn))
            self._mark = t, image, odometry
        is_turning = bool(self._turns) and math.hypot(*self._turns[-1][2:]) > _TURNING_RAD_S
        if self.prior and is_turning and t < self._accepted_at + _PROBATION_US:
            self._review(t)
        if self._is_rejected and "imu_fit" in self.faults and self._follow_clock_step(t):
            return
        if self.prior and not (is_set_aside or (is_turning and self.rows[-1, FLAW] == FROZEN)):
            self._agreed_at = t
            self._cause = self._cause if t < self._accepted_at + _PROBATION_US else ""
            self.faults.pop("imu_fit", None)
        elif self._turns and t >= self._fitted_at + _FIT_SPACING_US:
            self._search(t)

    def _add_turn(self, begin: int, end: int, turn: Array) -> None:
        seconds = (end - begin) * 1e-6
        self._turns.append((begin, end, *turn / seconds))
        while self._turns[0][1] < end - _TURNS_KEPT_US:
            self._turns.popleft()
        rows = self.rows[slice(*np.searchsorted(self.rows[:, TIME], (begin, end)))]
        if len(rows) and not rows[:, FLAW].any():
            felt = np.append(np.median(rows[:, GYRO : GYRO + 3], axis=0), 1)
            self._moments = self._moments + np.outer(felt, felt) * seconds

    def _turns_after(self, t: float) -> Array:
        """Rows of each turn's begin, end and rate."""
        return np.array([turn for turn in self._turns if turn[1] > t])

    def _review(self, t: int) -> None:
        """The first few turns are about one axis, which almost any gyro fits. Later ones may refute that."""
        turns = self._turns_after(self._accepted_at - _ACCEPTED_ON_US)
        fit = fit_mounting(turns, self.rows) if len(turns) else None
        if not fit:
            return
        is_mirrored = self.estimate and np.linalg.det(fit.axes @ self.estimate.matrix) < -_CLEAR_DETERMINANT
        if is_mirrored or not fit.is_good:
            self.prior = None
            self._agreed_at = turns[0, 0]
            self._fitted_at = t

    def _follow_clock_step(self, t: int) -> bool:
        """Move the delay, if only that has changed.

        Such a gyro passes its gate whenever the rate is steady, so a moment of agreement does not end the evidence.
        """
        known = self.estimate
        turns = self._turns_after(self._unrejected_at)
        if not (self.prior and known and self.is_tried and len(turns)):
            return False
        fit = fit_mounting(turns, self.rows, spread=_CLOCK_STEP_SPREAD_US)
        if not (fit and fit.is_good):
            return False
        delay = fit.delay * 1e-6
        rates = self._moments[:3, :3]  # the fit says nothing about axes that did not turn
        is_mounted_alike = np.linalg.norm((fit.axes - known.matrix) @ rates) < _ALIKE * np.linalg.norm(rates)
        if abs(delay - known.delay) < _DELAY_SIGMA_SECONDS or not is_mounted_alike:
            return False
        self.prior = known.with_delay(delay, _DELAY_SIGMA_SECONDS)
        self.guess = self.prior.values
        self.rows = self.rows[np.searchsorted(self.rows[:, TIME], self._unrejected_at) :]
        self._agreed_at = t
        self._unrejected_at = t
        return True

    def _search(self, t: int) -> None:
        """Fit the turns since the gyro last agreed."""
        self._agreed_at = self._agreed_at if self._agreed_at > -math.inf else self._turns[0][0]
        turns = self._turns_after(self._agreed_at)
        self._fitted_at = t + min((t - self._agreed_at) / 20, _DIAGNOSIS_SPACING_US)
        if self.prior:
            self.faults.setdefault("imu_fit", _DISAGREES)
        if not len(turns):
            return
        is_due = not self.prior or t - self._agreed_at > _LASTING_US
        if is_due and (fit := fit_mounting(turns, self.rows)) and fit.is_good:
            self._accept(fit, t)
        elif t >= self._diagnosed_at + _DIAGNOSIS_SPACING_US:
            self._diagnose(turns, t)

    def _accept(self, fit: Mounting, t: int) -> None:
        """Let the smoother calibrate the gyro anew, from this mounting."""
        if self.prior:  # it was remounted, so its past says nothing about it
            self.rows = self.rows[np.searchsorted(self.rows[:, TIME], t) :]
            self._moments = np.zeros((4, 4))
        if self._is_given:
            self.faults["imu_given"] = "the IMU's given calibration does not fit, and is learnt anew; replace it"
        self.prior = GyroCalibration.of(np.zeros((3, 3)), 0.0, _UNKNOWN, _DELAY_SIGMA_SECONDS)
        self._is_given = False
        self.guess = np.r_[fit.axes.ravel(), 0, 0, 0, fit.delay * 1e-6]
        self._agreed_at = t
        self._accepted_at = t
        self._has_fitted = False
        self.faults.pop("imu_fit", None)

    def _diagnose(self, turns: Array, t: int) -> None:
        fault = diagnose(turns, self.rows, self._first_time)
        if not fault:
            return
        self._diagnosed_at = t
        if fault != NOT_FIXED:
            self._cause = fault
        elif t < self._unsure_at + _SURE_FOR_US:
            return
        self.faults["imu_fit"] = self._cause or fault

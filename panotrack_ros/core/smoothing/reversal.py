"""The depth reversal: near and far swapped, and each sideways step made the other way, give almost the same images.

That is a second minimum of the cost, which no small step reaches. So it is tried as a rival, again and again.
"""

import math

import numpy as np

from ..mapping.parallax import shift_of
from ..numeric.geometry import angle_between, rotation_vector, turned
from .smoother import Smoother
from .window import DEPTH, FOCAL, GYRO, LEVER, RELIEF, Window

# The rival takes one step with each of these widths of the robust kernel.
_ROBUST_WIDTHS = 30.0, 4.0, 4.0, 4.0, 4.0
# A rival is given up once it is worse by more than this many times its last step's gain.
_HOPELESS = 3.0
# The rival is tried again after this time. The wait doubles whenever it is clearly worse.
_FIRST_WAIT_US = 250_000
# A rival whose cost is higher by this much is clearly worse.
_CLEAR = 25.0
# The cost overstates the evidence by this factor, since a patch's errors repeat.
_CAUTION = 4.0
# These are the log odds that the lens lies before the pivot, as it does on a hand or a head.
_LEVER_ODDS = 6.0
# Smaller turns cannot be told apart.
_LEAST_TURN = math.radians(0.3)
# With less parallax, the two solutions hardly differ, and no rival is tried.
_LEAST_PARALLAX_RAD = 0.002


class Reversal:
    def __init__(self) -> None:
        self._due_at = 0
        self._wait = _FIRST_WAIT_US
        self.covariance = np.zeros((3, 3))
        """What the rival adds to that of the newest keyframe's angle."""

    def better(self, smoother: Smoother) -> Smoother:
        """The smoother or its reversal."""
        window = smoother.window
        t = int(window.keyframes["t"][-1])
        parallax = float(window.positions.std(0).max()) * window.inverse_depth
        if t < self._due_at or parallax < _LEAST_PARALLAX_RAD:
            return smoother
        if window.sees_saved_landmarks:  # their depths leave only one side open
            self.covariance = np.zeros((3, 3))
            return smoother
        # What dropped keyframes left behind speaks for the present side only.
        own = smoother.copy()
        rival = smoother.copy()
        own.prior = rival.prior = smoother.prior.without_the_past()
        own.step(outlier=_ROBUST_WIDTHS[0])
        own.converge(2)
        _reverse(rival.window)
        for outlier in _ROBUST_WIDTHS:
            before = rival.cost
            rival.step(outlier=outlier)
            if outlier == _ROBUST_WIDTHS[-1] and 0 < _HOPELESS * (before - rival.cost) < rival.cost - own.cost - _CLEAR:
                break
        odds = (own.cost - rival.cost) / _CAUTION + _LEVER_ODDS * (_side(rival) - _side(own)) / 2
        odds += _log_prior_of_turn(rival.window) - _log_prior_of_turn(own.window)
        apart = rotation_vector(rival.window.keyframes["rotation"][-1] @ window.keyframes["rotation"][-1].T)
        self._wait = 2 * self._wait if -odds * _CAUTION > _CLEAR else self._wait + _FIRST_WAIT_US // 4
        self._due_at = t + self._wait
        self.covariance = np.outer(apart, apart) / (1 + math.exp(min(abs(odds), 50)))
        return rival if odds > 0 else smoother


def _log_prior_of_turn(window: Window) -> float:
    """Each order of size is as likely as the next. So a turn that only cancels a step is taken for a coincidence."""
    return -3 * math.log(math.hypot(angle_between(*window.keyframes["rotation"][[0, -1]]), _LEAST_TURN))


def _side(smoother: Smoother) -> float:
    """From -1 to 1: how surely the lens is before the pivot."""
    return math.tanh(smoother.window.calibration[LEVER + 2] / smoother.deviations[LEVER + 2])


def _reverse(window: Window) -> None:
    keyframes = window.keyframes
    landmarks = window.landmarks
    observations = window.observations
    rotations = keyframes["rotation"].copy()
    pivots = keyframes["pivot"].copy()
    positions = window.positions
    depths = landmarks["inverse_depth"][observations["landmark"]]
    counts = np.bincount(observations["keyframe"], minlength=len(keyframes))
    means = (np.bincount(observations["keyframe"], depths, len(keyframes)) + window.inverse_depth) / (counts + 1)
    window.calibration[LEVER + 2] *= -1
    window.calibration[RELIEF:GYRO] *= -1
    window.calibration[FOCAL:DEPTH] = 0
    turns = np.tile(np.eye(3), (len(keyframes), 1, 1))
    for k in range(1, len(keyframes)):
        axis = rotations[k, :, 2]
        step = pivots[k] - pivots[k - 1]
        keyframes["pivot"][k] = keyframes["pivot"][k - 1] + 2 * (axis @ step) * axis - step
        middle = (rotations[k] + rotations[k - 1]) / 2
        turns[k] = turned(turns[k - 1], turns[k - 1] @ shift_of(middle, positions[k] - positions[k - 1], means[k]), 2.0)
    keyframes["rotation"] = turns @ rotations
    ids, home = window.carry_landmarks(rotations, positions)
    landmarks["inverse_depth"][ids] = 2 * means[home] - landmarks["inverse_depth"][ids]

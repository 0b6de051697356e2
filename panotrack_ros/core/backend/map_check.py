"""Weighs two models of the camera against each other, by their Bayes factor.

In the first, it only turns behind a true lens. The first map is drawn for that, and is then several times more precise
than the smoother, whose patches have small biases. In the second, it moves as a hand does, and only the smoother is
right. The back end publishes the posterior mean of the two poses, with the posterior covariance.
"""

import math

import numpy as np

from ..numeric.compiled import Array
from ..seam import DrawnMap
from ..sensing.view import image_cell
from ..smoothing.priors import usual_step_variance
from ..smoothing.smoother import COVARIANCE_FACTOR, Smoother
from .redrawing import centre_of

# These are the log odds that a camera only turns, before anything is seen. Most are held or driven.
_PRIOR_LOG_ODDS = -1.0
# The log odds fall at once, but rise by only this much for each image. A camera that moves is back at the map's centre
# now and then, and looks there like one that never left.
_RECOVERY = 0.3
# Above these log odds the smoother only watches, and below their negative the map is disregarded.
_DECIDED = 4.0
# The patches' biases may feign a turn of this size with this many landmarks in view. More landmarks average it out.
_BIAS_CELLS = 0.8
_USUAL_COUNT = 40
# The sums of the disagreement keep this share from one image to the next.
_KEPT = 0.9


class MapCheck:
    def __init__(self) -> None:
        self._log_odds = _PRIOR_LOG_ODDS
        """That the camera only turns."""
        self._squared_angles = 0.0
        self._expected_squares = 1e-12
        self._had_gyro = False

    @property
    def is_confirmed(self) -> bool:
        """Whether the camera surely only turns, so that the smoother need only watch."""
        return self._log_odds > _DECIDED

    @property
    def is_refuted(self) -> bool:
        return self._log_odds < -_DECIDED

    @property
    def smoother_weight(self) -> float:
        """The probability that the camera moves."""
        return 1.0 if self.is_refuted else 1 / (1 + math.exp(self._log_odds))

    def add(self, smoother: Smoother, drawn_map: DrawnMap, in_map: Array, has_gyro: bool) -> None:
        """`in_map` is the newest keyframe's rotation as the map gives it."""
        if self._had_gyro and not has_gyro:  # what a faulty gyro said against the map is void
            self._squared_angles = 0.0
            self._log_odds = max(self._log_odds, _PRIOR_LOG_ODDS)
        self._had_gyro = has_gyro
        occam, step_chi_square = _step_evidence(smoother, drawn_map)
        # A wrong lens or a spoilt map shows only as a disagreement. A step shows in both, and must not count twice.
        chi_square = max(step_chi_square, self._disagreement(smoother, drawn_map, in_map))
        self._log_odds = min(_PRIOR_LOG_ODDS + occam - chi_square / 2, self._log_odds + _RECOVERY)

    def _disagreement(self, smoother: Smoother, drawn_map: DrawnMap, in_map: Array) -> float:
        """The recent mean chi-square of the angle between the two poses, with two degrees of freedom."""
        window = smoother.window
        # Only the optical axes are compared. Parallax does not look like roll, but the patches' biases do.
        angle = math.dist(window.keyframes["rotation"][-1, :, 2], in_map[:, 2])
        variance = smoother.angle_covariance.trace() + (_BIAS_CELLS * image_cell(drawn_map.optics)) ** 2
        variance *= _USUAL_COUNT / max(len(window.seen_in(-1)), _USUAL_COUNT / 2)
        self._squared_angles = _KEPT * self._squared_angles + angle**2
        self._expected_squares = _KEPT * self._expected_squares + variance
        return 2 * self._squared_angles / self._expected_squares


def _step_evidence(smoother: Smoother, drawn_map: DrawnMap) -> tuple[float, float]:
    """Take the smoother's step from the map's centre as a measurement, of zero or of a hand's usual step.

    The logarithm of the Bayes factor for zero is the first number, less half of the second.
    """
    window = smoother.window
    step = (window.positions[-1] - centre_of(window, drawn_map)) * window.inverse_depth
    seconds = (window.keyframes["t"][-1] - drawn_map.centre_time) * 1e-6
    swing = math.dist(window.keyframes["rotation"][-1, :, 2], drawn_map.centre_rotation[:, 2])
    variances, axes = np.linalg.eigh(smoother.position_covariance * window.inverse_depth**2)
    if_still = COVARIANCE_FACTOR * np.maximum(variances, 1e-12)
    if_moving = if_still + usual_step_variance(seconds, swing)
    occam = np.log(if_moving / if_still).sum() / 2
    return float(occam), float((step @ axes) ** 2 @ (1 / if_still - 1 / if_moving))

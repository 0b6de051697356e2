"""What is believed before the observations: how a camera travels, and how wrong a calibration may be.

The size of each prior is learnt from the evidence (MacKay's update), so a camera that only turns behind a true lens is
modelled as just that, and no switch is needed.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ..inertial import calibration as gyro
from ..inertial.calibration import GyroCalibration
from ..numeric.compiled import Array, kernel
from ..rig import Lever
from ..sensing.camera import Camera, is_guess
from ..settings import Settings
from .cholesky import factorise, solve
from .window import CALIBRATION_SIZE, CENTRE, DEPTH, FOCAL, GYRO, LEVER, RADIAL, RELIEF

# These are the time scales of a hand's shake, a body's sway and a drive.
_TIME_SCALES_SECONDS = np.array([0.3, 1.5, 15.0])
# This much white noise keeps the covariance of near keyframes invertible.
_NUGGET_SHARES = 1e-5 * _TIME_SCALES_SECONDS**-2
# The standard deviations of the three parts begin at these, in depths.
_FIRST_SPREADS = np.array([0.003, 0.014, 0.04])
# With smaller ones, the solution without any translation would confirm itself.
_LEAST_SPREADS = np.array([5e-4, 4e-3, 8e-3])
_MOST_SPREADS = np.array([0.1, 0.5, 10.0])

# In depths. Its tails are light, since a wandering pivot can cancel any lever, and the two would run away together.
_LEVER_SPREADS = 0.01, 0.01, 0.045
# A remembered lever is in depths, so it differs by about this share in another room. It also keeps this spread, since a
# mount may shift.
_ROOM_CHANGE = 0.35
_LEAST_LEVER_SPREAD = 0.004
# These are a calibration's usual standard deviations, the centre's in focal lengths. The tails are heavy, so a borrowed
# or guessed lens is found too.
_FOCAL_SPREAD = 0.004
_CENTRE_SPREAD = 0.003
_RADIAL_SPREADS = 0.008, 0.004
# Entries that share a scale. The lens has one, since a guessed or borrowed lens is wrong in all ways at once.
_GROUPS = np.repeat(range(6), (FOCAL, DEPTH - FOCAL, GYRO - DEPTH, gyro.BIAS, 3, 1))
_IS_LEARNT = np.isin(np.arange(6), _GROUPS[[FOCAL, GYRO, GYRO + gyro.BIAS, GYRO + gyro.DELAY]])
# Student's distribution has this many degrees of freedom.
_HEAVINESS = 4.0
# A slide says nothing of the lens, which would only take up the patches' biases and then feign a turn. So the lens is
# freed as the camera turns, and fully at this angle.
_TELLING_TURN = math.radians(20)
# A lens that was never calibrated has this many times those standard deviations.
_GUESSED = np.array([20, 8, 8, 20, 15])
# A lens that is free in a saved map takes up the errors of its depths. Heavy tails still find one that was refocused.
_KNOWN_LENS_SHARE = 0.1
# The mean inverse depth is held to 1 this closely, which sets the unit of length.
_DEPTH_SPREAD = 0.2
# With a wider prior on the relief, a far scene behind a wrong lens can stand in for a lever.
_RELIEF_SPREAD = 0.15
# What is not estimated has this standard deviation.
_FIXED = 1e-7
# A gyro's axes differ from unit length and from right angles by about this much.
_SKEW = 0.015
_PAIRS = np.triu_indices(3)


@dataclass(frozen=True)
class Travel:
    """A Gaussian process over the pivot's position, as a sum of Matern 3/2 kernels."""

    variances: Array
    is_free: bool

    @staticmethod
    def of(settings: Settings) -> "Travel":
        return Travel(_FIRST_SPREADS**2 if settings.translation else np.full(3, _FIXED**2), settings.translation)

    def kernels(self, seconds: Array) -> Array:
        return _correlations(seconds[:, None] - seconds)

    def precision(self, kernels: Array) -> Array:
        """Of the pivots along each axis. Their mean is free."""
        count = kernels.shape[1]
        covariance = (self.variances @ kernels.reshape(3, -1)).reshape(count, count)
        inverse = np.linalg.inv(covariance + np.eye(count) * self._nugget)
        total = inverse.sum(0)
        return np.asarray(inverse - np.outer(total, total) / total.sum())

    def predicted(self, seconds: Array, pivots: Array) -> tuple[Array, float]:
        """The pivot at the time zero, and its variance along each axis."""
        return _predicted(self.variances, self._nugget, seconds, np.ascontiguousarray(pivots))

    @property
    def _nugget(self) -> float:
        return float(self.variances @ _NUGGET_SHARES)

    def learnt(self, kernels: Array, precision: Array, pivots: Array, posterior: Array) -> "Travel":
        """`posterior` is the pivots' covariance between keyframes, summed over the axes."""
        if not self.is_free:
            return self
        pull = precision @ pivots
        flat = kernels.reshape(3, -1)
        found = flat @ (pull @ pull.T).ravel() * self.variances
        determined = np.maximum(flat @ (3 * precision - precision @ posterior @ precision).ravel(), 0) * self.variances
        ratios = np.clip((found + 0.5) / (determined + 0.5), 0.3, 10)
        return Travel(np.clip(self.variances * ratios, _LEAST_SPREADS**2, _MOST_SPREADS**2), True)


@dataclass(frozen=True)
class CalibrationPrior:
    means: Array
    spreads: Array
    scales: Array = field(default_factory=lambda: np.ones(len(_IS_LEARNT)))
    """The learnt factor on each group's variance."""
    excitation: Array | None = None
    """Of the gyro, where one is in use."""
    information: Array = field(default_factory=lambda: np.zeros((CALIBRATION_SIZE,) * 2))
    pull: Array = field(default_factory=lambda: np.zeros(CALIBRATION_SIZE))
    """What dropped keyframes left behind: the cost x' information x / 2 - pull' x."""

    @staticmethod
    def of(settings: Settings, camera: Camera) -> "CalibrationPrior":
        spreads = np.full(CALIBRATION_SIZE, _FIXED)
        spreads[DEPTH] = _DEPTH_SPREAD
        spreads[RELIEF:GYRO] = _RELIEF_SPREAD
        if settings.translation:
            spreads[LEVER:FOCAL] = _LEVER_SPREADS
        if settings.self_calibrate:
            spreads[FOCAL] = _FOCAL_SPREAD
            spreads[CENTRE:RADIAL] = _CENTRE_SPREAD * camera.fx
            spreads[RADIAL:DEPTH] = _RADIAL_SPREADS
            if is_guess(camera):
                spreads[FOCAL:DEPTH] *= _GUESSED
        return CalibrationPrior(np.eye(CALIBRATION_SIZE)[DEPTH], spreads)

    def with_gyro(self, prior: GyroCalibration) -> "CalibrationPrior":
        """Whatever was known of an earlier gyro is forgotten."""
        return replace(
            self.without_gyro(),
            means=np.r_[self.means[:GYRO], prior.values],
            spreads=np.maximum(np.r_[self.spreads[:GYRO], prior.deviations], _FIXED),
            scales=np.where(np.arange(len(self.scales)) < _GROUPS[GYRO], self.scales, 1),
            excitation=np.zeros((3, 3)),
        )

    def without_gyro(self) -> "CalibrationPrior":
        """The gyro is integrated out of what dropped keyframes left, so the lens and the lever keep their part."""
        rest = slice(0, GYRO)
        own = slice(GYRO, None)
        weights = 1 / (self.spreads[own] ** 2 * self.scales[_GROUPS[own]])
        gain = np.linalg.solve(self.information[own, own] + np.diag(weights), self.information[own, rest]).T
        information = np.zeros_like(self.information)
        pull = np.zeros_like(self.pull)
        information[rest, rest] = self.information[rest, rest] - gain @ self.information[own, rest]
        pull[rest] = self.pull[rest] - gain @ (self.pull[own] + weights * self.means[own])
        return replace(self, information=information, pull=pull, excitation=None)

    def with_lever(self, lever: Lever) -> "CalibrationPrior":
        """Expect the one that an earlier run found, unless no lever is estimated at all."""
        if self.spreads[LEVER] == _FIXED:
            return self
        means = self.means.copy()
        spreads = self.spreads.copy()
        means[LEVER:FOCAL] = lever.offset
        spreads[LEVER:FOCAL] = np.sqrt(
            np.square(lever.deviations) + (_ROOM_CHANGE * means[LEVER:FOCAL]) ** 2 + _LEAST_LEVER_SPREAD**2
        )
        return replace(self, means=means, spreads=spreads)

    def centred_on(self, values: Array) -> "CalibrationPrior":
        """On an earlier run's. Its landmarks fit only its own lens, so that is held closely."""
        spreads = self.spreads.copy()
        spreads[FOCAL:DEPTH] = np.maximum(_KNOWN_LENS_SHARE * spreads[FOCAL:DEPTH], _FIXED)
        return replace(self, means=np.where(self.spreads > _FIXED, values, self.means), spreads=spreads)

    def mirrored(self) -> "CalibrationPrior":
        """For a window whose lengths have all been negated."""
        signs = np.where(np.arange(CALIBRATION_SIZE) < FOCAL, -1, 1)
        return replace(self, information=self.information * np.outer(signs, signs), pull=self.pull * signs)

    def without_the_past(self) -> "CalibrationPrior":
        return replace(self, information=0 * self.information, pull=0 * self.pull)

    def fixed_at(self, values: Array) -> "CalibrationPrior":
        return replace(self.without_the_past(), means=values.copy(), spreads=np.full(len(values), _FIXED))

    def linearised(self, x: Array) -> tuple[float, Array, Array]:
        """The cost, its gradient and its Hessian."""
        weights = 1 / (self.spreads**2 * self.scales[_GROUPS])
        errors = x - self.means
        gradient = weights * errors + self.information @ x - self.pull
        hessian = self.information + np.diag(weights)
        cost = (weights @ errors**2 + x @ self.information @ x) / 2 - self.pull @ x
        if self.excitation is not None:
            matrix = slice(GYRO, GYRO + gyro.BIAS)
            errors, jacobian = _skew(x[matrix].reshape(3, 3), self.excitation)
            # With a heavier tail, an axis that the events hardly measure would shrink to nothing.
            robust = 1 / np.sqrt(1 + errors**2 / 4)
            cost += 4 * (1 / robust - 1).sum()
            gradient[matrix] += (robust * errors) @ jacobian
            hessian[matrix, matrix] += (jacobian.T * robust) @ jacobian
        return float(cost), gradient, hessian

    def learnt_scales(self, x: Array, variances: Array, turn: float) -> Array:
        """`turn` is the widest angle that the camera has turned through."""
        found = np.bincount(_GROUPS, ((x - self.means) / self.spreads) ** 2)
        determined = np.bincount(_GROUPS, np.maximum(1 - variances / (self.spreads**2 * self.scales[_GROUPS]), 0))
        scales = np.where(_IS_LEARNT, (found + _HEAVINESS) / (determined + _HEAVINESS), 1)
        if self.spreads[FOCAL] <= _FOCAL_SPREAD:  # a guessed lens is worse than any bias
            scales[_GROUPS[FOCAL]] *= min(max(turn / _TELLING_TURN, 0.01), 1) ** 2
        return scales


def _correlations(lag_seconds: Array | float) -> Array:
    """The Matern 3/2 kernel at these lags. The first axis is that of the three time scales."""
    apart = np.multiply.outer(math.sqrt(3) / _TIME_SCALES_SECONDS, np.abs(lag_seconds))
    return np.asarray((1 + apart) * np.exp(-apart))


def usual_step_variance(seconds: float, swing: float) -> float:
    """Along each axis, in squared depths: how far a hand takes the lens while the optical axis swings by this chord."""
    travel = 2 * _FIRST_SPREADS**2 @ (1 - _correlations(seconds))
    return float(travel + (max(_LEVER_SPREADS) * swing) ** 2 / 3)


@kernel
def _predicted(variances: Array, nugget: float, seconds: Array, pivots: Array) -> tuple[Array, float]:
    """Ordinary kriging."""
    count = len(seconds)
    covariance = np.zeros((count + 1, count + 1))
    factor = np.zeros((count + 1, count + 1))
    nuggets = np.empty(count + 1)
    ones = np.empty(count + 1)
    last = np.zeros(count + 1)
    for i in range(count + 1):
        nuggets[i] = nugget
        ones[i] = 1.0
        last[i] = i == count
        for j in range(i + 1):
            lag = (seconds[i] if i < count else 0.0) - (seconds[j] if j < count else 0.0)
            for k in range(len(variances)):
                apart = abs(lag) * math.sqrt(3) / _TIME_SCALES_SECONDS[k]
                covariance[i, j] += variances[k] * (1 + apart) * math.exp(-apart)
    factorise(covariance, nuggets, factor)
    row = solve(factor, last)
    sums = solve(factor, ones)
    whole = 0.0
    pivot = np.zeros(3)
    for value in sums:
        whole += value
    precision = row[count] - sums[count] ** 2 / whole
    for i in range(count):
        for axis in range(3):
            pivot[axis] -= (row[i] - sums[count] * sums[i] / whole) / precision * pivots[i, axis]
    return pivot, 1 / precision


def _skew(matrix: Array, excitation: Array) -> tuple[Array, Array]:
    """The whitened errors of the matrix in lengths and angles, along the axes that the gyro has turned about."""
    strengths, axes = np.linalg.eigh(excitation)
    variances = 1 / (3 + np.maximum(strengths, 0))
    images = (matrix @ axes).T
    i, j = _PAIRS
    whitening = 1 / np.sqrt(_SKEW**2 + 4 * variances[i] * variances[j])
    jacobian = images[i, :, None] * axes.T[j, None, :] + images[j, :, None] * axes.T[i, None, :]
    return ((images[i] * images[j]).sum(1) - (i == j)) * whitening, jacobian.reshape(6, 9) * whitening[:, None]

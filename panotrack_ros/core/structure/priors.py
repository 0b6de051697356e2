"""What is believed before the sightings: how a camera travels, how deep a room is, and how wrong a lens may be.

The size of each is learnt from the evidence, so a camera that only turns behind a true lens is modelled as just that.
"""

import math
from itertools import product

import numpy as np

from ..compiled import Array
from ..landmarks.scene import Scene
from ..sensing.lens import CX, CY, FX, FY, K1, K2

_TIME_SCALES = np.array([0.3, 1.5, 15.0])  # seconds: a hand's shake, a body's sway and a drive
_FIRST_SPREADS = np.array([0.003, 0.01, 0.05])  # depths
_LEAST_SPREADS = np.array([2e-4, 5e-4, 3e-3])  # from which the evidence can raise them within a second
_MOST_SPREADS = np.array([0.1, 0.5, 10.0])

# Standard deviations of a calibration that is right, borrowed, or guessed from the field of view.
_LENS_ERRORS = (
    (1e-6, 0.03, 0.15),  # the logarithm of the focal length
    (1e-6, 0.02, 0.05),  # the centre, as a share of the focal length
    (1e-6, 0.04, 0.25),  # k1
)
_USUAL_NEARNESS, _NEARNESS_SPREAD = 1.8, 0.5  # log-normal: a furnished room has 1.3, and a flat wall 6
_LONGEST_NEARNESS_STEP = 0.2  # as a share; it multiplies the positions, and longer steps make them oscillate
# The log-odds against a calibration being wrong at all. They rise with each keyframe, because a patch's small biases
# add up over its sightings, and before a flat wall a hand's wandering then feigns a wrong lens.
_SURPRISE, _SURPRISE_PER_KEYFRAME = 5.0, 0.5
TEMPER = 2.5  # sightings of one patch share their errors, and so overstate their evidence by about this


class Travel:
    """A Gaussian process over the pivot's position, as a sum of Matern 3/2 kernels."""

    def __init__(self) -> None:
        self.variances = _FIRST_SPREADS**2

    @property
    def agility(self) -> float:
        """The spectral density of the acceleration that the process implies."""
        return float(4 * self.variances @ (math.sqrt(3) / _TIME_SCALES) ** 3)

    def calm(self, scale: float) -> None:
        self.variances = (scale * _LEAST_SPREADS) ** 2

    def precision(self, seconds: Array) -> Array:
        apart = np.abs(seconds[:, None] - seconds) * (math.sqrt(3) / _TIME_SCALES)[:, None, None]
        self._kernels = (1 + apart) * np.exp(-apart)
        covariance = np.tensordot(self.variances, self._kernels, 1) + 1e-8 * np.eye(len(seconds))
        inverse = np.linalg.inv(covariance)
        total = inverse.sum(0)
        self._precision = inverse - np.outer(total, total) / total.sum()  # the mean position is free
        return self._precision

    def learn(self, pivots: Array, posterior: Array, scale: float) -> None:
        """MacKay's update. `posterior` is the pivots' covariance between keyframes, summed over the axes."""
        pull = self._precision @ pivots
        determined = 3 * self._precision - self._precision @ posterior @ self._precision
        found = (self._kernels * (pull @ pull.T)).sum((1, 2)) * self.variances
        expected = np.maximum((self._kernels * determined).sum((1, 2)), 0) * self.variances
        ratios = np.clip((found + 0.5) / (expected + 0.5), 0.3, 10)
        self.variances = np.clip(self.variances * ratios, (scale * _LEAST_SPREADS) ** 2, (scale * _MOST_SPREADS) ** 2)


class Hypotheses:
    """Chooses by their evidence how wrong the calibration is, and how flat the scene is.

    They are chosen together because they mimic each other. A lever before a near scene makes turns look larger,
    as too short a focal length does.
    """

    def __init__(self, given: Array, self_calibrate: bool) -> None:
        self._given = given
        levels = np.array(list(product(range(3 if self_calibrate else 1), repeat=3)))
        focal, centre, distortion = (
            np.take(errors, level) for errors, level in zip(_LENS_ERRORS, levels.T, strict=True)
        )
        self._spreads = np.c_[0 * focal, focal, centre * given[FX], centre * given[FX], distortion, distortion / 2]
        self._is_wrong = np.asarray(levels.any(1))
        self._odds = -_SURPRISE * self._is_wrong - 0.5 * np.ptp(levels, axis=1)
        self.is_lens_wrong, self.cost = False, 0.0

    def lens_error(self, lens: Array) -> Array:
        return np.array([math.log(lens[FX] / self._given[FX]), *(lens - self._given)[[CX, CY, K1, K2]]])

    def step(self, scene: Scene, information: Array, descent: Array) -> tuple[Array, Array]:
        """The step to the most probable nearness and lens, and its covariance, from their normal equations."""
        odds = self._odds - _SURPRISE_PER_KEYFRAME * len(scene.keyframes) * self._is_wrong
        surplus, spreads = math.log(scene.nearness / _USUAL_NEARNESS), self._spreads
        spreads[:, 0] = _NEARNESS_SPREAD * scene.nearness
        errors = np.array([surplus * scene.nearness, *self.lens_error(scene.lens)])
        information = information / TEMPER
        pull = descent / TEMPER + information @ errors
        normals = information * spreads[:, :, None] * spreads[:, None, :] + np.eye(len(errors))
        solutions = np.linalg.solve(normals, (pull * spreads)[..., None])[..., 0]
        best = int(np.argmax(odds + ((solutions * spreads) @ pull - np.linalg.slogdet(normals)[1]) / 2))
        self.is_lens_wrong, spread = bool(self._is_wrong[best]), spreads[best]
        self.cost = TEMPER * float(solutions[best] @ solutions[best] / 2 - odds[best])
        covariance = np.linalg.inv(normals[best]) * np.outer(spread, spread)
        step, longest = solutions[best] * spread - errors, _LONGEST_NEARNESS_STEP * scene.nearness
        step += covariance[0] / covariance[0, 0] * (min(max(step[0], -longest), longest) - step[0])
        return np.where(spread > 1e-3, step, -errors), covariance

    def moved(self, lens: Array, step: Array) -> Array:
        error, out = self.lens_error(lens) + step, self._given.copy()
        error[np.abs(error) < 1e-12] = 0
        out[[FX, FY]] *= math.exp(error[0])
        out[[CX, CY, K1, K2]] += error[1:]
        return out

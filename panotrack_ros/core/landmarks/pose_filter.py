"""The pose of each frame from known landmarks, with a Kalman filter on the point that the camera turns about."""

import math
from typing import NamedTuple

import numpy as np

from ..compiled import Array, helper, kernel
from ..geometry import cross, dot, inverse, triple, turned
from .scene import DEPTH_VARIANCE, INVERSE_DEPTH, VIEWPOINT, Placement, Scene
from .sightings import ray_to, residual

_FIRST_AGILITY = 0.05**2  # the spectral density of the pivot's acceleration, in depths squared per second cubed
_LEAST_AGILITY, _MOST_AGILITY = 0.01**2, 1.0  # a tripod, and a shaken hand
_AGILITY_MEMORY = 0.5  # seconds
_STEADY_MEMORY = 0.4  # seconds
_PERSISTENCE = 0.7  # the share of a quick change of velocity that lasts until the next frame
_LONGEST_DRIVE = 2.0  # seconds for which a velocity is carried through a loss
_WIDEST_JUMP = 0.1  # depths; from farther off, relocalisation would not have matched
_TOLERANCE = 3.75  # standard deviations at which a sighting keeps a quarter of its weight
_ITERATIONS = 4  # the weights have settled by then
_VOTE_TOLERANCE = 5.0  # standard deviations within which a landmark supports a first guess


_TURN = np.eye(3, 6)
_IDENTITY, _DRIFT, _OWN = np.eye(3), np.eye(6, k=3), np.diag([1.0, 1, 1, 0, 0, 0])


class Solution(NamedTuple):
    placement: Placement
    errors: Array
    """Each sighting's squared error, in standard deviations."""
    step: Array
    covariance: Array
    """Of the turn and the position, given the landmarks."""
    surprise: float = 0.0
    """The step's square, in standard deviations of a guess that came from the gyro."""


class Guess(NamedTuple):
    pose: Placement
    deviation: float
    """Of the rotation, in radians."""
    parallax: Array | None
    """Where the guess came from the image's motion, the matrix that gives the turn which undoes a step's effect."""


class PoseFilter:
    def __init__(self, translation: bool) -> None:
        self.translates = translation
        self.state = np.zeros(6)
        """The pivot's position and velocity."""
        self._covariance = np.diag(np.repeat([1e-8, 0.03**2], 3))
        self.agility = self.least_agility = _FIRST_AGILITY
        self._elapsed, self._steady = 0.0, np.zeros(3)

    @property
    def velocity(self) -> Array:
        """What to extrapolate with. A steady drive goes on, while much of a hand's jitter turns back."""
        return self._steady + _PERSISTENCE * (self.state[3:] - self._steady)

    @property
    def speed_deviation(self) -> float:
        return math.sqrt(self._covariance[3:, 3:].trace()) * self.translates

    def predict(self, seconds: float) -> None:
        transition = np.eye(6) + seconds * _DRIFT
        self._steady += (self.state[3:] - self._steady) * min(seconds / _STEADY_MEMORY, 1.0)
        self.state[:3] += self.state[3:] * seconds
        noise = _OWN * seconds**3 / 3 + _OWN[::-1, ::-1] * seconds + (_DRIFT + _DRIFT.T) * seconds**2 / 2
        self._covariance = transition @ self._covariance @ transition.T + self.agility * noise
        self._elapsed = seconds

    def halt(self, agility: float) -> None:
        self.state[:] = self._steady[:] = 0
        self._covariance, self.agility = 1e-8 * np.eye(6), agility

    def skip(self, seconds: float, scale: float) -> None:
        """Bridge a loss. A steady drive goes on, while a hand's velocity is soon forgotten."""
        speed_squared = float(self.state[3:] @ self.state[3:])
        kept = speed_squared / (speed_squared + self.agility * seconds + 1e-12)
        self.state[:3] += self.state[3:] * kept * min(seconds, _LONGEST_DRIVE)
        self.state[3:] *= kept
        spread = min(math.sqrt(self.agility * seconds**3 + speed_squared * seconds**2 / 4), _WIDEST_JUMP * scale)
        self._covariance = np.diag(np.repeat([spread**2 + 1e-8, min(self.agility, (0.1 * scale) ** 2)], 3))
        self._elapsed = 0.0

    def solve(self, scene: Scene, guess: Guess, ids: Array, sightings: Array, votes: Array) -> Solution:
        (rotation, position), deviation = guess.pose, guess.deviation
        errors, slopes = linearise(scene.points, ids, sightings, rotation, position, scene.lens)
        known = np.hstack([_IDENTITY, -guess.parallax]) if guess.parallax is not None else _TURN
        prior = known.T @ known / deviation**2
        prior[3:, 3:] += inverse(self._covariance[:3, :3].copy()) if self.translates else 1e14 * _IDENTITY
        step, covariance, squares = _solve_robustly(errors, slopes, votes, prior)
        placement = Placement(turned(rotation, step, 1.0), position + step[3:] * self.translates)
        return Solution(placement, squares, step, covariance, float(step @ prior @ step) * (guess.parallax is None))

    def correct(self, solution: Solution, scale: float) -> None:
        if not self.translates:
            return
        step, posterior = solution.step[3:], solution.covariance[3:, 3:]
        gain = self._covariance[:, :3] @ inverse(self._covariance[:3, :3].copy())
        change, gained = gain @ step, gain @ (self._covariance[:3, :3] - posterior) @ gain.T
        self.state += change
        self._covariance = self._covariance - (gained + gained.T) / 2
        # The velocity should change by as much as the filter expects it to.
        if (expected := np.trace(gained[3:, 3:])) > 1e-12:
            surprise = min(float(change[3:] @ change[3:]) / expected, 30.0)
            self.agility *= 1 + (surprise - 1) * min(self._elapsed / _AGILITY_MEMORY, 0.2)
            self.agility = min(
                max(self.agility, self.least_agility, _LEAST_AGILITY * scale**2), _MOST_AGILITY * scale**2
            )


@kernel
def linearise(
    points: Array, ids: Array, sightings: Array, rotation: Array, position: Array, lens: Array
) -> tuple[Array, Array]:
    """Whitened errors and their derivatives by turn and position. An uncertain depth loosens its line of parallax."""
    errors, slopes = np.zeros((len(ids), 2)), np.zeros((len(ids), 2, 6))
    for n in range(len(ids)):
        point = points[ids[n]]
        ray = ray_to(point, position)
        first, second, first_slope, second_slope, is_valid = residual(lens, rotation, ray, sightings[n])
        if not is_valid:
            errors[n, 0] = 1e3
            continue
        baseline = (
            point[VIEWPOINT] - position[0],
            point[VIEWPOINT + 1] - position[1],
            point[VIEWPOINT + 2] - position[2],
        )
        spread = math.sqrt(point[DEPTH_VARIANCE])
        a, b = dot(first_slope, baseline) * spread, dot(second_slope, baseline) * spread
        loosening = (1 - 1 / math.sqrt(1 + a * a + b * b)) / (a * a + b * b + 1e-12)
        for part in range(2):
            p, q = (
                (1 - a * a * loosening, -a * b * loosening)
                if part == 0
                else (-a * b * loosening, 1 - b * b * loosening)
            )
            slope = (
                p * first_slope[0] + q * second_slope[0],
                p * first_slope[1] + q * second_slope[1],
                p * first_slope[2] + q * second_slope[2],
            )
            errors[n, part], by_turn = p * first + q * second, cross(slope, ray)
            for k in range(3):
                slopes[n, part, k], slopes[n, part, 3 + k] = by_turn[k], -point[INVERSE_DEPTH] * slope[k]
    return errors, slopes


@kernel
def _solve_robustly(errors: Array, slopes: Array, votes: Array, prior: Array) -> tuple[Array, Array, Array]:
    """Reweighted least squares. Returns the step, its covariance and each sighting's squared error.

    It starts from no turn or the least turn that explains one sighting, whichever most landmarks agree with.
    """
    count, step, most = len(errors), np.zeros(6), -1.0
    for n in range(-1, count):
        x = y = z = 0.0
        if n >= 0:
            a, b = triple(slopes[n, 0]), triple(slopes[n, 1])
            aa, ab, bb = dot(a, a) + 1e3, dot(a, b), dot(b, b) + 1e3
            p = (ab * errors[n, 1] - bb * errors[n, 0]) / (aa * bb - ab * ab)
            q = (ab * errors[n, 0] - aa * errors[n, 1]) / (aa * bb - ab * ab)
            x, y, z = p * a[0] + q * b[0], p * a[1] + q * b[1], p * a[2] + q * b[2]
        support = 0.0
        for k in range(count):
            first = errors[k, 0] + slopes[k, 0, 0] * x + slopes[k, 0, 1] * y + slopes[k, 0, 2] * z
            second = errors[k, 1] + slopes[k, 1, 0] * x + slopes[k, 1, 1] * y + slopes[k, 1, 2] * z
            support += votes[k] * max(1 - (first * first + second * second) / _VOTE_TOLERANCE**2, 0.0)
        if support > most:
            most, step[0], step[1], step[2] = support, x, y, z
    squares, matrix, descent = np.empty(count), np.empty((6, 6)), np.empty(6)
    for iteration in range(_ITERATIONS + 1):
        for k in range(count):
            first, second = errors[k, 0], errors[k, 1]
            for i in range(6):
                first, second = first + slopes[k, 0, i] * step[i], second + slopes[k, 1, i] * step[i]
            squares[k] = first * first + second * second
        if iteration == _ITERATIONS:
            break
        for i in range(6):
            descent[i] = 0
            for j in range(6):
                matrix[i, j] = prior[i, j]
        for k in range(count):
            weight = votes[k] / (1 + squares[k] / (_TOLERANCE * (1 + (iteration == 0))) ** 2) ** 2  # Geman and McClure
            for i in range(6):
                descent[i] -= weight * (slopes[k, 0, i] * errors[k, 0] + slopes[k, 1, i] * errors[k, 1])
                for j in range(6):
                    matrix[i, j] += weight * (slopes[k, 0, i] * slopes[k, 0, j] + slopes[k, 1, i] * slopes[k, 1, j])
        _invert(matrix)
        for i in range(6):
            step[i] = 0
            for j in range(6):
                step[i] += matrix[i, j] * descent[j]
    return step, matrix, squares


@helper
def _invert(matrix: Array) -> None:
    """Gauss and Jordan, in place, for a positive definite matrix."""
    for k in range(len(matrix)):
        pivot, matrix[k, k] = 1 / matrix[k, k], 1
        for j in range(len(matrix)):
            matrix[k, j] *= pivot
        for i in range(len(matrix)):
            if i != k:
                factor, matrix[i, k] = matrix[i, k], 0
                for j in range(len(matrix)):
                    matrix[i, j] -= factor * matrix[k, j]

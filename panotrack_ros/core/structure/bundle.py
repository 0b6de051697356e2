"""Bundle adjustment: Gauss-Newton steps on all keyframes, the landmarks, the lever and the lens."""

import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..compiled import Array, kernel
from ..geometry import apply, product, quaternion, relative, turned
from ..inertial.gyro import Calibration
from ..inertial.integration import MODEL_SIZE
from ..landmarks.scene import ANCHOR, INVERSE_DEPTH, Scene
from .gyro_factors import GyroFactors
from .normal_equations import LENS_SIZE, POSE_SIZE, POSITION, TURN, reduce, solve_lower, solve_upper, substitute
from .priors import Hypotheses, Travel

OUTLIER = 2.5  # standard deviations at which a sighting's weight is halved
_LEVER_SPREAD = 0.05  # depths: a wrist or a pan-tilt head in a room
# The columns that are solved for: the step, its change with what is solved apart, and those that give the variances
# of two orientations, of the gyro's model and of the pivots.
_APART = 1 + LENS_SIZE
_PIVOTS = 7 + _APART + MODEL_SIZE
_DESCENT, _CHOSEN, _WATCHED = 0, slice(1, 1 + _APART), slice(1 + _APART, _PIVOTS)
_LEAST_NEARNESS = 0.5  # below this, many landmarks would lie beyond infinity
_FIXED = 1e12  # the precision that holds the oldest keyframe, and with it the world frame
_LONGEST_STEP = 0.3  # radians or depths; the linearisation holds no further


class LensEstimate(NamedTuple):
    lens: Array
    focal_deviation: float
    """The focal length's relative standard deviation; 0 while the given lens stands."""


class Fitted(NamedTuple):
    """What a step changes in the bundle itself."""

    hypotheses: Hypotheses
    variances: Array
    lens: LensEstimate
    gyro: Calibration | None


class Bundle:
    def __init__(self, scene: Scene, self_calibrate: bool, translation: bool) -> None:
        self.scene, self.translates = scene, translation
        self.travel, self.gyro = Travel(), GyroFactors()
        self.hypotheses = Hypotheses(scene.lens.copy(), self_calibrate)
        self.variances = np.zeros(2)
        """Of the orientation of the second oldest and of the newest keyframe, against the oldest."""
        self.lens, self.adjusted_at = LensEstimate(scene.lens, 0.0), -1
        self.cost = 0.0
        """The negative log-probability before the last step."""

    def step(self, outlier: float = OUTLIER, learn: bool = False) -> None:
        """One iteration. With `learn`, the prior on travel is fitted to the result."""
        scene, keyframes = self.scene, self.scene.keyframes
        count, ids = len(keyframes), np.flatnonzero(scene.seen_by)
        rotations = np.array([keyframe.rotation for keyframe in keyframes])
        positions = np.array([keyframe.position for keyframe in keyframes])
        slots = np.array([keyframe.slot for keyframe in keyframes])
        hessian, descent, parts, self.cost = reduce(
            scene, ids, slots, rotations, positions, 3 + self.gyro.size, outlier
        )
        self._add_priors(rotations, positions, hessian, descent)

        # The nearness and the lens are solved apart, since their prior is chosen by its evidence.
        poses, apart_at = POSE_SIZE * count, len(descent) - _APART
        lower = np.linalg.cholesky(hessian[:apart_at, :apart_at])
        learn = learn and self.translates
        sides = np.zeros((apart_at, _PIVOTS + 3 * count * learn))
        sides[:, _DESCENT], sides[:, _CHOSEN] = descent[:apart_at], hessian[apart_at:, :apart_at].T
        for axis in range(3):
            sides[POSE_SIZE + TURN + axis, _WATCHED.start + axis] = 1
            sides[poses - POSE_SIZE + TURN + axis, _WATCHED.start + 3 + axis] = 1
            if learn:
                columns = _PIVOTS + 3 * np.arange(count) + axis
                sides[POSE_SIZE * np.arange(count) + POSITION + axis, columns] = 1
                sides[poses : poses + 3, columns] = -rotations[:, axis].T
        sides[poses + 3 + np.arange(self.gyro.size), _WATCHED.start + 6 + np.arange(self.gyro.size)] = 1
        solve_lower(lower, sides)
        products, own = sides[:, :_PIVOTS].T @ sides[:, :_PIVOTS], hessian[apart_at:, apart_at:]
        information = np.tril(own) + np.tril(own, -1).T - products[_CHOSEN, _CHOSEN]
        pull = descent[apart_at:] - products[_CHOSEN, _DESCENT]
        chosen_step, covariance = self.hypotheses.step(scene, information, pull)
        by_chosen = products[_WATCHED, _CHOSEN]
        variances = np.diag(products[_WATCHED, _WATCHED] + by_chosen @ covariance @ by_chosen.T)
        self.variances = variances[:6].reshape(2, 3).sum(1)
        step = sides[:, _DESCENT] - sides[:, _CHOSEN] @ chosen_step
        solve_upper(lower, step)

        if not np.isfinite(step.sum() + chosen_step.sum()):  # kernels would read out of bounds
            raise np.linalg.LinAlgError("the step is not finite")
        longest = max(np.abs(step[:poses]).max(), abs(chosen_step[1]) * 3)
        step = np.concatenate([step, chosen_step]) * _LONGEST_STEP / max(longest, _LONGEST_STEP)
        substitute(scene.points, ids, parts, step.astype(np.float32))
        scene.lens, moves = self.hypotheses.moved(scene.lens, step[-LENS_SIZE:]), step[:poses].reshape(count, POSE_SIZE)
        self.gyro.move(step[poses + 3 : apart_at], variances[6:])
        deviation = float(np.sqrt(covariance[1, 1])) * self.hypotheses.is_lens_wrong
        self.lens, self.adjusted_at = LensEstimate(scene.lens, deviation), keyframes[-1].t
        if self.translates:
            positions += moves[:, POSITION:]
            scene.lever, scene.nearness = (
                scene.lever + step[poses : poses + 3],
                max(scene.nearness + step[apart_at], _LEAST_NEARNESS),
            )
        for keyframe, move, position in zip(keyframes, moves, positions, strict=True):
            keyframe.rotation, keyframe.position = turned(keyframe.rotation, move, 1.0), position
        if learn:
            spread = sides[:, _PIVOTS:].reshape(apart_at, count, 3).transpose(1, 0, 2).reshape(count, -1)
            self.travel.learn(positions - rotations @ scene.lever, spread @ spread.T, scene.scale)

    def fitted(self) -> Fitted:
        return Fitted(copy.copy(self.hypotheses), self.variances, self.lens, self.gyro.calibration)

    def restore(self, fitted: Fitted) -> None:
        self.hypotheses, self.variances, self.lens, self.gyro.calibration = fitted

    def turning_only(self) -> "Bundle":
        """The solved bundle of a copy of the scene in which the camera only turns."""
        scene = copy.copy(self.scene)
        scene.points, scene.lever = scene.points.copy(), np.zeros(3)
        scene.points[:, ANCHOR : ANCHOR + 3], scene.points[:, INVERSE_DEPTH] = 0, scene.nearness
        scene.keyframes = [replace(keyframe, position=np.zeros(3)) for keyframe in self.scene.keyframes]
        turning = Bundle(scene, False, False)
        turning.gyro = copy.copy(self.gyro)
        for outlier in (10 * OUTLIER, OUTLIER, OUTLIER):
            turning.step(outlier)
        return turning

    def _add_priors(self, rotations: Array, positions: Array, hessian: Array, descent: Array) -> None:
        scene, keyframes = self.scene, self.scene.keyframes
        poses = POSE_SIZE * len(keyframes)
        odometry = np.array([keyframe.odometry.rotation for keyframe in keyframes])
        _add_odometry(rotations, odometry, np.array([k.odometry.variance for k in keyframes]), hessian, descent)
        precision = self.travel.precision(np.array([(keyframe.t - keyframes[0].t) * 1e-6 for keyframe in keyframes]))
        pivots = positions - rotations @ scene.lever
        self.cost += float((pivots * (precision @ pivots)).sum()) / 2 + self.hypotheses.cost
        _add_travel(precision, rotations, pivots, scene.lever, _LEVER_SPREAD * scene.scale, hessian, descent)
        self.cost += self.gyro.add_to(keyframes, rotations, poses + 3, hessian, descent)
        held = np.arange(POSE_SIZE if self.translates else poses + 3)
        held = held[(held < POSE_SIZE) | (held % POSE_SIZE >= POSITION) | (held >= poses)]
        hessian[held, held] += _FIXED


@kernel
def _add_odometry(rotations: Array, odometry: Array, variances: Array, normal: Array, descent: Array) -> None:
    """Tie each keyframe loosely to the one before, which holds what too few landmarks leave open."""
    for k in range(1, len(rotations)):
        before, after = POSE_SIZE * (k - 1) + TURN, POSE_SIZE * k + TURN
        # In the camera's axes at the later keyframe, and then in the world's.
        expected = product(rotations[k - 1], relative(odometry[k - 1], odometry[k]))
        x, y, z, _ = quaternion(relative(rotations[k], expected))
        x, y, z = apply(rotations[k], x, y, z)
        weight = 1 / (variances[k] - variances[k - 1])
        for axis, error in enumerate((2 * x, 2 * y, 2 * z)):
            normal[before + axis, before + axis] += weight
            normal[after + axis, after + axis] += weight
            normal[after + axis, before + axis] -= weight
            descent[after + axis] += weight * error
            descent[before + axis] -= weight * error


@kernel
def _add_travel(
    precision: Array, rotations: Array, pivots: Array, lever: Array, lever_spread: float, normal: Array, descent: Array
) -> None:
    lever_at = POSE_SIZE * len(pivots)
    for axis in range(3):
        normal[lever_at + axis, lever_at + axis] += 1 / lever_spread**2
        descent[lever_at + axis] -= lever[axis] / lever_spread**2
    for i in range(len(pivots)):
        for j in range(len(pivots)):
            weight = precision[i, j]
            for axis in range(3):
                at = POSE_SIZE * i + POSITION + axis
                normal[at, POSE_SIZE * j + POSITION + axis] += weight
                descent[at] -= weight * pivots[j, axis]
                for a in range(3):
                    normal[lever_at + a, at] -= weight * rotations[j, axis, a]
                    descent[lever_at + a] += weight * rotations[i, axis, a] * pivots[j, axis]
                    for b in range(3):
                        normal[lever_at + a, lever_at + b] += weight * rotations[i, axis, a] * rotations[j, axis, b]
